"""An adaptive HDG solver for the Helmholtz equation, with error estimates, on FEniCSx.

The time convention is exp(+i omega t). The public interface is what `__all__` lists. Its names are
imported on first use, so that the command line starts at once; `__init__.pyi` says where each one lives.
"""

import ast
import importlib
from importlib import resources
from typing import Any

from hdg_helmholtz import runtime

__version__ = "0.1.0"

runtime.prepare()

_HOMES = {
    alias.name: node.module or ""
    for node in ast.parse(resources.files(__name__).joinpath("__init__.pyi").read_text()).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] != f"{__name__}.exceptions":
        runtime.require_dolfinx()
    globals()[name] = getattr(importlib.__import__(_HOMES[name], fromlist=[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

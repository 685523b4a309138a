"""An adaptive HDG solver for the Helmholtz equation, with error estimates, on FEniCSx.

The time convention is exp(+i omega t). The public interface is what `__all__` lists. Its names are
imported on first use, so that the command line starts at once; `__init__.pyi` says where each one lives.
"""

from typing import Any

import lazy_loader

from hdg_helmholtz import exceptions, runtime

__version__ = "0.1.0"

runtime.prepare()

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    """Import a public name, after a check that explains a missing or unsuitable DOLFINx."""
    if name in __all__ and not hasattr(exceptions, name):
        runtime.require_dolfinx()
    return _load(name)

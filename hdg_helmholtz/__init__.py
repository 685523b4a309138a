"""An adaptive HDG solver for the Helmholtz equation, with error estimates, on FEniCSx.

The time convention is exp(+i omega t). The public interface is what `__all__` lists. Its names are
imported on first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hdg_helmholtz import runtime
from hdg_helmholtz.exceptions import AccuracyWarning, InputError, SolverError

__version__ = "0.1.0"

runtime.prepare()

_MODULES = {
    "geometry.curving": "curve",
    "geometry.domain": "Domain",
    "geometry.projections": "Cylinder Sphere",
    "geometry.read": "read_mesh",
    "geometry.refinement": "refine",
    "model.conditions": "Dirichlet Neumann Robin",
    "model.data": "PerFrequency",
    "model.layers": "PML",
    "model.materials": "Medium",
    "model.problem": "Problem",
    "model.sources": "PlaneWave PointSource",
    "discretization.solution": "Solution",
    "discretization.solver": "solve solve_many",
    "estimation.errors": "Errors errors saturation",
    "estimation.indicators": "Estimate estimate",
    "estimation.postprocessing": "galerkin",
    "adaptivity.loop": "Step adapt mark",
    "timing": "timings",
}
_SUBMODULES = {"shapes": "geometry.shapes", "exact": "model.exact"}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = ["AccuracyWarning", "InputError", "SolverError", *_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    runtime.require_dolfinx()
    module = importlib.import_module(f"{__name__}.{(_HOMES | _SUBMODULES)[name]}")
    globals()[name] = module if name in _SUBMODULES else getattr(module, name)
    return globals()[name]

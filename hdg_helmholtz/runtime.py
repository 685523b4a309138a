"""Finding DOLFINx: the wheel, or one of the user's own."""

import importlib
import importlib.util
import sys
from functools import cache

TESTED = "0.11"
REMEDY = (
    'On Linux x86_64, run: pip install "hdg-helmholtz[dolfinx]". Elsewhere, install DOLFINx '
    f"{TESTED} with a complex PETSc that has MUMPS; docs/install.md says how."
)


def prepare() -> None:
    """Load the wheel's libraries, which must precede `import dolfinx`."""
    if "dolfinx" not in sys.modules and importlib.util.find_spec("dolfinx_solver"):
        importlib.import_module("dolfinx_solver")


@cache
def require_dolfinx() -> None:
    """Import DOLFINx, or raise an `ImportError` that says how to get the right version."""
    try:
        dolfinx = importlib.import_module("dolfinx")
    except ImportError as error:
        raise ImportError(f"hdg-helmholtz needs DOLFINx, which does not import ({error}). {REMEDY}") from None
    if dolfinx.__version__.split(".")[:2] != TESTED.split("."):
        raise ImportError(
            f"hdg-helmholtz needs DOLFINx {TESTED}, and found {dolfinx.__version__}. Older and newer series "
            f"have other interfaces. {REMEDY}"
        )
    importlib.import_module("hdg_helmholtz.parallel").share_cores()

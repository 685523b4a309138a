"""The stabilization parameter tau."""

from collections.abc import Callable

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.materials import Materials

type TauFunction = Callable[[np.ndarray, np.ndarray, int], np.ndarray | complex]
type Tau = str | complex | TauFunction | None

NAMES = "paper", "local", "upwind"
# Cells of one shape share a matrix, so a function must not tell them apart by the round-off in their sizes.
SIZE_BITS = 36


def stabilization(materials: Materials, tau: Tau, degrees: Degrees) -> np.ndarray:
    """Return tau on each cell. Collective.

    "paper" is (sqrt(2)/2 + sqrt(3)/64 |k| h) |k| / |rho| with the largest diameter h of the mesh, and
    "local" the same with each cell's own. "upwind" is i k / rho, with which no cell's problem is singular;
    absorbing layers take it under any of these names. A number or a function holds as it is, in all cells.
    """
    cells, k, rho = materials.domain.cells, materials.wavenumber, materials.density
    if tau is None or isinstance(tau, str):
        name = checks.one_of("paper" if tau is None else tau, "tau", NAMES)
        h = parallel.largest(cells.comm, cells.diameters) if name == "paper" else cells.diameters
        real = (np.sqrt(2) / 2 + np.sqrt(3) / 64 * abs(k) * h) * abs(k / rho)
        return np.where(materials.absorbing | (name == "upwind"), 1j * k / rho, real)
    with parallel.together(cells.comm):
        if callable(tau):
            values = np.empty(cells.count, dtype=complex)
            for degree, own in degrees.groups():
                values[own] = _called(tau, _rounded(cells.diameters[own]), k[own], degree)
        else:
            values = np.full(cells.count, checks.number(tau, "tau"))
        if not values.all():
            raise InputError("tau must not be zero: the cell problems would be singular.")
    return values


def _called(tau: TauFunction, h: np.ndarray, k: np.ndarray, degree: int) -> np.ndarray:
    """Call a user's function, and check what it returns."""
    if len(h) == 0:
        return np.zeros(0, dtype=complex)
    try:
        values = np.broadcast_to(np.asarray(tau(h, k, degree), dtype=complex), h.shape).copy()
    except Exception as error:
        raise InputError(
            f"tau raised {type(error).__name__}: {error}. It is called as tau(h, k, degree), with arrays of "
            "the cells' diameters and wavenumbers, and must return one number, or one for each cell."
        ) from error
    if not np.isfinite(values).all():
        raise InputError("tau is NaN or infinite on some cells. It must be finite everywhere.")
    return values


def _rounded(sizes: np.ndarray) -> np.ndarray:
    mantissas, exponents = np.frexp(sizes)
    return np.ldexp(np.rint(np.ldexp(mantissas, SIZE_BITS)), exponents - SIZE_BITS)

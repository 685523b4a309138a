"""The stabilization parameter tau."""

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.materials import Materials

type Tau = str | complex | None


def stabilization(materials: Materials, tau: Tau) -> np.ndarray:
    """tau on each cell. Collective.

    "paper" is (sqrt(2)/2 + sqrt(3)/64 |k| h) |k| / |rho| with the largest diameter h of the mesh, and
    "local" the same with each cell's own. "upwind" is i k / rho, with which no cell's problem is singular;
    absorbing layers always take it.
    """
    cells, k, rho = materials.domain.cells, materials.wavenumber, materials.density
    if tau is not None and not isinstance(tau, str):
        if (value := checks.number(tau, "tau")) == 0:
            raise InputError("tau must not be zero: the cell problems would be singular.")
        return np.full(cells.count, value)
    choice = checks.one_of("paper" if tau is None else tau, "tau", ("paper", "local", "upwind"))
    h = parallel.largest(cells.comm, cells.diameters) if choice == "paper" else cells.diameters
    real = (np.sqrt(2) / 2 + np.sqrt(3) / 64 * abs(k) * h) * abs(k / rho)
    return np.where(materials.absorbing | (choice == "upwind"), 1j * k / rho, real)

"""Doerfler's marking, over all ranks."""

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel

TIE = 1e-8  # Indicators that differ by less than this share are equal but for round-off.


def doerfler(comm: MPI.Comm, indicators: np.ndarray, theta: float) -> np.ndarray:
    """Return the mask of the fewest cells with sum eta_K^2 >= theta eta^2, and of their ties. Collective."""
    # The bits of non-negative floats sort as the numbers do, so their complement sorts the largest first.
    top = np.iinfo(np.int64).max
    keys = top - np.abs(indicators).view(np.int64)
    last_key = parallel.quantiles(comm, keys, indicators**2, np.array([theta * (1 - TIE)]))
    threshold = (top - last_key).view(float)
    # If all indicators vanish, the threshold is NaN, and all cells are tied.
    return ~(indicators < threshold * (1 - TIE))

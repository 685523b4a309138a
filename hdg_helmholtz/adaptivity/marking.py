"""Doerfler's marking, over all ranks."""

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import ratio

TIE = 1e-8  # Indicators that differ by less than this share are equal but for round-off.


def doerfler(comm: MPI.Comm, indicators: np.ndarray, theta: float) -> np.ndarray:
    """Return the mask of the fewest cells with sum eta_K^2 >= theta eta^2, and of their ties. Collective."""
    total = comm.allreduce(float(indicators @ indicators))
    return largest_share(comm, indicators, indicators**2, theta * total)


def largest_share(comm: MPI.Comm, keys: np.ndarray, weights: np.ndarray, wanted: float) -> np.ndarray:
    """Return the mask of the cells of the largest keys whose weights add up to `wanted`. Collective."""
    # The bits of non-negative floats sort as the numbers do, so their complement sorts the largest first.
    top, share = np.iinfo(np.int64).max, min(1, ratio(wanted, comm.allreduce(float(weights.sum()))))
    last = parallel.quantiles(comm, top - np.abs(keys).view(np.int64), weights, np.array([share * (1 - TIE)]))
    # If all weights vanish, the threshold is NaN, and all cells are tied.
    return ~(keys < (top - last).view(float) * (1 - TIE))

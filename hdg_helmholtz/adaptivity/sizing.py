"""The degree and the number of cells that a tolerance is expected to need, before any solve."""

import math

import numpy as np

from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solving import MAX_DEGREE

# A new mesh is built for this share of the tolerance. That leaves room for the verification's safety factor,
# and for a prediction that is off by a factor of two.
TARGET = 0.3
CORNER_CONSTANT = 3  # On the L-shape, the error on N graded cells is about this^p N^(-(p + 1) / dim).


def best_degree(resolution: Resolution, tol: float, limits: Limits) -> int:
    """Return the degree of least expected time within the limits or, failing that, of least error.

    Collective.
    """
    cells = resolution.cells

    def shortfall_and_seconds(degree: int) -> tuple[float, float]:
        most = limits.tightest(degree).cells
        if cells.global_count > most and most != limits.cells:  # Even the given mesh is too dear.
            return math.inf, degree
        needed = expected_cells(resolution, degree, tol)
        at_corners = (CORNER_CONSTANT**degree / (TARGET * tol)) ** (cells.dim / (degree + 1))
        seconds = sum(limits.cost(needed + at_corners, p).seconds for p in (degree, degree + 1))
        return max(1, needed / most) ** (degree + 1), seconds

    return min(range(1, MAX_DEGREE[cells.dim] + 1), key=shortfall_and_seconds)


def expected_cells(resolution: Resolution, degree: int, tol: float) -> float:
    """Return how many cells the waves alone will need. Collective."""
    cells = resolution.cells
    bisections = np.ceil(cells.dim * np.log2(cells.diameters / resolution.diameters(degree, TARGET * tol)))
    return cells.comm.allreduce(float((2 ** np.maximum(bisections, 0)).sum()))

"""Interpolation in the frequency, for anything that is linear in some known functions of it.

If the values of those functions at one frequency are a combination of their values at a few samples, then so
is whatever depends on them linearly, with the same weights. The functions are cheap, and may have kinks, as
tables do. What is interpolated is dear, and is computed at the samples alone.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy import linalg

from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.reduction.band import spread

MOST_CANDIDATES = 600
ROUND_OFF = 1e-14  # No better accuracy is asked of the interpolation.
POINTS_PER_RADIAN, FEWEST_POINTS = 1.5, 24  # Of the distances at which a wave stands for all its values.

type Functions = Callable[[np.ndarray], np.ndarray]  # They give (frequencies, functions) values.


class Interpolation:
    """Construction is collective.

    Attributes:
        samples: Those of the candidates that serve for all, to the relative accuracy that was asked for.
    """

    def __init__(self, comm: MPI.Comm, functions: Functions, candidates: np.ndarray, accuracy: float) -> None:
        self._functions, candidates = functions, spread(candidates, MOST_CANDIDATES)
        table = functions(candidates)
        self._scales = quotients(1, np.abs(table).max(axis=0))
        table = table * self._scales
        directions = quotients(table, np.linalg.norm(table, axis=1, keepdims=True))
        R, order = linalg.qr(directions.T, mode="r", pivoting=True)
        count = max(1, int((np.abs(R.diagonal()) > max(accuracy, ROUND_OFF)).sum()))
        chosen = comm.bcast(np.sort(order[:count]))
        self.samples = candidates[chosen]
        self._Q, self._R = np.linalg.qr(table[chosen].T)

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (frequencies, samples) weights, and the relative misfit at each frequency."""
        table = self._functions(values) * self._scales
        parts = table @ self._Q.conj()
        misfit = quotients(np.linalg.norm(table - parts @ self._Q.T, axis=1), np.linalg.norm(table, axis=1))
        return linalg.solve_triangular(self._R, parts.T).T if self._R.any() else 0 * parts, misfit


def distances(lower: float, upper: float, wavenumbers: np.ndarray) -> np.ndarray:
    """Return enough points of an interval to tell waves of these wavenumbers apart."""
    radians = (upper - lower) * np.abs(wavenumbers - wavenumbers[0]).max()
    count = FEWEST_POINTS + int(POINTS_PER_RADIAN * radians)
    return lower + (upper - lower) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2


def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each of some functions times each of some others."""
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)

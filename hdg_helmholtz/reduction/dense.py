"""The small dense systems of a reduced model, at many frequencies.

Where frequencies lie close together, the solutions at a few of them span those at the others. So a few are
solved as they stand, and the rest in that span, unless its residual shows that it does not serve.
"""

import math

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel

# So many frequencies in a row share a span, from each so-manieth of them.
WINDOW, STRIDES = 72, (24, 8, 4, 2)


def solutions(
    comm: MPI.Comm, matrices: np.ndarray, factors: np.ndarray, loads: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """Solve sum(factors * matrices) y = loads. The ranks share the frequencies. Collective.

    Args:
        matrices: (terms, size, size), with a mass matrix of the size of the identity.
        factors, loads: (frequencies, terms) and (frequencies, count, size).
        allowed: (frequencies, count), the norms that the residuals may have, over those of the solutions.
    """
    y, turns = np.zeros_like(loads), math.ceil(len(loads) / WINDOW / comm.size)
    windows = np.array_split(np.arange(len(loads)), turns * comm.size) if loads.size else []
    with parallel.together(comm):
        for number, own in enumerate(windows):
            # High frequencies take longer, so the ranks take turns back and forth.
            turn, place = divmod(number, comm.size)
            if comm.rank == (comm.size - 1 - place if turn % 2 else place):
                y[own] = _in_window(matrices, factors[own], loads[own], allowed[own])
    return parallel.total(comm, y)


def _in_window(
    matrices: np.ndarray, factors: np.ndarray, loads: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    y, numbers = np.zeros_like(loads), np.arange(len(loads))
    solved, pending = np.zeros(len(loads), dtype=bool), np.ones(len(loads), dtype=bool)
    for stride in *STRIDES, 1:
        for i in numbers[pending & ((numbers % stride == 0) | (numbers == len(loads) - 1))]:
            y[i], solved[i] = np.linalg.solve(np.tensordot(factors[i], matrices, 1), loads[i].T).T, True
        pending &= ~solved
        span = y[solved].reshape(-1, y.shape[2])
        if pending.sum() > solved.sum() > 3 and 3 * len(span) < y.shape[2]:
            y[pending], residuals = _in_span(span, matrices, factors[pending], loads[pending])
            pending[pending] = ~(residuals <= allowed[pending] * np.linalg.norm(y[pending], axis=2)).all(
                axis=1
            )
    return y


def _in_span(
    span: np.ndarray, matrices: np.ndarray, factors: np.ndarray, loads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Galerkin's solutions in the span of some rows, and the norms of their residuals."""
    Q = np.linalg.qr(span.T)[0]
    images = matrices @ Q
    small = np.linalg.solve(np.tensordot(factors, Q.conj().T @ images, 1), (loads @ Q.conj()).mT).mT
    weighted = (small[:, :, None] * factors[:, None, :, None]).reshape(-1, len(matrices) * Q.shape[1])
    residuals = loads - (weighted @ np.vstack(images.mT)).reshape(loads.shape)
    return (small.reshape(-1, Q.shape[1]) @ Q.T).reshape(loads.shape), np.linalg.norm(residuals, axis=2)

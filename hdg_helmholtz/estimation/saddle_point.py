"""The small dense systems of the postprocessing, for a batch of cells at a time.

In the paper's "plus" variant, b is the inner product itself. The saddle point

    | M    B | | r  |   | g |
    | B^T  0 | | nu | = | 0 |

then has the first columns of M as its B, and one Cholesky factorization M = L L^T solves it. With
y = L^-1 g, the first entries of y give nu = L^-T (y_1, 0), and the others give r = L^-T (0, y_2). Whether a
form has that structure is read from its blocks. Any other is solved as it stands.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from hdg_helmholtz.discretization.blocks import Blocks, real_product

# For some of the cells and their (cells, rows, count) right-hand sides, it returns the solutions, and the
# leading block's quadratic form on their first part.
type CellSolver = Callable[[slice, np.ndarray], tuple[np.ndarray, np.ndarray]]


def cell_solver(form: Blocks, first: slice) -> CellSolver:
    """Return the solver for a form whose first columns are the unknowns, and whose others make the loads.

    Args:
        first: The rows of the leading block.
    """
    size = form.shape[1]
    A, second = form.part(slice(size), slice(size)), slice(first.stop, size)
    M, B, transposed = A.part(first, first), A.part(first, second), A.part(second, first)
    rest_is_zero = not form.part(second, slice(first.stop, None)).terms
    is_nested = rest_is_zero and B.shape[2] < B.shape[1] and B.has_weights_of(M)
    if is_nested and transposed.has_weights_of(M) and M.transposed().has_weights_of(M):
        leading = np.ascontiguousarray(M.matrices())
        if np.isrealobj(leading) and _factored_in_place(leading):
            return _NestedSolver(leading.mT, B.shape[2])
    return _GeneralSolver(A.matrices(), first)


def _factored_in_place(matrices: np.ndarray) -> bool:
    """Put L^T into each matrix's upper triangle, and tell whether all were positive definite."""
    return not any(lapack.dpotrf(each, lower=True, clean=False, overwrite_a=True)[1] for each in matrices.mT)


class _NestedSolver:
    """The solver for a B that is the first `size` columns of M = L L^T.

    NumPy has no triangular solve, so BLAS is called for each cell. It sees a real, transposed view of the
    right-hand sides, which it overwrites.
    """

    def __init__(self, L: np.ndarray, size: int) -> None:
        self._L, self._size = L, size

    def __call__(self, cells: slice, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        L, count, size = self._L[cells], loads.shape[2], self._size
        y = loads[:, : L.shape[1]].copy()
        for own, rows in zip(L, y.view(float).mT):
            blas.dtrsm(1, own, rows, side=1, lower=True, trans_a=True, overwrite_b=True)
        x = np.zeros((*y.shape[:2], 2 * count), dtype=complex)
        x[:, size:, :count], x[:, :size, count:] = y[:, size:], y[:, :size]
        for own, rows in zip(L, x.view(float).mT):
            blas.dtrsm(1, own, rows, side=1, lower=True, overwrite_b=True)
        return np.hstack([x[..., :count], x[:, :size, count:]]), (np.abs(y[:, size:]) ** 2).sum(axis=1)


class _GeneralSolver:
    """The solver for any matrices."""

    def __init__(self, A: np.ndarray, first: slice) -> None:
        self._A, self._first = A, first

    def __call__(self, cells: slice, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        A, first = self._A[cells], self._first
        # The equations for the means are (k h)^2 times smaller than the others; pivoting must not see that.
        scale = 1 / np.abs(A).max(axis=2, keepdims=True)
        loads = np.multiply(loads, scale, order="C")
        if loads.shape[2] > A.shape[1]:  # Many cells of one shape share its inverse.
            x = real_product(np.linalg.inv(A * scale), loads)
        else:
            x = np.linalg.solve(A * scale, loads.view(A.dtype)).view(complex)
        weighted = real_product(A[:, first, first], x[:, first])
        return x, np.einsum("cim,cim->cm", x[:, first].conj(), weighted).real

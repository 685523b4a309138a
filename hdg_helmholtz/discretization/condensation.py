"""Static condensation: each cell's q and u in terms of its trace, and what is left for the trace.

| qq  qu  qt | | q     |   | 0 |
| uq  uu  ut | | u     | = | f |
| tq  tu  tt | | u_hat |   | g |
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.batches import COMPLEX_ENTRIES, Batch, batches
from hdg_helmholtz.discretization.kernels import Kernel, Space, is_symmetric
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.materials import Materials

# A cell's own problem counts as singular if u can be so many times its trace. Six digits are then lost.
CELL_RESONANCE = 1e6


class SingularCellError(SolverError):
    """A cell resonates by itself with this tau."""


def hdg_kernel(cells: Cells, degree: int) -> Kernel:
    """Return the kernel of `forms.hdg`, whose rows and columns are those of q, u and the trace."""
    spaces = [Space(kind, degree) for kind in ("vector", "scalar", "trace")]
    return Kernel(forms.hdg, cells, spaces, spaces)


def cell_matrices(kernel: Kernel, materials: Materials, tau: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Evaluate that kernel on the cells `index`."""

    def coefficients(points: Points) -> dict[str, np.ndarray]:
        own = tau[points.index, None]
        return materials.coefficients(points) | {"tau": own if own.imag.any() else own.real}

    return kernel(index, coefficients)


@dataclass(eq=False)
class _Eliminated:
    """One batch's operators. They act on a cell's trace, followed by its f if they take sources.

    Attributes:
        interior: Gives q and u.
        schur: Gives the left-hand side of the last row.
    """

    batch: Batch
    interior: np.ndarray
    schur: np.ndarray
    symmetric: bool


class Condensed:
    """The eliminated cell problems of one operator. Construction is collective.

    Args:
        tau: The stabilization of each cell.
        takes_sources: Whether a load may have an f, which costs more time and memory.
        layers_only: Leave out the cells that are not in a PML. Their rows of every result are zero.
    """

    def __init__(
        self,
        materials: Materials,
        degree: int,
        tau: np.ndarray,
        *,
        takes_sources: bool,
        layers_only: bool = False,
    ) -> None:
        cells = materials.domain.cells
        self.materials, self.tau, self.takes_sources = materials, tau, takes_sources
        self.layout, self.kernel = TraceLayout(cells, degree), hdg_kernel(cells, degree)
        self._trace_size = math.prod(self.layout.shape[1:])
        with parallel.together(cells.comm):
            self._parts = parallel.threaded(self._eliminate, batches(materials, self.kernel, layers_only))
        self.symmetric = not parallel.anywhere(cells.comm, [not part.symmetric for part in self._parts])

    def matrices(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield cells and their complex Schur complements, a few at a time."""
        for part in self._parts:
            for shapes, cells in part.batch.runs(COMPLEX_ENTRIES // self._trace_size**2):
                matrices = part.schur[shapes, :, : self._trace_size].astype(complex)
                yield cells.ravel(), np.repeat(matrices, cells.shape[1], axis=0)

    def trace_rows(self, traces: np.ndarray, f: np.ndarray | None) -> np.ndarray:
        """Return each cell's share in the last row, which is minus the moments of its numerical flux."""
        return self._apply(lambda part: part.schur, self._trace_size, traces, f).reshape(self.layout.shape)

    def recover(self, traces: np.ndarray, f: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of u, and those of q as (cells, dim, size)."""
        q, u, _ = self.kernel.rows
        interior = self._apply(lambda part: part.interior, u.stop, traces, f)
        return interior[:, u], interior[:, q].reshape(len(traces), self.layout.cells.dim, u.stop - u.start)

    def largest_entries(self) -> np.ndarray:
        """Return the size of the largest entry of each cell's Schur complement."""
        sizes = np.zeros(self.layout.cells.count)
        for part in self._parts:
            largest = np.abs(part.schur[..., : self._trace_size]).max(axis=(1, 2))
            sizes[part.batch.members] = np.repeat(largest, part.batch.copies)
        return sizes

    def on_traces(self, moments: np.ndarray) -> np.ndarray:
        """Turn the functional u -> moments . u of each cell into one on its trace."""
        result = np.zeros((len(moments), self._trace_size), dtype=complex)
        for part in self._parts:
            u_from_trace = part.interior[:, self.kernel.rows[1], : self._trace_size]
            part.batch.apply(u_from_trace.transpose(0, 2, 1), moments, result)
        return result.reshape(self.layout.shape)

    def _eliminate(self, batch: Batch) -> _Eliminated:
        """Eliminate q, which leaves S for u and the trace, and then u."""
        A = cell_matrices(self.kernel, self.materials, self.tau, batch.shapes)
        q, rest = self.kernel.rows[0], slice(self.kernel.rows[1].start, None)
        n, trace = self.kernel.rows[1].stop - rest.start, slice(self._trace_size)
        try:
            q_from_rest = -_solve(A[:, q, q], A[:, q, rest])
            S = A[:, rest, rest] + A[:, rest, q] @ q_from_rest
            loads = -S[:, :n, n:]
            if self.takes_sources:
                loads = np.concatenate([loads, np.broadcast_to(np.eye(n), (len(A), n, n))], axis=2)
            u = np.linalg.solve(S[:, :n, :n], loads)
            singular = not np.abs(u[..., trace]).max() < CELL_RESONANCE
        except np.linalg.LinAlgError:
            singular = True
        if singular:
            raise SingularCellError(
                'A cell\'s own problem is singular. Refine the mesh, or use tau="upwind".'
            )
        interior, schur = np.concatenate([q_from_rest[..., :n] @ u, u], axis=1), S[:, n:, :n] @ u
        interior[:, q, trace] += q_from_rest[..., n:]
        schur[..., trace] += S[:, n:, n:]
        return _Eliminated(batch, interior, schur, is_symmetric(schur[..., trace]))

    def _apply(
        self,
        matrices: Callable[[_Eliminated], np.ndarray],
        rows: int,
        traces: np.ndarray,
        f: np.ndarray | None,
    ) -> np.ndarray:
        """Apply one of each batch's operators to the traces and the sources of its cells."""
        given = traces.reshape(len(traces), self._trace_size)
        if f is not None:
            given = np.concatenate([given, f], axis=1)
        result = np.zeros((len(traces), rows), dtype=complex)
        parallel.threaded(
            lambda part: part.batch.apply(matrices(part)[..., : given.shape[1]], given, result), self._parts
        )
        return result


def _solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return A^-1 B. On straight cells in a uniform medium, the mass matrix A is diagonal."""
    diagonal = np.einsum("cii->ci", A)
    if np.count_nonzero(A) == np.count_nonzero(diagonal) == diagonal.size:
        return B / diagonal[..., None]
    return np.linalg.inv(A) @ B

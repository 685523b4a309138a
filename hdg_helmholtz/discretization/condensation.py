"""Static condensation: each cell's q and u in terms of its trace, and what is left for the trace.

| qq  qu  qt | | q     |   | 0 |
| uq  uu  ut | | u     | = | f |
| tq  tu  tt | | u_hat |   | g |
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.batches import ENTRIES, Batch, batches
from hdg_helmholtz.discretization.kernels import Kernel, Space, is_symmetric
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.materials import Materials

GROWTH = 1e6  # Of u over its trace, beyond which a cell's problem counts as singular.


class SingularCellError(SolverError):
    """A cell resonates by itself with this tau."""


def hdg_kernel(cells: Cells, degree: int) -> Kernel:
    spaces = [Space(kind, degree) for kind in ("vector", "scalar", "trace")]
    return Kernel(forms.hdg, cells, spaces, spaces)


def cell_matrices(kernel: Kernel, materials: Materials, tau: np.ndarray, index: np.ndarray) -> np.ndarray:
    def coefficients(points: Points) -> dict[str, np.ndarray]:
        own = tau[points.index, None]
        return materials.coefficients(points) | {"tau": own if own.imag.any() else own.real}

    return kernel(index, coefficients)


@dataclass(eq=False)
class _Eliminated:
    """One batch's operators. They act on the trace, followed by f if the problem has a source."""

    batch: Batch
    interior: np.ndarray  # Gives q and u.
    schur: np.ndarray  # Gives the left-hand side of the last row.
    symmetric: bool


class Condensed:
    """The eliminated cell problems of one operator. Construction is collective.

    Args:
        tau: For each cell.
        sources: Whether any right-hand side will have an f.
        layers_only: Leave out the cells that are not in a PML. Their rows of every result are zero.
    """

    def __init__(
        self, materials: Materials, degree: int, tau: np.ndarray, sources: bool, *, layers_only: bool = False
    ) -> None:
        self.cells, self.degree, self.tau, self.takes_sources = materials.domain.cells, degree, tau, sources
        self.kernel = hdg_kernel(self.cells, degree)
        self.trace_size = self.kernel.shape[0] - self.kernel.rows[2].start

        def eliminate(batch: Batch) -> _Eliminated:
            return self._eliminate(batch, cell_matrices(self.kernel, materials, tau, batch.shapes), sources)

        with parallel.together(self.cells.comm):
            self._parts = parallel.threaded(eliminate, batches(materials, self.kernel, layers_only))
        self.symmetric = not self.cells.comm.allreduce(sum(not part.symmetric for part in self._parts))

    def _eliminate(self, batch: Batch, A: np.ndarray, sources: bool) -> _Eliminated:
        q, rest = self.kernel.rows[0], slice(self.kernel.rows[1].start, None)
        n = self.kernel.rows[1].stop - rest.start
        try:
            q_from_rest = -_solve(A[:, q, q], A[:, q, rest])
            S = A[:, rest, rest] + A[:, rest, q] @ q_from_rest
            load = np.broadcast_to(np.eye(n, n * sources), (len(A), n, n * sources))
            u = np.linalg.solve(S[:, :n, :n], np.concatenate([-S[:, :n, n:], load], axis=2))
            singular = not np.abs(u[..., : self.trace_size]).max() < GROWTH
        except np.linalg.LinAlgError:
            singular = True
        if singular:
            raise SingularCellError(
                'A cell\'s own problem is singular. Refine the mesh, or use tau="upwind".'
            )
        interior, schur = np.concatenate([q_from_rest[..., :n] @ u, u], axis=1), S[:, n:, :n] @ u
        interior[:, q, : self.trace_size] += q_from_rest[..., n:]
        schur[..., : self.trace_size] += S[:, n:, n:]
        return _Eliminated(batch, interior, schur, is_symmetric(schur[..., : self.trace_size]))

    def matrices(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Cells and their complex Schur complements, a few at a time."""
        for part in self._parts:
            for shapes, cells in part.batch.runs(ENTRIES // 4 // self.trace_size**2):
                matrices = part.schur[shapes, :, : self.trace_size].astype(complex)
                yield cells.ravel(), np.repeat(matrices, cells.shape[1], axis=0)

    def trace_rows(self, trace: np.ndarray, f: np.ndarray | None) -> np.ndarray:
        """Each cell's share in the last row, shaped like its (cells, dim + 1, size) trace."""
        return self._apply("schur", self.trace_size, trace, f).reshape(trace.shape)

    def recover(self, trace: np.ndarray, f: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of q, as (cells, dim, size), and of u."""
        q, u, _ = self.kernel.rows
        interior = self._apply("interior", u.stop, trace, f)
        return interior[:, q].reshape(len(trace), self.cells.dim, u.stop - u.start), interior[:, u]

    def sizes(self) -> np.ndarray:
        """Return the largest entry of each cell's Schur complement."""
        sizes = np.zeros(self.cells.count)
        for part in self._parts:
            largest = np.abs(part.schur[..., : self.trace_size]).max(axis=(1, 2))
            sizes[part.batch.members] = np.repeat(largest, part.batch.copies)
        return sizes

    def on_traces(self, moments: np.ndarray) -> np.ndarray:
        """Turn the functional u -> moments . u of each cell into one on its (dim + 1, size) trace."""
        out = np.zeros((self.cells.count, self.trace_size), dtype=complex)
        for part in self._parts:
            u_from_trace = part.interior[:, self.kernel.rows[1], : self.trace_size]
            part.batch.apply(u_from_trace.transpose(0, 2, 1), moments, out)
        return out.reshape(self.cells.count, self.cells.dim + 1, self.trace_size // (self.cells.dim + 1))

    def _apply(self, operator: str, rows: int, trace: np.ndarray, f: np.ndarray | None) -> np.ndarray:
        given = trace.reshape(len(trace), self.trace_size)
        given = given if f is None else np.concatenate([given, f], axis=1)
        out = np.zeros((len(trace), rows), dtype=complex)
        parallel.threaded(
            lambda part: part.batch.apply(getattr(part, operator)[..., : given.shape[1]], given, out),
            self._parts,
        )
        return out


def _solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A^-1 B. On straight cells in a uniform medium, the mass matrix A is diagonal."""
    diagonal = np.einsum("cii->ci", A)
    if np.count_nonzero(A) == np.count_nonzero(diagonal) == diagonal.size:
        return B / diagonal[..., None]
    return np.linalg.inv(A) @ B

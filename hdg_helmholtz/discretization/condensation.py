"""Static condensation: each cell's q and u in terms of its trace, and what is left for the trace.

| qq  qu  qt | | q     |   | 0 |
| uq  uu  ut | | u     | = | f |
| tq  tu  tt | | u_hat |   | g |
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.batches import COMPLEX_ENTRIES, VECTOR_ENTRIES, Batch, batches
from hdg_helmholtz.discretization.blocks import Blocks, Space, is_symmetric, real_product
from hdg_helmholtz.discretization.flux import Flux, without_flux
from hdg_helmholtz.discretization.kernels import Kernel
from hdg_helmholtz.discretization.layout import TraceLayout, side_size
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


def cell_blocks(kernel: Kernel, materials: Materials, tau: np.ndarray, index: np.ndarray) -> Blocks:
    """Evaluate that kernel on the cells `index`."""

    def coefficients(points: Points) -> dict[str, np.ndarray]:
        own = tau[points.index, None]
        return materials.coefficients(points) | {"tau": own if own.imag.any() else own.real}

    return kernel(index, coefficients)


@dataclass(frozen=True, eq=False)
class CellMatrices:
    """One batch's matrices with only q eliminated, so that they are still linear in kappa.

    Attributes:
        S: Acts on u, followed by the trace.
        mass: The matrix of (kappa u, w), which S holds with a minus sign.
    """

    batch: Batch
    S: np.ndarray
    mass: np.ndarray
    flux: Flux


@dataclass(eq=False)
class _Eliminated:
    """One batch's operators.

    Attributes:
        u, schur: Give u, and the left-hand side of the last row. They act on a cell's trace, followed by its
            f if they take sources.
        side: The number of unknowns on each side of a cell.
        amplification: The largest entry of the map from the trace to u.
    """

    batch: Batch
    u: np.ndarray
    schur: np.ndarray
    flux: Flux
    side: int
    amplification: float
    kept: CellMatrices | None

    @property
    def trace(self) -> slice:
        return slice(self.schur.shape[1])

    @property
    def takes_sources(self) -> bool:
        return self.schur.shape[2] > self.schur.shape[1]

    def runs(self) -> Iterator[tuple[slice, np.ndarray]]:
        return self.batch.runs(max(VECTOR_ENTRIES // self.schur.shape[1], len(self.schur)))

    def given(self, cells: np.ndarray, traces: np.ndarray, f: np.ndarray | None) -> np.ndarray:
        """Return the (shapes, columns, copies) vectors on which the operators act in some cells."""
        given = np.zeros((*cells.shape, self.schur.shape[2]), dtype=complex)
        given[..., self.trace] = traces[cells, :, : self.side].reshape(*cells.shape, -1)
        if f is not None and self.takes_sources:
            given[..., self.trace.stop :] = f[cells, : self.u.shape[1]]
        return given.transpose(0, 2, 1)

    def put_traces(self, out: np.ndarray, cells: np.ndarray, rows: np.ndarray) -> None:
        """Write (shapes, rows, copies) vectors into an array that has the shape of the trace."""
        out[cells, :, : self.side] = rows.transpose(0, 2, 1).reshape(*cells.shape, -1, self.side)


class Condensed:
    """The eliminated cell problems of one operator. Construction is collective.

    Args:
        tau: The stabilization of each cell.
        sources: The mask of the cells that are expected to have an f, which costs more time and memory.
            Others are eliminated again when they get one.
        keeps_matrices: Whether `kept_matrices` will be called.
    """

    def __init__(
        self,
        materials: Materials,
        layout: TraceLayout,
        tau: np.ndarray,
        sources: np.ndarray,
        keeps_matrices: bool = False,
    ) -> None:
        self.materials, self.layout, self.tau = materials, layout, tau
        self._keeps_matrices = keeps_matrices
        self.kernels = {degree: hdg_kernel(layout.cells, degree) for degree in layout.degrees.present}

        def eliminate(batch: Batch) -> tuple[_Eliminated, bool]:
            part = self._eliminated(batch, bool(sources[batch.members].any()))
            return part, is_symmetric(part.schur[..., part.trace])

        def size(kernel: Kernel) -> int:
            return kernel.shape[0] - kernel.rows[0].stop

        with parallel.together(layout.cells.comm):
            done = parallel.threaded(eliminate, batches(materials, layout.degrees, self.kernels, size))
        self._parts = [part for part, _ in done]
        self.symmetric = not parallel.anywhere(layout.cells.comm, [not symmetric for _, symmetric in done])

    def matrices(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield a few cells of one degree at a time, and their complex Schur complements."""
        for part in self._parts:
            schur = part.schur[..., part.trace]
            for shapes, cells in part.batch.runs(COMPLEX_ENTRIES // schur.shape[1] ** 2):
                matrices = np.empty((*cells.shape, *schur.shape[1:]), dtype=complex)
                matrices[:] = schur[shapes, None]
                yield cells.ravel(), matrices.reshape(cells.size, *schur.shape[1:])

    def kept_matrices(self) -> list[CellMatrices]:
        return [part.kept for part in self._parts if part.kept]

    def trace_rows(self, traces: np.ndarray, f: np.ndarray | None) -> np.ndarray:
        """Return each cell's share in the last row, which is minus the moments of its numerical flux."""
        rows = self.layout.zeros()

        def apply(part: _Eliminated, shapes: slice, cells: np.ndarray) -> None:
            if (given := part.given(cells, traces, f)).any():
                part.put_traces(rows, cells, real_product(part.schur[shapes], given))

        self._for_all_runs(apply, f)
        return rows

    def recover(self, traces: np.ndarray, f: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of u, and those of q as (cells, dim, size)."""
        degrees = self.layout.degrees
        u, q = degrees.zeros(), degrees.zeros(degrees.cells.dim)

        def apply(part: _Eliminated, shapes: slice, cells: np.ndarray) -> None:
            given, size = part.given(cells, traces, f), part.u.shape[1]
            own = real_product(part.u[shapes], given)
            flux = part.flux(np.concatenate([own, given[:, part.trace]], axis=1), shapes)
            u[cells, :size] = own.transpose(0, 2, 1)
            q[cells, :, :size] = flux.transpose(0, 2, 1).reshape(*cells.shape, -1, size)

        self._for_all_runs(apply, f)
        return u, q

    def loads_of_change(
        self, ends: tuple[Materials, Materials], where: np.ndarray, traces: np.ndarray, f: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the f and the g that act on a solution as a small change of the materials does.

        Args:
            ends: The materials before and after the change. Ours lie midway.
            where: The mask of the cells that change. None of them shares its matrix.
        """
        on_u, on_traces = self.layout.degrees.zeros(), self.layout.zeros()

        def apply(part: _Eliminated, shapes: slice, cells: np.ndarray) -> None:
            if not where[cells].any():
                return
            kernel, given = self.kernels[part.batch.degree], part.given(cells, traces, f)
            rest = np.concatenate([real_product(part.u[shapes], given), given[:, part.trace]], axis=1)
            unknowns = np.concatenate([part.flux(rest, shapes), rest], axis=1).transpose(1, 0, 2).copy()
            before, after = (cell_blocks(kernel, end, self.tau, cells[:, 0]).apply(unknowns) for end in ends)
            of_q, loads = np.split((before - after).transpose(1, 0, 2), [kernel.rows[0].stop], axis=1)
            loads, size = loads + part.flux.passed_on(of_q, shapes), part.u.shape[1]
            on_u[cells, :size] = loads[:, :size].mT
            part.put_traces(on_traces, cells, loads[:, size:])

        self._for_all_runs(apply, f)
        return on_u, on_traces

    def amplification(self) -> float:
        """Return about the most that u can be over its trace, as near a cell's resonance. Collective."""
        return parallel.largest(
            self.layout.cells.comm, np.array([part.amplification for part in self._parts])
        )

    def largest_entries(self) -> np.ndarray:
        """Return the size of the largest entry of each cell's Schur complement."""
        sizes = np.zeros(self.layout.cells.count)
        for part in self._parts:
            largest = np.abs(part.schur[..., part.trace]).max(axis=(1, 2))
            sizes[part.batch.members] = np.repeat(largest, part.batch.copies)
        return sizes

    def on_traces(self, moments: np.ndarray) -> np.ndarray:
        """Turn the functional u -> moments . u of each cell into one on its trace."""
        result = self.layout.zeros()

        def apply(part: _Eliminated, shapes: slice, cells: np.ndarray) -> None:
            own = moments[cells, : part.u.shape[1]].transpose(0, 2, 1)
            part.put_traces(
                result, cells, real_product(part.u[shapes, :, part.trace].transpose(0, 2, 1), own)
            )

        self._for_all_runs(apply, None)
        return result

    def _eliminated(self, batch: Batch, takes_sources: bool) -> _Eliminated:
        """Eliminate q, which leaves S for u and the trace, and then u."""
        kernel, dim = self.kernels[batch.degree], self.layout.cells.dim
        q, n = kernel.rows[0], kernel.rows[1].stop - kernel.rows[1].start
        trace = slice(kernel.shape[0] - kernel.rows[1].stop)
        blocks, kept = cell_blocks(kernel, self.materials, self.tau, batch.shapes), None
        try:
            S, flux = without_flux(blocks, q, dim)
            loads = -S[:, :n, n:]
            if takes_sources:
                loads = np.concatenate([loads, np.broadcast_to(np.eye(n), (len(S), n, n))], axis=2)
            u = np.linalg.solve(S[:, :n, :n], loads)
            amplification = float(np.abs(u[..., trace]).max())
        except np.linalg.LinAlgError:
            amplification = np.inf
        if not amplification < CELL_RESONANCE:
            raise SingularCellError(
                'A cell\'s own problem is singular. Refine the mesh, or use tau="upwind".'
            )
        schur = S[:, n:, :n] @ u
        schur[..., trace] += S[:, n:, n:]
        if self._keeps_matrices:
            mass = -blocks.part(kernel.rows[1], kernel.rows[1]).within_cells().matrices()
            kept = CellMatrices(batch, S, mass, flux)
        return _Eliminated(batch, u, schur, flux, side_size(dim, batch.degree), amplification, kept)

    def _for_all_runs(
        self, work: Callable[[_Eliminated, slice, np.ndarray], None], f: np.ndarray | None
    ) -> None:
        """Call `work` for each batch with some of its shapes and their cells. The batches take this f."""
        has_source = None if f is None else f.any(axis=1)

        def work_on(part: _Eliminated) -> _Eliminated:
            if has_source is not None and not part.takes_sources and has_source[part.batch.members].any():
                part = self._eliminated(part.batch, takes_sources=True)
            for shapes, cells in part.runs():
                work(part, shapes, cells)
            return part

        self._parts = parallel.threaded(work_on, self._parts)

"""Vectors that hold u and the traces of each of a rank's cells, without any padding.

All the u come first, and then all the traces. Each cell has its own copy of the trace on its sides, so a
product with the cells' matrices needs no other rank. A block of vectors has the shape (entries, count).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.blocks import real_product
from hdg_helmholtz.discretization.condensation import CellMatrices
from hdg_helmholtz.discretization.flux import Selection
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.loads import Loads

ENTRIES = 2**19  # Those of the matrices that are applied at once.

# u, q and the traces in the shapes that a solution has. q is that at the density of the cells' matrices.
type Coefficients = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Run:
    """Cells of one batch that follow each other in a vector.

    Attributes:
        shapes: The place of each cell's matrices in the batch.
        u, traces: The cells' entries in a vector.
    """

    matrices: CellMatrices
    cells: np.ndarray
    shapes: Selection
    u: slice
    traces: slice

    @property
    def size(self) -> int:
        """The number of coefficients of u in each cell."""
        return self.matrices.mass.shape[1]

    def of(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return views of a block's u and traces, as (cells, rows, count)."""
        u, traces = (block[own].reshape(len(self.cells), -1, block.shape[1]) for own in (self.u, self.traces))
        return u, traces


@dataclass(frozen=True, eq=False)
class Picked:
    """Some cells of one run.

    Attributes:
        rows, shapes: Their places in the list that was looked up, and in their batch.
        entries: (cells, rows of S), their places in a vector.
    """

    rows: np.ndarray
    matrices: CellMatrices
    shapes: np.ndarray
    entries: np.ndarray

    @property
    def S(self) -> np.ndarray:
        return self.matrices.S[self.shapes]


class CellVectors:
    """The places of the entries.

    Attributes:
        u, traces: The two parts of a vector.
        cell: The cell of each entry.
        u_places, trace_places: Where the entries of each part stand in a flattened array of coefficients.
    """

    def __init__(self, layout: TraceLayout, kept: list[CellMatrices]) -> None:
        self.layout, self.degrees, self.runs = layout, layout.degrees, []
        self.u = slice(0, sum(len(each.batch.members) * each.mass.shape[1] for each in kept))
        u_end, trace_end = 0, self.u.stop
        for matrices in kept:
            batch, (size, whole) = matrices.batch, (matrices.mass.shape[1], matrices.S.shape[1])
            shapes, step = np.repeat(np.arange(len(batch.shapes)), batch.copies), max(1, ENTRIES // whole**2)
            for start in range(0, len(shapes), step):
                own = slice(start, start + step)
                count = len(cells := batch.members[own])
                u = slice(u_end, u_end := u_end + count * size)
                traces = slice(trace_end, trace_end := trace_end + count * (whole - size))
                self.runs.append(
                    Run(matrices, cells, shapes[own] if batch.copies[-1] > 1 else own, u, traces)
                )
        self.traces, self.size = slice(self.u.stop, trace_end), trace_end

        sides, room = layout.cells.dim + 1, self.degrees.zeros().shape[1]
        places, self.cell = np.empty((2, self.size), dtype=int)
        self._run_of_cell, self._place_in_run = np.empty((2, layout.cells.count), dtype=int)
        for number, run in enumerate(self.runs):
            self._run_of_cell[run.cells], self._place_in_run[run.cells] = number, np.arange(len(run.cells))
            (of_u, of_traces), index = run.of(places[:, None]), run.cells[:, None, None]
            of_u[:] = index * room + np.arange(run.size)[:, None]
            first = (index * sides + np.arange(sides)[:, None]) * layout.size
            of_traces[:] = (first + np.arange(of_traces.shape[1] // sides)).reshape(of_traces.shape)
            for part in run.of(self.cell[:, None]):
                part[:] = index
        self.u_places, self.trace_places = places[self.u], places[self.traces]

    def packed(self, u: np.ndarray | None, traces: np.ndarray) -> np.ndarray:
        """Return the vector of some coefficients or moments, in the shapes that solutions and loads have."""
        vector = np.zeros(self.size, dtype=complex)
        vector[self.traces] = traces.ravel()[self.trace_places]
        if u is not None:
            vector[self.u] = u.ravel()[self.u_places]
        return vector

    def load_and_lift(self, loads: Loads) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector of f and g, and that of the shift."""
        return self.packed(loads.f, loads.g), self.packed(None, loads.shift)

    def unpacked(self, vector: np.ndarray) -> Coefficients:
        u, q, traces = self.degrees.zeros(), self.degrees.zeros(self.layout.cells.dim), self.layout.zeros()
        u.ravel()[self.u_places], traces.ravel()[self.trace_places] = vector[self.u], vector[self.traces]
        for run in self.runs:
            flux = run.matrices.flux(np.hstack(run.of(vector[:, None])), run.shapes)
            q[run.cells, :, : run.size] = flux.reshape(len(run.cells), -1, run.size)
        return u, q, traces

    def places_in(self, finer: "CellVectors") -> np.ndarray:
        """Return where each entry stands in a vector of higher degrees on the same cells."""
        numbers = np.arange(finer.size)
        u, traces = np.zeros(finer.degrees.zeros().shape, dtype=int), np.zeros(finer.layout.shape, dtype=int)
        u.ravel()[finer.u_places], traces.ravel()[finer.trace_places] = (
            numbers[finer.u],
            numbers[finer.traces],
        )
        u, traces = u[:, : self.degrees.zeros().shape[1]], traces[..., : self.layout.size]
        return np.concatenate([u.ravel()[self.u_places], traces.ravel()[self.trace_places]])

    def lookup(self, index: np.ndarray) -> Iterator[Picked]:
        """Yield the cells of a list, those of one run at a time."""
        numbers = self._run_of_cell[index]
        for number in np.unique(numbers).tolist():
            run, rows = self.runs[number], np.flatnonzero(numbers == number)
            own = self._place_in_run[index[rows]]
            parts = [
                np.arange(part.start, part.stop).reshape(len(run.cells), -1) for part in (run.u, run.traces)
            ]
            shapes = np.arange(len(run.matrices.S))[run.shapes][own]
            yield Picked(rows, run.matrices, shapes, np.hstack([part[own] for part in parts]))

    def times_S(self, block: np.ndarray) -> np.ndarray:
        """Multiply by each cell's matrix."""
        result = np.empty(block.shape, np.result_type(block, *(run.matrices.S for run in self.runs)))
        for run in self.runs:
            product = real_product(run.matrices.S[run.shapes], np.hstack(run.of(block)))
            (u, traces) = run.of(result)
            u[:], traces[:] = product[:, : run.size], product[:, run.size :]
        return result

    def times_mass(self, block: np.ndarray) -> np.ndarray:
        """Multiply by each cell's mass matrix, which gives the first part of a block."""
        kind = np.result_type(block, *(run.matrices.mass for run in self.runs))
        result = np.empty((self.u.stop, block.shape[1]), kind)
        for run in self.runs:
            product = real_product(run.matrices.mass[run.shapes], run.of(block)[0])
            result[run.u] = product.reshape(-1, block.shape[1])
        return result

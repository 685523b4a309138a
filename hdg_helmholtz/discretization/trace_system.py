"""The global matrix of the trace, in PETSc."""

import itertools
import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.mumps_build import options_set
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.exceptions import SolverError

MOST_UNKNOWNS = 2**31 - 1  # PETSc takes only a MUMPS with 32-bit row numbers, whatever its own indices are.
MOST_ENTRIES = np.iinfo(PETSc.IntType).max  # On one rank, since PETSc counts them in its own integers.
FAULTY_BLOCK_SIZE = 11  # For blocks of this size, PETSc 3.25's unrolled product is wrong across ranks.


class TraceSystem:
    """A PETSc matrix, and the maps between its vectors and the cells. All methods are collective.

    The matrix is scaled to blocks of unit size, so that neither units nor contrast reach the solver.
    Dirichlet facets keep their place as rows of the identity. Call `destroy` to free it.

    Args:
        dirichlet: The (cells, dim + 1) mask of the sides whose trace is given.
        storage: "sbaij" keeps one triangle of a symmetric matrix; "aij" suits any solver.
    """

    def __init__(self, layout: TraceLayout, dirichlet: np.ndarray, storage: str) -> None:
        self.layout, self.dirichlet, self.storage, self.comm = layout, dirichlet, storage, layout.cells.comm
        if layout.unknowns > MOST_UNKNOWNS:
            raise SolverError(
                f"The system has {layout.unknowns:.3g} unknowns, and MUMPS takes {MOST_UNKNOWNS:.3g} at "
                "most. Use fewer cells or a lower degree."
            )
        self._numbers = layout.block_numbers().astype(PETSc.IntType)
        self._free_numbers = np.where(dirichlet, -1, self._numbers)  # PETSc skips negative indices.
        row_lengths = self._row_lengths()

        rows = layout.owned_blocks * layout.size, layout.unknowns
        self.matrix = PETSc.Mat().create(self.comm)
        self.matrix.setSizes((rows, rows), layout.size)
        self.matrix.setType(storage)
        with options_set("", {"mat_no_unroll": True} if layout.size == FAULTY_BLOCK_SIZE else {}):
            self.matrix.setPreallocationNNZ(row_lengths)
        # PETSc sets this only on ranks that have rows, and assembly deadlocks if the ranks disagree.
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        if storage == "sbaij":
            self.matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)

    def suits(self, layout: TraceLayout, dirichlet: np.ndarray, storage: str) -> bool:
        """Tell whether the matrix of another problem has the same pattern, so that it can take this one."""
        same = self.layout == layout and self.storage == storage and np.array_equal(self.dirichlet, dirichlet)
        return self.comm.allreduce(same, MPI.LAND)

    def assemble(self, condensed: Condensed, walls: Walls) -> None:
        """Replace the matrix's values by the sum of the cells' and the walls' shares, and scale it."""
        matrix, size = self.matrix, self.layout.size

        def add(numbers: np.ndarray, blocks: np.ndarray) -> None:
            values = blocks.reshape(len(numbers), -1)
            matrix.setValuesBlockedRCV(numbers, numbers, values, PETSc.InsertMode.ADD_VALUES)

        if matrix.assembled:
            matrix.zeroEntries()
        with parallel.together(self.comm):
            for cells, matrices in condensed.matrices():
                add(self._free_numbers[cells], matrices)
            for wall in walls.blocks:
                add(self._numbers[wall.cells, wall.facet, None], wall.matrices)
            if len(fixed := self._numbers[self.dirichlet, None]):
                add(fixed, np.tile(np.eye(size, dtype=complex), (len(fixed), 1, 1)))
        matrix.assemble()

        diagonal = matrix.getDiagonal()
        magnitudes = np.abs(diagonal.array_r).reshape(-1, size) @ np.full(size, 1 / size)
        self._scale = 1 / np.sqrt(np.where(magnitudes > 0, magnitudes, 1))[:, None]
        diagonal.array[:] = np.repeat(self._scale, size)
        matrix.diagonalScale(diagonal, diagonal)
        diagonal.destroy()

    def summed(self, moments: np.ndarray) -> np.ndarray:
        """Return this rank's entries of a right-hand side, from each cell's share in it."""
        free = np.where(self.dirichlet[..., None], 0, moments)
        return (self.layout.sum_into_blocks(free) * self._scale).ravel()

    def cell_traces(self, x: np.ndarray) -> np.ndarray:
        """Return the trace of each cell, from this rank's entries of a solution."""
        return self.layout.spread_to_sides(x.reshape(-1, self.layout.size) * self._scale)

    def root_mass(self, cell_masses: np.ndarray) -> np.ndarray:
        """Return the square root of a lumped mass matrix on the facets' means, scaled like the system."""
        dim = self.layout.cells.dim
        # Each side gets an equal part of its cell, times the square of its constant basis function.
        shares = np.where(self.dirichlet, 0, cell_masses[:, None]) * (dim - 1) / (dim + 1)
        root = np.zeros((self.layout.owned_blocks, self.layout.size))
        root[:, 0] = np.sqrt(self.layout.sum_into_blocks(shares))
        return (root * self._scale).ravel()

    def destroy(self) -> None:
        self.matrix.destroy()

    def _row_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the length of each row within its owner's columns, and beyond them."""
        numbers, owners = self._free_numbers.T.copy(), self.layout.block_owners().T.copy()
        counts = np.zeros((2, *numbers.shape))
        for i, j in itertools.permutations(range(len(numbers)), 2):
            stored = (numbers[i] >= 0) & (numbers[j] > (numbers[i] if self.storage == "sbaij" else -1))
            counts[0, i] += stored & (owners[i] == owners[j])
            counts[1, i] += stored & (owners[i] != owners[j])
        within, beyond = (self.layout.sum_into_blocks(count.T).astype(PETSc.IntType) for count in counts)
        within += 1  # The diagonal block.
        self._require_countable(int(within.sum(dtype=int) + beyond.sum(dtype=int)))
        size = 1 if self.storage == "sbaij" else self.layout.size  # AIJ counts entries, not blocks.
        return np.repeat(within * size, size), np.repeat(beyond * size, size)

    def _require_countable(self, blocks: int) -> None:
        """Refuse a matrix of which a rank would hold more entries than PETSc can count."""
        if (entries := self.comm.allreduce(blocks * self.layout.size**2, MPI.MAX)) > MOST_ENTRIES:
            ranks = math.ceil(self.comm.size * entries / MOST_ENTRIES)
            raise SolverError(
                f"One rank would hold {entries:.3g} entries of the matrix, and this PETSc counts to "
                f"{MOST_ENTRIES:.3g}. Use {ranks} ranks or more, or a PETSc with 64-bit indices."
            )

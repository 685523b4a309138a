"""The global system for the trace: one block for each facet, in the mesh's own numbering."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.mumps_build import options_set
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.model.conditions import Boundary

MOST_UNKNOWNS = 2**31 - 1  # PETSc takes only a MUMPS with 32-bit row numbers, whatever its own indices are.
MOST_ENTRIES = np.iinfo(PETSc.IntType).max  # On one rank, since PETSc counts them in its own integers.


class TraceSystem:
    """A PETSc matrix, and the maps between its vectors and the cells. All methods are collective.

    The matrix is scaled to blocks of unit size, so that neither units nor contrast reach the solver.
    Dirichlet facets keep their place as rows of the identity. Call `destroy` to free it.

    Args:
        storage: "sbaij" keeps one triangle of a symmetric matrix; "aij" suits any solver.
    """

    def __init__(self, boundary: Boundary, degree: int, storage: str) -> None:
        self.cells = cells = boundary.materials.domain.cells
        self.degree, self.storage, self.dirichlet = degree, storage, boundary.dirichlet
        self.block = reference.basis_size(cells.dim - 1, degree)
        self.owned = cells.facet_map.size_local
        if (unknowns := cells.facet_map.size_global * self.block) > MOST_UNKNOWNS:
            raise SolverError(
                f"The system has {unknowns:.3g} unknowns, and MUMPS takes {MOST_UNKNOWNS:.3g} at most. Use "
                "fewer cells or a lower degree."
            )
        local = np.arange(self.owned + cells.facet_map.num_ghosts, dtype=np.int32)
        self._numbers = cells.facet_map.local_to_global(local).astype(PETSc.IntType)[cells.facets]
        self._free_numbers = np.where(self.dirichlet, -1, self._numbers)  # PETSc skips negative indices.

        row_lengths = self._row_lengths()
        size = self.owned * self.block, cells.facet_map.size_global * self.block
        self.matrix = PETSc.Mat().create(cells.comm)
        self.matrix.setSizes((size, size), self.block)
        self.matrix.setType(storage)
        # PETSc 3.25's unrolled product for blocks of size 11 is wrong across ranks.
        with options_set("", {"mat_no_unroll": True} if self.block == 11 else {}):
            self.matrix.setPreallocationNNZ(row_lengths)
        # PETSc sets this only on ranks that have rows, and assembly deadlocks if the ranks disagree.
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        if storage == "sbaij":
            self.matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)

    def _row_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """The blocks in each row, within and beyond the owner's columns."""
        cells, numbers = self.cells, self._free_numbers.T.copy()
        owners = np.concatenate([np.full(self.owned, cells.comm.rank), cells.facet_map.owners])[
            cells.facets.T
        ]
        counts = np.zeros((2, *numbers.shape))
        for i, j in np.argwhere(~np.eye(cells.dim + 1, dtype=bool)):
            stored = (numbers[i] >= 0) & (numbers[j] > (numbers[i] if self.storage == "sbaij" else -1))
            counts[0, i] += stored & (owners[i] == owners[j])
            counts[1, i] += stored & (owners[i] != owners[j])
        within, beyond = (cells.facet_sums(count.T)[: self.owned].astype(PETSc.IntType) for count in counts)
        self._require_countable(int(within.sum(dtype=int) + beyond.sum(dtype=int)) + self.owned)
        size = 1 if self.storage == "sbaij" else self.block  # AIJ counts entries, and has a row for each.
        return np.repeat((within + 1) * size, size), np.repeat(beyond * size, size)

    def _require_countable(self, blocks: int) -> None:
        """Refuse a matrix of which a rank would hold more entries than PETSc can count."""
        if (entries := self.cells.comm.allreduce(blocks * self.block**2, MPI.MAX)) > MOST_ENTRIES:
            ranks = math.ceil(self.cells.comm.size * entries / MOST_ENTRIES)
            raise SolverError(
                f"One rank would hold {entries:.3g} entries of the matrix, and this PETSc counts to "
                f"{MOST_ENTRIES:.3g}. Use {ranks} ranks or more, or a PETSc with 64-bit indices."
            )

    def suits(self, boundary: Boundary, degree: int, storage: str) -> bool:
        """Tell whether the matrix of another problem has the same pattern, so that it can take this one."""
        same_layout = (self.cells, self.degree, self.storage) == (
            boundary.materials.domain.cells,
            degree,
            storage,
        )
        same = same_layout and np.array_equal(self.dirichlet, boundary.dirichlet)
        return self.cells.comm.allreduce(same, MPI.LAND)

    def assemble(self, condensed: Condensed, walls: Walls) -> None:
        matrix, block, add = self.matrix, self.block, PETSc.InsertMode.ADD_VALUES
        if matrix.assembled:
            matrix.zeroEntries()
        with parallel.together(self.cells.comm):
            for cells, values in condensed.matrices():
                numbers = self._free_numbers[cells]
                matrix.setValuesBlockedRCV(numbers, numbers, values.reshape(len(cells), -1), add)
            for wall in walls.blocks:
                numbers = self._numbers[wall.cells, wall.facet, None]
                matrix.setValuesBlockedRCV(numbers, numbers, wall.matrices.reshape(len(numbers), -1), add)
            if len(fixed := self._numbers[self.dirichlet, None]):
                matrix.setValuesBlockedRCV(
                    fixed, fixed, np.tile(np.eye(block).ravel() + 0j, (len(fixed), 1)), add
                )
        matrix.assemble()

        diagonal = matrix.getDiagonal()
        sizes = np.abs(diagonal.array_r).reshape(-1, block) @ np.full(block, 1 / block)
        self._scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))[:, None]
        diagonal.array[:] = np.repeat(self._scale, block)
        matrix.diagonalScale(diagonal, diagonal)
        diagonal.destroy()

    def summed(self, moments: np.ndarray) -> np.ndarray:
        """Return this rank's entries of a right-hand side, from the cells' (cells, dim + 1, block) shares."""
        sums = self.cells.facet_sums(np.where(self.dirichlet[..., None], 0, moments))
        return (sums[: self.owned] * self._scale).ravel()

    def cell_traces(self, solution: np.ndarray) -> np.ndarray:
        """(cells, dim + 1, block), from this rank's entries of a solution."""
        facets = np.zeros((self.owned + self.cells.facet_map.num_ghosts, self.block), dtype=complex)
        facets[: self.owned] = solution.reshape(-1, self.block) * self._scale
        return add_over_ranks(self.cells.facet_map, facets).take(self.cells.facets, axis=0)

    def root_mass(self, cell_masses: np.ndarray) -> np.ndarray:
        """The square root of a lumped mass matrix on the facets' mean values, scaled like the system."""
        dim = self.cells.dim
        shares = np.where(self.dirichlet, 0, cell_masses[:, None]) * (dim - 1) / (dim + 1)
        root = np.zeros((self.owned, self.block))
        root[:, 0] = np.sqrt(self.cells.facet_sums(shares)[: self.owned])
        return (root * self._scale).ravel()

    def destroy(self) -> None:
        self.matrix.destroy()

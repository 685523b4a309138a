"""The global matrix of the trace, in PETSc."""

import itertools
import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.layout import TraceLayout, side_size
from hdg_helmholtz.discretization.mumps_build import options_set
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.sides import Opposite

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

    Attributes:
        scale: The factors by which this rank's rows and columns were multiplied.
    """

    def __init__(self, layout: TraceLayout, dirichlet: np.ndarray, storage: str) -> None:
        self.layout, self.dirichlet, self.storage, self.comm = layout, dirichlet, storage, layout.cells.comm
        if layout.unknowns > MOST_UNKNOWNS:
            raise SolverError(
                f"The system has {layout.unknowns:.3g} unknowns, and MUMPS takes {MOST_UNKNOWNS:.3g} at "
                "most. Use fewer cells or a lower degree."
            )
        # PETSc stores blocks of one size. Those are the facets if all are alike, or else single entries.
        in_part = parallel.anywhere(self.comm, layout.skipped)
        self._block = 1 if layout.degrees.vary or in_part else layout.size
        self._first_blocks = (layout.first_numbers() // self._block).astype(PETSc.IntType)
        row_lengths = self._row_lengths()

        rows = int(layout.facet_sizes.sum()), layout.unknowns
        self.matrix = PETSc.Mat().create(self.comm)
        self.matrix.setSizes((rows, rows), self._block)
        self.matrix.setType(storage)
        with options_set("", {"mat_no_unroll": True} if self._block == FAULTY_BLOCK_SIZE else {}):
            self.matrix.setPreallocationNNZ(row_lengths)
        # PETSc sets this only on ranks that have rows, and assembly deadlocks if the ranks disagree.
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        if storage == "sbaij":
            self.matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)

    def suits(self, layout: TraceLayout, dirichlet: np.ndarray, storage: str) -> bool:
        """Tell whether the matrix of another problem has the same pattern, so that it can take this one."""
        same = self.layout.same_as(layout) and self.storage == storage
        return self.comm.allreduce(same and np.array_equal(self.dirichlet, dirichlet), MPI.LAND)

    def assemble(self, condensed: Condensed, walls: Walls) -> None:
        """Replace the matrix's values by the sum of the cells' and the walls' shares, and scale it."""
        matrix, layout = self.matrix, self.layout

        def add(
            cells: np.ndarray, sides: slice | list[int], matrices: np.ndarray, left_out: np.ndarray
        ) -> None:
            """Add matrices on some sides of cells. PETSc skips the rows and columns of negative numbers."""
            first, skipped, left_out = (
                each[cells][:, sides, None] for each in (self._first_blocks, layout.skipped, left_out)
            )
            places = np.arange(matrices.shape[1] // first.shape[1] // self._block) - skipped
            numbers = (
                np.where((places < 0) | left_out, -1, first + places)
                .astype(PETSc.IntType)
                .reshape(len(cells), -1)
            )
            values = np.ascontiguousarray(matrices).reshape(len(cells), -1)
            matrix.setValuesBlockedRCV(numbers, numbers, values, PETSc.InsertMode.ADD_VALUES)

        if matrix.assembled:
            matrix.zeroEntries()
        with parallel.together(self.comm):
            for cells, matrices in condensed.matrices():
                add(cells, slice(None), matrices, self.dirichlet)
            for wall in walls.blocks:
                add(wall.cells, [wall.facet], wall.matrices, self.dirichlet)
            for degree, own in layout.degrees.groups(self.dirichlet):
                identity = np.eye(side_size(layout.cells.dim, degree), dtype=complex)
                for side in np.flatnonzero(own.any(axis=0)).tolist():
                    cells = np.flatnonzero(own[:, side])
                    add(cells, [side], np.tile(identity, (len(cells), 1, 1)), ~self.dirichlet)
        self._add_transfers(walls)
        matrix.assemble()

        diagonal, sizes = matrix.getDiagonal(), layout.facet_sizes
        magnitudes = np.add.reduceat(np.abs(diagonal.array_r), np.cumsum(sizes) - sizes) / sizes
        diagonal.array[:] = self.scale = np.repeat(
            1 / np.sqrt(np.where(magnitudes > 0, magnitudes, 1)), sizes
        )
        matrix.diagonalScale(diagonal, diagonal)
        diagonal.destroy()

    def _add_transfers(self, walls: Walls) -> None:
        """Add each side's rows, whose columns are its own unknowns and those of the opposite side."""
        if not walls.opposite:
            return
        layout, sides = self.layout, walls.transfer
        places = np.arange(0, layout.size, self._block) - layout.skipped[sides, None]
        seen = layout.seen()[np.nonzero(sides)[0], 0, :: self._block]
        own = np.where(seen & (places >= 0), self._first_blocks[sides, None] + places, -1).astype(
            PETSc.IntType
        )
        for columns, sign in (own, 1), (walls.opposite(own), -1):
            if len(own):
                values = sign * walls.of_jumps.reshape(len(own), -1)
                self.matrix.setValuesBlockedRCV(own, columns, values, PETSc.InsertMode.ADD_VALUES)

    def summed(self, moments: np.ndarray) -> np.ndarray:
        """Return this rank's entries of a right-hand side, from each cell's share in it."""
        return self.layout.sum_into_vector(np.where(self.dirichlet[..., None], 0, moments)) * self.scale

    def cell_traces(self, x: np.ndarray) -> np.ndarray:
        """Return the trace of each cell, from this rank's entries of a solution."""
        return self.layout.spread_to_sides(x * self.scale)

    def root_mass(self, cell_masses: np.ndarray) -> np.ndarray:
        """Return the square root of a lumped mass matrix on the facets' means, scaled like the system."""
        dim = self.layout.cells.dim
        # Each side gets an equal part of its cell, times the square of its constant basis function.
        shares = np.where(self.dirichlet, 0, cell_masses[:, None]) * (dim - 1) / (dim + 1)
        if (cells := self.layout.cells).radial is not None:  # A side near the axis sweeps little.
            middles = cells.vertices[:, reference.facet_vertices(dim)].mean(axis=2)
            shares = shares * cells.circumferences(np.moveaxis(middles, 2, 0))
            shares = shares / cells.circumferences(cells.centres.T[..., None])
        root = np.zeros(len(self.scale))
        root[self.layout.among_first(1)] = np.sqrt(self.layout.sum_into_facets(shares))
        return root * self.scale

    def destroy(self) -> None:
        self.matrix.destroy()

    def _row_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the length of each row within its owner's columns, and beyond them."""
        layout, upper = self.layout, self.storage == "sbaij"
        first, owners = np.where(self.dirichlet, -1, self._first_blocks).T.copy(), layout.owners().T.copy()
        seen = (layout.side_sizes[:, None] - layout.skipped) // self._block  # The blocks on each side.
        others = np.zeros((2, *first.shape))
        for i, j in itertools.permutations(range(len(first)), 2):
            stored = seen[:, j] * ((first[i] >= 0) & (first[j] > (first[i] if upper else -1)))
            others[0, i] += stored * (owners[i] == owners[j])
            others[1, i] += stored * (owners[i] != owners[j])

        if parallel.anywhere(self.comm, split := layout.split):  # A Transfer couples the two sides.
            own = np.column_stack([first.T[split], owners.T[split], seen[split]])
            their_first, their_owner, their_blocks = Opposite(layout.cells, split)(own).T
            stored = their_blocks * ((own[:, 0] >= 0) & (their_first > (own[:, 0] if upper else -1)))
            others[0].T[split] += stored * (their_owner == own[:, 1])
            others[1].T[split] += stored * (their_owner != own[:, 1])
        # A row of blocks meets the other sides of each cell that sees it, and its own facet.
        places, on_facets = np.arange(layout.size // self._block), layout.facet_sizes[:, None] // self._block
        within, beyond = (
            layout.sum_into_facets(count.T[..., None] * (places < seen[..., None])) for count in others
        )
        within += on_facets - (places if upper else 0)
        within, beyond = (count[places < on_facets].astype(PETSc.IntType) for count in (within, beyond))
        self._require_countable(int(within.sum(dtype=int) + beyond.sum(dtype=int)))
        size = 1 if upper else self._block  # AIJ counts entries, not blocks.
        return np.repeat(within * size, size), np.repeat(beyond * size, size)

    def _require_countable(self, blocks: int) -> None:
        """Refuse a matrix of which a rank would hold more entries than PETSc can count."""
        if (entries := self.comm.allreduce(blocks * self._block**2, MPI.MAX)) > MOST_ENTRIES:
            ranks = math.ceil(self.comm.size * entries / MOST_ENTRIES)
            raise SolverError(
                f"One rank would hold {entries:.3g} entries of the matrix, and this PETSc counts to "
                f"{MOST_ENTRIES:.3g}. Use {ranks} ranks or more, or a PETSc with 64-bit indices."
            )

"""The layout of the trace: how many unknowns each side of each cell has, and which ones they are.

Cell by cell, a trace is an array of the shape (cells, dim + 1, size). The global system has one block of
`size` unknowns for each facet, which the two sides of that facet share. Only this module numbers them.
"""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells, add_over_ranks


def side_size(dim: int, degree: int) -> int:
    """Return the number of unknowns on one side of a cell in `dim` dimensions."""
    return reference.basis_size(dim - 1, degree)


def side_slice(dim: int, degree: int, side: int) -> slice:
    """Return where one side's unknowns stand among those of its cell."""
    return slice(side * side_size(dim, degree), (side + 1) * side_size(dim, degree))


@dataclass(frozen=True)
class TraceLayout:
    """The trace of one degree on one mesh."""

    cells: Cells
    degree: int

    @property
    def size(self) -> int:
        """The number of unknowns on each side, and so in each block."""
        return side_size(self.cells.dim, self.degree)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an array that holds the trace of each of this rank's cells."""
        return self.cells.count, self.cells.dim + 1, self.size

    @property
    def owned_blocks(self) -> int:
        """The number of blocks whose rows this rank holds."""
        return self.cells.facet_map.size_local

    @property
    def unknowns(self) -> int:
        """The size of the global system, in which Dirichlet facets keep their place."""
        return self.cells.facet_map.size_global * self.size

    def zeros(self) -> np.ndarray:
        """Return a trace, or moments against one, that is zero on every cell."""
        return np.zeros(self.shape, dtype=complex)

    def block_numbers(self) -> np.ndarray:
        """Return the global number of the block on each side of each cell."""
        facet_map = self.cells.facet_map
        local = np.arange(facet_map.size_local + facet_map.num_ghosts, dtype=np.int32)
        return facet_map.local_to_global(local)[self.cells.facets]

    def block_owners(self) -> np.ndarray:
        """Return the rank that holds the block on each side of each cell."""
        own = np.full(self.owned_blocks, self.cells.comm.rank)
        return np.concatenate([own, self.cells.facet_map.owners])[self.cells.facets]

    def sum_into_blocks(self, sides: np.ndarray) -> np.ndarray:
        """Add up (cells, dim + 1, ...) values of the sides in the blocks of this rank. Collective."""
        return self.cells.facet_sums(sides)[: self.owned_blocks]

    def spread_to_sides(self, blocks: np.ndarray) -> np.ndarray:
        """Give each side of each cell the values of its block, from this rank's blocks. Collective."""
        facet_map = self.cells.facet_map
        local = np.zeros((facet_map.size_local + facet_map.num_ghosts, self.size), dtype=blocks.dtype)
        local[: self.owned_blocks] = blocks
        return add_over_ranks(facet_map, local).take(self.cells.facets, axis=0)

    def facet_means(self, sides: np.ndarray) -> np.ndarray:
        """Return the mean of the sides of each local facet, as (facets, size). Collective."""
        return self.cells.facet_sums(sides * np.where(self.cells.exterior, 1.0, 0.5)[..., None])

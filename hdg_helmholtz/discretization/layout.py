"""The layout of the trace: how many unknowns each side of each cell has, and which ones they are.

A facet has the higher degree of its two cells. Each cell sees the trace up to its own degree, so a cell's
matrix does not depend on its neighbours. Cell by cell, a trace is an array of the shape
(cells, dim + 1, size), which is zero beyond each cell's degree. An inner wall has a trace for each side.
Only this module numbers the unknowns.
"""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.geometry.validity import handedness


def side_size(dim: int, degree: int) -> int:
    """Return the number of unknowns on one side of a cell in `dim` dimensions."""
    return reference.basis_size(dim - 1, degree)


def side_slice(dim: int, degree: int, side: int) -> slice:
    """Return where one side's unknowns stand among those of its cell."""
    return slice(side * side_size(dim, degree), (side + 1) * side_size(dim, degree))


class TraceLayout:
    """The trace on one mesh. Construction is collective.

    Args:
        split: The mask of both sides of the facets on which each side has a trace of its own.
        skipped: (cells, dim + 1), how many of each facet's first coefficients are no unknowns. Such a layout
            only numbers a part of a matrix.

    Attributes:
        size: The number of unknowns on a side of the highest degree.
        side_sizes: That on the sides of each cell.
        facet_sizes: That on each facet whose rows this rank holds. They follow each other in its vectors.
            One side of each split facet counts as a further facet, on the rank of its cell.
        unknowns: The size of the global system, in which Dirichlet facets keep their place.
    """

    def __init__(self, degrees: Degrees, split: np.ndarray, skipped: np.ndarray | int = 0) -> None:
        self.degrees, self.cells = degrees, degrees.cells
        cells, sizes = self.cells, [side_size(self.cells.dim, p) for p in range(degrees.highest + 1)]
        self.size, self.side_sizes = sizes[-1], np.take(sizes, degrees.of_cells)
        self.skipped = np.broadcast_to(skipped, cells.exterior.shape)
        self.split, self._alone = split, cells.exterior | split
        self._further = split & (handedness(cells) > 0) if split.any() else split
        own = self.side_sizes[:, None]
        larger = np.maximum(own, cells.neighbours(self.side_sizes))
        shares = np.where(self._alone, own - skipped, (larger - skipped) / 2)
        self.facet_sizes = self.sum_into_facets(shares).astype(np.int32)
        self.unknowns: int = cells.comm.allreduce(int(self.facet_sizes.sum()))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an array that holds the trace of each of this rank's cells."""
        return self.cells.count, self.cells.dim + 1, self.size

    def zeros(self) -> np.ndarray:
        """Return a trace, or moments against one, that is zero on every cell."""
        return np.zeros(self.shape, dtype=complex)

    def same_as(self, other: "TraceLayout") -> bool:
        """Tell whether, on this rank, the two have the same unknowns."""
        same_sizes = self.size == other.size and np.array_equal(self.side_sizes, other.side_sizes)
        same_facets = self.cells is other.cells and np.array_equal(self.split, other.split)
        return same_facets and self.unknowns == other.unknowns and same_sizes

    def common_sizes(self) -> np.ndarray:
        """Return the number of coefficients that all cells on each side of each cell see. Collective."""
        own = self.side_sizes[:, None]
        return np.where(self._alone, own, np.minimum(own, self.cells.neighbours(self.side_sizes))).astype(int)

    def first_numbers(self) -> np.ndarray:
        """Return the global number of the first unknown on each side of each cell. Collective."""
        before = parallel.before(self.cells.comm, int(self.facet_sizes.sum()))
        starts = before + np.cumsum(self.facet_sizes) - self.facet_sizes
        return self._on_sides(starts.astype(float)).astype(np.int64)

    def owners(self) -> np.ndarray:
        """Return the rank that holds the unknowns on each side of each cell."""
        facet_map, rank = self.cells.facet_map, self.cells.comm.rank
        owners = np.concatenate([np.full(facet_map.size_local, rank), facet_map.owners])
        return np.where(self._further, rank, owners[self.cells.facets])

    def among_first(self, counts: np.ndarray | int) -> np.ndarray:
        """Return the mask of this rank's unknowns that are among so many first ones of their facet."""
        return (np.arange(self.size) < np.broadcast_to(counts, self.facet_sizes.shape)[:, None])[
            self._on_facets()
        ]

    def seen(self) -> np.ndarray:
        """Return the (cells, 1, size) mask of the coefficients that each cell sees."""
        return np.arange(self.size) < self.side_sizes[:, None, None]

    def sum_into_facets(self, sides: np.ndarray) -> np.ndarray:
        """Add up (cells, dim + 1, ...) values of the sides on the facets of this rank. Collective."""
        further = sides[self._further]
        if len(further):
            sides = sides.copy()
            sides[self._further] = 0
        return np.concatenate([self.cells.facet_sums(sides)[: self.cells.facet_map.size_local], further])

    def sum_into_vector(self, sides: np.ndarray) -> np.ndarray:
        """Add up values in the shape of a trace, to this rank's entries of a vector. Collective."""
        return self.sum_into_facets(sides)[self._on_facets()]

    def spread_to_sides(self, vector: np.ndarray) -> np.ndarray:
        """Give each side of each cell what it sees of this rank's entries of a vector. Collective."""
        facets = np.zeros((len(self.facet_sizes), self.size), dtype=vector.dtype)
        facets[self._on_facets()] = vector
        sides = self._on_sides(facets)
        return np.multiply(sides, self.seen(), out=sides)

    def facet_means(self, sides: np.ndarray) -> np.ndarray:
        """Return the mean of the sides that see each coefficient, as (local facets, size). Collective."""
        behind = self.cells.neighbours(self.side_sizes)[..., None] > np.arange(self.size)
        return self.cells.facet_sums(sides / (1 + behind))

    def _on_facets(self) -> np.ndarray:
        """Return the (facets, size) mask of this rank's unknowns."""
        return np.arange(self.size) < self.facet_sizes[:, None]

    def _on_sides(self, facets: np.ndarray) -> np.ndarray:
        """Give each side of each cell the row of its facet, from the rank that holds it. Collective."""
        facet_map = self.cells.facet_map
        ghosts = np.zeros((facet_map.num_ghosts, *facets.shape[1:]), dtype=facets.dtype)
        own, further = np.split(facets, [facet_map.size_local])
        sides = add_over_ranks(facet_map, np.concatenate([own, ghosts])).take(self.cells.facets, axis=0)
        sides[self._further] = further
        return sides

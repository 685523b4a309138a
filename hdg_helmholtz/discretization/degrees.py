"""A polynomial degree for each cell.

An array of coefficients has room for the highest degree in every cell. The bases are ordered by degree, so
a cell of a lower degree uses the start of its row, and the rest is zero.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points, cell_points, facet_points

MAX_DEGREE = {2: 12, 3: 8}  # The tests reproduce polynomials up to these.


class Degrees:
    """The degrees on one mesh. Construction is collective.

    Args:
        degrees: One for all cells, or one for each cell of this rank.

    Attributes:
        of_cells: The degree of each cell.
        present: Those that occur on any rank, in increasing order.
    """

    def __init__(self, cells: Cells, degrees: int | np.ndarray) -> None:
        self.cells, self.of_cells = cells, np.broadcast_to(degrees, cells.count).astype(int)
        own = np.flatnonzero(np.bincount(self.of_cells)).tolist()
        self.present: list[int] = sorted(set(cells.comm.allreduce(own)))

    @property
    def highest(self) -> int:
        return self.present[-1]

    @property
    def vary(self) -> bool:
        return len(self.present) > 1

    def __str__(self) -> str:
        return f"degrees {self.present[0]} to {self.highest}" if self.vary else f"degree {self.highest}"

    def __add__(self, more: int) -> "Degrees":
        """Return each cell's degree plus a number. Collective."""
        return Degrees(self.cells, self.of_cells + more)

    def zeros(self, *components: int) -> np.ndarray:
        """Return the coefficients of a field that is zero, as (cells, *components, size)."""
        size = reference.basis_size(self.cells.dim, self.highest)
        return np.zeros((self.cells.count, *components, size), dtype=complex)

    def groups(self, where: np.ndarray | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each degree that is present with the mask of its cells, or with its part of a mask.

        Args:
            where: A mask of cells, or of their facets.
        """
        for degree in self.present:
            own = self.of_cells == degree
            yield degree, own if where is None else (where.T & own).T

    def points(
        self, exactness: Callable[[int], int], where: np.ndarray | None = None
    ) -> Iterator[tuple[int, Points]]:
        """Yield Gauss points in a few cells or facets at a time, with the degree that those cells share.

        Args:
            exactness: Gives the degree of the rule for a degree of the cells.
        """
        for degree, own in self.groups(where):
            gauss_points = cell_points if own.ndim == 1 else facet_points
            if own.any():
                for points in gauss_points(self.cells, exactness(degree), own):
                    yield degree, points


def as_degrees(cells: Cells, given: int | Degrees) -> Degrees:
    """Return the degrees of these cells, given them or one degree for all. Collective."""
    return Degrees(cells, given.of_cells if isinstance(given, Degrees) else given)

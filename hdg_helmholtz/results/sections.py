"""A plane section of a domain, as pixels and lines on rank 0."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.locate import locate
from hdg_helmholtz.geometry.points import Points, chunks
from hdg_helmholtz.geometry.reference import Rule

PIXELS = 250_000
OFF_FACETS = 1e-7  # Of the side across which the plane lies.
CURVED_STEPS = 6  # Along each edge of a curved facet.
MOST_LINES = 300_000  # More would be a black picture, and a burden on rank 0.


class Section:
    """A 2D domain, or a cut through a 3D one. Construction and all methods are collective.

    Args:
        plane: An axis and a position on it, such as ("z", 1.2). The default lies across the shortest side.
        through: (m, dim) points, of which the default plane holds the first. Without any it is in the middle.

    Attributes:
        axes: The two coordinates that the picture shows.
        bounds: Left, right, bottom and top.
    """

    def __init__(self, domain: Domain, plane: tuple[str, float] | None, through: np.ndarray) -> None:
        self.domain, cells = domain, domain.cells
        lower, upper = domain.users_bounds()
        sides = upper - lower
        self.normal, self.position = 2, 0.0
        if cells.dim == 3 and plane is None:
            self.normal = 2 - int(np.argmin(sides[::-1].round(9)))
            self.position = (through[0] if len(through) else (lower + upper) / 2)[self.normal]
        elif cells.dim == 3 and plane is not None:
            self.normal = "xyz".index(checks.one_of(plane[0], "The plane's axis", ("x", "y", "z")))
            self.position = checks.number(plane[1], "The plane's position").real
        if cells.dim == 3:  # Outlines need a plane that holds no facet and no vertex.
            inward = np.sign((lower + upper)[self.normal] / 2 - self.position) or 1
            self._beside = self.position + inward * OFF_FACETS * sides[self.normal]
        self.axes = [axis for axis in range(3) if axis != self.normal]
        if sides[self.axes[1]] > 2 * sides[self.axes[0]]:  # A tall duct is shown lying down.
            self.axes.reverse()
        lower, upper, sides = lower[self.axes], upper[self.axes], sides[self.axes]
        self.bounds = lower[0], upper[0], lower[1], upper[1]

        counts = np.clip(sides * np.sqrt(PIXELS / sides.prod()), 100, 1500).astype(int)
        grid = np.meshgrid(*(a + (np.arange(n) + 0.5) / n * side for a, n, side in zip(lower, counts, sides)))
        x = np.full((grid[0].size, cells.dim), self.position)
        x[:, self.axes] = np.reshape(grid, (2, -1)).T
        self._shape, self._hits = grid[0].shape, locate(domain, x)
        if plane is not None and not self._hits.found.any():
            raise InputError(f"The plane {plane!r} misses the mesh.")

    def image(self, evaluate: Callable[[Points], np.ndarray]) -> np.ndarray:
        """Return a function's complex pixels, from the bottom row up, with NaN outside the mesh."""
        sums = np.zeros((2, len(self._hits.found)), dtype=complex)
        with parallel.together(self.domain.comm):
            sums[0, self._hits.point] = self._hits.evaluated(self.domain.cells, evaluate)
        sums[1, self._hits.point] = 1
        values, counts = parallel.total(self.domain.comm, sums)
        return np.where(counts != 0, values / np.maximum(counts.real, 1), np.nan).reshape(self._shape)

    def lines(self, facets: np.ndarray) -> np.ndarray:
        """Return the (lines, 2, 2) segments in which the facets of a mask meet the plane.

        Only rank 0 gets any.
        """
        comm = self.domain.comm
        with parallel.together(comm):
            lines = self._own_lines(facets & ~self.domain.grown[:, None])
        if comm.allreduce(len(lines)) > MOST_LINES:
            return lines[:0]
        return np.concatenate(comm.gather(lines) or [lines[:0]])

    def _own_lines(self, facets: np.ndarray) -> np.ndarray:
        cells, pieces = self.domain.cells, [np.zeros((0, 2, 2))]
        X = reference.pieces(cells.dim - 1, 1 if cells.geometric_order == 1 else CURVED_STEPS)
        if cells.dim == 3:  # Only the cells around the plane count.
            heights = cells.vertices[..., self.normal] - self.position
            facets = facets & (abs(heights).min(axis=1) <= cells.diameters)[:, None]
        for facet in range(cells.dim + 1):
            for points in chunks(cells, np.flatnonzero(facets[:, facet]), Rule(X, facet=facet)):
                x = points.x.transpose(1, 2, 0).reshape(-1, cells.dim, cells.dim)
                pieces.append(x[..., self.axes] if cells.dim == 2 else self._cut(x))
        return np.concatenate(pieces)

    def _cut(self, triangles: np.ndarray) -> np.ndarray:
        """Return the segments in which the plane cuts these triangles."""
        start, end = np.transpose(list(combinations(range(3), 2)))
        height = triangles[..., self.normal] - self._beside
        crossing = (height[:, start] > 0) != (height[:, end] > 0)
        a, b = height[:, start][crossing, None], height[:, end][crossing, None]
        x = (b * triangles[:, start][crossing] - a * triangles[:, end][crossing]) / (b - a)
        return x[:, self.axes].reshape(-1, 2, 2)

"""Adaptive quadrature over cells or facets, for data that may be narrow, rough or singular."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import CHUNK, Points
from hdg_helmholtz.geometry.reference import Rule

# At the given points: (cells, size) integrals, and the (cells,) magnitude that their error is held against.
type Integrand = Callable[[Points], tuple[np.ndarray, np.ndarray]]

MOST_HALVINGS = 26  # Beyond this, round-off in the positions would show.
BUDGET = {1: 64, 2: 64, 3: 48}  # Pieces of one cell or facet that may be split at once. It stops at jumps.
SEARCH = {1: 4000, 2: 100_000, 3: 100_000}  # Points that search a coarse mesh for narrow features.
SINGULAR_MARGIN = 1.1  # A piece is halved if a singular position lies within so many of its radii.
# A fixed rule serves a piece that is so many of its radii from any singular position, or halved so often.
FIXED_MARGIN, FIXED_HALVINGS = 3, 16


def integrate(
    cells: Cells,
    where: np.ndarray,
    integrand: Integrand,
    size: int,
    degree: int,
    *,
    tolerance: float = 1e-7,
    singular: np.ndarray | None = None,
    search: float = 0,
    steer: int | None = None,
) -> np.ndarray:
    """Return the complex integrals over each cell or facet of a mask, as (*where.shape, size). Collective.

    A piece is halved until Gauss rules of `degree` and four more agree on it. No choice depends on the
    partition.

    Args:
        where: (cells,) or, for facets, (cells, dim + 1).
        singular: (m, dim) positions toward which pieces are halved in any case.
        search: Whether to start from small pieces on a coarse mesh; or this mask's share of one that is.
        steer: How many of the integrals, from the first, the rules must agree on. The default is all.
    """
    integrals = np.zeros((*where.shape, size), dtype=complex)
    count = cells.comm.allreduce(int(where.sum()))
    if count == 0:
        return integrals
    dim = cells.dim + 1 - where.ndim
    parts = _whole_pieces(cells, where)
    searched = count * len(reference.gauss(dim, degree + 4).weights)
    while (searched := searched * 2**dim) <= search * SEARCH[dim]:
        parts = [part.halved(np.ones(len(part.index), dtype=bool)) for part in parts]

    with parallel.together(cells.comm):
        results = [part.integrals(integrand, size, degree, steer) for part in parts]
    typical = cells.comm.allreduce(sum(float(magnitude.sum()) for _, _, magnitude in results)) / count
    with parallel.together(cells.comm):
        for part, (values, error, magnitude) in zip(parts, results):
            allowed = tolerance * (typical + np.bincount(part.index, magnitude, cells.count))
            target = integrals if part.facet is None else integrals[:, part.facet]
            for depth in range(MOST_HALVINGS + 1):
                rough = error > np.maximum(allowed[part.index], tolerance * magnitude)
                rough = part.worst(rough, error, BUDGET[dim]) | part.near(singular)
                rough &= depth < MOST_HALVINGS
                np.add.at(target, part.index[~rough], values[~rough])
                if not rough.any():
                    break
                part = part.halved(rough)
                values, error, magnitude = part.integrals(integrand, size, degree, steer)
    return integrals


def graded_points(
    cells: Cells,
    where: np.ndarray,
    degree: int,
    singular: np.ndarray,
    most: int,
    halvings: int = FIXED_HALVINGS,
) -> Iterator[Points]:
    """Yield about `most` points at a time of a fixed rule, on pieces that shrink toward singular positions.

    It serves where many functions are integrated together, and all are smooth elsewhere.
    """
    for part in _whole_pieces(cells, where):
        rule = reference.gauss(cells.dim, degree, part.facet)
        for depth in range(halvings + 1):
            near = part.near(singular, FIXED_MARGIN) & (depth < halvings)
            yield from (points for _, points in part.chosen(~near).points(rule, most))
            if not near.any():
                break
            part = part.halved(near)


def _whole_pieces(cells: Cells, where: np.ndarray) -> list["_Pieces"]:
    facets = [None] if where.ndim == 1 else range(cells.dim + 1)
    return [_Pieces(cells, f, np.flatnonzero(where if f is None else where[:, f]), None) for f in facets]


@dataclass
class _Pieces:
    """Simplices within cells, or within one facet of each.

    Attributes:
        corners: (pieces, e + 1, e) reference coordinates; None while the pieces are whole.
    """

    cells: Cells
    facet: int | None
    index: np.ndarray
    corners: np.ndarray | None

    @property
    def dim(self) -> int:
        return self.cells.dim if self.facet is None else self.cells.dim - 1

    def points(self, whole: Rule, most: int = CHUNK) -> Iterator[tuple[np.ndarray, Points]]:
        """Yield the rows of a few pieces at a time, with the points of a rule mapped into them."""
        step = max(1, most // len(whole.coordinates) // (1 if self.corners is None else 4))
        for start in range(0, len(self.index), step):
            rows, rule = np.arange(start, min(start + step, len(self.index))), whole
            if self.corners is not None:
                corners = self.corners[rows]
                share = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
                coordinates = reference.barycentric(whole.coordinates) @ corners
                rule = Rule(coordinates, share[:, None] * whole.weights, self.facet)
            yield rows, Points(self.cells, self.index[rows], rule)

    def integrals(
        self, integrand: Integrand, size: int, degree: int, steer: int | None
    ) -> tuple[np.ndarray, ...]:
        """Return each piece's integrals, their error and their magnitude."""
        values = np.empty((len(self.index), size), dtype=complex)
        error, magnitude = np.empty((2, len(self.index)))
        for rows, points in self.points(reference.gauss(self.cells.dim, degree + 4, self.facet)):
            values[rows], magnitude[rows] = integrand(points)
        for rows, points in self.points(reference.gauss(self.cells.dim, degree, self.facet)):
            error[rows] = np.abs(integrand(points)[0] - values[rows])[:, :steer].max(axis=1)
        return values, error, magnitude

    def worst(self, rough: np.ndarray, error: np.ndarray, budget: int) -> np.ndarray:
        """Return the rough pieces, less those that are small beside the error of an entity over budget."""
        over = np.bincount(self.index[rough], minlength=self.cells.count) > budget
        if not over.any():
            return rough
        spread = np.bincount(self.index, error, self.cells.count) / budget * 2
        return rough & (~over[self.index] | (error > spread[self.index]))

    def near(self, positions: np.ndarray | None, margin: float = SINGULAR_MARGIN) -> np.ndarray:
        """Return the mask of the pieces that lie close to any of these positions."""
        near = np.zeros(len(self.index), dtype=bool)
        if positions is None or len(positions) == 0:
            return near
        for rows, points in self.points(Rule(reference.corners(self.dim), facet=self.facet)):
            centre = points.x.mean(axis=2, keepdims=True)
            radius = np.linalg.norm(points.x - centre, axis=0).max(axis=1)
            distance = np.linalg.norm(centre - positions.T[:, None], axis=0).min(axis=1)
            near[rows] = distance < margin * radius
        return near

    def chosen(self, mask: np.ndarray) -> "_Pieces":
        corners = None if self.corners is None else self.corners[mask]
        return _Pieces(self.cells, self.facet, self.index[mask], corners)

    def halved(self, chosen: np.ndarray) -> "_Pieces":
        """Return the children of the chosen pieces, whose edges are half as long."""
        whole = np.broadcast_to(reference.corners(self.dim), (len(self.index), self.dim + 1, self.dim))
        corners = _children(self.dim) @ (whole if self.corners is None else self.corners)[chosen, None]
        index = np.repeat(self.index[chosen], 2**self.dim)
        return _Pieces(self.cells, self.facet, index, corners.reshape(-1, self.dim + 1, self.dim))


@cache
def _children(dim: int) -> np.ndarray:
    """Return the (2^dim, dim + 1, dim + 1) barycentric corners of a simplex's children.

    The subdivision is Freudenthal's, which keeps shapes.
    """
    midpoints = {
        1: "00 01, 01 11",
        2: "00 01 02, 01 11 12, 02 12 22, 01 02 12",
        3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
        "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
    }[dim]
    ends = [[list(map(int, edge)) for edge in child.split()] for child in midpoints.split(",")]
    return np.eye(dim + 1)[np.array(ends)].mean(axis=2)

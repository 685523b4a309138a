"""The points of the boundary that are nearest to points outside the mesh."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.reference import Rule

PAIRS_AT_ONCE = 2**20  # Of a point and a facet.
SAME_DISTANCE = 1e-10  # Of the mesh's extent: distances that differ by less are equal.
PROJECTIONS = 8  # Onto a curved facet's tangent. Each cuts the error by the distance over the radius.
OPPOSITE = 0.5  # Two unit vectors whose mean is shorter are more than 120 degrees apart.


@dataclass
class Feet:
    """This rank's pairs of a point and a cell that has the point's foot: its nearest point on the boundary.

    Attributes:
        X: The reference coordinates of the foot.
        distance: For each point, how far its foot is, on whichever rank.
        on_opposite_sides: For each point, whether it has equally near feet in opposite directions.
    """

    point: np.ndarray
    cell: np.ndarray
    X: np.ndarray
    distance: np.ndarray
    on_opposite_sides: np.ndarray


def on_boundary(cells: Cells, boundary: np.ndarray, x: np.ndarray) -> Feet:
    """Return the feet on the facets of a mask, of (m, dim) points that all ranks share. Collective."""
    point, facet = _candidates(cells.corners(boundary), x)
    cell, side = (index[facet] for index in np.nonzero(boundary))
    X, foot = _projected(cells, cell, side, x[point])
    way = foot - x[point]
    lengths = np.linalg.norm(way, axis=1)
    keep, distance = _nearest(cells, point, lengths, len(x))

    # Many cells may share one foot, so each direction is held against one of them, not against their mean.
    point, directions = point[keep], way[keep] / lengths[keep, None]
    one = np.zeros(x.shape)
    for points, vectors in cells.comm.allgather((point, directions)):
        one[points] = vectors
    apart = np.linalg.norm(directions + one[point], axis=1) / 2 < OPPOSITE
    opposite = parallel.total(cells.comm, np.bincount(point[apart], minlength=len(x))) > 0
    return Feet(point, cell[keep], X[keep], distance, opposite)


def among_facets(cells: Cells, corners: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's pairs of a point and a facet that is the nearest one on any rank. Collective.

    Args:
        corners: (facets, dim, dim), this rank's straight facets.
    """
    point, facet = _candidates(corners, x)
    foot = _combined(_nearest_weights(corners[facet], x[point]), corners[facet])
    keep, _ = _nearest(cells, point, np.linalg.norm(foot - x[point], axis=1), len(x))
    return point[keep], facet[keep]


def _nearest(cells: Cells, point: np.ndarray, lengths: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Return which pairs have their point's least length on any rank, and that length. Collective."""
    least = np.full(count, np.inf)
    np.minimum.at(least, point, lengths)
    least = parallel.total(cells.comm, least, MPI.MIN)
    return lengths <= least[point] + SAME_DISTANCE * cells.extent, least


def _candidates(corners: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of a point and a facet that may be its nearest, judged by a ball around each facet."""
    centres = corners.mean(axis=1)
    # Half as large again as the corners need, so that the ball also holds a curved facet.
    radii = 1.5 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    pairs, step = [], max(1, PAIRS_AT_ONCE // max(1, len(corners)))
    for start in range(0, len(x), step):
        distance = np.linalg.norm(x[start : start + step, None] - centres, axis=2)
        at_most = (distance + radii).min(axis=1, keepdims=True, initial=np.inf)
        pairs.append(np.argwhere(distance - radii <= at_most) + np.array([start, 0]))
    point, facet = np.concatenate(pairs).T
    return point, facet


def _projected(cells: Cells, cell: np.ndarray, side: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the reference coordinates and position of the point nearest to each x on a side of its cell."""
    corners = reference.corners(cells.dim)[reference.facet_vertices(cells.dim)[side]]
    points = Points(cells, cell, Rule(corners.mean(axis=1, keepdims=True)))
    for _ in range(PROJECTIONS if points.curved else 1):
        offsets = np.einsum("ikc,cvk->cvi", points.jacobian[..., 0], corners - points.rule.X)
        X = _combined(_nearest_weights(points.x.transpose(1, 2, 0) + offsets, x), corners)
        points = Points(cells, cell, Rule(X[:, None]))
    return X, points.x[..., 0].T


def _nearest_weights(corners: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the barycentric coordinates of the point nearest to each x, on its own segment or triangle."""
    count, size, _ = corners.shape
    best, least = np.zeros((count, size)), np.full(count, np.inf)
    # It is the projection onto a corner, an edge or the whole, among those projections that fall inside.
    for first, *others in (part for n in range(size) for part in combinations(range(size), n + 1)):
        edges = corners[:, others] - corners[:, [first]]
        along = np.linalg.solve(edges @ edges.mT, edges @ (x - corners[:, first])[..., None])[..., 0]
        weights = np.zeros((count, size))
        weights[:, [first, *others]] = reference.barycentric(along)
        distance = np.linalg.norm(_combined(weights, corners) - x, axis=1)
        better = (weights >= 0).all(axis=1) & (distance < least)
        best[better], least[better] = weights[better], distance[better]
    return best


def _combined(weights: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the point with these barycentric coordinates in each simplex."""
    return np.einsum("cv,cvi->ci", weights, corners)

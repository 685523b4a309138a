"""The mesh beneath a discontinuous field, whose cells each have nodes of their own at the field's order."""

from functools import cache

import basix
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hdg_helmholtz.geometry.readers.elements import lagrange, order_of
from hdg_helmholtz.geometry.readers.raw import finite

COORDINATE_ROUND_OFF = 1e-13  # Of the largest coordinate: smaller differences are noise.
SAME_PLACE = 1e-6  # Of the shortest edge: nodes that are closer become one.


def joined(
    points: np.ndarray, runs: list[np.ndarray], dim: int, vertex_numbers: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and cells at the lowest order that keeps their shape, with one point for each place.

    Args:
        runs: The nodes of cells that have one order, for each run of such cells.
        vertex_numbers: One for each point, if the file has them. Vertices whose numbers differ stay apart.
    """
    order = order_of(max(cells.shape[1] for cells in runs), dim)
    x = np.concatenate([_at_order(finite(points[cells].astype(np.float64)), dim, order) for cells in runs])
    noise = COORDINATE_ROUND_OFF * abs(x).max()
    x = _at_lowest_order(x, dim, noise)
    edges = [np.linalg.norm(x[:, i] - x[:, j], axis=1).min() for i in range(dim + 1) for j in range(i)]
    points = x.reshape(-1, x.shape[2])
    pairs = KDTree(points).query_pairs(max(SAME_PLACE * min(edges), noise), output_type="ndarray")
    if vertex_numbers is not None:
        numbers = np.zeros(x.shape[:2], dtype=np.int64)
        numbers[:, : dim + 1] = vertex_numbers[np.concatenate([cells[:, : dim + 1] for cells in runs])]
        pairs = pairs[np.equal(*numbers.ravel()[pairs.T])]
    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(len(points), len(points)))
    places = connected_components(links, directed=False)[1].astype(np.int64)
    return points[np.unique(places, return_index=True)[1]], places.reshape(len(x), -1)


def _at_order(x: np.ndarray, dim: int, order: int) -> np.ndarray:
    """Return the (cells, nodes, coordinates) array `x` for the same or a higher order."""
    given = order_of(x.shape[1], dim)
    return x if given == order else x[:, :1] + _interpolation(dim, given, order) @ (x - x[:, :1])


@cache
def _interpolation(dim: int, given: int, wanted: int) -> np.ndarray:
    return basix.compute_interpolation_operator(lagrange(dim, given), lagrange(dim, wanted))


def _at_lowest_order(x: np.ndarray, dim: int, noise: float) -> np.ndarray:
    """Return the (cells, nodes, coordinates) array `x`, for the least order that gives the same cells."""
    given, origins = order_of(x.shape[1], dim), x[:, :1]
    offsets = x - origins  # These keep their digits far from the origin.
    for order in range(1, given):
        fewer = _interpolation(dim, given, order) @ offsets
        if abs(_interpolation(dim, order, given) @ fewer - offsets).max() <= noise:
            return origins + fewer
    return x

"""The boundary facets that a set of nodes stands for."""

import numpy as np

from hdg_helmholtz.geometry.readers.topology import facets_of, keys

COPLANAR = 0.999  # Two triangles lie in one plane if the cosine between their normals is above this.


def covered_facets(
    nodes: np.ndarray, points: np.ndarray, cells: np.ndarray, exterior: np.ndarray
) -> np.ndarray:
    """Return the exterior facets between `nodes`; none, unless they account for all the set's vertices."""
    chosen = np.isin(cells, nodes)
    covered = np.isin(exterior, nodes).all(axis=1)
    if chosen.all() or not np.isin(cells[chosen], exterior[covered]).all():
        return exterior[:0]
    if exterior.shape[1] == 3:
        sure = covered & ~_ears(points, exterior, covered)
        needed = covered & ~np.isin(exterior, exterior[sure]).all(axis=1)
        covered = sure | needed
    return exterior[covered]


def _ears(points: np.ndarray, triangles: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Return the triangles that lie in one plane with uncovered neighbours only.

    In the corner of a duct's end, a triangle can have all three vertices on the duct's walls.
    """
    edges = keys(facets_of(triangles))
    order = np.argsort(edges)
    shared = np.diff(edges[order]) == 0
    pairs = np.array([order[:-1][shared], order[1:][shared]]) // 3
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    length = np.linalg.norm(normals, axis=1)
    flat = abs(normals[pairs].prod(axis=0).sum(axis=1)) > COPLANAR * length[pairs].prod(axis=0)
    own, other = np.hstack([pairs[:, flat], pairs[::-1, flat]])
    ears = np.zeros(len(triangles), dtype=bool)
    ears[own] = True
    ears[own[covered[other]]] = False
    return ears

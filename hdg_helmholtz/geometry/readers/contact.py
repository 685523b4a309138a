"""Finds parts that touch or overlap without sharing nodes."""

import numpy as np
from scipy.spatial import KDTree

GAP = 1e-4  # gaps narrower than this share of a cell's height count as contact
DEPTH = 0.25  # of a cell's height: two meshes of one curved seam reach less far into each other
NEIGHBOURS = 12
SIZE_RATIO = 4  # between the largest and the smallest cells that are searched together
BARYCENTRIC_ROUND_OFF = 1e-9  # A point is in a cell if no barycentric coordinate is further below zero.


def contacts(points: np.ndarray, cells: np.ndarray, exterior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the midpoints of exterior facets with another cell just outside, and with one well inside.

    This needs no matching nodes on the two sides. Only the nearest cells of each size are tried, so a few
    facets can be missed.

    Args:
        points: Coordinates.
        cells: The vertices of each cell.
        exterior: For each exterior facet, the index into `cells.flat` of the vertex opposite it.
    """
    owners, count = exterior // cells.shape[1], cells.shape[1]
    opposite = points[cells.flat[exterior]]
    midpoints = (points[cells[owners]].sum(axis=1) - opposite) / (count - 1)
    inward = opposite - midpoints
    probes = np.vstack([midpoints - GAP * inward, midpoints + DEPTH * inward])
    outside, inside = np.split(_in_another_cell(points, cells, probes, np.tile(owners, 2)), 2)
    return midpoints[outside], midpoints[inside]


def _in_another_cell(
    points: np.ndarray, cells: np.ndarray, probes: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Tell whether each probe lies in a cell other than its owner."""
    centres = sum(points[column] for column in cells.T) / cells.shape[1]
    radii = np.max([np.linalg.norm(points[column] - centres, axis=1) for column in cells.T], axis=0)
    # Among cells of all sizes, small ones would hide the large one that they lie in.
    sizes = np.floor(np.log(np.maximum(radii, np.finfo(float).tiny)) / np.log(SIZE_RATIO))
    covered = np.zeros(len(probes), dtype=bool)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        tree = KDTree(centres[alike], balanced_tree=False, compact_nodes=False)
        distances, nearest = tree.query(probes, k=NEIGHBOURS, distance_upper_bound=radii[alike].max())
        for distance, index in zip(distances.T, nearest.T):
            found = np.flatnonzero(np.isfinite(distance))
            candidates = alike[index[found]]
            possible = (candidates != owners[found]) & (distance[found] <= radii[candidates])
            found, candidates = found[possible], candidates[possible]
            covered[found] |= _inside(points[cells[candidates]] - probes[found, None])
    return covered


def _inside(corners: np.ndarray) -> np.ndarray:
    """Tell whether each simplex holds the origin: then its barycentric coordinates have one sign."""
    minors = np.array([(-1) ** i * np.linalg.det(np.delete(corners, i, 1)) for i in range(corners.shape[1])])
    volume = minors.sum(axis=0)
    return (minors * np.sign(volume) > -BARYCENTRIC_ROUND_OFF * abs(volume)).all(axis=0)

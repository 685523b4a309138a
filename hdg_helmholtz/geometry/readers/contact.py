"""Finds parts that touch or overlap without sharing nodes."""

import numpy as np
from scipy.spatial import KDTree

STEP = 1e-4  # gaps narrower than this share of a cell's height count as contact
NEIGHBOURS = 12


def contacts(points: np.ndarray, cells: np.ndarray, facets: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    """The midpoints of those exterior facets that have a cell just outside them.

    This needs no matching nodes on the two sides. Only the nearest cells are tried, which can miss
    facets beside much larger cells; the contact is then seen from the side of the large ones.

    Args:
        points: Coordinates.
        cells: The vertices of each cell.
        facets: The vertices of each exterior facet.
        opposite: The remaining vertex of each facet's cell.
    """
    midpoints = points[facets].mean(axis=1)
    probes = midpoints + STEP * (midpoints - points[opposite])
    centres = sum(points[column] for column in cells.T) / cells.shape[1]
    tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(probes, k=range(1, min(NEIGHBOURS, len(cells)) + 1))[1]
    covered = np.zeros(len(probes), dtype=bool)
    for candidates in nearest.T:
        covered |= _inside(points[cells[candidates]] - probes[:, None])
    return midpoints[covered]


def _inside(corners: np.ndarray) -> np.ndarray:
    """Whether each simplex holds the origin: then its barycentric coordinates have one sign."""
    minors = np.array([(-1) ** i * np.linalg.det(np.delete(corners, i, 1)) for i in range(corners.shape[1])])
    volume = minors.sum(axis=0)
    return (minors * np.sign(volume) > -1e-9 * abs(volume)).all(axis=0)

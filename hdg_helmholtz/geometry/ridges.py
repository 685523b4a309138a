"""The ridges of a mesh, where its facets meet: vertices in 2D, and edges in 3D."""

import basix
import numpy as np

from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells, add_over_ranks
from hdg_helmholtz.geometry.points import Points


class Ridges:
    """The ridges of this rank's cells, in DOLFINx's local order. All methods are collective."""

    def __init__(self, cells: Cells) -> None:
        topology, dim = cells.mesh.topology, cells.dim
        topology.create_entities(dim - 2)
        corners = basix.topology(reference.SIMPLEX[dim])[dim - 2]
        self._cells, self._index_map = cells, topology.index_map(dim - 2)
        self._numbers = topology.connectivity(dim, dim - 2).array.reshape(-1, len(corners))[: cells.count]
        # (cells, dim + 1, ridges): whether a facet of the sorted frame holds a ridge. Two of them do.
        self._in_facet = np.array([[side not in ridge for ridge in corners] for side in range(dim + 1)])
        self._in_facet = self._in_facet[cells.order]

    def facet_sums(self, values: np.ndarray) -> np.ndarray:
        """Return, at each ridge of each cell, the sum of (cells, dim + 1) values of all facets around it."""
        return self._sums(np.einsum("cfr,cf->cr", self._in_facet, values.astype(float)))

    def angles(self) -> np.ndarray:
        """Return the angle that the domain fills around each ridge of each cell: 2 pi if it is inside."""
        cells = self._cells
        normals = np.zeros((cells.count, cells.dim + 1, cells.dim))
        for side in range(cells.dim + 1):
            centre = Points(cells, np.arange(cells.count), reference.gauss(cells.dim, 1, side))
            centre.curved = False  # The straight cells around an inner ridge fill it exactly.
            normals[:, side] = centre.normal[..., 0].T
        # For the unit normals of the two facets, |a + b| = 2 sin(angle / 2).
        lengths = np.linalg.norm(np.einsum("cfr,cfi->cri", self._in_facet, normals), axis=2)
        return self._sums(2 * np.arcsin(np.minimum(lengths / 2, 1)))

    def _sums(self, own: np.ndarray) -> np.ndarray:
        count = self._index_map.size_local + self._index_map.num_ghosts
        sums = np.bincount(self._numbers.ravel(), own.ravel(), count).astype(float)
        return add_over_ranks(self._index_map, sums)[self._numbers]

"""The vertices of a mesh, and the ridges where its facets meet: vertices in 2D, and edges in 3D."""

import basix
import numpy as np

from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells, add_over_ranks
from hdg_helmholtz.geometry.points import Points


class _Entities:
    """The entities of one dimension in this rank's cells, in DOLFINx's local order. Collective."""

    def __init__(self, cells: Cells, dim: int) -> None:
        topology = cells.mesh.topology
        topology.create_entities(dim)
        self._corners = basix.topology(reference.SIMPLEX[cells.dim])[dim]
        self._cells, self._index_map, self.comm = cells, topology.index_map(dim), cells.comm
        numbers = topology.connectivity(cells.dim, dim).array
        self._numbers = numbers.reshape(-1, len(self._corners))[: cells.count]

    def sums(self, own: np.ndarray) -> np.ndarray:
        """Return, at each entity of each cell, the sum of what all cells around it have there."""
        count = self._index_map.size_local + self._index_map.num_ghosts
        values = np.broadcast_to(own, self._numbers.shape).astype(float)
        sums = np.bincount(self._numbers.ravel(), values.ravel(), count).astype(float)
        return add_over_ranks(self._index_map, sums)[self._numbers]


class Vertices(_Entities):
    def __init__(self, cells: Cells) -> None:
        super().__init__(cells, 0)

    def touching(self, facets: np.ndarray) -> np.ndarray:
        """Return the (cells, dim + 1, dim) mask of each facet's corners that lie on the facets of a mask."""
        cells = self._cells
        own = np.zeros(facets.shape)  # A vertex lies on all facets of its cell but the opposite one.
        np.put_along_axis(own, cells.order, facets.sum(axis=1, keepdims=True) - facets, axis=1)
        return cells.sort(self.sums(own) > 0)[:, reference.facet_vertices(cells.dim)]


class Ridges(_Entities):
    def __init__(self, cells: Cells) -> None:
        super().__init__(cells, cells.dim - 2)
        self._has_vertex = np.array([[i in ridge for i in range(cells.dim + 1)] for ridge in self._corners])
        # (cells, dim + 1, ridges): whether a facet of the sorted frame holds a ridge. Two of them do.
        self._in_facet = ~self._has_vertex.T[cells.order]

    def vertex_pairs(self, chosen: np.ndarray) -> np.ndarray:
        """Return the (cells, dim + 1, dim + 1) mask of the vertices that share a ridge of a mask."""
        return (chosen[:, None] & self._has_vertex.T) @ self._has_vertex

    def facet_sums(self, values: np.ndarray) -> np.ndarray:
        """Return, at each ridge of each cell, the sum of (cells, dim + 1) values of all facets around it."""
        return self.sums(np.einsum("cfr,cf->cr", self._in_facet, values.astype(float)))

    def widest_angles(self, walls: np.ndarray) -> np.ndarray:
        """Return about the widest angle that the inner walls of a mask leave free around each ridge.

        It is exact for one or two walls, and 2 pi at a free rim or without any.
        """
        cells, rows = self._cells, np.arange(self._cells.count)[:, None]
        vertices = np.empty_like(cells.vertices)
        vertices[rows, cells.order] = cells.vertices
        directions = np.zeros((cells.dim, *self._numbers.shape))
        for number, ridge in enumerate(self._corners):
            first, second = np.setdiff1d(np.arange(cells.dim + 1), ridge)
            along = vertices[:, ridge[-1]] - vertices[:, ridge[0]]
            along = quotients(along, np.linalg.norm(along, axis=1, keepdims=True))
            for tip, opposite in (first, second), (second, first):
                away = vertices[:, tip] - vertices[:, ridge[0]]
                away -= along * (along * away).sum(axis=1, keepdims=True)
                is_wall = (walls & (cells.order == opposite)).any(axis=1)
                directions[..., number] += is_wall * away.T / np.linalg.norm(away, axis=1)
        count = self.facet_sums(walls)
        resultant = quotients(np.linalg.norm([self.sums(each) for each in directions], axis=0), count)
        return 2 * np.pi - 2 * np.arccos(np.minimum(resultant, 1)) * (count > 0)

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
        return self.sums(2 * np.arcsin(np.minimum(lengths / 2, 1)))

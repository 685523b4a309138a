"""A rank's own cells as arrays, each seen with its vertices sorted by their coordinates.

In this sorted frame two cells see their common facet alike, so no facet needs a permutation; and
neither the numbering nor the partition moves a single quadrature point.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import combinations

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.geometry import reference

# A cell is curved if a node lies farther from its place in the straight cell than the first share of the
# cell's diameter plus the second of its largest coordinate, which allows for round-off far from the origin.
LEAST_BEND, NODE_ROUND_OFF = 1e-10, 4e-15


def sorted_frame(vertices: np.ndarray) -> np.ndarray:
    """Return the order that sorts each of the (cells, vertices, dim) simplices by x, then y, then z."""
    count, size, dim = vertices.shape
    position = np.zeros((size, count), dtype=np.int8)
    for i, j in combinations(range(size), 2):
        later = np.zeros(count, dtype=bool)
        for axis in reversed(range(dim)):
            a, b = vertices[:, i, axis], vertices[:, j, axis]
            later = (a > b) | ((a == b) & later)
        position[i] += later
        position[j] += ~later
    order = np.empty((count, size), dtype=np.int8)
    np.put_along_axis(order, position.T, np.arange(size, dtype=np.int8), axis=1)
    return order


def by_frame(order: np.ndarray) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Yield each vertex order that occurs, with the cells that have it."""
    code = order @ (4 ** np.arange(order.shape[1]))
    for value in np.flatnonzero(np.bincount(code)):
        cells = np.flatnonzero(code == value)
        yield tuple(order[cells[0]].tolist()), cells


def in_frame(X: np.ndarray, order: tuple[int, ...]) -> np.ndarray:
    """Convert DOLFINx's reference coordinates to those of the sorted frame."""
    return reference.barycentric(X)[..., list(order[1:])]


def add_over_ranks(index_map: dolfinx.common.IndexMap, values: np.ndarray) -> np.ndarray:
    """Complete the sums in `values`, which has a row for each owned and ghost index. Collective."""
    if index_map.comm.size == 1:
        return values
    vector = dolfinx.la.vector(index_map, int(np.prod(values.shape[1:])), dtype=values.dtype)
    vector.array[:] = values.ravel()
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(values.shape)


class Cells:
    """The cells that this rank owns. Construction is collective.

    Attributes:
        order: (cells, dim + 1), the DOLFINx-local vertex (and facet) at each place of the sorted frame.
        vertices: (cells, dim + 1, dim) coordinates.
        facets: (cells, dim + 1), the mesh's local index of the facet opposite each vertex.
        exterior: (cells, dim + 1), whether that facet is on the boundary.
        bend: (cells, dim, size) Legendre coefficients of the cell's map less its affine part.
        curved: Whether the bend is more than round-off.
        diameters: The longest edge of each cell.
        extent: The diagonal of the whole mesh's bounding box.
        radial: In a body of revolution, the coordinate that is the distance from the axis.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        topology = mesh.topology
        self.mesh, self.comm, self.dim = mesh, parallel.lasting(mesh.comm), topology.dim
        self.count: int = topology.index_map(self.dim).size_local
        self.global_count: int = topology.index_map(self.dim).size_global
        self.geometric_order: int = mesh.geometry.cmaps[0].degree
        self.radial: int | None = None

        nodes = mesh.geometry.dofmaps[0][: self.count]
        x = np.ascontiguousarray(mesh.geometry.x[:, : self.dim])
        self.order = sorted_frame(x.take(nodes[:, : self.dim + 1], axis=0))
        self.vertices = x.take(self.sort(nodes), axis=0)
        self.diameters = diameters(self.vertices)
        self.lower = parallel.total(self.comm, x.T.copy().min(axis=1, initial=np.inf), MPI.MIN)
        self.upper = parallel.total(self.comm, x.T.copy().max(axis=1, initial=-np.inf), MPI.MAX)
        self.extent = float(np.linalg.norm(self.upper - self.lower))
        self.bend, self.curved = self._bend(x, nodes)

        topology.create_entities(self.dim - 1)
        self.facet_map = topology.index_map(self.dim - 1)
        self.facets = self.sort(topology.connectivity(self.dim, self.dim - 1).array.reshape(-1, self.dim + 1))
        self.exterior = self.both_sides(np.ones(self.facets.shape)) == 1

    def sort(self, by_vertex: np.ndarray) -> np.ndarray:
        """Reorder an array with a column for each DOLFINx-local vertex or facet into the sorted frame."""
        return by_vertex.ravel().take(self.order + by_vertex.shape[1] * np.arange(self.count)[:, None])

    def facet_sums(self, values: np.ndarray) -> np.ndarray:
        """Return, for each local facet, the sum of the (cells, dim + 1, ...) values of its sides.

        Collective.
        """
        count = self.facet_map.size_local + self.facet_map.num_ghosts
        sums = np.zeros((count, *values.shape[2:]), dtype=values.dtype)
        width = int(np.prod(values.shape[2:]))
        slots = self.facets[..., None] * np.int64(width) + np.arange(width)
        np.add.at(sums.reshape(-1), slots.ravel(), values.ravel())
        return add_over_ranks(self.facet_map, sums)

    def both_sides(self, values: np.ndarray) -> np.ndarray:
        """Return each cell's value on each of its facets plus the neighbour's. Collective."""
        return self.facet_sums(values)[self.facets]

    def sides_of(self, chosen: np.ndarray) -> np.ndarray:
        """Return the (cells, dim + 1) mask of all facets of the cells in a mask, seen from those cells."""
        return np.repeat(chosen[:, None], self.dim + 1, axis=1)

    def neighbours(self, values: np.ndarray) -> np.ndarray:
        """Return the value of the cell behind each facet, or 0 on the boundary. Collective.

        Args:
            values: One number for each cell.
        """
        own = values[:, None] * np.ones(self.dim + 1)
        return self.both_sides(own) - own

    def vertex_numbers(self) -> np.ndarray:
        """Return the (cells, dim + 1) global numbers of the vertices, in DOLFINx's local order."""
        topology = self.mesh.topology
        local = topology.connectivity(self.dim, 0).array.reshape(-1, self.dim + 1)[: self.count]
        return topology.index_map(0).local_to_global(local.ravel()).reshape(local.shape)

    def rim(self, chosen: np.ndarray) -> np.ndarray:
        """Return the mask of the facets that bound the cells of a mask, seen from those. Collective."""
        return self.sides_of(chosen) & (self.neighbours(chosen) == 0)

    def corners(self, where: np.ndarray) -> np.ndarray:
        """Return the (facets, dim, dim) vertices of the facets of a mask, in the order of `np.nonzero`."""
        cell, facet = np.nonzero(where)
        return self.vertices[cell[:, None], reference.facet_vertices(self.dim)[facet]]

    @property
    def space_dim(self) -> int:
        """That of the space in which the sound spreads."""
        return self.dim + (self.radial is not None)

    @property
    def side(self) -> float:
        """In a body of revolution, the sign that the coordinate `radial` has in the mesh."""
        return float(np.sign(self.lower + self.upper)[self.radial])

    @property
    def measure_degree(self) -> int:
        """The degree of the polynomial by which a cell's measure differs from the reference cell's."""
        return self.dim * (self.geometric_order - 1) + (self.radial is not None) * self.geometric_order

    def circumferences(self, x: np.ndarray) -> np.ndarray | float:
        """Return those of the circles that (dim, ...) positions sweep around the axis, or 1 without one."""
        return 1.0 if self.radial is None else 2 * np.pi * np.abs(x[self.radial])

    @cached_property
    def centres(self) -> np.ndarray:
        """(cells, dim): the image of the reference cell's centroid."""
        centroid = reference.corners(self.dim).mean(axis=0)
        straight = sum(self.vertices[:, i] for i in range(self.dim + 1)) / (self.dim + 1)
        if not self.curved.any():
            return straight
        return straight + self.bend @ reference.legendre(self.geometric_order, centroid)[0]

    def _bend(self, x: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the attributes `bend` and `curved`, from the positions of each cell's nodes."""
        curved = np.zeros(self.count, dtype=bool)
        if self.geometric_order == 1:
            return np.zeros((self.count, self.dim, 0)), curved
        X = _node_positions(self.dim, self.geometric_order, self.mesh.geometry.cmaps[0].variant)
        offsets = x[nodes] - reference.barycentric(X) @ x[nodes[:, : self.dim + 1]]
        largest_coordinates = np.abs(self.vertices).max(axis=(1, 2), initial=0)
        round_off = LEAST_BEND * self.diameters + NODE_ROUND_OFF * largest_coordinates
        curved = np.abs(offsets).max(axis=(1, 2), initial=0) > round_off
        offsets[~curved] = 0
        for order, cells in by_frame(self.order):
            table = reference.legendre(self.geometric_order, in_frame(X, order))[0]
            offsets[cells] = np.linalg.inv(table) @ offsets[cells]
        return np.ascontiguousarray(offsets.transpose(0, 2, 1)), curved


def diameters(vertices: np.ndarray) -> np.ndarray:
    """Return the longest edge of each of the (count, vertices, dim) simplices."""
    edges = (vertices[:, i] - vertices[:, j] for i, j in combinations(range(vertices.shape[1]), 2))
    return np.sqrt(np.max([np.einsum("ij,ij->i", edge, edge) for edge in edges], axis=0))


@cache
def _node_positions(dim: int, order: int, variant: int) -> np.ndarray:
    family = basix.ElementFamily.P
    return basix.create_element(family, reference.SIMPLEX[dim], order, basix.LagrangeVariant(variant)).points

"""A domain taken apart into a straight mesh and what each cell carries, and put together again."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from hdg_helmholtz import parallel
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import Domain, Projection
from hdg_helmholtz.geometry.groups import Labels, Where
from hdg_helmholtz.geometry.outlines import Outline


@dataclass(frozen=True, eq=False)
class CellRecords:
    """What the cells of a rank carry, in DOLFINx's local order.

    Attributes:
        nodes: (cells, nodes, dim), the images of the equispaced lattice, vertices first.
        extras: Any other arrays with a row for each cell.
        unrefined_boundary: That of the domain which the cells come from. It stays on its rank.
        radial: That of its `Cells`.
        gap: Its distance from a CAD shape, if it has one.
    """

    nodes: np.ndarray
    cell_labels: Labels
    facet_labels: Labels
    projections: tuple[tuple[Where, Projection], ...] = ()
    extras: tuple[np.ndarray, ...] = ()
    unrefined_boundary: np.ndarray | None = None
    radial: int | None = None
    outlines: tuple[Outline, ...] = ()
    gap: float | None = None

    @classmethod
    def of(cls, domain: Domain) -> Self:
        """Return the records of a domain's cells."""
        geometry, cells = domain.mesh.geometry, domain.cells
        nodes = geometry.x[:, : cells.dim][geometry.dofmaps[0][: cells.count]]
        if cells.geometric_order > 2:  # Up to order 2, all variants have the same nodes.
            element = _lagrange(cells.dim, cells.geometric_order, geometry.cmaps[0].variant)
            lattice = reference.lattice(cells.dim, cells.geometric_order)
            nodes[:, cells.dim + 1 :] = element.tabulate(0, lattice[cells.dim + 1 :])[0] @ nodes
        return cls(
            nodes,
            domain.cell_labels,
            domain.facet_labels,
            domain.projections,
            unrefined_boundary=domain.unrefined_boundary,
            radial=cells.radial,
            outlines=domain.outlines,
            gap=domain.gap,
        )

    @property
    def order(self) -> int:
        return reference.degree_of(self.nodes.shape[2], self.nodes.shape[1])

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.nodes, self.cell_labels.values, self.facet_labels.values, *self.extras

    def with_arrays(
        self, nodes: np.ndarray, by_cell: np.ndarray, by_facet: np.ndarray, *extras: np.ndarray
    ) -> Self:
        """Return these records with other arrays, given in the order of `arrays`."""
        cell_labels = replace(self.cell_labels, values=by_cell)
        facet_labels = replace(self.facet_labels, values=by_facet)
        return replace(self, nodes=nodes, cell_labels=cell_labels, facet_labels=facet_labels, extras=extras)


@cache
def _lagrange(
    dim: int, order: int, variant: int, shape: tuple[int, ...] | None = None
) -> basix.ufl._ElementBase:
    return basix.ufl.element("P", reference.SIMPLEX[dim], order, basix.LagrangeVariant(variant), shape=shape)


def coordinate_element(dim: int, order: int) -> basix.ufl._ElementBase:
    return _lagrange(dim, order, int(basix.LagrangeVariant.equispaced), (dim,))


def shape_functions(order: int, X: np.ndarray, derivatives: int = 0) -> np.ndarray:
    """Return the equispaced Lagrange basis at (..., dim) points, as (1 or 1 + dim, ..., nodes)."""
    return reference.legendre(order, X, derivatives) @ _nodal_to_legendre(X.shape[-1], order)


@cache
def _nodal_to_legendre(dim: int, order: int) -> np.ndarray:
    return np.linalg.inv(reference.legendre(order, reference.lattice(dim, order))[0])


class SharedNodes:
    """The lattice nodes of one order, numbered so that neighbouring cells share them. Collective."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, order: int) -> None:
        self.comm, self.element = parallel.lasting(mesh.comm), coordinate_element(mesh.topology.dim, order)
        self.space = dolfinx.fem.functionspace(mesh, self.element)
        self.index_map = self.space.dofmap.index_map
        self.of_cells = self.space.dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """Return one position for each node, the same on all ranks, from each cell's own copy."""
        vector = dolfinx.la.vector(self.index_map, nodes.shape[2])
        x = vector.array.reshape(-1, nodes.shape[2])
        x[self.of_cells] = nodes
        vector.scatter_forward()
        return x


def with_nodes(mesh: dolfinx.mesh.Mesh, nodes: np.ndarray) -> dolfinx.mesh.Mesh:
    """Return a mesh with the same topology whose owned cells have these (cells, nodes, dim) positions."""
    shared = SharedNodes(mesh, reference.degree_of(nodes.shape[2], nodes.shape[1]))
    x = shared.positions(nodes)
    geometry = dolfinx.mesh.create_geometry(
        shared.index_map,
        shared.space.dofmap.list,
        dolfinx.fem.coordinate_element(shared.element.basix_element),
        x,
        shared.index_map.local_to_global(np.arange(len(x), dtype=np.int32)),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(shared.element))


def put_together(skeleton: dolfinx.mesh.Mesh, records: CellRecords) -> Domain:
    """Return the domain that has the skeleton's topology and the records' geometry and groups. Collective."""
    moved = records.order > 1 or records.projections
    domain = Domain(with_nodes(skeleton, records.nodes) if moved else skeleton)
    domain.cell_labels, domain.facet_labels = records.cell_labels, records.facet_labels
    domain.projections, domain.outlines = records.projections, records.outlines
    domain.cells.radial, domain.gap = records.radial, records.gap
    given = records.unrefined_boundary
    domain.unrefined_boundary = domain.cells.corners(domain.users_boundary()) if given is None else given
    return domain


def input_positions(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """Return where each owned cell stood among this rank's cells before DOLFINx reordered them."""
    index_map = mesh.topology.index_map(mesh.topology.dim)
    return mesh.topology.original_cell_index[: index_map.size_local] - index_map.local_range[0]

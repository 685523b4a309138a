"""Plaza refinement of the straight skeleton; the children take their parent's map and groups."""

from dataclasses import replace
from typing import Any

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.curving import snapped
from hdg_helmholtz.geometry.distribute import rebalanced
from hdg_helmholtz.geometry.domain import Domain, as_domain
from hdg_helmholtz.geometry.skeleton import (
    CellRecords,
    input_positions,
    put_together,
    shape_functions,
    with_nodes,
)
from hdg_helmholtz.timing import stage

IMBALANCE = 1.1  # The fullest rank over the mean, beyond which cells are moved.
SAME_LENGTH = 1e-10  # An edge within this share of the longest is as long, so that round-off breaks no tie.


def refine(domain: Any, marked: np.ndarray | None = None) -> Domain:
    """Refine a domain, keeping its groups and its curved geometry, and rebalance it. Collective.

    Args:
        marked: The local indices of the cells to refine, or a mask. A marked triangle has all its
            edges halved, and a tetrahedron its longest. None halves every edge of the mesh.
    """
    domain = as_domain(domain)
    chosen = np.full(domain.cells.count, marked is None)
    with parallel.together(domain.comm):
        try:
            if marked is not None and len(marked):
                chosen[np.asarray(marked)] = True
        except (IndexError, TypeError) as error:
            raise InputError(f"marked must index this rank's {len(chosen)} cells: {error}.") from None
    with stage("refine"):
        refinement = Refinement(domain)
        if marked is None or refinement.dim == 2:
            refinement.split(chosen[:, None] & (refinement.edge_lengths() > 0))
        else:  # Eight children at once would be too many along a singular edge.
            refinement.bisect(chosen)
        return refinement.finish()[0]


class Refinement:
    """A domain on its way through one or more passes of refinement. Every method is collective."""

    def __init__(self, domain: Domain) -> None:
        self.start, self.comm, self.dim = domain, domain.comm, domain.cells.dim
        self.records = CellRecords.of(domain)
        self.skeleton = domain.mesh if self.records.order == 1 else with_nodes(domain.mesh, self.vertices)

    @property
    def vertices(self) -> np.ndarray:
        """The (cells, dim + 1, dim) positions of the vertices, in DOLFINx's local order."""
        return self.records.nodes[:, : self.dim + 1]

    def edge_lengths(self) -> np.ndarray:
        """Return the (cells, edges) lengths of the straight edges, in DOLFINx's local order."""
        first, second = np.transpose(basix.topology(reference.SIMPLEX[self.dim])[1])
        return np.linalg.norm(self.vertices[:, first] - self.vertices[:, second], axis=2)

    def bisect(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Halve the longest edge of each cell in a mask, and return what `split` does."""
        lengths = self.edge_lengths()
        longest = lengths >= (1 - SAME_LENGTH) * lengths.max(axis=1, keepdims=True)
        return self.split(cells[:, None] & longest)

    def split(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Halve the edges of a (cells, edges) mask, and as many others as conformity takes.

        Returns:
            Each child's parent, and the (children, dim + 1, dim + 1) barycentric coordinates of its
            vertices in that parent.
        """
        dim, topology = self.dim, self.skeleton.topology
        topology.create_entities(1)
        numbers = topology.connectivity(dim, 1).array.reshape(-1, edges.shape[1])[: len(edges)]
        fine, parents, _ = dolfinx.mesh.refine(self.skeleton, np.unique(numbers[edges]), partitioner=None)
        parents = parents[input_positions(fine)]

        # A child's vertices are vertices or edge midpoints of its parent, so rounding makes them exact.
        vertices, corners = _vertices(fine, len(parents)), _vertices(self.skeleton, len(edges))
        to_reference = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        X = np.round(2 * (vertices - corners[parents, :1]) @ to_reference[parents]) / 2
        inside = reference.barycentric(X)

        nodes, by_cell, by_facet = (array[parents] for array in self.records.arrays)
        on_parents_facet = inside.sum(axis=1, keepdims=True) == inside  # Only the opposite vertex is off it.
        by_facet = (on_parents_facet * by_facet[:, None, :]).sum(axis=2, dtype=np.int32)
        order = self.records.order
        nodes = vertices if order == 1 else _inherited_nodes(nodes, X, order)
        self.records = snapped(fine, self.records.with_arrays(nodes, by_cell, by_facet), [order])
        self.skeleton = with_nodes(fine, self.vertices) if order > 1 or self.records.projections else fine
        return parents, inside

    def finish(
        self, *extras: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[Domain, tuple[np.ndarray, ...]]:
        """Return the refined and balanced domain; the very one it began with, if nothing was split.

        Args:
            extras: Arrays with a row for each cell. They are returned in the order of the new domain.
            weights: The work of each cell. By default all have the same.
        """
        count = len(self.records.nodes)
        weights = np.ones(count) if weights is None else weights
        fullest = self.comm.allreduce(weights.sum(), MPI.MAX)
        mean = self.comm.allreduce(weights.sum()) / self.comm.size
        if self.comm.allreduce(count) == self.start.cells.global_count:
            return self.start, extras
        skeleton, records = self.skeleton, replace(self.records, extras=extras)
        if fullest > IMBALANCE * mean:
            skeleton, records = rebalanced(skeleton, records, weights)
        return put_together(skeleton, records), records.extras


def _vertices(mesh: dolfinx.mesh.Mesh, count: int) -> np.ndarray:
    return mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][:count]]


def _inherited_nodes(nodes: np.ndarray, X: np.ndarray, order: int) -> np.ndarray:
    """Return the nodes of children with vertices `X` in parents that have these `nodes`."""
    lattice = reference.barycentric(reference.lattice(X.shape[2], order))
    flat = 2 * X.reshape(len(X), X.shape[1] * X.shape[2])
    _, first, kind = np.unique(flat @ 3.0 ** np.arange(flat.shape[1]), return_index=True, return_inverse=True)
    inherited = np.empty_like(nodes)
    for number, child in enumerate(first):
        alike = nodes[kind == number]
        origins, table = alike[:, :1], shape_functions(order, lattice @ X[child])[0]
        inherited[kind == number] = origins + table @ (alike - origins)
    return inherited

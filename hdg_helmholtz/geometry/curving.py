"""Putting nodes onto the true shape of a boundary or an interface, without turning a cell inside out."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry import reference, validity
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.geometry.domain import Domain, Projection, as_domain
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import CHUNK, Points, facet_points
from hdg_helmholtz.geometry.positions import call, padded, place
from hdg_helmholtz.geometry.skeleton import CellRecords, SharedNodes, put_together, shape_functions

MAX_ORDER = 8
SQUEEZE = 0.2  # No move may shrink a cell's least Jacobian to less than this share.
ARRIVED = 1e-8  # Of a cell's diameter: a node that ends farther from the shape draws a warning.
FARTHEST_VERTEX = 0.05  # Of a cell's diameter: a vertex farther from the shape means that the shape is wrong.
LEAST_MOVE = 0.1  # A move that crushes a cell is halved down to this share of itself, and then given up.
LATTICE_ROUND_OFF = 1e-12  # A node whose barycentric coordinate is smaller lies on that facet.


def curve(domain: Any, where: Where, projection: Projection, *, order: int | None = None) -> Domain:
    """Return the domain with the facets `where` on their true shape, now and after each refinement.

    Collective.

    Args:
        where: Boundary groups, which may be interfaces, or a marker; None is the whole boundary.
        projection: Maps (3, m) points near the shape onto it: a `Sphere`, a `Cylinder`, or any callable.
        order: The geometric order, which is never lowered. The default is the mesh's own, and at least 2.
    """
    domain = as_domain(domain)
    where = _everywhere if where is None else where
    domain = domain.with_markers([], [where])
    order = max(2, domain.cells.geometric_order) if order is None else order
    order = checks.whole(order, "The geometric order", 1, MAX_ORDER)
    _require_near(domain, where, projection)
    records = replace(CellRecords.of(domain), projections=(*domain.projections, (where, projection)))
    curved = curved_to(domain.mesh, records, order)
    if largest_miss(curved, where, projection, curved.cells.geometric_order) > ARRIVED:
        warn(
            "Some nodes could not be moved all the way onto the shape without tangling their cells. "
            "Refinement will bring them closer; a finer mesh there would avoid this."
        )
    return curved


def raise_order(domain: Domain, order: int) -> Domain:
    """Return the domain at a higher geometric order, if that brings it closer to a known shape.

    Collective. The vertices stay where they are, so each cell keeps its frame and its unknowns.
    """
    if not domain.projections or min(order, MAX_ORDER) <= domain.cells.geometric_order:
        return domain
    return curved_to(domain.mesh, CellRecords.of(domain), min(order, MAX_ORDER), move_vertices=False)


def curved_to(
    mesh: dolfinx.mesh.Mesh, records: CellRecords, order: int, move_vertices: bool = True
) -> Domain:
    """Return the domain of at least this order that fits the records' projections. Collective."""
    order = max(order, records.order)
    records = replace(records, nodes=_resampled(records.nodes, order))
    # One order at a time: a correction of degree k is then O(h^k), which keeps the rates optimal.
    return put_together(
        mesh, snapped(mesh, records, range(1 if move_vertices else 2, order + 1), move_vertices)
    )


def _resampled(nodes: np.ndarray, order: int) -> np.ndarray:
    """Return the same polynomial map at the lattice of another order."""
    dim, origin = nodes.shape[2], nodes[:, :1]
    table = shape_functions(reference.degree_of(dim, nodes.shape[1]), reference.lattice(dim, order))[0]
    resampled = origin + table @ (nodes - origin)
    resampled[:, : dim + 1] = nodes[:, : dim + 1]
    return resampled


def snapped(
    mesh: dolfinx.mesh.Mesh, records: CellRecords, orders: Iterable[int], move_vertices: bool = True
) -> CellRecords:
    """Return the records with the lattice of each order in turn moved onto the known shapes. Collective."""
    if not records.projections:
        return records
    nodes = records.nodes
    for order in orders:
        shared = SharedNodes(mesh, order)
        start = shared.positions(_resampled(nodes, order))
        target = start.copy()
        on_facet = np.abs(reference.barycentric(reference.lattice(nodes.shape[2], order))) < LATTICE_ROUND_OFF
        on_facet[: nodes.shape[2] + 1] &= move_vertices
        for where, projection in records.projections:
            moving = _flagged(shared, len(start), records.facet_labels.mask(where) @ on_facet.T)
            with parallel.together(shared.comm):
                target[moving] = project(projection, target[moving].T).T
        nodes = _moved_safely(shared, nodes, target - start)
    return replace(records, nodes=nodes)


def _flagged(shared: SharedNodes, count: int, flags: np.ndarray) -> np.ndarray:
    """Return the shared nodes that any cell on any rank flags in its (cells, nodes) mask."""
    votes = np.zeros(count)
    votes[shared.of_cells[flags]] = 1
    return add_over_ranks(shared.index_map, votes) > 0


def _moved_safely(shared: SharedNodes, nodes: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Apply the moves, held back at the nodes of every cell that they would crush."""
    order = reference.degree_of(nodes.shape[2], nodes.shape[1])
    touched = np.flatnonzero(moves.any(axis=1)[shared.of_cells].any(axis=1))
    before = _jacobians(nodes[touched])
    sign, least = np.sign(before[:, :1]), np.abs(before).min(axis=1)
    share = np.ones(len(moves))
    while True:
        trial = nodes[touched] + _resampled((share[:, None] * moves)[shared.of_cells[touched]], order)
        crushed = np.zeros(shared.of_cells.shape, dtype=bool)
        crushed[touched[(sign * _jacobians(trial)).min(axis=1) < SQUEEZE * least]] = True
        if not parallel.anywhere(shared.comm, crushed):
            moved = nodes.copy()
            moved[touched] = trial
            return moved
        held = _flagged(shared, len(moves), crushed)
        share[held] = np.where(share[held] > LEAST_MOVE, share[held] / 2, 0)


def _jacobians(nodes: np.ndarray) -> np.ndarray:
    """Return the (cells, samples) determinants of the Jacobians of the cells with these nodes."""
    dim = nodes.shape[2]
    order = reference.degree_of(dim, nodes.shape[1])
    derivatives = shape_functions(order, validity.samples(dim, order), 1)[1:]
    positions = np.ascontiguousarray((nodes - nodes[:, :1]).transpose(2, 0, 1))
    determinants = np.empty((len(nodes), derivatives.shape[1]))
    step = CHUNK // derivatives.shape[1] + 1
    for start in range(0, len(nodes), step):
        a, b, *others = (positions[:, start : start + step] @ each.T for each in derivatives)
        determinants[start : start + step] = (
            (np.cross(a, b, axis=0) * others[0]).sum(axis=0) if others else a[0] * b[1] - a[1] * b[0]
        )
    return determinants


def project(projection: Projection, x: np.ndarray) -> np.ndarray:
    """Return the projections of (dim, ...) positions onto the shape."""
    return call(projection, "The projection", padded(x), components=len(x)).real.reshape(x.shape)


def distances(points: Points, projection: Projection) -> np.ndarray:
    """Return how far the mesh lies from the shape, as (cells, points)."""
    return np.linalg.norm(project(projection, points.x) - points.x, axis=0)


def _misses(domain: Domain, where: Where, projection: Projection, order: int) -> list[tuple[float, str]]:
    """Return each batch's worst distance from a node to the shape, in cell diameters, and its place."""
    cells, misses = domain.cells, []
    for points in facet_points(cells, 1, domain.facet_mask(where)):
        rule = reference.Rule(reference.lattice(cells.dim - 1, order), facet=points.rule.facet)
        nodes = Points(cells, points.index, rule)
        relative = distances(nodes, projection) / cells.diameters[points.index, None]
        misses.append((float(relative.max()), place(nodes.x.reshape(cells.dim, -1)[:, relative.argmax()])))
    return misses


def largest_miss(domain: Domain, where: Where, projection: Projection, order: int) -> float:
    """Return how many cell diameters the lattice of an order lies from a shape, at worst. Collective."""
    with parallel.together(domain.comm):
        misses = _misses(domain, where, projection, order)
    return parallel.largest(domain.comm, np.array([miss for miss, _ in misses]))


def _require_near(domain: Domain, where: Where, projection: Projection) -> None:
    """Refuse facets that match nothing, or whose vertices are not on the shape. Collective."""
    if not parallel.anywhere(domain.comm, domain.facet_mask(where)):
        raise InputError(
            f"The facets to be curved match nothing in the mesh. {domain.facet_labels.listing()}"
        )
    with parallel.together(domain.comm):
        miss, position = max(_misses(domain, where, projection, 1), default=(0.0, ""))
        if miss > FARTHEST_VERTEX:
            raise InputError(
                f"The mesh's vertex at {position} is not on the given shape. Check the shape's centre and "
                "radius, which are in scaled units, and the boundary group."
            )


def _everywhere(x: np.ndarray) -> np.ndarray:
    return np.ones(x.shape[1], dtype=bool)

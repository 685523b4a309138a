"""Growing layers of cells outward from a boundary, and taking them off again.

One side after the other is swept outward into prisms, which are cut into simplices. A side also sweeps what
the earlier ones have added to it, which fills the edges and the corners of a box.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import diameters
from hdg_helmholtz.geometry.distribute import spread
from hdg_helmholtz.geometry.domain import BACK, Domain, layer_key
from hdg_helmholtz.geometry.outlines import Facets, Outline, connected_pieces
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.skeleton import CellRecords, put_together, shape_functions

# A layer has so many prisms across, each as thick as the second times a typical facet is long. The stretch
# makes any thickness absorb, so these only make the cells cheap to resolve.
LEVELS, ASPECT = 2, 0.8
# What a facet is while the layers grow. An open one has the number of its sweep instead.
INNER, WALL, REAR, SWEPT = -1, -2, -3, -4

SHAPES = (
    "An open boundary can be the sides of a box, a circle or a sphere, a cylinder with its flat ends, the "
    "flat end of a duct, or any part of these that walls cut off. The fluid must lie inside it."
)

type Sweep = Callable[[np.ndarray, np.ndarray], np.ndarray]  # Moves (..., dim) positions by (..., 1) shares.


@dataclass
class _Whole:
    """All cells on one rank. Each array has a row for each, in DOLFINx's local order.

    Attributes:
        vertices: Their numbers.
        roles, layers: What each facet is, and the layer that the cell belongs to or -1.
    """

    vertices: np.ndarray
    nodes: np.ndarray
    by_cell: np.ndarray
    by_facet: np.ndarray
    roles: np.ndarray
    layers: np.ndarray

    @classmethod
    def gathered(cls, domain: Domain, roles: np.ndarray, kept: np.ndarray | slice) -> "_Whole":
        """Bring some of each rank's cells to rank 0. `roles` is in the sorted frame. Collective."""
        cells, local = domain.cells, np.empty_like(roles)
        np.put_along_axis(local, cells.order, roles, axis=1)
        arrays = cells.vertex_numbers(), *CellRecords.of(domain).arrays, local, np.full(cells.count, -1)
        first = np.zeros(cells.count, dtype=int)[kept]
        return cls(*(parallel.exchange(domain.comm, array[kept], first) for array in arrays))

    def spread(self, comm: MPI.Comm, records: CellRecords) -> Domain:
        """Return the domain of these cells, with the records' groups and shapes. Collective."""
        dim = self.nodes.shape[2]
        _, first, vertices = np.unique(self.vertices, return_index=True, return_inverse=True)
        x, vertices = self.nodes[:, : dim + 1].reshape(-1, dim)[first], vertices.reshape(-1, dim + 1)
        self.nodes[:, : dim + 1] = x[vertices]
        arrays = self.nodes, self.by_cell, self.by_facet
        return put_together(*spread(comm, vertices, x, records.with_arrays(*arrays)))


def grown(domain: Domain, where: np.ndarray) -> Domain:
    """Return the domain with a layer on each connected piece of the exterior facets of a mask. Collective.

    The new cells are in the regions of those that they grew from. Facets that meet the piece go on through
    the layer in their groups.
    """
    cells, comm = domain.cells, domain.comm
    roles, outlines, sweeps = np.where(cells.exterior, WALL, INNER), [], list[tuple[int, Sweep]]()
    for layer, piece in enumerate(connected_pieces(cells, where)):
        facets = Facets.gathered(cells, piece)
        # Refined facets would fit a slightly different outline than they did when a layer first grew there.
        earlier = (outline for outline in domain.outlines if outline.holds(facets))
        if (outline := next(earlier, None) or Outline.of(facets)) is None:
            raise InputError(
                f"No layer can grow from the open boundary at {place(facets.centres[0])}. {SHAPES}"
            )
        sides, order = np.unique(-outline.sides(facets), return_inverse=True)  # The round side goes first.
        roles[piece] = len(sweeps) + order[parallel.before(comm, int(piece.sum())) :][: piece.sum()]
        sweeps += [(layer, _sweep(outline, -side, facets)) for side in sides.tolist()]
        outlines.append(outline)

    whole = _Whole.gathered(domain, roles, slice(None))
    with parallel.together(comm):
        for number, (layer, sweep) in enumerate(sweeps if comm.rank == 0 else []):
            whole = _swept(whole, number, layer, sweep)

    layers = {layer_key(i): np.flatnonzero(whole.layers == i) for i in range(len(outlines))}
    cell_labels = replace(domain.cell_labels, values=whole.by_cell).with_groups(comm, layers)
    back = {BACK: np.flatnonzero(whole.roles == REAR)}
    facet_labels = replace(domain.facet_labels, values=whole.by_facet).with_groups(comm, back)
    whole.by_cell, whole.by_facet = cell_labels.values, facet_labels.values
    records = replace(CellRecords.of(domain), cell_labels=cell_labels, facet_labels=facet_labels)
    return whole.spread(comm, replace(records, outlines=tuple(outlines)))


def stripped(domain: Domain) -> Domain:
    """Return the domain without the layers that have been grown on it. Collective."""
    if not domain.layer_keys:
        return domain
    whole = _Whole.gathered(domain, np.full(domain.cells.exterior.shape, INNER), ~domain.grown)
    cell_labels = domain.cell_labels.without(domain.layer_keys)
    facet_labels = domain.facet_labels.without([BACK])
    records = replace(CellRecords.of(domain), cell_labels=cell_labels, facet_labels=facet_labels)
    return whole.spread(domain.comm, records)


def _sweep(outline: Outline, side: int, facets: Facets) -> Sweep:
    """Return the motion of one side through its layer."""
    lengths = diameters(facets.points)
    thickness = LEVELS * ASPECT * np.average(lengths, weights=lengths ** (facets.points.shape[2] - 1))
    if side < len(outline.axes):
        return partial(_translated, thickness * outline.axes[side])
    # A straight facet lies within its sphere, and must get as far beyond it.
    inmost = outline.polar(facets.centres[outline.sides(facets) == side].T)[1].min()
    return partial(_inflated, outline, (outline.radius + thickness) / inmost - 1)


def _translated(way: np.ndarray, x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return x + shares * way


def _inflated(outline: Outline, growth: float, x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return x + shares * growth * (x - outline.centre) @ outline.around


def _swept(whole: _Whole, number: int, layer: int, sweep: Sweep) -> _Whole:
    """Add the cells that the facets of one sweep pass through."""
    dim, (cell, facet) = whole.nodes.shape[2], np.nonzero(whole.roles == number)
    order = reference.degree_of(dim, whole.nodes.shape[1])
    # Neighbouring prisms are cut alike if each has its corners in the order of their numbers.
    corners = reference.facet_vertices(dim)[facet]
    corners = np.take_along_axis(corners, whole.vertices[cell[:, None], corners].argsort(axis=1), axis=1)
    base = whole.vertices[cell[:, None], corners]
    whole.roles[cell, facet] = SWEPT
    going_on, count = _going_on(whole, base), whole.vertices.max() + 1
    rank = np.unique(base, return_inverse=True)[1]
    lattice = reference.barycentric(reference.lattice(dim, order))

    parts = [whole]
    for level, step in np.ndindex(LEVELS, dim):
        # The simplex has the prism's lower corners up to one, and its upper corners from that one on.
        column, height = np.insert(np.arange(dim), step, step), level + (np.arange(dim + 1) > step)
        numbers = count + rank.reshape(base.shape)[:, column] * LEVELS + height - 1
        on_base = shape_functions(order, lattice @ reference.corners(dim)[corners[:, column]])[0]
        origins = whole.nodes[cell, :1]
        nodes = sweep(origins + on_base @ (whole.nodes[cell] - origins), lattice @ height[:, None] / LEVELS)
        labels, roles = np.zeros((len(cell), dim + 1), dtype=np.int32), np.full((len(cell), dim + 1), INNER)
        for side, own in enumerate(reference.facet_vertices(dim)):
            if len(ridge := np.unique(column[own])) < dim:
                found = [going_on.get(tuple(each), (0, INNER)) for each in base[:, ridge].tolist()]
                labels[:, side], roles[:, side] = np.transpose(found)
            elif not height[own].any():
                labels[:, side], roles[:, side] = whole.by_facet[cell, facet], SWEPT
            elif height[own].min() == LEVELS:
                roles[:, side] = REAR
        vertices = np.where(height > 0, numbers, base[:, column])
        parts.append(_Whole(vertices, nodes, whole.by_cell[cell], labels, roles, np.full(len(cell), layer)))
    return _Whole(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))


def _going_on(whole: _Whole, base: np.ndarray) -> dict[tuple[int, ...], tuple[int, int]]:
    """Return the label and the role of what each ridge of some facets sweeps, unless that is nothing."""
    dim = base.shape[1]
    facets = whole.vertices[:, reference.facet_vertices(dim)]
    marked = (whole.roles != SWEPT) & ((whole.roles != INNER) | (whole.by_facet != 0))
    marked &= np.isin(facets, base).sum(axis=2) >= dim - 1
    labels = np.where(whole.roles >= 0, 0, whole.by_facet)  # The groups of open facets stay where they are.
    rows = zip(np.sort(facets[marked]).tolist(), labels[marked].tolist(), whole.roles[marked].tolist())
    # Inner facets come first, so that the boundary has the last word.
    return {
        ridge: (label, role)
        for vertices, label, role in sorted(rows, key=lambda row: row[2] != INNER)
        for ridge in combinations(vertices, dim - 1)
    }

"""The two sides of facets inside the domain: which is which, and how one hears of the other."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.geometry.validity import handedness

CLOSED = 1e-3  # A sheet is taken for closed if its net area along any axis is less than this share of it.
SAME_AREA = 0.99  # Of net areas within this share of the largest, the first axis counts.


class Opposite:
    """Hands values across the facets of a mask that holds both sides of each. All is collective."""

    def __init__(self, cells: Cells, where: np.ndarray) -> None:
        self._comm = cells.comm
        places = np.zeros((*where.shape, 2))
        places[where, 0], places[where, 1] = cells.comm.rank, np.arange(where.sum())
        self._ranks, rows = (cells.both_sides(places) - places)[where].astype(int).T
        self._arrivals = parallel.exchange(self._comm, rows, self._ranks)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the other side's row for each row of values, which are in the order of `np.nonzero`."""
        theirs = np.empty_like(values)
        theirs[self._arrivals] = parallel.exchange(self._comm, values, self._ranks)
        return theirs


def facing(cells: Cells, where: np.ndarray, name: str) -> np.ndarray:
    """Return 1 on the sides of a mask whose outward normal is their sheet's own, and -1 behind. Collective.

    A sheet is a connected piece without branches. Its own normal points along the axis on which it casts
    the largest shadow, or outward if it is closed.
    """
    own = where & (handedness(cells) > 0)
    cell, facet = np.nonzero(own)
    corners = cells.sort(cells.vertex_numbers())[cell[:, None], reference.facet_vertices(cells.dim)[facet]]
    measures = np.zeros((*where.shape, cells.dim + 2))  # The net area, the enclosed volume, and the area.
    for points in facet_points(cells, 2 * cells.geometric_order, own):
        normal = np.broadcast_to(points.normal, points.x.shape)
        densities = np.array([*normal, (points.x * normal).sum(axis=0), np.ones(points.shape)])
        measures[points.index, points.rule.facet] = points.integral(densities).T
    if cells.radial is not None:
        measures[..., cells.radial] = 0

    corners, measures = (np.concatenate(cells.comm.allgather(each)) for each in (corners, measures[own]))
    sheets, signs = _oriented_sheets(corners, name)
    for sheet in np.unique(sheets):
        *net, volume = signs[sheets == sheet] @ measures[sheets == sheet, :-1]
        shadows = np.abs(net)
        is_closed = shadows.max() < CLOSED * measures[sheets == sheet, -1].sum()
        signs[sheets == sheet] *= np.sign(
            volume if is_closed else net[np.argmax(shadows >= SAME_AREA * shadows.max())]
        )
    result = np.zeros(where.shape)
    result[own] = signs[parallel.before(cells.comm, len(cell)) :][: len(cell)]
    return 2 * result - cells.both_sides(result)


def _oriented_sheets(corners: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each facet's sheet, and the sign that turns the order of its corners into that sheet's."""
    count, size = corners.shape
    ridges = np.stack([np.delete(corners, i, axis=1) for i in range(size)], axis=1).reshape(-1, size - 1)
    numbers = np.unique(ridges, axis=0, return_inverse=True)[1].ravel()
    shared = np.flatnonzero(np.bincount(numbers)[numbers] == 2)
    (first, second), left_out = np.divmod(shared[np.argsort(numbers[shared])].reshape(-1, 2).T, size)
    # Each facet is in the graph twice, once for each sign. Neighbours agree if they run through their ridge
    # in opposite senses.
    turned = count * (left_out.sum(axis=0) % 2 == 0)
    edges = np.append(first, first + count), np.append(second + turned, second + count - turned)
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(2 * count, 2 * count))
    as_given, reverse = connected_components(graph, directed=False)[1].reshape(2, count)
    if (as_given == reverse).any():
        raise InputError(f"{name} has no front and back, like a Moebius strip. Divide it into two groups.")
    return np.minimum(as_given, reverse), np.sign(reverse - as_given).astype(float)

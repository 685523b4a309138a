"""Finding the cells that hold given points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import nearest, reference
from hdg_helmholtz.geometry.cells import Cells, diameters
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import Points, chunks
from hdg_helmholtz.geometry.positions import padded, place
from hdg_helmholtz.geometry.reference import Rule

ON_BOUNDARY = 1e-6  # Of the mesh's extent: a point this close outside counts as on the boundary.
# Of the nearest boundary facet's longest edge: how far outside a probe or a source may be. With 12 segments
# around, a circle stands off its polygon by 0.066 of a segment, and a sphere off its triangles by about 0.1.
MOST_STANDOFF = 0.12
# A CAD shape lies within so many times the measured gap. This share of the edge is for rounded coordinates.
GAPS, ROUNDING = 2, 0.005
# Of a cell's height: how far beyond the cell its polynomial is evaluated. Farther out, its error explodes.
EXTRAPOLATION = 0.35
SAMPLES_PER_ORDER = 3  # Along each edge of a curved cell, to measure its bulge.
BULGE_SAFETY = 1.25  # A curved cell may bulge a little more between the samples than at them.
AT_ONCE = 4096  # Points, each of which lies in the boxes of many cells.
NEWTON_STEPS = 30
LONGEST_STEP = 0.3  # In reference coordinates. Longer steps of Newton's method can leave a curved cell's map.
# A cell shares a point with the cell that holds it best, if it misses the point by no more than the first
# share of its diameter plus the second of the point's largest coordinate.
SHARED_POINT, POINT_ROUND_OFF = 1e-10, 1e-15
NEWTON_TOLERANCE = 1e-14  # Of the cell's diameter plus the largest coordinate: a smaller miss is round-off.


@dataclass
class Hits:
    """This rank's pairs of a point and a cell that holds it. A point on a facet has several.

    Attributes:
        X: The reference coordinates, which lie a little outside for a point just off the mesh.
        X_on_mesh: The same, but for such a point those of the nearest point on the boundary.
        found: For each point, whether any rank holds it.
    """

    point: np.ndarray
    cell: np.ndarray
    X: np.ndarray
    X_on_mesh: np.ndarray
    found: np.ndarray

    def positions(self, cells: Cells, X: np.ndarray) -> np.ndarray:
        """Return the (hits, dim) positions that have these reference coordinates."""
        return _at(cells, self.cell, X).x[..., 0].T

    def evaluated(self, cells: Cells, evaluate: Callable[[Points], np.ndarray]) -> np.ndarray:
        """Return the value of a function of points at each hit."""

        def piece(start: int) -> np.ndarray:
            return evaluate(self.points(cells, slice(start, start + AT_ONCE)))[:, 0]

        pieces = parallel.threaded(piece, range(0, len(self.cell), AT_ONCE))
        return np.concatenate([np.zeros(0, dtype=complex), *pieces])

    def points(self, cells: Cells, rows: np.ndarray | slice) -> Points:
        """Return some of the hits as one point in each of their cells."""
        return _at(cells, self.cell[rows], self.X[rows])

    def counts(self, comm: MPI.Comm) -> np.ndarray:
        """Return the number of cells on all ranks that hold each point. Collective."""
        return parallel.total(comm, np.bincount(self.point, minlength=len(self.found)))

    def mean(self, comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
        """Return, for each point, the mean of the values of its hits on all ranks. Collective."""
        sums = np.zeros((len(self.found), *values.shape[1:]), dtype=np.result_type(values, float))
        np.add.at(sums, self.point, values)
        return (parallel.total(comm, sums).T / self.counts(comm)).T


def agreed_positions(domain: Domain, points: Any, name: str = "The points") -> np.ndarray:
    """Return a user's points as (m, dim) coordinates, if all ranks have the same. Collective.

    Around a body of revolution they may lie anywhere in space, and are turned into the plane of the mesh.
    """
    cells = domain.cells
    with parallel.together(domain.comm):
        x = as_positions(points, cells.dim, name) if cells.radial is None else _turned(cells, points, name)
    if parallel.anywhere(domain.comm, not np.array_equal(domain.comm.bcast(x), x)):
        raise InputError(f"{name} must be the same on every rank.")
    return x


def _turned(cells: Cells, points: Any, name: str) -> np.ndarray:
    given = as_positions(points, cells.dim, name, in_space=True)
    x = given[:, : cells.dim].copy()
    x[:, cells.radial] = cells.side * np.hypot(x[:, cells.radial], given[:, cells.dim :].sum(axis=1))
    return x


def as_positions(points: Any, dim: int, name: str = "The points", in_space: bool = False) -> np.ndarray:
    """Return a user's points as (m, dim) coordinates.

    One point may come bare, and in 2D a zero z may follow. With `in_space`, any z may, and is kept.
    """
    try:
        x = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers of shape (m, {dim}).") from None
    if x.size == 0:
        return np.zeros((0, dim))
    kept = 3 if in_space else dim
    if x.ndim != 2 or not dim <= x.shape[1] <= 3 or x[:, kept:].any() or not np.isfinite(x).all():
        raise InputError(f"{name} must be finite and of shape (m, {dim}) on this {dim}D mesh; got {x.shape}.")
    return x[:, :kept]


def locate(domain: Domain, x: np.ndarray) -> Hits:
    """Locate those of the (m, dim) points that are in the user's cells, on all ranks alike. Collective."""
    cells = domain.cells
    with parallel.together(cells.comm):
        point, cell, X, outside = _holders(domain, x)
    least = np.full(len(x), np.inf)
    np.minimum.at(least, point, outside)
    least = parallel.total(cells.comm, least, MPI.MIN)
    largest_coordinates = np.abs(x[point]).max(axis=1, initial=0)
    round_off = SHARED_POINT * cells.diameters[cell] + POINT_ROUND_OFF * largest_coordinates
    keep = outside <= np.maximum(least[point], 0) + round_off
    return Hits(point[keep], cell[keep], X[keep], X[keep], np.isfinite(least))


def require_inside(domain: Domain, x: np.ndarray, name: str) -> Hits:
    """Locate points as `locate` does, but give one just outside the mesh the nearest cell. Collective.

    Raises:
        InputError: A point is farther out, or midway between the two sides of a thin wall.
    """
    inside, cells = locate(domain, x), domain.cells
    if inside.found.all():
        return inside
    missing = np.flatnonzero(~inside.found)
    feet = nearest.on_boundary(cells, domain.users_boundary(), x[missing])
    _require_close_to_boundary(domain, x[missing], feet, name)
    X = _extrapolated(cells, feet, x[missing][feet.point])
    return Hits(
        np.concatenate([inside.point, missing[feet.point]]),
        np.concatenate([inside.cell, feet.cell]),
        np.concatenate([inside.X, X]),
        np.concatenate([inside.X, feet.X]),
        np.ones(len(x), dtype=bool),
    )


def standoffs(domain: Domain, x: np.ndarray) -> np.ndarray:
    """Return how far outside the mesh each of some points may be, to count as in it. Collective."""
    # Refinement brings a polygon no nearer to its circle, so the facets count as they were before it.
    point, facet = nearest.among_facets(domain.cells, domain.unrefined_boundary, x)
    size = np.zeros(len(x))
    np.maximum.at(size, point, diameters(domain.unrefined_boundary[facet]))
    size = parallel.total(domain.comm, size, MPI.MAX)
    to_shape = np.inf if domain.gap is None else GAPS * domain.gap + ROUNDING * size
    return np.minimum(MOST_STANDOFF * size, to_shape)


def _require_close_to_boundary(domain: Domain, x: np.ndarray, feet: nearest.Feet, name: str) -> None:
    """Refuse points that are too far outside the mesh, or midway through a thin wall. Collective."""
    accepted, (lower, upper) = standoffs(domain, x), domain.users_bounds()
    if len(far := np.flatnonzero(feet.distance > accepted)):
        others = f" (and {len(far) - 1} more)" if len(far) > 1 else ""
        if ((lower < x[far[0]]) & (x[far[0]] < upper)).all():
            advice = "It lies within a body or behind a wall. Move it into the fluid."
        else:
            advice = "Only a probe beyond an open boundary may lie farther out."
        raise InputError(
            f"{name} at {place(x[far[0]])}{others} is outside the mesh by {feet.distance[far[0]]:.3g}; up to "
            f"{accepted[far[0]]:.3g} is accepted there. {advice} The mesh spans {place(lower)} to "
            f"{place(upper)}. Coordinates are in scaled units."
        )
    if len(torn := np.flatnonzero(feet.on_opposite_sides)):
        raise InputError(
            f"{name} at {place(x[torn[0]])} is outside the mesh by {feet.distance[torn[0]]:.3g}, midway "
            "between the two sides of a wall. Move it to the side that you mean."
        )


def _extrapolated(cells: Cells, feet: nearest.Feet, x: np.ndarray) -> np.ndarray:
    """Return the reference coordinates of the points beyond the feet, or of as much of the way as is safe."""
    at_feet = _at(cells, feet.cell, feet.X)
    way = x - at_feet.x[..., 0].T
    step = _in_reference(at_feet, way)
    beyond = -reference.barycentric(feet.X + step).min(axis=1, keepdims=True)
    share = EXTRAPOLATION / np.maximum(beyond, EXTRAPOLATION)
    guess = feet.X + share * step
    X, converged = _newton(cells, feet.cell, x - (1 - share) * way, guess)
    return np.where(converged[:, None], X, guess)


class _Search:
    """What finds this rank's cells around a point: a tree of boxes, and then a simplex around each cell.

    Attributes:
        inverse: (cells, dim, dim), which maps an offset from the first vertex to reference coordinates.
        heights: (cells, dim + 1), the distance of each vertex from the straight facet opposite it.
        margins: (cells, dim + 1), a bound on how far the cell reaches beyond that facet, over that height.
    """

    def __init__(self, cells: Cells) -> None:
        self.inverse = np.linalg.inv(cells.vertices[:, 1:] - cells.vertices[:, :1])
        slopes = np.concatenate([self.inverse.sum(axis=2, keepdims=True), self.inverse], axis=2)
        self.heights = 1 / np.linalg.norm(slopes, axis=1)
        self.margins = ON_BOUNDARY * cells.extent / self.heights
        largest_bulge = 0.0
        samples = reference.lattice(cells.dim, SAMPLES_PER_ORDER * cells.geometric_order)
        for points in chunks(cells, np.flatnonzero(cells.curved), Rule(samples)):
            bulge = BULGE_SAFETY * points.values(cells.bend[points.index]).transpose(1, 2, 0)
            self.margins[points.index] += np.abs(bulge @ slopes[points.index]).max(axis=1)
            largest_bulge = max(largest_bulge, np.abs(bulge).max())
        self.tree = dolfinx.geometry.bb_tree(
            cells.mesh,
            cells.dim,
            padding=ON_BOUNDARY * cells.extent + largest_bulge,
            entities=np.arange(cells.count, dtype=np.int32),
        )

    def candidates(self, cells: Cells, x: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return pairs of a point and a cell of a mask that may hold it, and its straight coordinates."""
        boxes = dolfinx.geometry.compute_collisions_points(self.tree, padded(x.T).T.copy())
        point, cell = np.repeat(np.arange(len(x)), np.diff(boxes.offsets)), np.array(boxes.array)
        X = np.einsum("pi,pik->pk", x[point] - cells.vertices[cell, 0], self.inverse[cell])
        keep = among[cell] & (reference.barycentric(X) >= -self.margins[cell]).all(axis=1)
        return point[keep], cell[keep], X[keep]


def _holders(domain: Domain, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return pairs of a point and a cell, the reference coordinates, and the signed distance outside."""
    cells = domain.cells
    if cells.count == 0 or len(x) == 0:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, cells.dim)), np.zeros(0)
    if "search" not in domain.cache:
        domain.cache["search"] = _Search(cells)
    search, users, parts = domain.cache["search"], ~domain.grown, []
    for start in range(0, len(x), AT_ONCE):
        point, cell, X = search.candidates(cells, x[start : start + AT_ONCE], users)
        # The straight cell between the vertices of a thin curved one may be flat, and is then no guide.
        X[cells.curved[cell] & (reference.barycentric(X).min(axis=1) < -EXTRAPOLATION)] = 1 / (cells.dim + 1)
        X, converged = _newton(cells, cell, x[start + point], X)
        outside = (-reference.barycentric(X) * search.heights[cell]).max(axis=1)
        keep = converged & (outside <= ON_BOUNDARY * cells.extent)
        parts.append((start + point[keep], cell[keep], X[keep], outside[keep]))
    return tuple(np.concatenate(column) for column in zip(*parts))


def _newton(cells: Cells, cell: np.ndarray, x: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correct the reference coordinates `X` of the points in curved cells, and say for which it worked."""
    X, converged = X.copy(), ~cells.curved[cell]
    round_off = NEWTON_TOLERANCE * (cells.diameters[cell] + np.abs(x).max(axis=1))
    moving = np.flatnonzero(~converged)
    for _ in range(NEWTON_STEPS):
        if len(moving) == 0:
            break
        points = _at(cells, cell[moving], X[moving])
        miss = x[moving] - points.x[..., 0].T
        converged[moving] = np.abs(miss).max(axis=1) <= round_off[moving]
        step = np.clip(_in_reference(points, miss), -LONGEST_STEP, LONGEST_STEP)
        X[moving] = np.clip(X[moving] + step, -EXTRAPOLATION, 1 + EXTRAPOLATION)
        moving = moving[~converged[moving]]
    return X, converged


def _at(cells: Cells, cell: np.ndarray, X: np.ndarray) -> Points:
    """Return one point in each of the cells."""
    return Points(cells, cell, Rule(X[:, None]))


def _in_reference(points: Points, vectors: np.ndarray) -> np.ndarray:
    """Convert a small vector at each of the points to reference coordinates."""
    with np.errstate(divide="ignore", invalid="ignore"):  # Outside its cell, a curved map may be singular.
        return np.nan_to_num(np.einsum("kic,ci->ck", points.inverse[..., 0], vectors))

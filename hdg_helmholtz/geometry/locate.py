"""Finding the cells that hold given points."""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.positions import padded, place
from hdg_helmholtz.geometry.reference import Rule

NEAR = 1e-6  # Of the mesh's extent: a point this close outside counts as on the boundary.
NEAR_CURVED = 0.02  # Of a cell's bulge, since a point on the true shape is not quite on the mesh.


@dataclass
class Hits:
    """This rank's pairs of a point and a cell that holds it. A point on a facet has several.

    Attributes:
        X: The reference coordinates, which lie a little outside for a point just off the mesh.
        found: For each point, whether any rank holds it.
    """

    point: np.ndarray
    cell: np.ndarray
    X: np.ndarray
    found: np.ndarray

    def points(self, cells: Cells) -> Points:
        return Points(cells, self.cell, Rule(self.X[:, None]))


def as_positions(points: Any, dim: int, name: str = "The points") -> np.ndarray:
    """(m, dim) coordinates. One point may come bare, and in 2D a zero z may follow."""
    try:
        x = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers of shape (m, {dim}).") from None
    if x.size == 0:
        return np.zeros((0, dim))
    if x.ndim != 2 or not dim <= x.shape[1] <= 3 or x[:, dim:].any() or not np.isfinite(x).all():
        raise InputError(f"{name} must be finite and of shape (m, {dim}) on this {dim}D mesh; got {x.shape}.")
    return x[:, :dim]


def locate(domain: Domain, x: np.ndarray) -> Hits:
    """Locate (m, dim) points, which are the same on all ranks. Collective."""
    cells = domain.cells
    bulge = np.sqrt((cells.bend**2).sum(axis=(1, 2))) * 4  # At least the largest offset, in practice.
    point, cell = _candidates(domain, x, NEAR * cells.extent + bulge.max(initial=0))
    X, outside = _pull_back(cells, cell, x[point])
    outside[outside > NEAR * cells.extent + NEAR_CURVED * bulge[cell]] = np.inf

    nearest = np.full(len(x), np.inf)
    np.minimum.at(nearest, point, outside)
    nearest = parallel.total(cells.comm, nearest, MPI.MIN)
    round_off = 1e-10 * cells.diameters[cell] + 1e-15 * np.abs(x[point]).max(axis=1, initial=0)
    keep = np.isfinite(outside) & (outside <= np.maximum(nearest[point], 0) + round_off)
    return Hits(point[keep], cell[keep], X[keep], np.isfinite(nearest))


def require_inside(domain: Domain, x: np.ndarray, name: str) -> Hits:
    """`locate`, with an `InputError` for points outside the mesh."""
    hits, cells = locate(domain, x), domain.cells
    if not hits.found.all():
        others = f" (and {count - 1} more)" if (count := np.count_nonzero(~hits.found)) > 1 else ""
        raise InputError(
            f"{name} at {place(x[~hits.found][0])}{others} is outside the mesh, which spans "
            f"{place(cells.lower)} to {place(cells.upper)}. Coordinates are in scaled units."
        )
    return hits


def _candidates(domain: Domain, x: np.ndarray, padding: float) -> tuple[np.ndarray, np.ndarray]:
    cells = domain.cells
    if cells.count == 0 or len(x) == 0:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    if "tree" not in domain.cache:
        owned = np.arange(cells.count, dtype=np.int32)
        domain.cache["tree"] = dolfinx.geometry.bb_tree(
            domain.mesh, cells.dim, padding=padding, entities=owned
        )
    boxes = dolfinx.geometry.compute_collisions_points(domain.cache["tree"], padded(x.T).T.copy())
    return np.repeat(np.arange(len(x)), np.diff(boxes.offsets)), np.array(boxes.array)


def _pull_back(cells: Cells, cell: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates by Newton's method, and the distance outside the cell (negative within)."""
    vertices = cells.vertices[cell]
    inverse = np.linalg.inv(vertices[:, 1:] - vertices[:, :1])
    X = ((x - vertices[:, 0])[:, None] @ inverse)[:, 0]
    moving = np.flatnonzero(cells.curved[cell] & (reference.barycentric(X).min(axis=1) > -1))
    for _ in range(30):
        if len(moving) == 0:
            break
        points = Points(cells, cell[moving], Rule(X[moving, None]))
        miss = x[moving] - points.x[..., 0].T
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.nan_to_num(np.einsum("kic,ci->ck", points.inverse[..., 0], miss))
        X[moving] = np.clip(X[moving] + np.clip(step, -0.3, 0.3), -0.3, 1.3)
        moving = moving[
            np.abs(miss).max(axis=1) > 1e-14 * (cells.diameters[cell[moving]] + np.abs(x[moving]).max(axis=1))
        ]
    slopes = np.linalg.norm(np.concatenate([inverse.sum(axis=2, keepdims=True), inverse], axis=2), axis=1)
    outside = (-reference.barycentric(X) / slopes).max(axis=1)
    outside[moving] = np.inf
    return X, outside

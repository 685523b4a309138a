"""The shapes from which a layer can start: sides of a box, a sphere, or a cylinder with its ends.

All are products of flat sides along some orthogonal axes with a round side in the directions that are left.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from hdg_helmholtz import parallel
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import facet_points

ON_SPHERE = 1e-6  # Of the squared size: what rounded coordinates may leave of |x - c|^2 - r^2.
ON_PLANE = 1e-5  # Of the size: what they may leave between a vertex and its side.
ALONG_AXIS = 0.999  # A facet faces an axis if its normal's cosine with it is above this.
NO_COMPONENT = 1e-7  # A smaller component of an axis is round-off.
FACING_OUTWARD = 0.5  # A facet faces away from a centre if its normal's radial part is above this.
# A round side keeps outside this share of its radius. A polygon's sides lie a little within its circle and
# pass; a square's lie 29% within.
ROUNDNESS = 0.85
BULGE = 1.01  # Curved facets may reach so many radii between the points that the radius was fitted to.
SAME_NORMAL = 4  # Normals that agree to so many decimals belong to one flat end of a cylinder.


@dataclass(frozen=True, eq=False)
class Facets:
    """Some facets of all ranks, in the order of the ranks and then of `np.nonzero`.

    Attributes:
        points: (facets, dim + 1, dim), the vertices and the centre. A straight facet repeats a vertex
            instead, since its centre is off any round shape.
    """

    points: np.ndarray
    centres: np.ndarray
    normals: np.ndarray

    @classmethod
    def gathered(cls, cells: Cells, where: np.ndarray) -> Self:
        """Return those of a (cells, dim + 1) mask. Collective."""
        centres, normals = np.zeros((2, *where.shape, cells.dim))
        for points in facet_points(cells, 1, where):
            own = points.index, points.rule.facet
            centres[own], normals[own] = points.x[..., 0].T, points.normal[..., 0].T
        corners = cells.corners(where)
        last = np.where(cells.curved[np.nonzero(where)[0], None], centres[where], corners[:, 0])
        parts = np.concatenate([corners, last[:, None]], axis=1), centres[where], normals[where]
        return cls(*(np.concatenate(cells.comm.allgather(part)) for part in parts))

    def __getitem__(self, chosen: np.ndarray) -> "Facets":
        return Facets(self.points[chosen], self.centres[chosen], self.normals[chosen])

    def __len__(self) -> int:
        return len(self.points)

    @property
    def size(self) -> float:
        return float(np.linalg.norm(np.ptp(self.points, axis=(0, 1))))

    def planes(self, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the normals of up to so many planes that hold facets, with the masks of those facets.

        The largest facets come first, since their normals suffer least from rounded coordinates.
        """
        sizes = np.linalg.norm(np.ptp(self.points, axis=1), axis=1)
        found: list[tuple[np.ndarray, np.ndarray]] = []
        while sizes.any() and len(found) < most:
            first = sizes.argmax()
            normal = np.where(abs(self.normals[first]) < NO_COMPONENT, 0, self.normals[first])
            heights = abs((self.points - self.points[first, 0]) @ normal).max(axis=1)
            holds = (heights < ON_PLANE * self.size) & (self.normals @ normal > ALONG_AXIS)
            found += [(normal / np.linalg.norm(normal), holds)] if holds.any() else []
            sizes[holds], sizes[first] = 0, 0
        return found


@dataclass(frozen=True, eq=False)
class Outline:
    """The sides are numbered: first the flat ones, in the order of `axes`, and then the round one.

    Attributes:
        axes: The outward normals of the flat sides: some orthonormal vectors, and then their negatives.
        starts: Where each lies along its axis.
        around: The projector onto the directions in which the outline is round.
        roundness: The least distance of the round side's points from the centre, over the radius.
    """

    axes: np.ndarray
    starts: np.ndarray
    around: np.ndarray
    centre: np.ndarray
    radius: float = np.inf
    roundness: float = 1

    @classmethod
    def fitted(cls, facets: Facets, frame: np.ndarray) -> Self | None:
        """Return the outline whose flat sides face along the rows of `frame`, or None if none fits."""
        dim, axes = frame.shape[1], np.vstack([frame, -frame])
        starts, around = (facets.points @ axes.T).max(axis=(0, 1)), np.eye(dim) - frame.T @ frame
        round_side = facets[~(facets.normals @ axes.T > ALONG_AXIS).any(axis=1)]
        if len(frame) == dim or not len(round_side):
            return cls(axes, starts, around, np.zeros(dim)) if len(frame) == dim and not round_side else None
        basis = linalg.null_space(frame) if len(frame) else np.eye(dim)
        x = round_side.points.reshape(-1, dim) @ basis
        radii = np.linalg.norm(x - (centre := _fitted_centre(x)), axis=1)
        outline = cls(axes, starts, around, basis @ centre, radii.max(), radii.min() / radii.max())
        return outline if outline.roundness > ROUNDNESS else None

    @classmethod
    def of(cls, facets: Facets) -> Self | None:
        """Return the outline that some outward facets lie on, whichever kind it is, or None."""
        dim = facets.points.shape[2]
        frames = [_frame([normal for normal, _ in facets.planes(2 * dim)], dim)]
        if dim == 3:
            across_normals = np.linalg.eigh(facets.normals.T @ facets.normals)[1][:, 0]
            frames += [axis[None] for axis in (*np.eye(dim), _commonest(facets.normals), across_normals)]
        fits = (cls.fitted(facets, frame) for frame in (*frames, np.zeros((0, dim))))
        holding = [outline for outline in fits if outline and outline.holds(facets)]
        # Two rings of vertices lie on a sphere as well as on a cylinder, so the earlier frame wins a tie.
        best = max((outline.roundness for outline in holding), default=0)
        return next((outline for outline in holding if outline.roundness > best - ON_PLANE), None)

    @property
    def is_round(self) -> bool:
        return bool(np.isfinite(self.radius))

    def sides(self, facets: Facets) -> np.ndarray:
        """Return the number of each facet's side."""
        facing = facets.normals @ self.axes.T > ALONG_AXIS
        return np.column_stack([facing, np.ones(len(facets), dtype=bool)]).argmax(axis=1)

    def holds(self, facets: Facets) -> bool:
        """Tell whether all facets lie on their sides, and those of the round one face outward."""
        sides = self.sides(facets)
        flat, round_side = facets[sides < len(self.axes)], facets[sides == len(self.axes)]
        own = sides[sides < len(self.axes)]
        gaps = self.starts[own, None] - np.einsum("fpi,fi->fp", flat.points, self.axes[own])
        cosines = (self.polar(round_side.centres.T)[0].T * round_side.normals).sum(axis=1)
        shares = self.polar(round_side.points.T)[1] / self.radius
        is_round = (cosines > FACING_OUTWARD).all() and ((shares > ROUNDNESS) & (shares < BULGE)).all()
        return bool(is_round and (abs(gaps) < ON_PLANE * facets.size).all())

    def polar(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the direction away from the centre and the distance from it, at (dim, ...) positions."""
        offset = ((x.T - self.centre) @ self.around).T
        radius = np.linalg.norm(offset, axis=0)
        return offset / np.where(radius > 0, radius, 1), radius


def connected_pieces(cells: Cells, where: np.ndarray) -> list[np.ndarray]:
    """Return the masks of the connected pieces of some facets, ordered by their places. Collective."""
    cell, facet = np.nonzero(where)
    own = cells.sort(cells.vertex_numbers())[cell[:, None], reference.facet_vertices(cells.dim)[facet]]
    if not len(vertices := np.concatenate(cells.comm.allgather(own))):
        return []
    rows = np.repeat(np.arange(len(vertices)), cells.dim)
    incidence = sparse.csr_array((np.ones(vertices.size), (rows, vertices.ravel())))
    pieces, numbers = connected_components(incidence @ incidence.T)[1], np.full(where.shape, -1)
    numbers[where] = pieces[parallel.before(cells.comm, len(own)) :][: len(own)]
    centres = np.concatenate(cells.comm.allgather(cells.corners(where).mean(axis=1)))
    return [numbers == piece for piece in dict.fromkeys(pieces[np.lexsort(centres.T)].tolist())]


def _commonest(normals: np.ndarray) -> np.ndarray:
    _, first, counts = np.unique(
        normals.round(SAME_NORMAL) + 0, axis=0, return_index=True, return_counts=True
    )
    return normals[first[counts.argmax()]]


def _frame(normals: list[np.ndarray], dim: int) -> np.ndarray:
    """Return orthonormal rows, of which the first follow those normals that differ from the ones before."""
    rows = np.zeros((0, dim))
    for normal in (*normals, *np.eye(dim)):
        if (length := np.linalg.norm(new := normal - (rows @ normal) @ rows)) > FACING_OUTWARD:
            rows = np.vstack([rows, new / length])
    return rows


def _fitted_centre(points: np.ndarray) -> np.ndarray:
    """Return the centre of the circle or the sphere through some points.

    Refining a polygon adds vertices within its circle, which would pull a least-squares centre off any wall
    that passes through it. Then the circle is the one that encloses all vertices most closely.
    """
    lower, size = points.min(axis=0), np.linalg.norm(np.ptp(points, axis=0))
    x = (np.unique(points, axis=0) - lower) / size
    # |x - c|^2 = r^2 is linear in c and r^2 - |c|^2.
    rows, squares = np.column_stack([2 * x, np.ones(len(x))]), (x**2).sum(axis=1)
    unknowns = np.linalg.lstsq(rows, squares)[0]
    misses = np.abs(rows @ unknowns - squares).max()
    if ON_SPHERE < misses < (1 - ROUNDNESS**2) * (unknowns[-1] + unknowns[:-1] @ unknowns[:-1]):
        from scipy.optimize import linprog  # It is slow to import.

        enclosing = linprog(rows.mean(axis=0), A_ub=-rows, b_ub=-squares, bounds=(None, None))
        unknowns = enclosing.x if enclosing.success else unknowns
    return lower + size * unknowns[:-1]

"""Walls that run into the open boundary, and so go on beyond it. A flat rigid or soft one is a mirror."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry.domain import AXIS
from hdg_helmholtz.geometry.outlines import ON_PLANE, Facets
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.ridges import Vertices
from hdg_helmholtz.model.conditions import Boundary

WALL_RESIDUAL = 1e-3  # Of their amplitudes: waves that miss a wall's condition by less obey it.
RIGHT_ANGLE = 1e-4  # The largest cosine between the normals of two mirrors.
RULE = (
    "Walls that run into the open boundary must be mirrors: flat, rigid or pressure-release, and at right "
    "angles to each other and to any axis."
)


class Image(NamedTuple):
    """The map x -> matrix x + shift, and the sign that a field takes under it."""

    sign: int
    matrix: np.ndarray
    shift: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Map (m, dim) positions. The matrix is symmetric."""
        return x @ self.matrix + self.shift


class Mirror(NamedTuple):
    """The plane normal . x = offset, whose normal points out of the fluid. Its sign is -1 if it is soft."""

    normal: np.ndarray
    offset: float
    sign: int

    @property
    def image(self) -> Image:
        matrix = np.eye(len(self.normal)) - 2 * np.outer(self.normal, self.normal)
        return Image(self.sign, matrix, 2 * self.offset * self.normal)


class Rays(NamedTuple):
    """Plane waves sign * A * exp(-i k (direction . x + path)), where A is that of the given wave `origin`."""

    origins: np.ndarray
    signs: np.ndarray
    directions: np.ndarray
    paths: np.ndarray

    @classmethod
    def of(cls, directions: np.ndarray) -> Self:
        return cls(np.arange(count := len(directions)), np.ones(count), directions, np.zeros(count))

    def amplitudes(self, given: np.ndarray, k: np.ndarray | complex) -> np.ndarray:
        """Return theirs at the origin, for (..., waves) given ones and (..., 1) wavenumbers."""
        return given[..., self.origins] * self.signs * np.exp(-1j * k * self.paths)

    def mirrored(self, image: Image) -> "Rays":
        paths = self.paths + self.directions @ image.shift
        return Rays(self.origins, image.sign * self.signs, self.directions @ image.matrix, paths)


@dataclass(frozen=True)
class Mirrors:
    """Those of one problem.

    Attributes:
        slack: How far behind one a point may lie, for rounded coordinates.
        obstacle: A sentence on a wall that is none, in which case there are no `planes`.
    """

    dim: int
    planes: tuple[Mirror, ...] = ()
    slack: float = 0
    obstacle: str = ""

    @classmethod
    def of(cls, boundary: Boundary) -> Self:
        """Find them. Collective."""
        cells, going_on = boundary.materials.domain.cells, walls_going_on(boundary)
        # Within a PML, a wall that has no condition is rigid, whatever it was before.
        in_layers = cells.exterior & boundary.materials.absorbing[:, None]
        facets = Facets.gathered(cells, where := going_on | in_layers)
        signs = np.where(boundary.robin, 0, np.where(boundary.dirichlet, -1, 1))
        signs, is_wall = (np.concatenate(cells.comm.allgather(each[where])) for each in (signs, going_on))
        if not is_wall.any():
            return cls(cells.dim)

        planes, left, slack = list[Mirror](), is_wall.copy(), ON_PLANE * cells.extent
        outlets = cells.corners(boundary.outlets())
        for normal, holds in facets[is_wall].planes(cells.dim):
            offset = float(np.mean(facets[is_wall][holds].points @ normal))
            on_plane = (abs(facets.points @ normal - offset) < slack).all(axis=1)
            others = [plane.normal for plane in planes]
            others += [] if cells.radial is None else [np.eye(cells.dim)[cells.radial]]
            is_square = all(abs(normal @ other) < RIGHT_ANGLE for other in others)
            bounds_outlets = not parallel.anywhere(cells.comm, outlets @ normal > offset + slack)
            if is_square and bounds_outlets and set(signs[on_plane]) in ({1}, {-1}):
                planes.append(Mirror(normal, offset, int(signs[on_plane][0])))
                left &= ~on_plane
        if left.any():
            return cls(cells.dim, obstacle=f"{RULE} The one at {place(facets.centres[left][0])} is not.")
        return cls(cells.dim, tuple(planes), slack)

    @property
    def images(self) -> list[Image]:
        """All maps that the mirrors make together, of which the first is the identity."""
        images = [Image(1, np.eye(self.dim), np.zeros(self.dim))]
        for last in (plane.image for plane in self.planes):
            images += [
                Image(last.sign * sign, matrix @ last.matrix, last(shift)) for sign, matrix, shift in images
            ]
        return images

    def hide(self, x: np.ndarray) -> np.ndarray:
        """Return the mask of those (m, dim) positions that lie behind a mirror."""
        behind = [x @ plane.normal > plane.offset + self.slack for plane in self.planes]
        return np.any([np.zeros(len(x), dtype=bool), *behind], axis=0)

    def completed(self, rays: Rays, given: np.ndarray, k: complex) -> Rays:
        """Add the image of each wave, unless that is there already, so that their sum obeys each mirror."""
        for plane in self.planes:
            images = rays.mirrored(plane.image)
            ours, theirs = rays.amplitudes(given, k), images.amplitudes(given, k)[:, None]
            parallels = np.linalg.norm(images.directions[:, None] - rays.directions, axis=2) < WALL_RESIDUAL
            lacking = ~(parallels & (abs(theirs - ours) <= WALL_RESIDUAL * abs(theirs))).any(axis=1)
            if (lacking & parallels.diagonal()).any() and plane.sign < 0:
                warn("An incident wave travels along a pressure-release wall, where its image cancels it.")
            rays = Rays(*(np.concatenate([own, more[lacking]]) for own, more in zip(rays, images)))
        return rays


def walls_going_on(boundary: Boundary) -> np.ndarray:
    """Return the mask of the walls that have a ridge on the open boundary or on a PML. Collective."""
    domain = boundary.materials.domain
    cells = domain.cells
    on_outlets = Vertices(cells).touching(boundary.outlets()).sum(axis=2) >= cells.dim - 1
    return cells.exterior & ~boundary.open & ~domain.hidden_facets(AXIS) & on_outlets

"""Walls that run into the open boundary, and so go on beyond it. A flat rigid or soft one is a mirror."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.domain import AXIS
from hdg_helmholtz.geometry.outlines import ON_PLANE, Facets, connected_pieces
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.ridges import Vertices
from hdg_helmholtz.model.boundary import Boundary

WALL_RESIDUAL = 1e-3  # Of their amplitudes: waves that miss a wall's condition by less obey it.
RIGHT_ANGLE = 1e-4  # The largest cosine between the normals of two mirrors.
RULE = (
    "Walls that run into the open boundary must be mirrors: flat, undriven, rigid or "
    "pressure-release, and at right angles to each other and to any axis."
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


@dataclass(frozen=True, eq=False)
class Mirrors:
    """Those of one problem, with the piece of its open boundary that they close.

    Other pieces lie within that one, as the absorbing throat of a horn does.

    Attributes:
        enclosure: The mask of that piece.
        slack: How far behind a mirror a point may lie, for rounded coordinates.
        obstacle: A sentence on why no piece is closed, in which case there are no `planes`.
    """

    enclosure: np.ndarray
    planes: tuple[Mirror, ...] = ()
    slack: float = 0
    obstacle: str = ""

    @classmethod
    def of(cls, boundary: Boundary) -> Self:
        """Find them. Collective."""
        cells, outlets = boundary.materials.domain.cells, boundary.outlets()
        tried = [cls._around(boundary, piece) for piece in connected_pieces(cells, outlets)]
        closed = [each for each in tried if not each.obstacle and each.faces_outward(cells)]
        if len(closed) == 1:
            return closed[0]
        obstacles = ["This problem has several."] if closed else [each.obstacle for each in tried]
        return cls(outlets, obstacle=next(filter(None, obstacles), "This problem has none."))

    @classmethod
    def _around(cls, boundary: Boundary, piece: np.ndarray) -> Self:
        cells, going_on = boundary.materials.domain.cells, walls_going_on(boundary, piece)
        # Within a PML, a wall that has no condition is rigid, whatever it was before.
        in_layers = cells.exterior & boundary.materials.absorbing[:, None]
        facets = Facets.gathered(cells, where := going_on | in_layers)
        signs = np.where(
            boundary.robin | boundary.inner | boundary.driven, 0, np.where(boundary.dirichlet, -1, 1)
        )
        signs, is_wall = (np.concatenate(cells.comm.allgather(each[where])) for each in (signs, going_on))
        if not is_wall.any():
            return cls(piece)

        planes, left, slack = list[Mirror](), is_wall.copy(), ON_PLANE * cells.extent
        outlets = cells.corners(piece)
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
            return cls(piece, obstacle=f"{RULE} The one at {place(facets.centres[left][0])} is not.")
        return cls(piece, tuple(planes), slack)

    def middle(self, cells: Cells) -> np.ndarray:
        """Return the middle of the mesh and all its images."""
        middle = np.mean([image((cells.lower + cells.upper) / 2) for image in self.images], axis=0)
        if cells.radial is not None:
            middle[cells.radial] = 0
        return middle

    def faces_outward(self, cells: Cells) -> bool:
        """Tell a piece around the fluid from one around a body, by the sign of its volume. Collective."""
        volume, middle = 0.0, self.middle(cells)[:, None, None]
        for points in facet_points(cells, 2, self.enclosure):
            volume += points.integral(((points.x - middle) * points.normal).sum(axis=0)).sum()
        return cells.comm.allreduce(volume) > 0

    @property
    def images(self) -> list[Image]:
        """All maps that the mirrors make together, of which the first is the identity."""
        dim = self.enclosure.shape[1] - 1
        images = [Image(1, np.eye(dim), np.zeros(dim))]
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
            parallels = _parallel(images, rays)
            present = parallels @ rays.amplitudes(given, k)
            needed = _parallel(images, images) @ images.amplitudes(given, k)
            lacking = abs(present - needed) > WALL_RESIDUAL * abs(needed)
            if (lacking & parallels.diagonal()).any() and plane.sign < 0:
                warn("An incident wave travels along a pressure-release wall, where its image cancels it.")
            rays = Rays(*(np.concatenate([own, more[lacking]]) for own, more in zip(rays, images)))
        return rays


def _parallel(first: Rays, second: Rays) -> np.ndarray:
    """Return the mask of the pairs that travel the same way."""
    return np.linalg.norm(first.directions[:, None] - second.directions, axis=2) < WALL_RESIDUAL


def walls_going_on(boundary: Boundary, outlets: np.ndarray) -> np.ndarray:
    """Return the mask of the walls that have a ridge on the open facets of a mask. Collective."""
    domain = boundary.materials.domain
    cells = domain.cells
    on_outlets = Vertices(cells).touching(outlets).sum(axis=2) >= cells.dim - 1
    return boundary.walls & ~boundary.open & ~domain.hidden_facets(AXIS) & on_outlets

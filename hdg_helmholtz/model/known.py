"""The parts of the field that are known in closed form: incident waves, and point sources' singularities.

On its own set of cells each known field U is split off, and the method solves for the remainder, which is
outgoing and has finite energy. What U fails to satisfy becomes data for the remainder.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import AXIS
from hdg_helmholtz.geometry.locate import agreed_positions, require_inside
from hdg_helmholtz.geometry.points import Points, facet_points
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.boundary import Boundary
from hdg_helmholtz.model.green import static_slope
from hdg_helmholtz.model.materials import SAME_MEDIUM, Materials
from hdg_helmholtz.model.mirrors import WALL_RESIDUAL, Mirrors, Rays, walls_going_on
from hdg_helmholtz.model.sources import HeldSource, PlaneWave, PointSource, Pole, Waves, in_space, strength

ON_FACET = 1e-6  # A source whose barycentric coordinate is smaller than this is put on the facet.
DIFFERENCE_STEP = 1e-5  # Of a cell's diameter: the step of the central differences that give grad(1 / rho).
CANCELLATION = 1e-12  # Of a known field's size: a smaller value or slope is an exact zero.
ALONG_AXIS = 1e-9  # A plane wave's direction may have this component across an axis of revolution.
# The share of the full solid angle that a facet takes up, seen from a source, is integrated to this tolerance
# relative to a typical share. Its own share would not do, since that is zero in the plane of the source.
SOLID_ANGLE_TOLERANCE, TYPICAL_SHARE = 1e-9, 0.01


@dataclass(eq=False)
class KnownField:
    """A solution of -laplace U - k^2 U = 0, or a multiple of delta, on some cells.

    Attributes:
        formula: U and its gradient at (dim, ...) positions.
        cells: Where it is split off.
        cut: The facets of those cells across which its flux does not go on.
        edge: The facets between those cells and others, unless they are walls.
        foreign: Those cells whose medium is not U's.
        media: The media that set U, of which the first gives its wavenumber. A point source's amplitude is
            its strength over the sum of their values, each of which goes as one over the density.
        pole, rays: A point source's position, or how incident waves follow from those that were given.
    """

    formula: Waves | Pole
    wavenumber: complex
    cells: np.ndarray
    cut: np.ndarray
    edge: np.ndarray
    foreign: np.ndarray
    media: dict[int, complex]
    pole: np.ndarray | None = None
    rays: Rays | None = None

    def __call__(self, points: Points, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return U and its gradient in the cells, or on the facets, of a mask, and 0 elsewhere."""
        rows = mask[points.index] if mask.ndim == 1 else mask[points.index, points.rule.facet]
        if rows.all():
            return self.formula(points.x)
        u, gradient = np.zeros(points.shape, dtype=complex), np.zeros(points.x.shape, dtype=complex)
        u[rows], gradient[:, rows] = self.formula(points.x[:, rows])
        return u, gradient

    def on_facets(self, points: Points, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return U and its normal derivative on the facets of a mask.

        On a mirror one of them cancels, and adaptive quadrature must not chase the round-off that is left.
        """
        u, gradient = self(points, mask)
        slope, k = (gradient * points.normal).sum(axis=0), abs(self.wavenumber)
        noise = CANCELLATION * (k * abs(u) + abs(gradient).sum(axis=0))
        return u * (k * abs(u) > noise), slope * (abs(slope) > noise)

    def source(self, points: Points, materials: Materials) -> np.ndarray:
        """Return grad(1 / rho).grad U + (kappa - k^2 / rho) U, which a foreign medium adds to f."""
        u, gradient = self(points, self.foreign)
        density, wavenumber = materials.medium_at(points)
        source = (wavenumber**2 - self.wavenumber**2) / density * u
        if any(field.varies for field in materials.densities):
            medium = materials.medium[points.index]
            step = DIFFERENCE_STEP * points.cells.diameters[points.index, None]
            for axis, slope in zip(np.eye(points.dim)[..., None, None], gradient):
                ahead = 1 / materials.at(medium, points.x + step * axis)[0]
                behind = 1 / materials.at(medium, points.x - step * axis)[0]
                source += (ahead - behind) / (2 * step) * slope
        return source


def known_sum(fields: Sequence[KnownField], points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of the fields, each on its own cells, and its gradient."""
    parts = [field(points, field.cells) for field in fields if field.cells[points.index].any()]
    if not parts:
        return np.zeros((1, 1)), np.zeros((points.dim, 1, 1))
    return sum((u for u, _ in parts[1:]), parts[0][0]), sum((slope for _, slope in parts[1:]), parts[0][1])


def incident_field(waves: Sequence[PlaneWave], boundary: Boundary, mirrors: Mirrors) -> KnownField:
    """Return the sum of the waves and their images, in the medium at the open boundary. Collective."""
    materials = boundary.materials
    cells = materials.domain.cells
    outermost = boundary.open.any(axis=1) | materials.absorbing
    media = np.unique(np.concatenate(cells.comm.allgather(np.unique(materials.medium[outermost]))))
    if len(media) == 0:
        raise InputError(
            "An incident wave needs a way in: an open boundary, a PML, or an absorbing boundary."
        )
    _, k = uniform_medium(materials, outermost, "An incident wave")
    background = np.isin(materials.medium, media)
    with parallel.together(cells.comm):
        amplitudes = [strength(wave, materials.frequency) for wave in waves]
    name = "A plane wave's direction"
    directions = np.array(
        [in_space(checks.direction(each.direction, name), cells.dim, name) for each in waves]
    )
    if cells.radial is not None and np.abs(directions[:, cells.radial]).max() > ALONG_AXIS:
        raise InputError(
            f"Around an axis, a plane wave must travel along it, in the direction {'yx'[cells.radial]}. For "
            "any other, mesh the body in 3D: half of it is enough, with a rigid wall as the cut."
        )

    rays = mirrors.completed(Rays.of(directions), np.array(amplitudes), k)
    formula = Waves(rays.amplitudes(np.array(amplitudes), k), k * rays.directions)
    _check_walls(formula, boundary, background)
    cut, edge = _outline(materials, background)
    foreign = background & materials.graded[materials.medium]
    return KnownField(
        formula, k, background, cut & ~boundary.open, edge, foreign, {int(media[0]): 1}, rays=rays
    )


def _check_walls(waves: Waves, boundary: Boundary, background: np.ndarray) -> None:
    """Warn if the waves do not obey a wall that meets the open boundary, and so goes on beyond it.

    Collective.
    """
    materials, cells = boundary.materials, boundary.materials.domain.cells
    walls = walls_going_on(boundary, boundary.outlets())
    size, places = np.abs(waves.amplitudes).sum(), []
    for points in facet_points(cells, 1, walls & background[:, None]):
        (u, gradient), (density, k) = waves(points.x), materials.medium_at(points)
        admittance = boundary.admittance(points) * boundary.robin[points.index, points.rule.facet, None]
        robin = ((gradient * points.normal).sum(axis=0) + density * admittance * u) / k
        miss = np.where(boundary.dirichlet[points.index, points.rule.facet, None], u, robin)
        places += [place(x) for x in points.x[:, np.abs(miss) > WALL_RESIDUAL * size].T[:1]]
    if places := cells.comm.allreduce(places):
        warn(
            f"The wall at {places[0]} runs into the open boundary, and the incident wave does not obey it, "
            "so the field is wrong. Over a plane wall with an impedance, add the reflected wave; drive "
            "a duct by a velocity."
        )


def uniform_medium(materials: Materials, where: np.ndarray, who: str) -> tuple[complex, complex]:
    """Return the one density and wavenumber that all these cells have. Collective."""
    comm = materials.domain.comm
    values = np.column_stack([materials.density[where], materials.wavenumber[where]])
    first = np.concatenate(comm.allgather(values[:1]))[0]
    if not comm.allreduce(bool(np.allclose(values, first, rtol=SAME_MEDIUM, atol=0)), MPI.LAND):
        raise InputError(
            f"{who} needs one uniform medium along the open boundary and in the PML, but there are several."
        )
    density, k = (value if value.imag else value.real for value in first)
    return density, k


def singular_field(source: PointSource, boundary: Boundary) -> KnownField:
    """Return a multiple of the free-space field, within about a wavelength of the source. Collective."""
    materials = boundary.materials
    cells = materials.domain.cells
    pole, media = _locate(source, boundary)
    with parallel.together(cells.comm):
        densities, wavenumbers = materials.at(media, np.tile(pole[:, None], len(media)))
        amplitude = strength(source, materials.frequency)
    k = wavenumbers[0]
    reach = source.reach if isinstance(source, HeldSource) else 2 * np.pi / abs(k)
    near = np.linalg.norm(cells.centres - pole, axis=1) < reach + cells.diameters
    near &= np.isin(materials.medium, media) & ~materials.absorbing
    cut, edge = _outline(materials, near)

    def solid_angle(points: Points) -> tuple[np.ndarray, np.ndarray]:
        slope = static_slope(points.x, pole[:, None, None], cells.radial)
        share = -points.integral((slope * points.normal).sum(axis=0))
        return share[:, None], np.full(len(share), TYPICAL_SHARE)

    # On a boundary or an interface each medium holds a part of the sphere round the source.
    by_facet = integrate(cells, cut, solid_angle, 1, 11, tolerance=SOLID_ANGLE_TOLERANCE, singular=pole[None])
    angles = by_facet.real.sum(axis=(1, 2))
    shares = parallel.total(cells.comm, np.array([angles[materials.medium == i].sum() for i in media]))
    factor = amplitude / (shares / densities).sum()

    foreign = near & (materials.graded[materials.medium] | (materials.medium != media[0]))
    weights = dict(zip(media.tolist(), (shares / densities).tolist()))
    return KnownField(Pole(factor, k, pole, cells.radial), k, near, cut, edge, foreign, weights, pole)


def _locate(source: PointSource, boundary: Boundary) -> tuple[np.ndarray, np.ndarray]:
    """Return the position, moved onto any facet that it all but touches, and the media that meet there."""
    materials = boundary.materials
    domain, cells = materials.domain, materials.domain.cells
    name = "A point source's position"
    position = checks.vector(source.position, name)
    if cells.radial is None:
        position = in_space(position, cells.dim, name)
    (position,) = agreed_positions(domain, position, name)
    hits = require_inside(domain, position[None], "The point source")
    weights = reference.barycentric(hits.X_on_mesh)
    weights[weights < ON_FACET] = 0
    moved = hits.positions(cells, weights[:, 1:] / weights.sum(axis=1, keepdims=True))
    moved = np.concatenate(cells.comm.allgather(moved))
    position = moved[np.lexsort(moved.T)[0]]  # Of equally near places, the same on any number of ranks.

    hits = require_inside(domain, position[None], "The point source")
    on_facet = reference.barycentric(hits.X) < ON_FACET
    for fault, found in (
        ("in a PML, or on its edge", materials.absorbing[hits.cell]),
        ("on the open boundary", on_facet & domain.fronts()[hits.cell]),
        ("on an inner wall, and so on neither side of it", on_facet & boundary.inner[hits.cell]),
        ("on a Dirichlet boundary, where it radiates nothing", on_facet & boundary.dirichlet[hits.cell]),
    ):
        if parallel.anywhere(cells.comm, found):
            raise InputError(f"The point source at {place(position)} is {fault}. Move it.")
    if parallel.anywhere(cells.comm, on_facet & domain.hidden_facets(AXIS)[hits.cell]):
        position[cells.radial] = 0
    return position, np.unique(np.concatenate(cells.comm.allgather(materials.medium[hits.cell])))


def _outline(materials: Materials, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `cut` and the `edge` of a field on the cells `inside`."""
    cells = materials.domain.cells
    own = np.where(inside, 1 + materials.medium, 0)
    behind, sides = cells.neighbours(own), cells.sides_of(inside)
    walls = cells.exterior | materials.domain.inner_walls
    return sides & (walls | (behind != own[:, None])), sides & (behind == 0) & ~walls

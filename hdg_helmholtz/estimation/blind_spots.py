"""Errors that two solves on one mesh can share, so that their difference does not show them."""

import math
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients, ratio
from hdg_helmholtz.discretization.resonance import NearMode
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.local import LocalErrors, local_errors
from hdg_helmholtz.estimation.norms import PostprocessedPair, energy_density
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry.points import Points, volumes
from hdg_helmholtz.geometry.ridges import Ridges
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

# The true error over eta at the L-shape's corner, where it was from 1.1 to 1.5, and the power of r there.
SINGULAR_FACTOR, L_SHAPE_EXPONENT = 1.35, 2 / 3
# An eigenvalue's relative error is about the square of its function's, times this factor. It was measured at
# a corner, where it is largest.
EIGENVALUE_FACTOR = 8
LEAST_DETUNING = 1e-8  # The share of its computed detuning that a mode is taken to keep in any case.
END_OF_LAYER = 0.99  # The d / T from which a boundary is the end of a PML, not a wall along it.
STRONG_CONTRAST = 5  # From this ratio of densities, media that meet crosswise make the field too singular.
CROSSWISE = 4  # So many interfaces or more meet where media lie as on a checkerboard.
CROSSWISE_EXPONENT = 0.54  # There eta errs as for r to this over sqrt(contrast), on Kellogg's solution.


@dataclass(frozen=True, eq=False)
class Resonance:
    """A mode near the frequency, which the mesh may have put too far from it.

    Attributes:
        estimate, local: Those of the mode's shape, which say where to refine for it.
        share: The mode's part in the computed field, relative to the whole.
        detuning_error: The relative error of the distance between its eigenvalue and the frequency.
    """

    estimate: Estimate
    local: LocalErrors
    share: float
    detuning_error: float

    @property
    def error(self) -> float:
        """The relative error of the field. The mode's amplitude goes as one over its detuning."""
        return min(1, self.share * self.detuning_error / max(1 - self.detuning_error, LEAST_DETUNING))


def resonance(mode: NearMode, field_norm: float) -> Resonance:
    """Estimate how well the mesh has placed a mode, and how much of the field it makes. Collective."""
    (estimated,) = estimates([mode.shape])
    local, on_mesh = local_errors(estimated), mode.shape.problem.on_mesh
    kh = parallel.largest(on_mesh.comm, np.abs(on_mesh.materials.wavenumber) * on_mesh.cells.diameters)
    # The load that drives the mode sits on the facets. The eta that this leaves is no error of the mode's.
    squared_error = max(0, local.relative**2 - (max(1, kh) * mode.detuning) ** 2)
    share = ratio(abs(mode.multiple) * local.field_norm, field_norm)
    return Resonance(estimated, local, share, EIGENVALUE_FACTOR * squared_error / mode.detuning)


def echo(estimate: Estimate, field_norm: float) -> float:
    """Return the relative error from waves that cross a PML and come back, as near a cut-on. Collective."""
    pair = PostprocessedPair(estimate)
    on_mesh, cells, materials = pair.on_mesh, pair.on_mesh.cells, pair.on_mesh.materials
    beside_physical = cells.neighbours(~materials.absorbing) > 0
    mean_energy = field_norm**2 / cells.comm.allreduce(volumes(cells) @ ~materials.absorbing)

    def crossing_energy(points: Points) -> np.ndarray:
        """The stretch inflates the flux along a layer, so this takes only that across the facet."""
        u, q = pair.remainder(points)
        return energy_density(on_mesh, points, u, (q * points.normal).sum(axis=0))

    squares = 0.0
    for i, layer in enumerate(materials.layers):
        sides, entering, area, arriving = cells.sides_of(materials.layer_index == i), 0.0, 0.0, 0.0
        for _, points in pair.degrees.points(lambda p: 2 * p, sides & beside_physical):
            entering += points.integral(crossing_energy(points)).sum()
            area += points.integral(1.0).sum()
        for _, points in pair.degrees.points(lambda p: 2 * p, sides & cells.exterior):
            at_end = layer.depth(points.x).max(axis=0) > END_OF_LAYER
            arriving += points.integral(np.where(at_end, crossing_energy(points), 0)).sum()
        entering, area, arriving = parallel.total(cells.comm, np.array([entering, area, arriving])).tolist()
        # What arrives is damped as much again on its way back. At the wall its energy counts double.
        squares += ratio(arriving / 2, entering) ** 2 * min(1, ratio(entering / area, mean_energy))
    return min(1, math.sqrt(squares))


def singular_factors(on_mesh: ProblemOnMesh) -> np.ndarray:
    """Return, for each cell, the true error over eta if the field is singular there. Collective.

    Where the field goes as r^s, eta falls short of the error by a multiple of 1 / sqrt(s).
    """
    return SINGULAR_FACTOR * np.sqrt(L_SHAPE_EXPONENT / singular_exponents(on_mesh))


def singular_exponents(on_mesh: ProblemOnMesh) -> np.ndarray:
    """Return, for each cell, the least power of r that the field may have there. Collective.

    Any cell may have a singularity like an L's, from its data or from a corner between media.
    """
    ridges = Ridges(on_mesh.cells)
    at_walls = wall_exponents(on_mesh, ridges).min(axis=1, initial=L_SHAPE_EXPONENT)
    crosswise = _crosswise_contrasts(on_mesh, ridges)
    if parallel.anywhere(on_mesh.comm, crosswise):
        warn(
            "Light and heavy media meet crosswise. The field is too singular there to converge, and the "
            "error estimate is rough. Open or bridge the point of contact in the mesh."
        )
    return at_walls / np.maximum(1, at_walls * np.sqrt(crosswise) / CROSSWISE_EXPONENT)


def wall_exponents(on_mesh: ProblemOnMesh, ridges: Ridges) -> np.ndarray:
    """Return the power of r that walls allow the field at each ridge of each cell, or infinity. Collective.

    Between walls that enclose the angle a it is pi / a, or half of that if just one of them is
    pressure-release.
    """
    boundary, angles = on_mesh.boundary, ridges.angles()
    walls, soft_walls = ridges.facet_sums(boundary.walls), ridges.facet_sums(boundary.dirichlet)
    if parallel.anywhere(on_mesh.comm, boundary.inner):
        angles = np.minimum(angles, ridges.widest_angles(boundary.inner))
    exponents = np.pi / angles / np.where((soft_walls > 0) & (soft_walls < walls), 2, 1)
    return np.where(walls > 0, exponents, np.inf)


def _crosswise_contrasts(on_mesh: ProblemOnMesh, ridges: Ridges) -> np.ndarray:
    """Return the ratio of the densities that meet crosswise at a ridge of each cell, or 0."""
    rho = np.abs(on_mesh.materials.density)
    contrast = on_mesh.cells.neighbours(rho) / rho[:, None]
    contrast[contrast < STRONG_CONTRAST] = 0
    interfaces = ridges.facet_sums(contrast > 0)
    mean_contrast = quotients(ridges.facet_sums(contrast), interfaces)
    return np.where(interfaces >= CROSSWISE, mean_contrast, 0).max(axis=1)

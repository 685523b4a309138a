"""Errors that two solves on one mesh can share, so that their difference does not show them."""

import math
from dataclasses import dataclass

import basix
import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import ratio
from hdg_helmholtz.discretization.resonance import Mode
from hdg_helmholtz.estimation.indicators import Estimate, estimate
from hdg_helmholtz.estimation.local import LocalErrors, local_errors
from hdg_helmholtz.estimation.norms import PostprocessedPair, energy_density
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.geometry.points import Points, facet_points, volumes
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

SINGULAR_FACTOR = 1.35  # The true error over eta at a corner. On the L-shape it is from 1.1 to 1.5.
# An eigenvalue's relative error is about the square of its function's, times this factor. It was measured at
# a corner, where it is largest.
EIGENVALUE_FACTOR = 8
LEAST_DETUNING = 1e-8  # The share of its computed detuning that a mode is taken to keep in any case.
END_OF_LAYER = 0.99  # The d / T from which a boundary is the end of a PML, not a wall along it.
STRONG_CONTRAST = 5  # From this ratio of densities, media that meet crosswise make the field too singular.
CROSSWISE = 4  # So many interfaces or more meet where media lie as on a checkerboard.
CROSSWISE_FACTOR = 1.5  # There the true error over eta is this times contrast^(1/4), on Kellogg's solution.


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


def resonance(mode: Mode, field_norm: float) -> Resonance:
    """Estimate how well the mesh has placed a mode, and how much of the field it makes. Collective."""
    estimated = estimate(mode.shape)
    local, on_mesh = local_errors(estimated), mode.shape.problem.on_mesh
    kh = parallel.largest(on_mesh.comm, np.abs(on_mesh.materials.wavenumber) * on_mesh.cells.diameters)
    # The load that drives the mode sits on the facets. The eta that this leaves is no error of the mode's.
    squared_error = max(0, local.relative**2 - (max(1, kh) * mode.detuning) ** 2)
    share = ratio(mode.multiple * local.field_norm, field_norm)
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
        sides, entering, area, arriving = cells.sides_of(materials.layer == i), 0.0, 0.0, 0.0
        for points in facet_points(cells, 2 * pair.degree, sides & beside_physical):
            entering += points.integral(crossing_energy(points)).sum()
            area += points.integral(1.0).sum()
        for points in facet_points(cells, 2 * pair.degree, sides & cells.exterior):
            at_end = layer.depth(points.x).max(axis=0) > END_OF_LAYER
            arriving += points.integral(np.where(at_end, crossing_energy(points), 0)).sum()
        entering, area, arriving = parallel.total(cells.comm, np.array([entering, area, arriving])).tolist()
        # What arrives is damped as much again on its way back. At the wall its energy counts double.
        squares += ratio(arriving / 2, entering) ** 2 * min(1, ratio(entering / area, mean_energy))
    return min(1, math.sqrt(squares))


def singular_factors(on_mesh: ProblemOnMesh) -> np.ndarray:
    """Return, for each cell, the true error over eta if the field is singular there. Collective.

    Where light and heavy media meet crosswise, the field goes as r^s with s near 1 / sqrt(contrast), and
    eta falls short by 1 / sqrt(s).
    """
    crosswise = _crosswise_contrasts(on_mesh)
    if parallel.anywhere(on_mesh.comm, crosswise):
        warn(
            "Light and heavy media meet crosswise. The field is too singular there to converge, and the "
            "error estimate is rough. Open or bridge the point of contact in the mesh."
        )
    return np.maximum(SINGULAR_FACTOR, CROSSWISE_FACTOR * crosswise ** (1 / 4))


def _crosswise_contrasts(on_mesh: ProblemOnMesh) -> np.ndarray:
    """Return the ratio of the densities that meet crosswise at a vertex (2D) or an edge (3D) of each cell."""
    cells, rho = on_mesh.cells, np.abs(on_mesh.materials.density)
    contrast = cells.neighbours(rho) / rho[:, None]
    contrast[contrast < STRONG_CONTRAST] = 0
    if not parallel.anywhere(cells.comm, contrast):
        return np.zeros(cells.count)

    topology, dim = cells.mesh.topology, cells.dim  # A ridge is a vertex in 2D, and an edge in 3D.
    topology.create_entities(dim - 2)
    corners, index_map = basix.topology(reference.SIMPLEX[dim])[dim - 2], topology.index_map(dim - 2)
    ridges = topology.connectivity(dim, dim - 2).array.reshape(-1, len(corners))[: cells.count]
    in_facet = np.array([[facet not in ridge for ridge in corners] for facet in range(dim + 1)])[cells.order]
    sums = np.zeros((index_map.size_local + index_map.num_ghosts, 2))
    np.add.at(sums, ridges, np.einsum("cfr,kcf->crk", in_facet, [contrast > 0, contrast]))
    interfaces, total = add_over_ranks(index_map, sums).T
    mean_contrast = np.where(interfaces >= CROSSWISE, total / np.maximum(interfaces, 1), 0)
    return mean_contrast[ridges].max(axis=1, initial=0)

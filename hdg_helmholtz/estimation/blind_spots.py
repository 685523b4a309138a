"""Errors that two solves on one mesh can share, so that their difference does not show them."""

import math
from dataclasses import dataclass

import basix
import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.resonance import Mode
from hdg_helmholtz.estimation.delivered import Delivered, energy_density, ratio
from hdg_helmholtz.estimation.indicators import Estimate, estimate
from hdg_helmholtz.estimation.local import LocalErrors, local_errors
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.geometry.points import Points, facet_points, volumes
from hdg_helmholtz.model.problem import Problem

SHORTFALL = 1.35


@dataclass(frozen=True, eq=False)
class Resonance:
    """A mode near the frequency, which the mesh may have put too far from it.

    Attributes:
        share: Its part in the computed field, relative to the whole.
        doubt: The error of its eigenvalue, over the distance to the frequency.
    """

    estimate: Estimate
    local: LocalErrors
    share: float
    doubt: float

    @property
    def error(self) -> float:
        """Relative to the field. From a doubt of 1, the true mode may be right on the frequency."""
        return min(1, self.share * self.doubt / max(1 - self.doubt, 1e-8))


def resonance(mode: Mode, size: float) -> Resonance:
    """For a field of this size. Collective."""
    local = local_errors(estimated := estimate(mode.shape))
    problem = mode.shape.problem
    kh = parallel.largest(
        problem.domain.comm, np.abs(problem._materials.wavenumber) * problem.domain.cells.diameters
    )
    # The load that drives the mode sits on the facets. The eta that this leaves is no error of the mode's.
    roughness = max(0, ratio(local.total, local.size) ** 2 - (max(1, kh) * mode.detuning) ** 2)
    # An eigenvalue's error is the square of its function's. The factor is measured, at a corner.
    return Resonance(estimated, local, ratio(mode.multiple * local.size, size), 8 * roughness / mode.detuning)


def echo(estimate: Estimate, size: float) -> float:
    """The relative error from waves that cross a PML and come back, as near a duct's cut-on. Collective."""
    field = Delivered(estimate)
    problem, cells, materials = field.problem, field.problem.domain.cells, field.problem._materials
    beside_physical = cells.both_sides(~materials.absorbing[:, None] * np.ones(cells.dim + 1)) > 0
    mean = size**2 / cells.comm.allreduce(volumes(cells) @ ~materials.absorbing)
    squares = 0.0

    def passing(points: Points) -> np.ndarray:
        u, q = field.remainder(
            points
        )  # The stretch inflates the flux along the layer, so take the one across.
        return energy_density(problem, points, u, (q * points.normal).sum(axis=0))

    for i, layer in enumerate(materials.layers):
        sums, inside = np.zeros(3), (materials.layer == i)[:, None]
        for points in facet_points(cells, 2 * field.degree, inside & beside_physical):
            sums[:2] += points.integral(passing(points)).sum(), points.integral(1.0).sum()
        for points in facet_points(cells, 2 * field.degree, inside & cells.exterior):
            sums[2] += points.integral((layer.depth(points.x).max(axis=0) > 0.99) * passing(points)).sum()
        entering, area, arriving = parallel.total(cells.comm, sums).tolist()
        # What arrives is damped as much again on its way back. At the wall its energy counts double.
        squares += ratio(arriving / 2, entering) ** 2 * min(1, ratio(entering / area, mean))
    return min(1, math.sqrt(squares))


def shortfall(problem: Problem) -> np.ndarray:
    """For each cell, the true error over eta if the field is singular there. Collective.

    Where light and heavy media meet crosswise, the field goes as r^s with s near 1 / sqrt(contrast), and
    eta falls short by 1 / sqrt(s). Elsewhere the ratio was measured from 1.1 to 1.5.
    """
    cells, rho = problem.domain.cells, np.abs(problem._materials.density)[:, None]
    contrast = cells.both_sides(rho * np.ones(cells.dim + 1)) / rho - 1
    contrast[contrast < 5] = 0
    if not parallel.largest(cells.comm, contrast):
        return np.full(cells.count, SHORTFALL)

    topology, dim = cells.mesh.topology, cells.dim  # A ridge is a vertex in 2D, and an edge in 3D.
    topology.create_entities(dim - 2)
    corners, index_map = basix.topology(reference.SIMPLEX[dim])[dim - 2], topology.index_map(dim - 2)
    ridges = topology.connectivity(dim, dim - 2).array.reshape(-1, len(corners))[: cells.count]
    in_facet = np.array([[facet not in ridge for ridge in corners] for facet in range(dim + 1)])[cells.order]
    sums = np.zeros((index_map.size_local + index_map.num_ghosts, 2))
    np.add.at(sums, ridges, np.einsum("cfr,kcf->crk", in_facet, [contrast > 0, contrast]))
    count, total = add_over_ranks(index_map, sums).T
    crossing = np.where(count >= 4, total / np.maximum(count, 1), 0)
    if parallel.largest(cells.comm, crossing):
        warn(
            "Light and heavy media meet crosswise. The field is too singular there to converge, and the "
            "error estimate is rough. Open or bridge the point of contact in the mesh."
        )
    return np.maximum(SHORTFALL, 1.5 * crossing[ridges].max(axis=1, initial=0) ** 0.25)

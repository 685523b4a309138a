"""The error that each cell makes by itself."""

import math
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import ratio
from hdg_helmholtz.discretization.fields import known_pair
from hdg_helmholtz.estimation import oscillation
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.norms import PostprocessedPair, cutoff, energy_density, physical_points
from hdg_helmholtz.geometry.points import Points, volumes
from hdg_helmholtz.timing import stage


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """All that can be known of the error without a second solve.

    Attributes:
        squares: For each cell, the sum of the squares of eta_K, the oscillation, and the error with which
            the Functions hold the known fields.
        energy: The field's mean energy density in each cell.
        total: The root of the sum of `squares` over all cells.
        oscillation: The same for the oscillation alone.
        field_norm: The norm of the field itself.
    """

    squares: np.ndarray
    energy: np.ndarray
    total: float
    oscillation: float
    field_norm: float

    @property
    def relative(self) -> float:
        """The total over the field's norm."""
        return ratio(self.total, self.field_norm)


def local_errors(estimate: Estimate) -> LocalErrors:
    """Add to eta what it does not see of each cell's own error, and measure the field. Collective."""
    pair = PostprocessedPair(estimate)
    on_mesh, degree, absorbing = pair.on_mesh, pair.degree, pair.on_mesh.materials.absorbing
    energy, of_known = np.zeros((2, on_mesh.cells.count))

    def measure(points: Points) -> None:
        u, q = pair.remainder(points)
        if on_mesh.known:
            known = known_pair(on_mesh, points)
            u, q = u + known[0], q + known[1]
            missed = energy_density(on_mesh, points, *pair.projection_error(points, known))
            of_known[points.index] = points.integral(missed)
        energy[points.index] = points.integral(
            energy_density(on_mesh, points, u, q) * cutoff(on_mesh, points)
        )

    with stage("assess"):
        with parallel.together(on_mesh.comm):
            parallel.threaded(measure, physical_points(on_mesh, degree + 1))
        sizes = volumes(on_mesh.cells)
        whole_energy, volume = parallel.total(on_mesh.comm, np.array([energy.sum(), sizes @ ~absorbing]))
        density = energy / sizes
        # Within a PML the field starts as large as outside, and the oscillation counts its decay.
        undamped_density = np.where(absorbing, whole_energy / volume, density)
        unseen = oscillation.of_data(on_mesh, degree) + oscillation.of_shape(on_mesh, degree) * density
        unseen += oscillation.of_media(on_mesh, degree) * undamped_density
        unseen += oscillation.of_walls(on_mesh, degree) * undamped_density
        squares = estimate.eta_K**2 + of_known + unseen
    total, of_oscillation = np.sqrt(parallel.total(on_mesh.comm, np.array([squares.sum(), unseen.sum()])))
    return LocalErrors(squares, density, float(total), float(of_oscillation), math.sqrt(whole_energy))

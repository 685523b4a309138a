"""The error that each cell makes by itself."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import ratio
from hdg_helmholtz.discretization.fields import known_pair
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.norms import PostprocessedPair, cutoff, energy_density, physical_points
from hdg_helmholtz.estimation.oscillation import Oscillation
from hdg_helmholtz.geometry.points import Points, volumes
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.timing import stage

BESIDE_POLE = 0.7  # In diameters of a cell, from its centre.


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """All that can be known of the error without a second solve.

    Attributes:
        squares: For each cell, the sum of the squares of eta_K, the oscillation, and the error with which
            the Functions hold the known fields.
        of_known: The last of those parts.
        stubborn: The part of `squares` that a higher degree would hardly reduce.
        energy: The field's mean energy density in each cell.
        total: The root of the sum of `squares` over all cells.
        oscillation: The same for the oscillation alone.
        field_norm: The norm of the field itself.
    """

    squares: np.ndarray
    of_known: np.ndarray
    stubborn: np.ndarray
    energy: np.ndarray
    total: float
    oscillation: float
    field_norm: float

    @property
    def relative(self) -> float:
        """The total over the field's norm."""
        return ratio(self.total, self.field_norm)


def local_errors(estimate: Estimate, loads: Loads | None = None) -> LocalErrors:
    """Add to eta what it does not see of each cell's own error, and measure the field. Collective.

    Args:
        loads: Those of the solve, if they are at hand.
    """
    pair = PostprocessedPair(estimate)
    on_mesh, degrees = pair.on_mesh, pair.degrees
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
        gauss_points = physical_points(on_mesh, degrees + 1)
        with parallel.together(on_mesh.comm):
            parallel.threaded(measure, (points for _, points in gauss_points))
        density, missed = energy / volumes(on_mesh.cells), Oscillation.of(on_mesh, degrees, loads)
        unseen = missed.data + (missed.walls + missed.model) * undamped_densities(on_mesh, density)
        squares = estimate.eta_K**2 + of_known + unseen
    sums = parallel.total(on_mesh.comm, np.array([squares.sum(), unseen.sum(), energy.sum()]))
    return LocalErrors(
        squares, of_known, unseen + of_known * _beside_poles(on_mesh), density, *np.sqrt(sums).tolist()
    )


def undamped_densities(on_mesh: ProblemOnMesh, densities: np.ndarray) -> np.ndarray:
    """Give the cells of a PML the mean energy density of the others. Collective.

    Within a PML the field starts as large as outside, and the oscillation counts its decay.
    """
    return np.where(on_mesh.materials.absorbing, Resolution(on_mesh.materials).mean(densities), densities)


def _beside_poles(on_mesh: ProblemOnMesh) -> np.ndarray:
    """Return the mask of the cells that are so near to a point source that no polynomial holds its field."""
    cells = on_mesh.cells
    distances = np.linalg.norm(cells.centres[:, None] - on_mesh.poles, axis=2).min(axis=1, initial=np.inf)
    return distances < BESIDE_POLE * cells.diameters

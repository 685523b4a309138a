"""The error that each cell makes by itself."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.estimation import oscillation
from hdg_helmholtz.estimation.delivered import Delivered, audible, energy_density, known_pair, physical_points
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.geometry.points import Points, volumes
from hdg_helmholtz.timing import stage


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """All that can be known of the error without a second solve.

    Attributes:
        squares: For each cell, eta_K^2, the oscillation and what is lost of the known fields.
        energy: The field's mean energy density in each cell.
        total: The root of the sum of the squares.
        oscillation: That of the oscillation alone.
        size: The field's norm.
    """

    squares: np.ndarray
    energy: np.ndarray
    total: float
    oscillation: float
    size: float


def local_errors(estimate: Estimate) -> LocalErrors:
    """Collective."""
    field = Delivered(estimate)
    problem, cells = field.problem, field.problem.domain.cells
    absorbing = problem._materials.absorbing
    energy, lost = np.zeros((2, cells.count))

    def measure(points: Points) -> None:
        (u, q), known = field.remainder(points), known_pair(problem, points)
        if problem._known:
            u, q = u + known[0], q + known[1]
            lost[points.index] = points.integral(energy_density(problem, points, *field.lost(points, known)))
        energy[points.index] = points.integral(
            energy_density(problem, points, u, q) * audible(problem, points)
        )

    with stage("assess"):
        with parallel.together(cells.comm):
            parallel.threaded(measure, physical_points(problem, field.degree + 1))
        density = energy / volumes(cells)
        # Within a PML the field starts as large as outside, and the oscillation counts its decay.
        mean = cells.comm.allreduce(energy.sum()) / cells.comm.allreduce(volumes(cells) @ ~absorbing)
        exposed = np.where(absorbing, mean, density)
        unseen = oscillation.of_data(problem, field.degree) + oscillation.of_shape(
            problem, field.degree, density
        )
        unseen += oscillation.of_media(problem, field.degree) * exposed
        unseen += oscillation.of_walls(problem, field.degree) * exposed
        squares = estimate._eta_K**2 + lost + unseen
    sums = parallel.total(cells.comm, np.array([squares.sum(), unseen.sum(), energy.sum()]))
    return LocalErrors(squares, density, *np.sqrt(sums).tolist())

"""Several passes of refinement between two solves, led by a forecast of each cell's error."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.marking import largest_share
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.cost import typical_degree, work
from hdg_helmholtz.estimation.norms import cutoff_radius
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.refinement import Refinement
from hdg_helmholtz.model.known import KnownField
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

SMALLEST_CELL = 1e-12  # Of its coordinates: a cell so small is round-off, and is not split again.
SHORTEST_EDGE = 1e-100  # At the origin, the volume of a smaller cell would underflow.
MOST_PASSES = 100  # Between two solves. Each halves the worst cells, so these gain 10 to 15 digits in size.
OVERSHOOT = 1.1  # A pass marks this much more than is predicted to suffice, to save a last small one.
SPARE_DEGREE = 0.25  # A child loses a degree that gains less than this share of what a step must gain.
LEVEL_STEPS = 20  # Newton's method finds that gain in fewer.
# Near a point source, a cell spans at most the first times its distance, or the second times the cutoff.
NEAR_SOURCE, AT_SOURCE = 1.5, 0.7


@dataclass
class Room:
    """How far one refinement may go.

    Attributes:
        keeps_degrees: Whether only the mesh may change.
        most_work: That up to which the forecast is trusted.
        obstacle: The name of the limit that has stopped a pass, if any has.
    """

    limits: Limits
    keeps_degrees: bool
    most_work: float = math.inf
    obstacle: str = ""

    def admits(self, degrees: np.ndarray) -> bool:
        """Tell whether cells of these degrees can be solved and verified. Collective."""
        comm, dim = self.limits.comm, self.limits.dim
        size = (
            comm.allreduce(len(degrees)),
            typical_degree(comm, dim, degrees),
            int(parallel.largest(comm, degrees)),
        )
        if exceeded := self.limits.exceeded(*size):
            self.obstacle = exceeded
        return not exceeded and comm.allreduce(float(work(dim, degrees).sum())) <= self.most_work


def sized(
    on_mesh: ProblemOnMesh,
    degrees: np.ndarray,
    diameters: np.ndarray,
    sources: list[KnownField],
    most_cells: float,
) -> tuple[Domain, np.ndarray]:
    """Refine to the given diameters and around some point sources, or nearly to `most_cells`. Collective.

    Returns:
        The new domain, and the degrees that its cells inherit.
    """
    comm, refinement = on_mesh.comm, Refinement(on_mesh.domain)
    while True:
        wanted = diameters
        for known in sources:
            distance = np.linalg.norm(refinement.vertices.mean(axis=1) - known.pole, axis=1)
            near_source = np.maximum(NEAR_SOURCE * distance, AT_SOURCE * cutoff_radius(on_mesh, known))
            wanted = np.minimum(wanted, near_source)
        excess = refinement.edge_lengths().max(axis=1) / wanted
        marked = excess > max(1, parallel.largest(comm, excess) / 2)
        if (
            not parallel.anywhere(comm, marked)
            or comm.allreduce(len(marked) + int(marked.sum())) > most_cells
        ):
            break
        parents, _ = (trial := copy.copy(refinement)).bisect(marked)
        if comm.allreduce(len(parents)) > most_cells:
            break
        refinement, diameters, degrees = trial, diameters[parents], degrees[parents]
    refined, (degrees,) = refinement.finish(degrees)
    return refined, degrees


def graded(domain: Domain, forecast: Forecast, target: float, room: Room) -> tuple[Domain, np.ndarray]:
    """Raise degrees and split cells until the forecast's squares add up to `target`. Collective.

    Each pass takes the steps that gain most for their work. It stops early if there is no room for one.

    Returns:
        The new domain, and the degrees of its cells.
    """
    comm, refinement, may_split = domain.comm, Refinement(domain), True
    for _ in range(MOST_PASSES):
        if (excess := comm.allreduce(float(forecast.squares.sum())) - target) <= 0:
            break
        highest = (
            0 if room.keeps_degrees else room.limits.highest_degree(comm.allreduce(len(forecast.squares)))
        )
        splittable = may_split & _above_round_off(refinement)
        raising = (forecast.degrees < highest) & (forecast.prefers_degree() | ~splittable)
        gains, costs = forecast.next_step(raising)
        gains = np.where(raising | splittable, gains, 0)
        level = _least_gain(comm, forecast.squares, gains / costs, target)
        marked = (gains > level * costs) & largest_share(comm, gains / costs, gains, OVERSHOOT * excess)
        if not parallel.anywhere(comm, marked):
            break

        trial, following = copy.copy(refinement), forecast.raised(marked & raising)
        if parallel.anywhere(comm, marked & ~raising):
            parents, inside = trial.bisect(marked & ~raising)
            children = (np.bincount(parents)[parents] > 1) & (not room.keeps_degrees)
            following = following.inherited(parents, inside).lowered(children, SPARE_DEGREE * level)
        if room.admits(following.degrees):
            refinement, forecast = trial, following
        elif may_split and comm.allreduce(len(following.degrees)) > room.limits.cells:
            may_split = False
        else:
            break
    refined, (degrees,) = refinement.finish(forecast.degrees, weights=forecast.work())
    return refined, degrees


def _above_round_off(refinement: Refinement) -> np.ndarray:
    """Return the mask of the cells that are large enough to be split."""
    round_off = SMALLEST_CELL * np.abs(refinement.vertices).max(axis=(1, 2)) + SHORTEST_EDGE
    return refinement.edge_lengths().max(axis=1) > round_off


def _least_gain(comm: MPI.Comm, squares: np.ndarray, gains: np.ndarray, target: float) -> float:
    """Return the gain for each unit of work that a step must have. Collective.

    The squares would add up to the target if every cell above this level were refined down to it.
    """
    level, squares_per_gain = 0.0, quotients(squares, gains)
    for _ in range(LEVEL_STEPS):
        above = gains > level
        kept, slope = parallel.total(comm, np.array([squares[~above].sum(), squares_per_gain[above].sum()]))
        if not slope or kept >= target:  # The cells that cannot be refined are too much already.
            return level or parallel.largest(comm, gains) / 2
        level = (target - kept) / slope
    return level

"""The size of the error, pollution included, from a second solve of one degree more.

With d the difference between the two solutions, and a prime for the second, the squared error is the sum of

    d^2               pollution, resonance, and the errors of the PML and the geometry;
    (1.35 eta')^2     singularities, of which d sees little;
    oscillation'^2    narrow features that both solves miss;
    shared^2          what the second solve keeps of the pollution or of a resonance's error;
    echo^2            waves that come back from the end of a PML;
    stretch^2         what follows from the field's dependence on the PML's stretch.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.arithmetic import ratio
from hdg_helmholtz.discretization.fields import Pair, known_pair
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation import blind_spots
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.local import LocalErrors, local_errors
from hdg_helmholtz.estimation.norms import PostprocessedPair, physical_norm
from hdg_helmholtz.estimation.second_solve import SecondSolve, second_solve
from hdg_helmholtz.estimation.sensitivity import StretchDependence, layer_squares
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.timing import stage

# The most of the pollution that the second solve is taken to keep. So d is never multiplied by more than 5.
MOST_KEPT = 0.8
# A coarse layer lets noise through to its end, which d sees already. So many local errors are no echo.
ECHO_NOISE = 2


@dataclass(frozen=True, eq=False)
class Assessment:
    """A relative error, and those of its causes that the solution's own indicators do not show.

    Attributes:
        error: The estimated relative error, or NaN if no second solve was made.
        of_outputs: For a tolerance on outputs, the errors of each one's values. `error` is the largest.
    """

    error: float
    echo: float = 0
    resonance: blind_spots.Resonance | None = None
    stretch: StretchDependence = field(default_factory=StretchDependence)
    of_outputs: tuple[np.ndarray, ...] = ()


def assess(estimate: Estimate) -> float:
    """Estimate the relative error of nu and q_h, pollution included. Collective.

    The norm is (omega^2 |u - nu|^2 + |q - q_h|^2)^(1/2), weighted by the media, outside any PML. This is an
    estimate, not a bound, and it costs a solve of one degree more.
    """
    solution = checks.instance(estimate, "estimate", Estimate).solution
    with Solver(solution.hybrid.options if solution.hybrid else Options()) as solver:
        return assessed(estimate, local_errors(estimate), second_solve(solution, solver)).error


def assessed(first: Estimate, local: LocalErrors, verifying: SecondSolve) -> Assessment:
    """Add up the terms of the error. Collective."""
    second, solution, mode = verifying.estimate, verifying.estimate.solution, verifying.mode
    second_local = local_errors(second, verifying.loads)
    norm = second_local.field_norm

    with stage("assess"):
        d = _difference(PostprocessedPair(first), PostprocessedPair(second))
        singular = _physical_eta(second, blind_spots.singular_factors(solution.problem.on_mesh))
        resonance = blind_spots.resonance(mode, norm) if mode else None
        shared = _shared_pollution(d, (first, local), (second, second_local))
        if resonance:
            shared = max(shared, math.sqrt((d + resonance.error * norm) ** 2 - d**2))
        echo, stretch = 0.0, StretchDependence()
        if verifying.stretch_change is not None:
            sensitivity = _norm_of_change(verifying, verifying.stretch_change)
            returning = blind_spots.echo(first, norm)
            in_layers = math.sqrt(solution.problem.domain.comm.allreduce(layer_squares(first).sum()))
            stretch = StretchDependence(
                ratio(sensitivity, norm), ratio(d, norm), ratio(in_layers, norm), returning
            )
            echo = max(0, returning - ECHO_NOISE * ratio(local.total, norm))

    error = ratio(math.hypot(d, singular, second_local.oscillation, shared), norm)
    return Assessment(math.hypot(error, echo, stretch.error), echo, resonance, stretch)


def _norm_of_change(verifying: SecondSolve, traces: np.ndarray) -> float:
    """Return the norm, outside any PML, of the field that has these traces and no source."""
    operator = verifying.operator
    u, q = operator.condensed.recover(traces, None)

    def pair(degree: int, points: Points) -> Pair:
        return points.values(points.take(u, degree)), points.values(points.take(q, degree))

    return physical_norm(operator.problem.on_mesh, operator.degrees, pair)


def _shared_pollution(d: float, *solves: tuple[Estimate, LocalErrors]) -> float:
    """Return the part of the pollution that d misses, because the second solve has it too.

    Pollution goes as the square of the local error. Where one degree more gains little, as at a corner, the
    second solve keeps much of it.
    """
    before, after = (math.hypot(_physical_eta(each), local.oscillation) for each, local in solves)
    kept = min(ratio(after, before) ** 2, MOST_KEPT)
    seen_in_d = max(0, d**2 - solves[0][1].total ** 2)
    return math.sqrt(seen_in_d * (1 / (1 - kept) ** 2 - 1))


def _physical_eta(estimate: Estimate, factors: np.ndarray | float = 1) -> float:
    """Return eta outside any PML. What a PML reflects is pollution, which d sees."""
    on_mesh = estimate.solution.problem.on_mesh
    return parallel.norm(on_mesh.comm, (factors * estimate.eta_K)[~on_mesh.materials.absorbing])


def _difference(first: PostprocessedPair, second: PostprocessedPair) -> float:
    """Return d."""
    on_mesh, other = first.on_mesh, second.on_mesh

    def less_first(theirs: np.ndarray, ours: np.ndarray) -> np.ndarray:
        theirs[..., : ours.shape[-1]] -= ours
        return theirs

    def difference(degree: int, points: Points) -> Pair:
        """`degree` is that of the second nu."""
        u = points.values(less_first(points.take(second.nu, degree), points.take(first.nu, degree - 1)))
        q = points.values(less_first(points.take(second.q, degree - 1), points.take(first.q, degree - 2)))
        if not on_mesh.known:
            return u, q
        known = known_pair(on_mesh, points)
        missed = first.projection_error(points, known)
        theirs = known if other is on_mesh else known_pair(other, points)
        return u + missed[0] + (theirs[0] - known[0]), q + missed[1] + (theirs[1] - known[1])

    return physical_norm(on_mesh, second.degrees + 1, difference)

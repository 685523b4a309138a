"""The size of the error, pollution included, from a second solve of one degree more.

With d the difference between the two solutions, and a prime for the second,

    error^2 = d^2 + (1.35 eta')^2 + oscillation'^2 + (what d misses of the pollution)^2 + echo^2
              + (what the dependence on the PML's stretch implies)^2.

d sees pollution but little of a singularity; eta' sees the singularity.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.functions import to_coefficients, to_function
from hdg_helmholtz.discretization.loads import loads_of
from hdg_helmholtz.discretization.resonance import nearest_mode
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation import blind_spots, indicators
from hdg_helmholtz.estimation.delivered import (
    Delivered,
    energy_density,
    known_pair,
    physical_points,
    ratio,
)
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.local import LocalErrors, local_errors
from hdg_helmholtz.estimation.sensitivity import StretchDependence, layer_squares, stretch_sensitivity
from hdg_helmholtz.geometry.curving import raise_order
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

STRONGER = 1.2  # The second solve's PML, so that d sees what the first one reflects.
SLOWEST = 0.8  # The most of the pollution that the second solve is taken to keep.


@dataclass(frozen=True, eq=False)
class Assessment:
    """A relative error, and those of its causes that the solution's own indicators do not show."""

    error: float
    echo: float = 0
    resonance: blind_spots.Resonance | None = None
    stretch: StretchDependence = field(default_factory=StretchDependence)


def assess(estimate: Estimate) -> float:
    """The estimated relative error of nu and q_h, pollution included. Collective.

    The norm is (omega^2 |u - nu|^2 + |q - q_h|^2)^(1/2), weighted by the media, outside any PML. This is an
    estimate, not a bound, and it costs a solve of one degree more.
    """
    checks.instance(estimate, "estimate", Estimate)
    return assessed(estimate, local_errors(estimate)).error


def assessed(estimate: Estimate, local: LocalErrors) -> Assessment:
    solution = estimate.solution
    stricter = _stricter(solution.problem)
    loads = loads_of(stricter, solution.degree + 1)
    with Solver(solution._options) as solver:
        operator = solver.factor(stricter, solution.degree + 1)
        (x,) = operator.solve([loads])
        mode = nearest_mode(operator, loads)
        sensitivity = stretch_sensitivity(operator, loads, x) if stricter.pml else 0.0
    finer_local = local_errors(finer := indicators.estimate(operator.recover(stricter, loads, x)))
    del operator
    size, eta, finer_eta = finer_local.size, _physical_eta(estimate), _physical_eta(finer)
    with stage("assess"):
        d = _distance(Delivered(estimate), Delivered(finer))
        echo = blind_spots.echo(estimate, size) if solution.problem.pml else 0.0
        in_layers = (
            math.sqrt(stricter.domain.comm.allreduce(layer_squares(estimate).sum())) if stricter.pml else 0
        )
        stretch = StretchDependence(ratio(sensitivity, size), ratio(d, size), ratio(in_layers, size), echo)
        echo = max(0, echo - 2 * ratio(local.total, size))  # A coarse layer lets noise through, which d sees.
        resonance = blind_spots.resonance(mode, size) if mode else None

    kept = ratio(math.hypot(finer_eta, finer_local.oscillation), math.hypot(eta, local.oscillation)) ** 2
    singular = _physical_eta(finer, blind_spots.shortfall(finer.solution.problem)) ** 2
    # Pollution goes as eta^2. Where one degree more gains little, as at a corner, d holds only part of it.
    missed = max(0, d**2 - local.total**2) * (1 / (1 - min(kept, SLOWEST)) ** 2 - 1)
    if resonance:
        missed = max(missed, (d + resonance.error * size) ** 2 - d**2)
    error = ratio(math.sqrt(d**2 + singular + finer_local.oscillation**2 + missed), size)
    return Assessment(math.hypot(error, echo, stretch.error), echo, resonance, stretch)


def _physical_eta(estimate: Estimate, weights: np.ndarray | float = 1) -> float:
    """What a PML reflects is pollution, which d sees."""
    problem = estimate.solution.problem
    eta_K = (weights * estimate._eta_K)[~problem._materials.absorbing]
    return math.sqrt(problem.domain.comm.allreduce(eta_K @ eta_K))


def _stricter(problem: Problem) -> Problem:
    """The problem with its other approximations improved along with the degree."""
    domain = raise_order(problem.domain, problem.domain.cells.geometric_order + 1)
    if domain is problem.domain and not problem.pml:
        return problem
    return problem.replace(domain=domain, pml=[scaled(pml, STRONGER) for pml in problem.pml])


def _distance(coarse: Delivered, fine: Delivered) -> float:
    problem, domain = coarse.problem, coarse.problem.domain
    if (other := fine.problem.domain).mesh is not domain.mesh:  # A moved vertex may change a cell's frame.
        fine.nu, fine.q = (
            to_coefficients(domain, to_function(other, part, "")) for part in (fine.nu, fine.q)
        )
    fine.nu[..., : coarse.nu.shape[-1]] -= coarse.nu
    fine.q[..., : coarse.q.shape[-1]] -= coarse.q

    def integral(points: Points) -> float:
        u, q = fine.remainder(points)
        if problem._known:
            known = known_pair(problem, points)
            lost = coarse.lost(points, known)
            theirs = known if fine.problem is problem else known_pair(fine.problem, points)
            u, q = u + lost[0] + (theirs[0] - known[0]), q + lost[1] + (theirs[1] - known[1])
        return float(points.integral(energy_density(problem, points, u, q)).sum())

    with parallel.together(domain.comm):
        own = sum(parallel.threaded(integral, physical_points(problem, fine.degree + 1)))
    return float(np.sqrt(domain.comm.allreduce(own)))

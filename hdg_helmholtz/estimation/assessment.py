"""The size of the error, pollution included, from a second solve of one degree more.

With d the difference between the two solutions, and a prime for the second,

    error^2 = d^2 + (1.35 eta')^2 + oscillation'^2 + (what d misses of the pollution)^2.

d sees pollution but little of a singularity; eta' sees the singularity.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.functions import to_coefficients, to_function
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation import indicators, oscillation
from hdg_helmholtz.estimation.delivered import (
    Delivered,
    audible,
    energy_density,
    known_pair,
    physical_points,
    ratio,
)
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.geometry.curving import raise_order
from hdg_helmholtz.geometry.points import Points, volumes
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

STRONGER = 1.2  # The second solve's PML, so that d sees what the first one reflects.
SHORTFALL = 1.35  # At a singularity, the true error over eta; measured from 1.1 to 1.5.
SLOWEST = 0.8  # The most of the pollution that the second solve is taken to keep.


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
        unseen = oscillation.of_data(problem, field.degree) + oscillation.of_shape(
            problem, field.degree, density
        )
        squares = estimate._eta_K**2 + lost + unseen
    sums = parallel.total(cells.comm, np.array([squares.sum(), unseen.sum(), energy.sum()]))
    return LocalErrors(squares, density, *np.sqrt(sums).tolist())


def assess(estimate: Estimate) -> float:
    """The estimated relative error of nu and q_h, pollution included. Collective.

    The norm is (omega^2 |u - nu|^2 + |q - q_h|^2)^(1/2), weighted by the media, outside any PML. This is an
    estimate, not a bound, and it costs a solve of one degree more.
    """
    checks.instance(estimate, "estimate", Estimate)
    return assessed(estimate, local_errors(estimate))


def assessed(estimate: Estimate, local: LocalErrors) -> float:
    solution = estimate.solution
    with Solver(**solution._options) as solver:
        finer = indicators.estimate(
            solver.solve(_stricter(solution.problem), solution.degree + 1, quiet=True)
        )
    finer_local = local_errors(finer)
    with stage("assess"):
        d = _distance(Delivered(estimate), Delivered(finer))

    # Pollution goes as eta^2. Where one degree more gains little, as at a corner, d holds only part of it.
    eta, finer_eta = _physical_eta(estimate), _physical_eta(finer)
    kept = min(SLOWEST, ratio(finer_eta, eta) ** 2)
    missed = max(0, d**2 - local.total**2) * (1 / (1 - kept) ** 2 - 1)
    return ratio(math.hypot(d, SHORTFALL * finer_eta, finer_local.oscillation, missed**0.5), finer_local.size)


def _physical_eta(estimate: Estimate) -> float:
    """What a PML reflects is pollution, which d sees."""
    problem = estimate.solution.problem
    eta_K = estimate._eta_K[~problem._materials.absorbing]
    return math.sqrt(problem.domain.comm.allreduce(eta_K @ eta_K))


def _stricter(problem: Problem) -> Problem:
    """The problem with its other approximations improved along with the degree."""
    domain = raise_order(problem.domain, problem.domain.cells.geometric_order + 1)
    if domain is problem.domain and not problem.pml:
        return problem
    layers = [replace(pml, reflection=max(pml.reflection**STRONGER, 1e-300)) for pml in problem.pml]
    return problem.replace(domain=domain, pml=layers)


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

"""Solving to a tolerance: resolve the waves, grade the mesh where eta asks for it, and verify."""

import itertools
import logging
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity import grading
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.solver import MAX_DEGREE, checked_degree, solve_quietly
from hdg_helmholtz.estimation import oscillation
from hdg_helmholtz.estimation.assessment import Assessment, assessed
from hdg_helmholtz.estimation.delivered import ratio
from hdg_helmholtz.estimation.indicators import Estimate, estimate
from hdg_helmholtz.estimation.local import LocalErrors, local_errors
from hdg_helmholtz.estimation.sensitivity import NOISE, layer_squares
from hdg_helmholtz.exceptions import InputError, SolverError
from hdg_helmholtz.geometry.curving import raise_order
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

logger = logging.getLogger("hdg_helmholtz")

SAFETY = 1.5  # A tolerance is met when `assess`, times this, is within it.
AIM = 0.3  # Of the tolerance: the error that a new mesh is built for.
GROWTH = 12  # The most that a mesh grows between two solves.
PATIENCE = 4  # Steps without progress before giving up.
STRETCH = ", which comes from the PML's stretch"
DEPENDS_ON_STRETCH = (
    "Stopped because the field depends on the PML's stretch, as the true one does not. Within a layer, no "
    "medium, impedance or wall may change along the direction in which it stretches."
)


@dataclass(frozen=True, eq=False)
class Result:
    """A solution with its verdict.

    Attributes:
        error: The estimated relative error, as `assess` gives it; NaN if none was computed.
        converged: Whether a tolerance was verified.
        reason: Why the run ended, in a sentence.
        history: For each solve its step, degree, cells, unknowns, eta, error and seconds.
    """

    estimate: Estimate
    error: float
    converged: bool
    reason: str
    history: list[dict[str, float]] = field(repr=False)

    @property
    def solution(self) -> Solution:
        return self.estimate.solution

    @property
    def frequency(self) -> float:
        """In Hz."""
        return self.solution.problem.frequency


def record(step: int, estimated: Estimate, error: float, seconds: float) -> dict[str, float]:
    """One row of a history."""
    solution = estimated.solution
    size = {"degree": solution.degree, "cells": solution.cells, "unknowns": solution.unknowns}
    return {"step": step, **size, "eta": estimated.eta, "error": error, "seconds": seconds}


def solve_to_tolerance(
    problem: Problem,
    tol: float,
    *,
    degree: int | None = None,
    max_cells: int | None = None,
    max_memory: float | None = None,
    max_seconds: float | None = None,
    **options: Any,
) -> Result:
    """Refine the problem's mesh until the relative error is verified to be at most `tol`. Collective.

    At a limit it returns the last solution, with `converged=False` and the reason.

    Args:
        degree: By default, the one that promises to be fastest.
        max_memory: In bytes, over all ranks. The default is what the machine has free.
        max_seconds: No step begins that is expected to end later.
        options: Those of `solve`.
    """
    limits: dict = {"max_cells": max_cells, "max_memory": max_memory, "max_seconds": max_seconds}
    return deque(attempts(problem, tol, degree=degree, **limits, **options), maxlen=1)[0]


def attempts(
    problem: Problem,
    tol: float,
    *,
    degree: int | None = None,
    max_cells: int | None = None,
    max_memory: float | None = None,
    max_seconds: float | None = None,
    **options: Any,
) -> Iterator[Result]:
    """The steps of `solve_to_tolerance`. All but the last have an empty reason."""
    tol, checked = checked_tolerance(tol), Options(**options)
    limits = Limits(checks.instance(problem, "problem", Problem), checked, max_cells, max_memory, max_seconds)
    degree = (
        best_degree(Resolution(problem._materials), tol, limits)
        if degree is None
        else checked_degree(problem, degree)
    )
    problem = _resolved(problem, degree, tol, limits)
    history: list[dict[str, float]] = []
    progress: list[float] = []
    pollution = 0.0  # Over the square of the local error, to which it is proportional.
    allowed_dependence, strengthened = tol, 0.0

    for step in itertools.count():
        start, cells = limits.elapsed(), problem.domain.cells
        estimated = estimate(solve_quietly(problem, degree, checked))
        local = local_errors(estimated)
        limits.record(cells.global_count, degree, limits.elapsed() - start)
        progress.append(seen := ratio(local.total, local.size))

        verdict, reason = Assessment(math.nan), ""
        if SAFETY * math.hypot(seen, pollution * seen**2) <= tol:
            verdict = _verified(estimated, local, limits)
            blind = _blind_spot(verdict, tol)
            pollution = 0 if blind else ratio(math.sqrt(max(0, verdict.error**2 - seen**2)), seen**2)
        if not _met(verdict, tol, allowed_dependence):
            stretch = verdict.stretch
            too_sensitive = stretch.worst_error > allowed_dependence
            unexplained = too_sensitive and stretch.is_inherent
            if len(progress) > PATIENCE and not min(progress[-PATIENCE:]) < 0.8 * min(progress[:-PATIENCE]):
                reason = f"Stopped because refinement no longer reduces the error{_blind_spot(verdict, tol)}."
            elif unexplained and strengthened and verdict.stretch.worst_error > strengthened / 2:
                reason = DEPENDS_ON_STRETCH
            elif unexplained:
                strengthened = verdict.stretch.worst_error
                allowed_dependence = min(tol, strengthened / 2)
                following = _strengthened(problem, degree, tol, limits)
            elif too_sensitive and (SAFETY * verdict.error <= tol or _blind_spot(verdict, tol) == STRETCH):
                following, reason = _with_better_layers(
                    estimated, local, verdict, allowed_dependence, tol, limits
                )
            else:
                following, reason = _improved(
                    estimated, local, verdict, _goal(seen, pollution, tol), tol, limits
                )
            if reason and math.isnan(verdict.error):
                verdict = _verified(estimated, local, limits)
        error = max(verdict.error, strengthened) if reason == DEPENDS_ON_STRETCH else verdict.error
        if converged := _met(verdict, tol, allowed_dependence):
            reason = f"The tolerance of {tol:g} was met."
        if local.size == 0 and (problem._sources or problem._boundary.varies):
            converged, reason = False, "The source and the data were zero wherever they were sampled."
        history.append(record(step, estimated, error, limits.elapsed() - start))
        logger.info("step %d: %d cells, local error %.2e, error %.2e", step, cells.global_count, seen, error)
        yield Result(estimated, error, converged, reason, list(history))
        if reason:
            return
        problem = following
        del estimated, local, verdict


def checked_tolerance(tol: Any) -> float:
    if not 1e-13 <= checks.positive(tol, "The tolerance") < 1:
        raise InputError(
            f"The tolerance is a relative error from 1e-13 to below 1, such as 0.01; not {tol!r}."
        )
    return float(tol)


def best_degree(resolution: Resolution, tol: float, limits: Limits) -> int:
    """The degree of least expected time within the limits or, failing that, of least error. Collective."""
    cells = resolution.cells

    def rank(degree: int) -> tuple[float, float]:
        needed, most = expected_cells(resolution, degree, tol), limits.tightest(degree)[0]
        if cells.global_count > max(most, cells.global_count * (most == limits.cells)):
            return math.inf, degree
        at_corners = (3**degree / (AIM * tol)) ** (cells.dim / (degree + 1))  # As measured on the L-shape.
        seconds = sum(limits.cost(needed + at_corners, p).seconds for p in (degree, degree + 1))
        return max(1, needed / most) ** (degree + 1), seconds

    return min(range(1, MAX_DEGREE[cells.dim] + 1), key=rank)


def expected_cells(resolution: Resolution, degree: int, tol: float) -> float:
    """How many cells the waves alone will need. Collective."""
    cells = resolution.cells
    bisections = np.ceil(cells.dim * np.log2(cells.diameters / resolution.diameters(degree, AIM * tol)))
    return cells.comm.allreduce(float((2 ** np.maximum(bisections, 0)).sum()))


def _resolved(problem: Problem, degree: int, tol: float, limits: Limits) -> Problem:
    """The problem on a mesh that should do, unless the field has singularities."""
    if problem.domain.cells.global_count > limits.fitting(degree):
        raise SolverError(
            f"One solve of degree {degree} on the given mesh needs more than the "
            f"{limits.memory / 1e9:.3g} GB of memory that are allowed or free. Start from a coarser mesh."
        )
    with stage("refine"):
        diameters = Resolution(problem._materials).diameters(degree, AIM * tol)
        domain = grading.sized(
            problem, raise_order(problem.domain, degree + 1), diameters, limits.tightest(degree)[0]
        )
    return problem if domain is problem.domain else problem.replace(domain=domain)


def _verified(estimated: Estimate, local: LocalErrors, limits: Limits) -> Assessment:
    fits = limits.allow_verification(estimated.solution.cells, estimated.solution.degree)
    return assessed(estimated, local) if fits else Assessment(math.nan)


def _met(verdict: Assessment, tol: float, allowed_dependence: float) -> bool:
    return SAFETY * verdict.error <= tol and verdict.stretch.worst_error <= allowed_dependence


def _strengthened(problem: Problem, degree: int, tol: float, limits: Limits) -> Problem:
    return _resolved(problem.replace(pml=[scaled(pml, 3) for pml in problem.pml]), degree, tol, limits)


def _with_better_layers(
    estimated: Estimate, local: LocalErrors, verdict: Assessment, allowed: float, tol: float, limits: Limits
) -> tuple[Problem, str]:
    """The problem whose layers err so little that a fault of theirs could no longer hide behind that."""
    problem, degree, stretch = estimated.solution.problem, estimated.solution.degree, verdict.stretch
    if NOISE * stretch.echo > stretch.sensitivity:
        return _strengthened(problem, degree, tol, limits), ""
    squares = layer_squares(estimated)
    if stretch.error > 0:  # The layers' own errors are too small to be the cause, so others are amplified.
        squares = np.maximum(squares, local.squares)
    goal = math.sqrt(problem.domain.comm.allreduce(squares.sum())) * AIM * allowed / stretch.worst_error
    return _refined(problem, degree, estimated, replace(local, squares=squares), goal, limits)


def _blind_spot(verdict: Assessment, tol: float) -> str:
    """The end of a sentence, if much of the error has a cause that the solution's indicators do not show."""
    large = max(AIM * tol, verdict.error / 2)
    if verdict.echo > large:
        return ", which comes from waves that the PML hardly damps"
    if verdict.stretch.error > large:
        return STRETCH
    return ", which comes from a resonance" if verdict.resonance and verdict.resonance.error > large else ""


def _goal(seen: float, pollution: float, tol: float) -> float:
    """The local error s for which s^2 + (pollution s^2)^2 is the square of the aim."""
    aim = AIM * tol
    goal = aim * math.sqrt(2 / (1 + math.hypot(1, 2 * pollution * aim))) if math.isfinite(pollution) else aim
    return min(goal, seen / 2)


def _improved(
    estimated: Estimate, local: LocalErrors, verdict: Assessment, goal: float, tol: float, limits: Limits
) -> tuple[Problem, str]:
    """The next problem, or the reason why there is none."""
    problem, degree = estimated.solution.problem, estimated.solution.degree
    if not _blind_spot(verdict, tol):
        return _refined(problem, degree, estimated, local, goal * local.size, limits)
    mode = verdict.resonance
    if mode is None or verdict.echo > mode.error:
        return _strengthened(problem, degree, tol, limits), ""
    doubt = min(0.05, AIM * tol / mode.share, mode.doubt / 4)
    return _refined(
        problem, degree, mode.estimate, mode.local, mode.local.total * (doubt / mode.doubt) ** 0.5, limits
    )


def _refined(
    problem: Problem, degree: int, guide: Estimate, local: LocalErrors, goal: float, limits: Limits
) -> tuple[Problem, str]:
    """The problem on a mesh where the guide's local errors fall to the goal, or the reason why not."""
    count, (most, limit) = problem.domain.cells.global_count, limits.tightest(degree)
    allowed = min(most, max(GROWTH * count, 2000))
    with stage("refine"):
        singular = grading.singular_vertices(guide, local)
        domain = grading.graded(problem.domain, guide.solution.degree, local.squares, singular, goal, allowed)
        if domain is problem.domain:
            return problem, f"Stopped at {limit}." if most < GROWTH * count else "Stopped at round-off."

        problem = problem.replace(domain=domain)
        # Narrow data need many passes, but no solve between them. A mode has no data.
        for _ in range(grading.PASSES if guide.solution.degree == degree else 0):
            squares = oscillation.of_data(problem, degree)
            smooth = np.zeros_like(problem.domain.cells.exterior)
            domain = grading.graded(problem.domain, degree, squares, smooth, goal, allowed)
            if domain is problem.domain:
                break
            problem = problem.replace(domain=domain)
    return problem, ""

"""The goals that ask for no tolerance: one solve, and the paper's adaptive loop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.loop import Goal, SavedStep, results
from hdg_helmholtz.adaptivity.marking import doerfler
from hdg_helmholtz.adaptivity.result import Result, Status, Verdict
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.solving import checked_degree, solve_quietly, solve_with_warnings
from hdg_helmholtz.estimation import assessment, indicators
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.postprocessing import SIGNS
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.refinement import refine
from hdg_helmholtz.model.problem import Problem

THETA = 0.5  # The paper's share of eta^2 for Doerfler's marking.


@dataclass
class OneSolve(Goal):
    """One solve on the mesh as it is.

    Attributes:
        solution_of: Solves a problem. In a sweep it keeps MUMPS's analysis from one frequency to the next.
        assess: Whether to estimate the error by a second solve.
    """

    solution_of: Callable[[Problem], Solution]
    variant: str = "plus"
    assess: bool = False

    def solve(self, problem: Problem, index: int) -> Estimate:
        return indicators.estimate(self.solution_of(problem), self.variant)

    def judge(self, estimate: Estimate, index: int) -> Verdict:
        return _finished(estimate, self.assess, "No tolerance was asked for, so the error was not estimated.")


@dataclass
class PaperLoop(Goal):
    """Doerfler's marking at one degree, until the mesh or the number of steps reaches its limit.

    Attributes:
        assess: Whether to estimate the error of the last step by a second solve.
    """

    degree: int
    options: Options
    theta: float = THETA
    variant: str = "plus"
    assess: bool = False
    max_cells: float = math.inf
    max_steps: float = math.inf

    def resume(self, problem: Problem, saved: SavedStep) -> Problem:
        return problem.replace(domain=self._refined(saved.domain, saved.eta_K))

    def solve(self, problem: Problem, index: int) -> Estimate:
        # Only the last mesh is worth a warning, since the earlier ones are coarse on purpose.
        solve = solve_with_warnings if self._is_last(problem, index) else solve_quietly
        return indicators.estimate(solve(problem, self.degree, self.options), self.variant)

    def judge(self, estimate: Estimate, index: int) -> Verdict:
        if not self._is_last(estimate.solution.problem, index):
            return Verdict(Status.RUNNING)
        return _finished(estimate, self.assess, "The adaptive loop reached its limit.")

    def refine(self, estimate: Estimate) -> Problem:
        problem = estimate.solution.problem
        return problem.replace(domain=self._refined(problem.domain, estimate.eta_K))

    def _is_last(self, problem: Problem, index: int) -> bool:
        return problem.domain.cells.global_count >= self.max_cells or index + 1 >= self.max_steps

    def _refined(self, domain: Domain, eta_K: np.ndarray) -> Domain:
        return refine(domain, None if self.theta == 1 else doerfler(domain.comm, eta_K, self.theta))


@dataclass(frozen=True, eq=False)
class Step:
    """One pass through the paper's loop.

    Attributes:
        index: The step's number, which is 0 on the given mesh.
        seconds: The wall time of the refinement that led here, the solve and the estimate.
    """

    index: int
    estimate: Estimate
    seconds: float

    @property
    def solution(self) -> Solution:
        return self.estimate.solution

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self.solution.cells

    @property
    def unknowns(self) -> int:
        return self.solution.unknowns


def adapt(
    problem: Problem,
    degree: int,
    theta: float = THETA,
    variant: str = "plus",
    *,
    max_cells: int | None = None,
    max_steps: int | None = None,
    **options: Any,
) -> Iterator[Step]:
    """Yield the steps of the paper's adaptive loop: solve, estimate, mark, refine. Collective.

    It ends after the first step that reaches `max_cells` or `max_steps`; with neither, when you leave it.

    Args:
        theta: Doerfler's share of eta^2. 1 halves every edge of the mesh.
        options: Those of `solve`.
    """
    goal = PaperLoop(
        checked_degree(problem, degree),
        Options(**options),
        checked_theta(theta),
        checks.one_of(variant, "variant", SIGNS),
        max_cells=math.inf if max_cells is None else checks.whole(max_cells, "max_cells"),
        max_steps=math.inf if max_steps is None else checks.whole(max_steps, "max_steps"),
    )

    def steps() -> Iterator[Step]:
        for result in results(goal, problem):
            yield _as_step(result)
            del result  # So that its memory is free for the next solve.

    return steps()


def mark(estimate: Estimate, theta: float = THETA) -> np.ndarray:
    """Return the local indices of this rank's cells among the fewest with `theta` of eta^2. Collective."""
    domain = checks.instance(estimate, "estimate", Estimate).solution.problem.domain
    return np.flatnonzero(doerfler(domain.comm, estimate.eta_K, checked_theta(theta)))


def checked_theta(theta: Any) -> float:
    if checks.positive(theta, "theta") > 1:
        raise InputError(f"theta is a share of eta^2, so it must be at most 1, not {theta!r}.")
    return float(theta)


def _finished(estimate: Estimate, assess: bool, reason: str) -> Verdict:
    if assess:
        return Verdict(Status.FINISHED, "No tolerance was asked for.", assessment.assess(estimate))
    return Verdict(Status.FINISHED, reason)


def _as_step(result: Result) -> Step:
    row = result.history[-1]
    return Step(int(row["step"]), result.estimate, row["seconds"])

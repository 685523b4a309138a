"""The paper's adaptive loop: solve, estimate, mark, refine."""

import itertools
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.marking import doerfler
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.solver import checked_degree, solve_quietly, solve_with_warnings
from hdg_helmholtz.estimation.indicators import Estimate, estimate
from hdg_helmholtz.estimation.postprocessing import SIGNS
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.refinement import refine
from hdg_helmholtz.model.problem import Problem

logger = logging.getLogger("hdg_helmholtz")


@dataclass(frozen=True, eq=False)
class Step:
    """One pass through the loop.

    Attributes:
        index: From 0, on the given mesh.
        seconds: Wall time for the refinement that led here, the solve and the estimate.
    """

    index: int
    estimate: Estimate
    seconds: float

    @property
    def solution(self) -> Solution:
        return self.estimate.solution

    @property
    def cells(self) -> int:
        """On all ranks."""
        return self.solution.cells

    @property
    def unknowns(self) -> int:
        return self.solution.unknowns


def mark(estimate: Estimate, theta: float = 0.5) -> np.ndarray:
    """The local indices of this rank's cells among the fewest that hold `theta` of eta^2. Collective."""
    domain = checks.instance(estimate, "estimate", Estimate).solution.problem.domain
    return np.flatnonzero(doerfler(domain.comm, estimate._eta_K, checked_theta(theta)))


def next_problem(estimate: Estimate, theta: float) -> Problem:
    """The problem on the mesh that follows. Collective."""
    problem = estimate.solution.problem
    return problem.replace(domain=refine(problem.domain, None if theta == 1 else mark(estimate, theta)))


def adapt(
    problem: Problem,
    degree: int,
    theta: float = 0.5,
    variant: str = "plus",
    *,
    max_cells: int | None = None,
    max_steps: int | None = None,
    **options: Any,
) -> Iterator[Step]:
    """Yield the steps of the adaptive loop. Collective.

    It ends after the first step that reaches `max_cells` or `max_steps`; with neither, when you leave it.

    Args:
        theta: Doerfler's share of eta^2. 1 halves every edge of the mesh.
        options: Those of `solve`.
    """
    degree, theta, checked = checked_degree(problem, degree), checked_theta(theta), Options(**options)
    variant = checks.one_of(variant, "variant", SIGNS)
    most_cells = np.inf if max_cells is None else checks.whole(max_cells, "max_cells")
    most_steps = np.inf if max_steps is None else checks.whole(max_steps, "max_steps")

    def steps(problem: Problem) -> Iterator[Step]:
        start = time.perf_counter()
        for index in itertools.count():
            last = problem.domain.cells.global_count >= most_cells or index + 1 >= most_steps
            solve = solve_with_warnings if last else solve_quietly
            estimated = estimate(solve(problem, degree, checked), variant)
            step = Step(index, estimated, problem.domain.comm.allreduce(time.perf_counter() - start, MPI.MAX))
            logger.info(
                "step %d: %d cells, %d unknowns, eta %.3e", index, step.cells, step.unknowns, estimated.eta
            )
            yield step
            if last:
                return
            start = time.perf_counter()
            problem = next_problem(estimated, theta)
            del step, estimated

    return steps(problem)


def checked_theta(theta: Any) -> float:
    if checks.positive(theta, "theta") > 1:
        raise InputError(f"theta is a share of eta^2, so it must be at most 1, not {theta!r}.")
    return float(theta)

"""The one adaptive loop: solve, estimate, judge, refine. A goal decides how, and when to stop."""

import itertools
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hdg_helmholtz.adaptivity.result import Result, Status, Verdict
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.model.problem import Problem

logger = logging.getLogger("hdg_helmholtz")


@dataclass(frozen=True, eq=False)
class SavedStep:
    """What a checkpoint tells of the last step before a run was interrupted.

    Attributes:
        index: The step's number, from 0.
        degrees, eta_K: The degrees and the indicators of this rank's cells.
    """

    index: int
    domain: Domain
    degrees: np.ndarray
    eta_K: np.ndarray


class Goal(ABC):
    """What a run is for. One object serves one run, and may learn from step to step. All is collective."""

    def start(self, problem: Problem) -> Problem:
        """Return the problem on the first mesh to be solved."""
        return problem

    def resume(self, problem: Problem, saved: SavedStep) -> Problem:
        """Return the problem with which to go on after a saved step."""
        raise NotImplementedError("This goal ends with its first step.")

    @abstractmethod
    def solve(self, problem: Problem, index: int) -> Estimate:
        """Solve the problem of the step `index`, and estimate the error of each cell."""

    @abstractmethod
    def judge(self, estimate: Estimate, index: int) -> Verdict:
        """Say whether the run ends with this solution, and how accurate that is."""

    def refine(self, estimate: Estimate) -> Problem:
        """Return the problem on the next mesh, after the verdict that the run goes on."""
        raise NotImplementedError("This goal ends with its first step.")


def results(goal: Goal, problem: Problem, saved: SavedStep | None = None) -> Iterator[Result]:
    """Yield the result of each step toward a goal, from the start or after a saved step. Collective."""
    problem = goal.resume(problem, saved) if saved else goal.start(problem)
    history, start = [], time.perf_counter()
    for index in itertools.count(saved.index + 1 if saved else 0):
        estimate = goal.solve(problem, index)
        verdict = goal.judge(estimate, index)
        history.append(_recorded(index, estimate, verdict, time.perf_counter() - start))
        yield Result(estimate, verdict, list(history))
        if verdict.status is not Status.RUNNING:
            return
        start = time.perf_counter()
        problem = goal.refine(estimate)
        del estimate  # So that its memory is free for the next solve.


def final_result(goal: Goal, problem: Problem) -> Result:
    """Run the loop to its end. Collective."""
    for result in results(goal, problem):
        if result.verdict.status is Status.RUNNING:
            del result  # So that its memory is free for the next solve.
    return result.completed()


def _recorded(index: int, estimate: Estimate, verdict: Verdict, seconds: float) -> dict[str, float]:
    """Log a step, and return its row of the history."""
    solution = estimate.solution
    row = {
        "step": index,
        "degree": solution.degree,
        "cells": solution.cells,
        "unknowns": solution.unknowns,
        "eta": estimate.eta,
        "error": verdict.error,
        "seconds": solution.problem.domain.comm.allreduce(seconds, MPI.MAX),
    }
    logger.info(
        "step %(step)d: %(cells)d cells, %(unknowns)d unknowns, eta %(eta).3e, error %(error).2e", row
    )
    return row

"""The results of a band. Their numbers are there at once, and their fields are made when they are used.

Making fields takes all ranks. If only some ask for them, the others join in as they go on to the sweep's next
result, so a loop that prints on one rank works as it does for any other sweep.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from hdg_helmholtz.adaptivity.band_tolerance import BandTolerance
from hdg_helmholtz.adaptivity.result import Result, Verdict
from hdg_helmholtz.adaptivity.tolerance import converged
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.indicators import Estimate, estimate
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import OutputValue


class SolvedBand:
    """What a band's last step has found. Nothing here is collective.

    Attributes:
        verified: The frequencies that meet the tolerance, each with its row in what was found.
        model: The one that is delivered.
    """

    def __init__(self, goal: BandTolerance, history: list[dict[str, float]]) -> None:
        assert goal.errors is not None
        self.errors, self.found, self.tol = goal.errors, goal.found, goal.tol
        self.verified = {float(goal.values[row]): row for row in np.flatnonzero(goal.misses <= 1).tolist()}
        self.model, self._history = goal.errors.pair.models[goal.errors.delivered], history

    def result(self, value: float) -> Result:
        row, found, layout = self.verified[value], self.found, self.model.terms.vectors.layout
        outputs = [
            OutputValue.of(
                reader.output, reader.values(readings[row].copy()), errors[row].copy(), floors[row].copy()
            )
            for reader, readings, errors, floors in zip(
                self.errors.readers.each, found.readings, found.errors, found.floors
            )
        ]
        verdict = replace(converged(self.tol), error=float(found.error[row]), outputs=tuple(outputs))
        problem = self.model.band.at(value)
        solution = DeferredSolution(problem, layout, partial(self.errors.solution, found, row, problem))
        last = self._history[-1] | {"degree": solution.degree, "unknowns": solution.unknowns}
        history = [*map(dict, self._history[:-1]), last | {"eta": math.nan, "error": verdict.error}]
        return DeferredResult(solution, verdict, history)


class DeferredSolution(Solution):
    """A solution whose size and problem are known, and whose fields are not made yet."""

    def __init__(self, problem: Problem, layout: TraceLayout, make: Callable[[], Solution]) -> None:
        self.problem, self.layout, self._make = problem, layout, make
        self.cell_degrees, self.degree = layout.degrees, layout.degrees.highest

    def _made(self, name: str) -> Any:
        self.is_made(asking=True)
        return vars(self)[name]

    hybrid, split_u, split_q, trace, degrees = (
        property(methodcaller("_made", name)) for name in ("hybrid", "split_u", "split_q", "trace", "degrees")
    )

    def is_made(self, asking: bool) -> bool:
        """Make the fields if any rank asks for them, and tell whether they are there. Collective."""
        if "hybrid" not in vars(self) and _any_asks(self.problem, asking):
            vars(self).update(vars(self._make().complete()))
        return "hybrid" in vars(self)


class DeferredResult(Result):
    """A result whose estimate is not computed yet."""

    def __init__(self, solution: DeferredSolution, verdict: Verdict, history: list[dict[str, float]]) -> None:
        vars(self).update(deferred=solution, verdict=verdict, history=history)

    @property
    def solution(self) -> DeferredSolution:
        return vars(self)["deferred"]

    @property
    def estimate(self) -> Estimate:  # type: ignore[override]
        self.join_in(asking=True)
        return vars(self)["estimated"]

    def join_in(self, asking: bool = False) -> None:
        """Make what any rank asks for. Collective."""
        solution = self.solution
        if solution.is_made(asking) and "estimated" not in vars(self) and _any_asks(solution.problem, asking):
            vars(self)["estimated"] = estimate(solution)

    def __repr__(self) -> str:
        return f"Result(solution={self.solution!r}, verdict={self.verdict!r})"


def _any_asks(problem: Problem, asking: bool) -> bool:
    omegas, asks = zip(*problem.domain.comm.allgather((problem.omega, asking)))
    if len(set(omegas)) > 1:
        raise InputError(
            "The fields of an earlier result of a sweep must be asked for on all ranks together."
        )
    return any(asks)

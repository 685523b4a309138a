"""The call that solves to a tolerance, and the choice of its goal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.field_tolerance import FieldTolerance
from hdg_helmholtz.adaptivity.incidences import IncidenceTolerance
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import final_result
from hdg_helmholtz.adaptivity.output_tolerance import OutputTolerance
from hdg_helmholtz.adaptivity.result import Result
from hdg_helmholtz.adaptivity.tolerance import Tolerance
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solving import checked_degree
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.backscatter import Backscatter
from hdg_helmholtz.outputs.output import Output

LEAST_TOLERANCE = 1e-13  # Round-off leaves about this much of a polynomial that the method reproduces.


def solve_to_tolerance(
    problem: Problem,
    tol: float,
    *,
    outputs: Output | Sequence[Output] | None = None,
    degree: int | None = None,
    max_cells: int | None = None,
    max_memory: float | None = None,
    max_seconds: float | None = None,
    **options: Any,
) -> Result:
    """Raise degrees and split cells until the relative error is verified to be at most `tol`. Collective.

    At a limit it returns the last solution, with `converged=False` and the reason.

    Args:
        outputs: `Probes`, `Power`, `TransmissionLoss` or `FarField`, or a list of these. The tolerance then
            holds for each of their values, and not for the whole field.
        degree: One for all cells. By default each cell gets its own.
        max_memory: In bytes, over all ranks. The default is what the machine has free.
        max_seconds: No step begins that is expected to end later.
        options: Those of `solve`.
    """
    limits = {"max_cells": max_cells, "max_memory": max_memory, "max_seconds": max_seconds}
    request = checked_request(problem, tol, outputs, degree, **limits, **options)
    return final_result(request.goal(problem), problem)


@dataclass(frozen=True)
class Request:
    """What a user has asked for, at any frequency.

    Attributes:
        outputs: Those that the tolerance is on, or None for the field.
        limits: The arguments of `Limits`.
    """

    tol: float
    outputs: Sequence[Output] | None
    degree: int | None
    options: Options
    limits: dict[str, Any]

    def goal(self, problem: Problem, limits: Limits | None = None) -> Tolerance:
        """Return the goal at a problem's frequency. Its clock starts now. Collective."""
        limits = limits or Limits(problem, self.options, **self.limits)
        if self.outputs is None:
            return FieldTolerance(self.tol, self.degree, limits, self.options)
        if isinstance(self.outputs[0], Backscatter):
            return IncidenceTolerance(self.outputs[0], self.tol, self.degree, limits, self.options)
        return OutputTolerance(self.outputs, self.tol, self.degree, limits, self.options)


def checked_request(
    problem: Problem, tol: Any, outputs: Any = None, degree: Any = None, **others: Any
) -> Request:
    """Check the arguments of `solve_to_tolerance`. Collective."""
    limits = {name: others.pop(name, None) for name in ("max_cells", "max_memory", "max_seconds")}
    tol, options = checked_tolerance(tol), Options(**others)
    checks.instance(problem, "problem", Problem)
    degree = None if degree is None else checked_degree(problem, degree)
    return Request(
        tol, None if outputs is None else checked_outputs(outputs, problem), degree, options, limits
    )


def checked_tolerance(tol: Any) -> float:
    if not LEAST_TOLERANCE <= checks.positive(tol, "The tolerance") < 1:
        raise InputError(
            f"The tolerance is a relative error from {LEAST_TOLERANCE:g} to below 1, such as 0.01; "
            f"not {tol!r}."
        )
    return float(tol)


def checked_outputs(given: Any, problem: Problem) -> list[Output]:
    """Return one output or several as a list, if each has a meaning for the problem. Collective."""
    outputs = list(given) if isinstance(given, list | tuple) else [given]
    for output in outputs:
        if not isinstance(output, Output):
            raise InputError(
                f"outputs takes Probes, Power, TransmissionLoss or FarField objects, not {output!r}."
            )
        output.check(problem)
    if not any(output.count(problem) for output in outputs):
        raise InputError(
            "outputs holds no value. Give one, or leave it out for a tolerance on the whole field."
        )
    return outputs

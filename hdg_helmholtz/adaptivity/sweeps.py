"""One problem at many frequencies."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.tolerance import Result, checked_tolerance, record, solve_to_tolerance
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import (
    Solver,
    checked_degree,
    solve_keeping_analysis,
    solve_with_warnings,
)
from hdg_helmholtz.estimation.indicators import estimate
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.problem import Problem

NOT_ASSESSED = "No tolerance was asked for, so the error was not estimated."


def sweep(
    problem: Problem,
    frequencies: Iterable[float] | None = None,
    degree: int | None = None,
    *,
    omegas: Iterable[float] | None = None,
    tol: float | None = None,
    **options: Any,
) -> Iterator[Result]:
    """Yield a result for each frequency in turn, and keep none. Collective.

    Args:
        frequencies: In Hz; or give `omegas`.
        degree: Alone, it solves on the mesh as it is, with one ordering and analysis for all frequencies.
        tol: Solves each frequency to this tolerance, starting from the problem's mesh.
        options: Those of `solve` or, with `tol`, of `solve_to_tolerance`.
    """
    checks.instance(problem, "problem", Problem)
    name, given = ("omega", omegas) if frequencies is None else ("frequency", frequencies)
    if not isinstance(given, Iterable) or (frequencies is not None and omegas is not None):
        raise InputError("Give a sweep either a list of frequencies in Hz, or one of omegas.")
    values = [checks.positive(value, f"Each {name}") for value in given]
    problems = (problem.replace(**{name: value}) for value in values)
    if tol is not None:
        tol = checked_tolerance(tol)
        return (solve_to_tolerance(each, tol, degree=degree, **options) for each in problems)
    if degree is None:
        raise InputError("Give a sweep a tolerance (tol=), a degree, or both.")
    return _on_one_mesh(problems, checked_degree(problem, degree), Solver(Options(**options)))


def at_one_frequency(
    problem: Problem, degree: int, solver: Solver, keep: bool, variant: str = "plus"
) -> Result:
    start = time.perf_counter()
    if keep:
        solution = solve_keeping_analysis(solver, problem, degree)
    else:
        solution = solve_with_warnings(problem, degree, solver.options)
    estimated = estimate(solution, variant)
    seconds = problem.domain.comm.allreduce(time.perf_counter() - start, MPI.MAX)
    return Result(estimated, math.nan, False, NOT_ASSESSED, [record(0, estimated, math.nan, seconds)])


def _on_one_mesh(problems: Iterable[Problem], degree: int, solver: Solver) -> Iterator[Result]:
    with solver:
        yield from (at_one_frequency(problem, degree, solver, keep=True) for problem in problems)

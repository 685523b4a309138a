"""One problem at many frequencies."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.fixed_degree import OneSolve
from hdg_helmholtz.adaptivity.loop import final_result
from hdg_helmholtz.adaptivity.result import Result
from hdg_helmholtz.adaptivity.to_tolerance import checked_tolerance, solve_to_tolerance
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.discretization.solving import checked_degree, solve_in_sweep
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.problem import Problem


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
        options: Those of `solve` or, with `tol`, of `solve_to_tolerance`, such as `outputs`.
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
    if options.pop("outputs", None) is not None:
        raise InputError(
            "outputs are what a tolerance applies to. Give the sweep one (tol=), or leave them out."
        )
    if degree is None:
        raise InputError("Give a sweep a tolerance (tol=), a degree, or both.")
    return _on_one_mesh(problems, checked_degree(problem, degree), Options(**options))


def _on_one_mesh(problems: Iterable[Problem], degree: int, options: Options) -> Iterator[Result]:
    with Solver(options) as solver:
        for problem in problems:
            yield final_result(OneSolve(partial(solve_in_sweep, degree=degree, solver=solver)), problem)

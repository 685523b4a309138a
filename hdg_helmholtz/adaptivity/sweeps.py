"""One problem at many frequencies."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.band_results import DeferredResult
from hdg_helmholtz.adaptivity.fixed_degree import OneSolve
from hdg_helmholtz.adaptivity.loop import final_result
from hdg_helmholtz.adaptivity.result import Result
from hdg_helmholtz.adaptivity.schedule import Ended, Schedule
from hdg_helmholtz.adaptivity.to_tolerance import checked_request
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
    """Yield a result for each frequency in turn. Collective.

    With a tolerance, many frequencies come from reduced models, each with its own verdict. The fields of such
    a result are made when they are first used, which is collective.

    Args:
        frequencies: In Hz; or give `omegas`.
        degree: Alone, it solves on the mesh as it is, with one ordering and analysis for all frequencies.
        tol: Verifies each frequency to this tolerance.
        options: Those of `solve` or, with `tol`, of `solve_to_tolerance`, such as `outputs`.
    """
    checks.instance(problem, "problem", Problem)
    name, given = ("omega", omegas) if frequencies is None else ("frequency", frequencies)
    if not isinstance(given, Iterable) or (frequencies is not None and omegas is not None):
        raise InputError("Give a sweep either a list of frequencies in Hz, or one of omegas.")
    values = [checks.positive(value, f"Each {name}") for value in given]
    if tol is not None:
        request = checked_request(problem, tol, degree=degree, **options)
        return _in_order(
            Schedule(problem, name, values, request.goal, request, request.outputs or ()), values
        )
    problems = (problem.replace(**{name: value}) for value in values)
    if options.pop("outputs", None) is not None:
        raise InputError(
            "outputs are what a tolerance applies to. Give the sweep one (tol=), or leave them out."
        )
    if degree is None:
        raise InputError("Give a sweep a tolerance (tol=), a degree, or both.")
    return _on_one_mesh(problems, checked_degree(problem, degree), Options(**options))


def _in_order(schedule: Schedule, values: list[float]) -> Iterator[Result]:
    """Solve a part when the first of its frequencies is due, and let it go after the last."""
    ended: Ended = {}
    last_places = {value: place for place, value in enumerate(values)}
    for place, value in enumerate(values):
        while value not in ended:
            for advance in schedule.solve(schedule.next_part()):
                ended |= advance.ended
                del advance  # So that its memory is free for the next solve.
        yield (result := (ended.pop(value) if last_places[value] == place else ended[value])())
        if isinstance(result, DeferredResult):
            result.join_in()
        del result


def _on_one_mesh(problems: Iterable[Problem], degree: int, options: Options) -> Iterator[Result]:
    with Solver(options) as solver:
        for problem in problems:
            yield final_result(OneSolve(partial(solve_in_sweep, degree=degree, solver=solver)), problem)

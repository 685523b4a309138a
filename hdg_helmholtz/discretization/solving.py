"""The calls that solve a problem on its mesh, as it is. All are collective."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.degrees import MAX_DEGREE
from hdg_helmholtz.discretization.loads import loads_of
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.resonance import warn_if_resonant
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.discretization.stabilization import Tau
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

AT_ONCE = 16  # So many loads pass through the factors together.


def solve(
    problem: Problem,
    degree: int,
    *,
    tau: Tau = None,
    petsc_options: Mapping[str, Any] | None = None,
    out_of_core: bool | str | os.PathLike = False,
) -> Solution:
    """Solve once, on the problem's mesh. Collective.

    Args:
        degree: 1 to 12 in 2D, and 1 to 8 in 3D.
        tau: "paper", "local", "upwind", a number, or a function tau(h, k, degree) of the arrays of the cells'
            diameters and wavenumbers. The default is "paper", or "upwind" if that makes a cell singular.
        petsc_options: Options for the trace solve, without a prefix.
        out_of_core: True, or a folder, to keep the factors on disk.

    Raises:
        SolverError: The system is singular, or does not fit in memory.
    """
    degree = checked_degree(problem, degree)
    return solve_with_warnings(problem, degree, Options(tau, petsc_options, out_of_core))


def solve_many(problems: Sequence[Problem], degree: int, **options: Any) -> Iterator[Solution]:
    """Solve problems that differ only in their sources, incident waves and boundary values. Collective.

    They share one factorization. The solutions come one at a time, in order. `options` are those of `solve`.
    """
    problems, checked_options = list(problems), Options(**options)
    if not problems:
        raise InputError("solve_many needs at least one problem.")
    for number, problem in enumerate(problems):
        degree = checked_degree(problem, degree)
        with parallel.together(problems[0].domain.comm):
            if not problems[0].on_mesh.same_operator(problem.on_mesh):
                raise InputError(
                    f"Problem {number} differs from the first in its mesh, frequency, media or kinds of "
                    "condition, so they cannot share a factorization. Make them with `replace`."
                )
    return _solutions(problems, degree, checked_options)


def checked_degree(problem: Problem, degree: Any) -> int:
    """Return the degree as a whole number, or refuse one that the problem's dimension does not allow."""
    dim = checks.instance(problem, "problem", Problem).domain.cells.dim
    return checks.whole(degree, f"The degree in {dim}D", 1, MAX_DEGREE[dim])


def solve_with_warnings(problem: Problem, degree: int, options: Options) -> Solution:
    """Solve once, and warn of a coarse mesh or a resonance."""
    (solution,) = _solutions([problem], degree, options)
    return solution


def solve_quietly(problem: Problem, degree: int, options: Options) -> Solution:
    """Solve once without those warnings, for a caller that goes on to refine or to measure the error."""
    loads = loads_of(problem.on_mesh, degree)
    with Solver(options) as solver:
        operator = solver.factor(problem, degree)
        (x,) = operator.solve([loads])
    return operator.recover(problem, loads, x)  # The factors are freed, so they never add to the fields.


def solve_in_sweep(problem: Problem, degree: int, solver: Solver) -> Solution:
    """Solve with warnings, and leave the matrix and its analysis with the solver for the next frequency."""
    resolution = _checked_resolution(problem, degree)
    operator = solver.factor(problem, degree)
    solution = operator.solved(problem).solution
    warn_if_resonant(operator, resolution)
    return solution


def _solutions(problems: Sequence[Problem], degree: int, options: Options) -> Iterator[Solution]:
    resolution = _checked_resolution(problems[0], degree)
    with Solver(options) as solver:
        operator = solver.factor(problems[0], degree, len(problems))
        for start in range(0, len(problems), AT_ONCE):
            group = problems[start : start + AT_ONCE]
            loads = [loads_of(problem.on_mesh, degree) for problem in group]
            unknowns = operator.solve(loads)
            if start == 0:
                warn_if_resonant(operator, resolution)
            if start + AT_ONCE >= len(problems):
                solver.release()  # Before recovery, so that the factors and the fields never add up.
            for problem in group:
                yield operator.recover(problem, loads.pop(0), unknowns.pop(0)).complete()


def _checked_resolution(problem: Problem, degree: int) -> Resolution:
    with stage("set up"):
        resolution = Resolution(problem.on_mesh.materials)
        resolution.warn_if_coarse(degree)
    return resolution

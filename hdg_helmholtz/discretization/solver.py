"""One HDG solve: eliminate q and u in each cell, solve for the trace, and recover them."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.cleanup import scratch_folder
from hdg_helmholtz.discretization.condensation import Condensed, SingularCellError
from hdg_helmholtz.discretization.cost import Cost, free_memory
from hdg_helmholtz.discretization.linear_solver import (
    ROUGH,
    ROUGH_ON_DISK,
    SINGLE_PRECISION,
    SMALLER,
    UNPIVOTED,
    LinearSolver,
    wants_own_solver,
)
from hdg_helmholtz.discretization.loads import has_source, loads_of
from hdg_helmholtz.discretization.mumps_build import AMF, AUTOMATIC, METIS, build
from hdg_helmholtz.discretization.operator import FactoredOperator
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.resonance import warn_if_resonant
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.stabilization import Tau, stabilization
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.exceptions import InputError, SolverError
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

logger = logging.getLogger("hdg_helmholtz")

MAX_DEGREE = {2: 12, 3: 5}
ROUGH_FROM = {2: 3e5, 3: 2e4}  # Unknowns. Smaller systems are solved sooner in double precision.
AT_ONCE = 16  # Right-hand sides that pass through the factors together.
# Refinement takes several passes through rough factors for each load. In 2D, more loads than this are solved
# sooner with careful ones.
FEW_LOADS = 4
SMALL_SOLVE = 1e8  # Bytes. For less, the free memory is not looked up.
TIGHT = 3  # MUMPS gets a limit on its memory unless so many times the expected need are free.


def checked_degree(problem: Problem, degree: Any) -> int:
    dim = checks.instance(problem, "problem", Problem).domain.cells.dim
    return checks.whole(degree, f"The degree in {dim}D", 1, MAX_DEGREE[dim])


class Solver:
    """Factors the operators of problems, one after the other. All methods are collective.

    While the pattern of the matrix stays the same, as in a sweep, it keeps the matrix and MUMPS's analysis.
    Use it in a `with` block, which frees them.
    """

    def __init__(self, options: Options) -> None:
        self.options = options
        self._system: TraceSystem | None = None
        self._linear: LinearSolver | None = None
        self._scratch = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        """Free the matrix and its factors."""
        with stage("factor"):
            for part in self._linear, self._system:
                if part is not None:
                    part.destroy()
        self._system = self._linear = None
        self._scratch.close()

    def factor(self, problem: Problem, degree: int, expected_loads: int = 1) -> FactoredOperator:
        """Condense, assemble and factor. The operator can solve until the next call, or until `release`."""
        with stage("set up"):
            mumps_options = self._mumps_options(problem, degree)
        with stage("condense"):
            condensed = self._condensed(problem, degree)
        with stage("assemble"):
            walls = Walls(problem._boundary, degree)
            one_triangle = condensed.symmetric and walls.symmetric
            storage = "sbaij" if one_triangle and not wants_own_solver(self.options.petsc_options) else "aij"
            if self._system is None or not self._system.suits(problem._boundary, degree, storage):
                self.release()
                self._system = TraceSystem(problem._boundary, degree, storage)
            self._system.assemble(condensed, walls)
        if self._linear is None:
            if self.options.out_of_core:
                with parallel.together(problem.domain.comm):
                    folder = self._scratch.enter_context(scratch_folder(self.options.folder()))
                mumps_options |= {"mat_mumps_icntl_22": 1, "mat_mumps_ooc_tmpdir": folder}
            shortcuts = self._shortcuts(problem, degree, expected_loads)
            self._linear = LinearSolver(
                self._system.matrix, mumps_options, self.options.petsc_options, shortcuts
            )
        self._linear.factor()
        return FactoredOperator(problem, self.options, condensed, walls, self._system, self._linear)

    def _condensed(self, problem: Problem, degree: int) -> Condensed:
        materials, sources = problem._materials, has_source(problem)
        try:
            return Condensed(materials, degree, stabilization(materials, self.options.tau), sources)
        except SingularCellError:
            if self.options.tau is not None:
                raise
        logger.info("A cell's problem is singular with the paper's tau; taking the upwind value")
        return Condensed(materials, degree, stabilization(materials, "upwind"), sources)

    def _shortcuts(self, problem: Problem, degree: int, expected_loads: int) -> dict[str, Any]:
        """Return the options that make a first, less accurate factorization faster."""
        cells = problem.domain.cells
        if cells.dim == 2 and expected_loads > FEW_LOADS:
            return {}
        if Cost(cells.dim, cells.global_count, degree).unknowns <= ROUGH_FROM[cells.dim]:
            return UNPIVOTED
        shortcuts = ROUGH | ROUGH_ON_DISK if self.options.out_of_core else ROUGH
        return shortcuts | SINGLE_PRECISION if build().single_precision else shortcuts

    def _mumps_options(self, problem: Problem, degree: int) -> dict[str, Any]:
        """Return the ordering and a limit on memory. Refuse what cannot fit."""
        cells = problem.domain.cells
        dissection = METIS if build().metis else AUTOMATIC
        options: dict[str, Any] = {"mat_mumps_icntl_7": AMF if cells.dim == 2 else dissection}
        if self.options.out_of_core:
            with parallel.together(cells.comm):
                self.options.folder()  # A wrong one is refused before any work.
        cost = Cost(cells.dim, cells.global_count, degree, options=self.options)
        if cost.memory > SMALL_SOLVE and self._system is None:
            free = free_memory(cells.comm)
            require_room(cost, free)
            if TIGHT * cost.memory > free:  # MUMPS then stops by itself, before the system kills the run.
                megabytes = 0.9 * (free - cost.core_memory / 2) / 1e6
                options["mat_mumps_icntl_23"] = max(1, int(megabytes / cells.comm.size))
        return options


def require_room(cost: Cost, free: float) -> None:
    """Refuse a solve that cannot fit in so many bytes."""
    if not cost.may_fit(free):
        raise SolverError(
            f"A solve with {cost.unknowns:.3g} unknowns needs about {cost.memory / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB are free. {SMALLER}"
        )


def solve_quietly(problem: Problem, degree: int, options: Options) -> Solution:
    """Solve without warnings of a coarse mesh or a resonance, for a caller that measures the error."""
    loads = loads_of(problem, degree)
    with Solver(options) as solver:
        operator = solver.factor(problem, degree)
        (x,) = operator.solve([loads])
    return operator.recover(problem, loads, x)


def solve_keeping_analysis(solver: Solver, problem: Problem, degree: int) -> Solution:
    """Solve one problem of a sweep, and warn of a coarse mesh or a resonance."""
    resolution = _checked_resolution(problem, degree)
    operator = solver.factor(problem, degree)
    solution = operator.solution(problem)
    warn_if_resonant(operator, resolution)
    return solution


def _checked_resolution(problem: Problem, degree: int) -> Resolution:
    with stage("set up"):
        resolution = Resolution(problem._materials)
        resolution.warn_if_coarse(degree)
    return resolution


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
        degree: 1 to 12 in 2D, and 1 to 5 in 3D.
        tau: "paper", "local", "upwind" or a number. The default is "paper", or "upwind" if that makes
            a cell's problem singular.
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
    problems, checked = list(problems), Options(**options)
    if not problems:
        raise InputError("solve_many needs at least one problem.")
    for number, problem in enumerate(problems):
        degree = checked_degree(problem, degree)
        with parallel.together(problems[0].domain.comm):
            first = problems[0]
            if not (
                first._materials.same_as(problem._materials)
                and first._boundary.same_operator(problem._boundary)
            ):
                raise InputError(
                    f"Problem {number} differs from the first in its mesh, frequency, media or kinds of "
                    "condition, so they cannot share a factorization. Make them with `replace`."
                )
    return _solutions(problems, degree, checked)


def solve_with_warnings(problem: Problem, degree: int, options: Options) -> Solution:
    """Solve once, and warn of a coarse mesh or a resonance."""
    (solution,) = _solutions([problem], degree, options)
    return solution


def _solutions(problems: Sequence[Problem], degree: int, options: Options) -> Iterator[Solution]:
    resolution = _checked_resolution(problems[0], degree)
    with Solver(options) as solver:
        operator = solver.factor(problems[0], degree, len(problems))
        for start in range(0, len(problems), AT_ONCE):
            group = problems[start : start + AT_ONCE]
            loads = [loads_of(problem, degree) for problem in group]
            unknowns = operator.solve(loads)
            if start == 0:
                warn_if_resonant(operator, resolution)
            if start + AT_ONCE >= len(problems):
                solver.release()  # Before recovery, so that the factors and the fields never add up.
            for problem in group:
                yield operator.recover(problem, loads.pop(0), unknowns.pop(0))

"""One HDG solve: eliminate q and u in each cell, solve for the trace, and recover them."""

import logging
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.cleanup import scratch_folder
from hdg_helmholtz.discretization.condensation import Condensed, SingularCellError
from hdg_helmholtz.discretization.cost import Cost, free_memory
from hdg_helmholtz.discretization.linear_solver import (
    ROUGH,
    SMALLER,
    UNPIVOTED,
    LinearSolver,
    wants_own_solver,
)
from hdg_helmholtz.discretization.loads import Loads, has_source
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.resonance import InverseIteration, Mode
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.stabilization import Tau, stabilization
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.exceptions import InputError, SolverError, warn
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

logger = logging.getLogger("hdg_helmholtz")

MAX_DEGREE = {2: 12, 3: 5}
ROUGH_FROM = {2: 3e5, 3: 2e4}  # Unknowns. Smaller systems are solved sooner in double precision.
AT_ONCE = 16  # Right-hand sides that pass through the factors together.
COARSE = 0.2  # The expected relative error from which a single solve warns.


def checked_degree(problem: Problem, degree: Any) -> int:
    dim = checks.instance(problem, "problem", Problem).domain.cells.dim
    return checks.whole(degree, f"The degree in {dim}D", 1, MAX_DEGREE[dim])


class Solver:
    """Solves problem after problem, and keeps MUMPS's analysis while the mesh stays the same.

    All methods are collective. Use it in a `with` block, which frees its PETSc objects.
    """

    def __init__(
        self,
        tau: Tau = None,
        petsc_options: Mapping[str, Any] | None = None,
        out_of_core: bool | str | os.PathLike = False,
    ) -> None:
        if not isinstance(petsc_options, Mapping | None):
            raise InputError(f"petsc_options must be a dictionary, not {petsc_options!r}.")
        if not isinstance(out_of_core, bool | str | os.PathLike):
            raise InputError(f"out_of_core must be True, False or a folder, not {out_of_core!r}.")
        self.tau, self.out_of_core = tau, out_of_core
        self.petsc_options = {str(name).lstrip("-"): value for name, value in (petsc_options or {}).items()}
        self.options = {"tau": tau, "petsc_options": petsc_options, "out_of_core": out_of_core}
        self._kept: tuple[TraceSystem, LinearSolver] | None = None
        self._scratch = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        for part in reversed(self._kept or ()):
            part.destroy()
        self._kept = None
        self._scratch.close()

    def solve(self, problem: Problem, degree: int, *, keep: bool = False, quiet: bool = False) -> Solution:
        (solution,) = self.solutions([problem], degree, keep=keep, quiet=quiet)
        return solution

    def solve_with_mode(self, problem: Problem, degree: int) -> tuple[Solution, Mode | None]:
        """A quiet solve, and the mode that is nearest to resonance, if one is near."""
        modes: list[Mode | None] = []
        (solution,) = self.solutions([problem], degree, quiet=True, modes=modes)
        return solution, modes[0]

    def solutions(
        self,
        problems: Sequence[Problem],
        degree: int,
        *,
        keep: bool = False,
        quiet: bool = False,
        modes: list | None = None,
    ) -> Iterator[Solution]:
        """Solve problems that differ in their data alone.

        Args:
            keep: Hold on to the analysis for another frequency.
            quiet: Give no warning of a coarse mesh or a resonance, because the caller measures the error.
            modes: Receives the nearest mode.
        """
        first = problems[0]
        with stage("set up"):
            ordering = self._mumps_options(first, degree)
            resolution = None if quiet else _checked_resolution(first, degree)
        with stage("condense"):
            tau, condensed = self._condensed(first, degree, any(map(has_source, problems)))
        with stage("assemble"):
            system, linear = self._system(first, degree, condensed, ordering, len(problems))

        for start in range(0, len(problems), AT_ONCE):
            group = problems[start : start + AT_ONCE]
            with stage("assemble"):
                loads = [Loads(problem, degree) for problem in group]
                right = np.array([system.right_hand_side(condensed, load) for load in loads])
            if start == 0:
                linear.factor()
            traces = linear.solutions(right)
            with stage("substitute"):
                if resolution and start == 0:
                    InverseIteration(first, system, linear).warn_if_resonant(resolution)
                if modes is not None:
                    modes.append(InverseIteration(first, system, linear).nearest_mode(condensed, right[0]))
            del right
            if not keep and start + AT_ONCE >= len(problems):
                with stage("factor"):
                    self.release()  # Before recovery, so that the factors and the fields never add up.
            for problem in group:
                with stage("recover"):
                    load = loads.pop(0)
                    cell_traces = system.cell_traces(traces.pop(0)) + load.shift
                    solution = Solution._of(
                        problem, degree, *condensed.recover(cell_traces, load.f), cell_traces
                    )
                    solution._tau, solution._options = tau, self.options
                yield solution

    def _condensed(self, problem: Problem, degree: int, sources: bool) -> tuple[np.ndarray, Condensed]:
        materials = problem._materials
        try:
            tau = stabilization(materials, self.tau)
            return tau, Condensed(materials, degree, tau, sources)
        except SingularCellError:
            if self.tau is not None:
                raise
        logger.info("A cell's problem is singular with the paper's tau; taking the upwind value")
        tau = stabilization(materials, "upwind")
        return tau, Condensed(materials, degree, tau, sources)

    def _system(
        self, problem: Problem, degree: int, condensed: Condensed, ordering: dict[str, Any], count: int
    ) -> tuple[TraceSystem, LinearSolver]:
        """The assembled system: in the matrix of the last solve, if that has the same pattern."""
        cells = problem.domain.cells
        storage = "sbaij" if condensed.symmetric and not wants_own_solver(self.petsc_options) else "aij"
        if self._kept and (self._kept[0].cells, self._kept[0].degree, self._kept[0].storage) != (
            cells,
            degree,
            storage,
        ):
            self.release()
        if self.out_of_core and not self._kept:
            with parallel.together(cells.comm):  # A folder of their own, so that no exit leaves the files.
                folder = self._scratch.enter_context(scratch_folder(ordering["mat_mumps_ooc_tmpdir"]))
            ordering = ordering | {"mat_mumps_ooc_tmpdir": folder}
        system = self._kept[0] if self._kept else TraceSystem(problem._boundary, degree, storage)
        try:
            system.assemble(condensed, problem._boundary)
        except Exception:
            system.destroy()
            raise
        if not self._kept:
            # Refinement takes several passes through the factors for each load, which in 2D soon adds up.
            large = Cost(cells.dim, cells.global_count, degree).unknowns > ROUGH_FROM[cells.dim]
            shortcuts = (ROUGH if large else UNPIVOTED) if cells.dim == 3 or count <= 4 else {}
            self._kept = system, LinearSolver(system.matrix, ordering, self.petsc_options, shortcuts)
        return self._kept

    def _mumps_options(self, problem: Problem, degree: int) -> dict[str, Any]:
        """The ordering, and where the factors go. Refuses a solve that cannot fit."""
        cells = problem.domain.cells
        options: dict[str, Any] = {"mat_mumps_icntl_7": 2 if cells.dim == 2 else 5}  # AMF or METIS.
        if self.out_of_core:
            folder = tempfile.gettempdir() if self.out_of_core is True else os.fspath(self.out_of_core)
            with parallel.together(cells.comm):
                if not os.access(os.path.join(folder, "."), os.W_OK):
                    raise InputError(f"out_of_core must be a writable folder, and {folder} is not.")
            options |= {"mat_mumps_icntl_22": 1, "mat_mumps_ooc_tmpdir": folder}
        cost = Cost(cells.dim, cells.global_count, degree)
        if cost.memory > 1e8 and not self._kept:
            free = free_memory(cells.comm)
            require_room(cost, free, bool(self.out_of_core))
            if 3 * cost.memory > free:  # With a limit, MUMPS stops by itself before the system kills the run.
                options["mat_mumps_icntl_23"] = max(
                    1, int((free - cost.core_memory / 2) * 0.9e-6 / cells.comm.size)
                )
        return options


def require_room(cost: Cost, free: float, out_of_core: bool) -> None:
    """The model of the factors is too large for slender domains, so only a wide miss is refused outright."""
    if cost.core_memory > free or (cost.memory > 8 * free and not out_of_core):
        raise SolverError(
            f"A solve with {cost.unknowns:.3g} unknowns needs about {cost.memory / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB are free. {SMALLER}"
        )


def _checked_resolution(problem: Problem, degree: int) -> Resolution:
    resolution = Resolution(problem._materials)
    if (error := resolution.error(degree)) > COARSE:
        warn(
            f"The mesh is too coarse for this frequency: {resolution.points_per_wavelength(degree):.2g} "
            f"points per wavelength at degree {degree} suggest an error of {min(error, 1):.0%}. Raise the "
            "degree, refine, or ask for a tolerance."
        )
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
    with Solver(tau, petsc_options, out_of_core) as solver:
        return solver.solve(problem, degree)


def solve_many(problems: Sequence[Problem], degree: int, **options: Any) -> Iterator[Solution]:
    """Solve problems that differ only in their sources, incident waves and boundary values. Collective.

    They share one factorization. The solutions come one at a time, in order. `options` are those of `solve`.
    """
    problems, solver = list(problems), Solver(**options)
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

    def solutions() -> Iterator[Solution]:
        with solver:
            yield from solver.solutions(problems, degree)

    return solutions()

"""Making factored operators: condense the cells, assemble the trace system, and have MUMPS factor it."""

import logging
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.cleanup import scratch_folder
from hdg_helmholtz.discretization import loads
from hdg_helmholtz.discretization.condensation import Condensed, SingularCellError
from hdg_helmholtz.discretization.cost import Cost
from hdg_helmholtz.discretization.degrees import Degrees, as_degrees
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.linear_solver import (
    ROUGH,
    ROUGH_ON_DISK,
    SMALLER,
    LinearSolver,
    ordering,
    shortcuts_for,
    wants_own_solver,
)
from hdg_helmholtz.discretization.memory import free_memory
from hdg_helmholtz.discretization.operator import CellOperator, FactoredOperator
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.stabilization import Tau, stabilization
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

logger = logging.getLogger("hdg_helmholtz")

# Refinement takes several passes through rough factors for each load. In 2D, more loads than this are solved
# sooner with careful ones.
FEW_LOADS = 4
SMALL_SOLVE = 1e8  # Bytes. For less, the free memory is not looked up.
TIGHT = 3  # MUMPS gets a limit on its memory unless so many times the expected need are free.
FOR_MUMPS = 0.9  # That limit, as a share of what the matrix and the fields leave free.


class Solver:
    """Factors the operators of problems, one after the other. All methods are collective.

    While the pattern of the matrix stays the same, as in a sweep, it keeps the matrix and MUMPS's analysis.
    Use it in a `with` block, which frees them.

    Args:
        keeps_matrices: Whether the cells keep their matrices for u and the trace, as a reduced model needs.
        rough: Whether the factors may have about single precision.
    """

    def __init__(self, options: Options, keeps_matrices: bool = False, rough: bool = True) -> None:
        self.options, self._keeps_matrices, self._rough = options, keeps_matrices, rough
        self._system: TraceSystem | None = None
        self._linear: LinearSolver | None = None
        self._scratch = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def factor(
        self,
        problem: Problem,
        degrees: int | Degrees,
        expected_loads: int = 1,
        sources: np.ndarray | bool = False,
    ) -> FactoredOperator:
        """Condense, assemble and factor. The operator can solve until the next call, or until `release`.

        Args:
            sources: The mask of the cells in which loads will have an f, besides those of the problem.
        """
        on_mesh = problem.on_mesh
        with stage("set up"):
            degrees = as_degrees(on_mesh.cells, degrees)
            cost = Cost.of(degrees, options=self.options)
            mumps_options = self._mumps_options(on_mesh, cost)
        cells = self.condense(problem, degrees, sources)
        with stage("assemble"):
            system = self._assembled(on_mesh, cells.condensed, cells.walls)
        if self._linear is None:
            mumps_options |= self._out_of_core(on_mesh)
            shortcuts = self._shortcuts(cost, expected_loads)
            self._linear = LinearSolver(system.matrix, mumps_options, self.options.petsc_options, shortcuts)
        self._linear.factor()
        return FactoredOperator(problem, self.options, cells.condensed, cells.walls, system, self._linear)

    def condense(
        self, problem: Problem, degrees: Degrees, sources: np.ndarray | bool = False
    ) -> CellOperator:
        """Return the cells' and the walls' shares in an operator, and leave any factors as they are."""
        with stage("condense"):
            condensed = self._condensed(
                problem.on_mesh,
                TraceLayout(degrees, problem.on_mesh.boundary.inner),
                sources | loads.source(problem.on_mesh).where,
            )
        with stage("assemble"):
            return CellOperator(
                problem, self.options, condensed, Walls(problem.on_mesh.boundary, condensed.layout)
            )

    def release(self) -> None:
        """Free the matrix and its factors."""
        with stage("factor"):
            for part in self._linear, self._system:
                if part is not None:
                    part.destroy()
        self._system = self._linear = None
        self._scratch.close()

    def _condensed(self, on_mesh: ProblemOnMesh, layout: TraceLayout, sources: np.ndarray) -> Condensed:
        """Condense with the tau that was asked for. The default gives way if it makes a cell singular."""

        def condensed(tau: Tau) -> Condensed:
            values = stabilization(on_mesh.materials, tau, layout.degrees)
            return Condensed(on_mesh.materials, layout, values, sources, self._keeps_matrices)

        try:
            return condensed(self.options.tau)
        except SingularCellError:
            if self.options.tau is not None:
                raise
        logger.info("A cell's problem is singular with the paper's tau; taking the upwind value")
        return condensed("upwind")

    def _assembled(self, on_mesh: ProblemOnMesh, condensed: Condensed, walls: Walls) -> TraceSystem:
        """Assemble into the matrix of the last problem if it has the same pattern, or else into a new one."""
        symmetric = condensed.symmetric and walls.symmetric
        storage = "sbaij" if symmetric and not wants_own_solver(self.options.petsc_options) else "aij"
        pattern = condensed.layout, on_mesh.boundary.dirichlet, storage
        if self._system is not None and not self._system.suits(*pattern):
            self.release()
        if self._system is None:
            self._system = TraceSystem(*pattern)
        self._system.assemble(condensed, walls)
        return self._system

    def _shortcuts(self, cost: Cost, expected_loads: int) -> dict[str, Any]:
        """Return the options that make a first, less accurate factorization faster."""
        if not self._rough or (cost.dim == 2 and expected_loads > FEW_LOADS):
            return {}
        shortcuts = shortcuts_for(cost.dim, cost.unknowns)
        return (
            shortcuts | ROUGH_ON_DISK
            if self.options.out_of_core and ROUGH.keys() <= shortcuts.keys()
            else shortcuts
        )

    def _mumps_options(self, on_mesh: ProblemOnMesh, cost: Cost) -> dict[str, Any]:
        """Return the ordering and a limit on memory. Refuse, before any work, what cannot fit."""
        options = ordering(cost.dim)
        if self.options.out_of_core:
            with parallel.together(on_mesh.comm):
                self.options.folder()
        if cost.memory > SMALL_SOLVE and self._system is None:
            free = free_memory(on_mesh.comm)
            require_room(cost, free)
            if TIGHT * cost.memory > free:  # MUMPS then stops by itself, before the system kills the run.
                megabytes = FOR_MUMPS * (free - cost.core_memory / 2) / 1e6
                options["mat_mumps_icntl_23"] = max(1, int(megabytes / on_mesh.comm.size))
        return options

    def _out_of_core(self, on_mesh: ProblemOnMesh) -> dict[str, Any]:
        """Return the options that put the factors into a folder of their own, if that was asked for."""
        if not self.options.out_of_core:
            return {}
        with parallel.together(on_mesh.comm):
            folder = self._scratch.enter_context(scratch_folder(self.options.folder()))
        return {"mat_mumps_icntl_22": 1, "mat_mumps_ooc_tmpdir": folder}


def require_room(cost: Cost, free: float) -> None:
    """Refuse a solve that cannot fit in so many bytes."""
    if not cost.may_fit(free):
        raise SolverError(
            f"A solve with {cost.unknowns:.3g} unknowns needs about {cost.memory / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB are free. {SMALLER}"
        )

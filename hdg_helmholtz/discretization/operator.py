"""The HDG operator of one problem: its cells' shares, and the factored system, which solves for any loads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.fields import split_pair
from hdg_helmholtz.discretization.linear_solver import LinearSolver
from hdg_helmholtz.discretization.loads import Loads, loads_of
from hdg_helmholtz.discretization.long_waves import ILL_CONDITIONED, ConservativeProduct, polished
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solution import Hybrid, Solution
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

RESIDUAL = 1e-5  # Of a run's tolerance: the relative residual that its solves may leave.


@dataclass(eq=False)
class CellOperator:
    """The operator as each cell and each wall sees it. It acts on traces in the shape of their layout.

    Attributes:
        problem: The one that was condensed. Its sources and boundary data play no part.
        condensed, walls: The cells' and the Robin facets' shares.
    """

    problem: Problem
    options: Options
    condensed: Condensed
    walls: Walls

    @property
    def degrees(self) -> Degrees:
        return self.condensed.layout.degrees

    def rows(self, traces: np.ndarray, f: np.ndarray | None = None) -> np.ndarray:
        """Return each cell's share in the left-hand side of the equations for the trace."""
        return self.walls.added_to(self.condensed.trace_rows(traces, f), traces)

    def residuals(self, loads: Loads, traces: np.ndarray) -> np.ndarray:
        """Return each cell's share in the residual of those equations. The traces include their shift."""
        return loads.g - self.rows(traces, loads.f)

    def with_traces(self, problem: Problem, loads: Loads, traces: np.ndarray) -> Solution:
        """Recover u and q in each cell from some loads and the traces, which include their shift.

        Args:
            problem: One with this operator, whose known fields are added. For loads that belong to no
                problem, as adjoint ones do, give the problem without its drive.
        """
        with stage("recover"):
            u, q = self.condensed.recover(traces, loads.f)
            hybrid = Hybrid(self.condensed.layout, traces, self.condensed.tau, self.options)
            return Solution(problem, *split_pair(problem.on_mesh, self.degrees, u, q), hybrid=hybrid)


@dataclass(eq=False)
class FactoredOperator(CellOperator):
    """The system A x = b for the trace, with what leads from loads to b, and from x to the fields.

    `Solver.factor` makes one. `solve` needs the solver's factors; `recover` works after they are freed too.
    A is symmetric, so an adjoint problem is just another load. All methods are collective, and the vectors
    b and x are this rank's entries.

    Attributes:
        system: A itself, and the maps between its vectors and the cells.
        linear: The factors of A.
    """

    system: TraceSystem
    linear: LinearSolver

    def right_hand_side(self, loads: Loads) -> np.ndarray:
        """Eliminate the cells' unknowns from the loads, which gives b."""
        with stage("assemble"):
            return self.system.summed(loads.g - self.condensed.trace_rows(loads.shift, loads.f))

    def solve(self, loads: Sequence[Loads], accuracy: float = 0) -> list[np.ndarray]:
        """Return x for each of the loads, which pass through the factors together.

        Args:
            accuracy: A relative residual that is small enough. The default asks for round-off.
        """
        right_hand_sides = np.array([self.right_hand_side(each) for each in loads])
        solutions = self.linear.solutions(right_hand_sides, accuracy)
        for i, (b, x) in enumerate(zip(right_hand_sides, solutions)):
            if self.is_ill_conditioned(b, x):
                product = ConservativeProduct(self.condensed, self.walls, self.system)
                solutions[i] = polished(product, self.linear, b, x)
        return solutions

    def is_ill_conditioned(self, b: np.ndarray, x: np.ndarray) -> bool:
        """Tell whether x is so large beside b that the plain product with A loses digits that matter."""
        return self.linear.norm(x) > ILL_CONDITIONED * self.linear.norm(b)

    def recover(self, problem: Problem, loads: Loads, x: np.ndarray) -> Solution:
        """Recover the fields from some loads and their x, as `with_traces` does."""
        with stage("recover"):
            return self.with_traces(problem, loads, self.system.cell_traces(x) + loads.shift)

    def solved(self, problem: Problem, tol: float = 0) -> "Solved":
        """Solve a problem that has this operator, from its data to its fields.

        Args:
            tol: The relative error that the solution may have, if there is one.
        """
        loads = loads_of(problem.on_mesh, self.degrees, tol)
        (x,) = self.solve([loads], RESIDUAL * tol)
        return Solved(self, loads, x, self.recover(problem, loads, x))


@dataclass(frozen=True, eq=False)
class Solved:
    """A solution together with the operator, the loads and the unknowns that it comes from."""

    operator: FactoredOperator
    loads: Loads
    x: np.ndarray
    solution: Solution

"""The factored HDG operator of one problem, which solves for any loads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.fields import SplitField, known_parts
from hdg_helmholtz.discretization.linear_solver import LinearSolver
from hdg_helmholtz.discretization.loads import Loads, loads_of
from hdg_helmholtz.discretization.long_waves import ILL_CONDITIONED, ConservativeProduct, polished
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solution import Hybrid, Solution
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage


@dataclass(eq=False)
class FactoredOperator:
    """The system A x = b for the trace, with what leads from loads to b, and from x to the fields.

    `Solver.factor` makes one. `solve` needs the solver's factors; `recover` works after they are freed too.
    A is symmetric, so an adjoint problem is just another load. All methods are collective, and the vectors
    b and x are this rank's entries.

    Attributes:
        problem: The one that was factored. Its sources and boundary data play no part.
        condensed, walls: The cells' and the Robin facets' shares in A.
        system: A itself, and the maps between its vectors and the cells.
        linear: The factors of A.
    """

    problem: Problem
    options: Options
    condensed: Condensed
    walls: Walls
    system: TraceSystem
    linear: LinearSolver

    @property
    def degree(self) -> int:
        return self.system.layout.degree

    def right_hand_side(self, loads: Loads) -> np.ndarray:
        """Eliminate the cells' unknowns from the loads, which gives b."""
        if loads.f is not None and not self.condensed.takes_sources:
            with stage("condense"):
                materials, tau = self.problem.on_mesh.materials, self.condensed.tau
                self.condensed = Condensed(materials, self.degree, tau, takes_sources=True)
        with stage("assemble"):
            return self.system.summed(loads.g - self.condensed.trace_rows(loads.shift, loads.f))

    def solve(self, loads: Sequence[Loads]) -> list[np.ndarray]:
        """Return x for each of the loads, which pass through the factors together."""
        right_hand_sides = np.array([self.right_hand_side(each) for each in loads])
        solutions = self.linear.solutions(right_hand_sides)
        for i, (b, x) in enumerate(zip(right_hand_sides, solutions)):
            if self.linear.norm(x) > ILL_CONDITIONED * self.linear.norm(b):
                product = ConservativeProduct(self.condensed, self.walls, self.system)
                solutions[i] = polished(product, self.linear, b, x)
        return solutions

    def recover(self, problem: Problem, loads: Loads, x: np.ndarray) -> Solution:
        """Recover u and q in each cell from some loads and their x.

        Args:
            problem: One with this operator, whose known fields are added. For loads that belong to no
                problem, as adjoint ones do, give the problem without its drive.
        """
        with stage("recover"):
            traces = self.system.cell_traces(x) + loads.shift
            u, q = self.condensed.recover(traces, loads.f)
            known_u, known_q = known_parts(problem.on_mesh, self.degree)
            return Solution(
                problem,
                SplitField.of(problem.domain, u, known_u, "u"),
                SplitField.of(problem.domain, q, known_q, "q"),
                hybrid=Hybrid(traces, self.condensed.tau, self.options),
            )

    def solution(self, problem: Problem) -> Solution:
        """Solve a problem that has this operator, from its data to its fields."""
        loads = loads_of(problem.on_mesh, self.degree)
        (x,) = self.solve([loads])
        return self.recover(problem, loads, x)

"""The factored HDG operator of one problem, which solves for any loads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.linear_solver import LinearSolver
from hdg_helmholtz.discretization.loads import Loads, loads_of
from hdg_helmholtz.discretization.long_waves import ILL_CONDITIONED, ConservativeProduct, polished
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage


@dataclass(eq=False)
class FactoredOperator:
    """The system A x = b for the trace, with what leads from loads to b, and from x to the fields.

    `Solver.factor` makes one. `solve` needs the solver's factors; `recover` works after they are freed too.
    All methods are collective. The vectors b and x are this rank's entries.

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
        return self.condensed.degree

    def right_hand_side(self, loads: Loads) -> np.ndarray:
        """Return b."""
        if loads.f is not None and not self.condensed.takes_sources:
            with stage("condense"):
                self.condensed = Condensed(self.problem._materials, self.degree, self.condensed.tau, True)
        with stage("assemble"):
            return self.system.summed(loads.g - self.condensed.trace_rows(loads.shift, loads.f))

    def solve(self, loads: Sequence[Loads]) -> list[np.ndarray]:
        """Return x for each of the loads, which pass through the factors together."""
        right_hand_sides = np.array([self.right_hand_side(each) for each in loads])
        solutions = self.linear.solutions(right_hand_sides)
        for i, (b, x) in enumerate(zip(right_hand_sides, solutions)):
            if self.linear.norm(x) > ILL_CONDITIONED * self.linear.norm(b):
                product = ConservativeProduct(
                    self.problem._materials, self.condensed, self.walls, self.system
                )
                solutions[i] = polished(product, self.linear, b, x)
        return solutions

    def recover(self, problem: Problem, loads: Loads, x: np.ndarray) -> Solution:
        """Return the solution of a problem that has this operator, from its loads and its x."""
        with stage("recover"):
            traces = self.system.cell_traces(x) + loads.shift
            solution = Solution._of(problem, self.degree, *self.condensed.recover(traces, loads.f), traces)
            solution._tau, solution._options = self.condensed.tau, self.options
        return solution

    def solution(self, problem: Problem) -> Solution:
        """Solve a problem that has this operator."""
        loads = loads_of(problem, self.degree)
        return self.recover(problem, loads, *self.solve([loads]))

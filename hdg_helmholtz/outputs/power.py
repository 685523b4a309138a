"""Time-averaged power through a surface, for peak amplitudes: in watts, or in 2D in watts per metre."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.balance import PowerOutput, require_density
from hdg_helmholtz.outputs.surfaces import Surface, one_side


@dataclass(frozen=True, eq=False)
class Power(PowerOutput):
    """The power Re(p conj(v)) / 2 that leaves through some facets, from the conservative numerical flux.

    Attributes:
        where: The facets. None is the whole boundary of the physical region, its interface with a PML too.
            An inner wall counts with both its sides, which gives the power that it absorbs.
        out_of: For facets inside the domain, the regions that the power leaves.
        floor: In watts. The default is a hundredth of the power that is put in.
    """

    IS_ONE_NUMBER = True

    where: Where = None
    out_of: Where = None

    def check(self, problem: Problem) -> None:
        self.facets(problem)

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return np.array([Surface(solution, self.facets(solution.problem)).outflow()])

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        return Surface(solution, self.facets(solution.problem)).outflow_adjoint_load(weights[0])

    def facets(self, problem: Problem) -> np.ndarray:
        """Return the mask of the facets, each seen from the cell that the power leaves."""
        require_density(problem)
        return one_side(problem.on_mesh, self.where, self.out_of)

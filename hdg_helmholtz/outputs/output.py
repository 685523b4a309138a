"""What every output offers: a check of the problem, its value, and the load of its adjoint problem.

Near a solution, an output changes linearly with the field u, the trace and the numerical flux:

    change = (a, u) + <b, trace> + <c, flux>.

The operator is symmetric, so the adjoint solution z is that for the loads f = a, g = b and shift = c, from
the same factors. If the problem's source then changes by f, and its flux data by g, the output changes by
(f, z) + <g, trace of z>. A residual is such a change, so z says where errors matter to the output.
"""

from abc import ABC, abstractmethod

import numpy as np

from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.model.problem import Problem


class Output(ABC):
    """One or more numbers that depend on the field. All methods are collective.

    An output holds what the user asked for and no mesh, so it serves every step of an adaptive run.
    """

    @abstractmethod
    def check(self, problem: Problem) -> None:
        """Refuse, before any solve, a problem for which this output has no meaning."""

    @abstractmethod
    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        """Return the output's numbers, the same on every rank.

        Args:
            pressure: The best pressure that there is: nu if the solution has been postprocessed, else u_h.
        """

    @abstractmethod
    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """Return the load of the adjoint problem for the sum of the numbers times their weights.

        The change of a real output, such as a power, is the real part of what the adjoint solution gives.
        """

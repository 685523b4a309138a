"""How much louder a source is in one direction than it would be if it spread its power evenly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_helmholtz.arithmetic import decibels, quotients
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.balance import radiated_power
from hdg_helmholtz.outputs.far_field import FarField
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.surfaces import Surface


@dataclass(frozen=True, eq=False)
class DirectivityIndex(Output):
    """20 log10 of |F| in one direction over its root mean square in all. The error is that of the ratio.

    Attributes:
        baffles: How many of the mirrors are real walls. Behind each, half of the directions are silent.
    """

    FLOOR_SHARE, IS_ONE_NUMBER = 0.1, True

    direction: Any
    baffles: int = 0

    @property
    def far_field(self) -> FarField:
        return FarField([self.direction])

    def check(self, problem: Problem) -> None:
        self.far_field.check(problem)

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return self.ratio(self.far_field.compared(solution, pressure), self.far_field.typical_size(solution))

    def ratio(self, F: np.ndarray, far_size: Any) -> np.ndarray:
        """Return the ratio, given the root mean square that F has with all its mirror images."""
        return quotients(abs(F) * np.sqrt(2**self.baffles), far_size)

    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return decibels(self.compared(solution, pressure))

    def typical_size(self, solution: Solution) -> float:
        return 1

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """The ratio R changes by R (Re(dF / F) - dW / 2 W), for the radiated power W."""
        integral = self.far_field.integral(solution.problem)
        F, power = integral.values(solution), radiated_power(solution, integral.facets)
        weight = weights * self.ratio(F, integral.far_size(integral.impedance, power))
        of_power = Surface(solution, integral.facets).outflow_adjoint_load(-weight[0] / (2 * power or 1))
        return integral.adjoint_load(solution.layout, weight / (F[0] or 1)) + of_power

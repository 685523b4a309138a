"""The far field."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.locate import agreed_positions
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.kirchhoff import AtInfinity
from hdg_helmholtz.outputs.output import Output


@dataclass(frozen=True, eq=False)
class FarField(Output):
    """F in each of (m, dim) directions.

    The scattered field tends to F exp(-i k r) / r in 3D, and to F exp(-i k r) / sqrt(r) in 2D, with r
    measured from the origin. A PML or an open boundary must enclose all scatterers and sources, with
    the help of up to three mirrors. A direction behind one gets the value of its mirror image.

    Attributes:
        floor: A size of F. The default is a tenth of its root mean square over all directions.
    """

    FLOOR_SHARE = 0.1

    directions: Any

    def check(self, problem: Problem) -> None:
        self.integral(problem)

    def count(self, problem: Problem) -> int:
        return len(self.integral(problem).targets)

    def typical_size(self, solution: Solution) -> float:
        return self.integral(solution.problem).typical_size(solution)

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return self.integral(solution.problem).values(solution)

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        return self.integral(solution.problem).adjoint_load(solution.layout, weights)

    def integral(self, problem: Problem) -> AtInfinity:
        d = agreed_positions(problem.domain, self.directions, "The directions")
        if not d.any(axis=1).all():
            raise InputError("A direction must not be the zero vector.")
        return AtInfinity(problem.on_mesh, d / np.linalg.norm(d, axis=1, keepdims=True))


def around(angles: np.ndarray) -> np.ndarray:
    """Return the directions in the x-y plane that have these angles with the x axis."""
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])


def backward(problem: Problem) -> np.ndarray:
    """Return the direction from which the first incident wave comes."""
    return -checks.direction(problem.incident[0].direction, "direction")

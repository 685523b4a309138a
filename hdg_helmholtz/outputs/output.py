"""What every output offers: a check of the problem, its value, and the load of its adjoint problem.

Near a solution, an output changes linearly with the field u, the trace and the numerical flux:

    change = (a, u) + <b, trace> + <c, flux>.

The operator is symmetric, so the adjoint solution z is that for the loads f = a, g = b and shift = c, from
the same factors. If the problem's source then changes by f, and its flux data by g, the output changes by
(f, z) + <g, trace of z>. A residual is such a change, so z says where errors matter to the output.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Output(ABC):
    """One or more numbers that depend on the field. All methods are collective.

    An output holds what the user asked for and no mesh, so it serves every step of an adaptive run. The error
    of each number is |computed - true| / max(|true|, floor), so that a null does not cost without end.

    Attributes:
        floor: In the unit of the numbers that are compared. The default is a share of their typical size.
    """

    FLOOR_SHARE: ClassVar[float]
    IS_ONE_NUMBER: ClassVar[bool] = False

    floor: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.floor is not None and (
            (floor := checks.number(self.floor, "A floor")).imag or floor.real < 0
        ):
            raise InputError(f"A floor must be zero or a positive real number, not {self.floor!r}.")

    @abstractmethod
    def check(self, problem: Problem) -> None:
        """Refuse, before any solve, a problem for which this output has no meaning."""

    def count(self, problem: Problem) -> int:
        """Return how many numbers it has."""
        return 1

    @abstractmethod
    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        """Return the numbers whose errors count, the same on every rank.

        Args:
            pressure: The best pressure that there is: nu if the solution has been postprocessed, else u_h.
        """

    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        """Return the numbers as the user gets them."""
        return self.compared(solution, pressure)

    @abstractmethod
    def typical_size(self, solution: Solution) -> np.ndarray | float:
        """Return the size that the compared numbers have away from any null: one for all, or one for each."""

    def floor_at(self, typical: Any) -> Any:
        """Return the floor for one typical size, or for an array."""
        return self.FLOOR_SHARE * typical if self.floor is None else np.full_like(typical, self.floor, float)

    @abstractmethod
    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """Return the load of the adjoint problem for the sum of the compared numbers times their weights.

        The change of a real output, such as a power, is the real part of what the adjoint solution gives.
        """


@dataclass(frozen=True, eq=False)
class OutputValue:
    """What a run has found for one output. Probes and far fields have arrays here, and others one number.

    Attributes:
        error: The estimated relative error of each value, or NaN if none was computed.
        floor: The size that each error is relative to, if the compared number is smaller.
    """

    value: np.ndarray | complex
    error: np.ndarray | float
    floor: np.ndarray | float = 0

    @classmethod
    def of(cls, output: Output, values: np.ndarray, errors: np.ndarray, floors: np.ndarray) -> "OutputValue":
        return cls(*(each.item() if output.IS_ONE_NUMBER else each for each in (values, errors, floors)))

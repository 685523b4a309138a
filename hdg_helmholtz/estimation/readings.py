"""The numbers of several outputs, side by side in one array."""

from collections.abc import Sequence

import numpy as np

from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.timing import stage


class Readings:
    """What some outputs read on one solution. Construction and `of` are collective.

    Attributes:
        numbers: All that are compared, for u_h.
        typical, floors: For each, its size away from any null, and the least size that its error refers to.
    """

    def __init__(self, outputs: Sequence[Output], solution: Solution) -> None:
        self.outputs = outputs
        with stage("outputs"):
            parts = self._parts(solution)
            typical = [output.typical_size(solution) for output in outputs]
        self._counts, self.numbers = [len(part) for part in parts], np.concatenate(parts)
        typical = [np.broadcast_to(size, count) for size, count in zip(typical, self._counts)]
        self.typical = np.concatenate(typical)
        self.floors = np.concatenate([output.floor_at(size) for output, size in zip(outputs, typical)])

    def of(self, field: Estimate | Solution) -> np.ndarray:
        """Return the same numbers for another field."""
        with stage("outputs"):
            return np.concatenate(self._parts(field))

    def scales(self, numbers: np.ndarray) -> np.ndarray:
        """Return the sizes that errors are divided by, if these numbers are the true ones."""
        return np.maximum(np.abs(numbers), self.floors)

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        """Return each output's part of an array that has an entry for each number."""
        return np.split(array, np.cumsum(self._counts)[:-1])

    def _parts(self, field: Estimate | Solution) -> list[np.ndarray]:
        solution, best = (
            (field.solution, field.split_nu) if isinstance(field, Estimate) else (field, field.split_u)
        )
        pressure = Pressure.of(solution.problem.on_mesh, best)
        return [output.compared(solution, pressure) for output in self.outputs]

"""Limits on cells, memory and time, each as the largest mesh that can still be solved and verified."""

import math
import time
from collections.abc import Callable

from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.discretization.cost import Cost, free_memory
from hdg_helmholtz.geometry.cells import Cells


class Limits:
    """The clock starts at construction. Construction and all methods are collective."""

    def __init__(
        self, cells: Cells, max_cells: int | None, max_memory: float | None, max_seconds: float | None
    ) -> None:
        self.comm, self.dim, self._start = cells.comm, cells.dim, time.perf_counter()
        self.cells = math.inf if max_cells is None else checks.whole(max_cells, "max_cells")
        self.seconds = math.inf if max_seconds is None else checks.positive(max_seconds, "max_seconds")
        memory = math.inf if max_memory is None else checks.positive(max_memory, "max_memory")
        self.memory = min(memory, 0.8 * free_memory(self.comm))
        self._pace = 1.0  # This machine's seconds for one of the model's.

    def elapsed(self) -> float:
        return self.comm.allreduce(time.perf_counter() - self._start, MPI.MAX)

    def record(self, cost: Cost, seconds: float) -> None:
        """Learn this machine's speed from one solve."""
        self._pace = seconds / cost.seconds

    def tightest(self, degree: int) -> tuple[float, str]:
        """The most cells, and the limit that sets them."""
        left = self.seconds - self.elapsed()

        def seconds(cells: float) -> float:
            return self._pace * 1.3 * sum(Cost(self.dim, cells, p).seconds for p in (degree, degree + 1))

        return min(
            (self.cells, f"the limit of {self.cells} cells"),
            (self.fitting(degree + 1), f"the limit of {self.memory / 1e9:.3g} GB of memory"),
            (_largest(lambda cells: seconds(cells) <= left), f"the time limit of {self.seconds:g} seconds"),
        )

    def fitting(self, degree: int) -> float:
        """The most cells whose solve fits the memory."""
        return _largest(lambda cells: Cost(self.dim, cells, degree).memory <= self.memory)


def _largest(fits: Callable[[float], bool]) -> float:
    cells = 1e12
    while cells >= 1 and not fits(cells):
        cells /= 1.05
    return cells

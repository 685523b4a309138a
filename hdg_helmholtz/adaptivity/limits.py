"""Limits on cells, memory and time, each as the largest mesh that can still be solved and verified."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.discretization.cost import Cost
from hdg_helmholtz.discretization.memory import free_memory
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.model.problem import Problem

USABLE = 0.8  # The share of the free memory that a run plans with.
MARGIN = 1.3  # A step over its two solves, as the model has them: there are also refinement and error terms.
WITH_LAYERS = 2  # The verifying solve condenses a PML twice, and builds its geometry anew.
GRACE, LEAST_GRACE = 0.1, 2.0  # A last verification may overrun the time by this share, or by these seconds.
MOST_CELLS, SEARCH_STEP = 1e12, 1.05  # The search for the largest mesh starts at the first, and divides.


class Limit(NamedTuple):
    """The most cells that a limit allows, and its name in a sentence."""

    cells: float
    name: str


class Limits:
    """A run's limits. The clock starts at construction. Construction and all methods are collective."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        max_cells: int | None = None,
        max_memory: float | None = None,
        max_seconds: float | None = None,
    ) -> None:
        cells = problem.domain.cells
        self.comm, self.dim, self._start = cells.comm, cells.dim, time.perf_counter()
        self.cells = math.inf if max_cells is None else checks.whole(max_cells, "max_cells")
        self.seconds = math.inf if max_seconds is None else checks.positive(max_seconds, "max_seconds")
        memory = math.inf if max_memory is None else checks.positive(max_memory, "max_memory")
        self.memory = min(memory, USABLE * free_memory(self.comm))
        self._options, self._verifying = options, WITH_LAYERS if problem.pml else 1
        general = cells.curved | problem.on_mesh.materials.varies
        self._general = self.comm.allreduce(int(general.sum())) / cells.global_count
        self._pace = 1.0  # This machine's seconds for one of the model's.

    def cost(self, cells: float, degree: int) -> Cost:
        """Return the model of one solve of this problem on so many cells."""
        return Cost(self.dim, cells, degree, self._general, self._options)

    def elapsed(self) -> float:
        return self.comm.allreduce(time.perf_counter() - self._start, MPI.MAX)

    @contextmanager
    def timing(self, cells: int, degree: int) -> Iterator[None]:
        """Learn this machine's speed from the solve within the block."""
        start = self.elapsed()
        yield
        self._pace = (self.elapsed() - start) / self.cost(cells, degree).seconds

    def tightest(self, degree: int) -> Limit:
        """Return the limit that allows the fewest cells, for a solve of this degree and its verification."""
        left = self.seconds - self.elapsed()

        def seconds(cells: float) -> float:
            solving = self._pace * self.cost(cells, degree).seconds
            return MARGIN * (solving + self._verifying_seconds(cells, degree))

        return min(
            Limit(self.cells, f"the limit of {self.cells} cells"),
            Limit(self.fitting(degree + 1), f"the limit of {self.memory / 1e9:.3g} GB of memory"),
            Limit(
                _largest(lambda cells: seconds(cells) <= left), f"the time limit of {self.seconds:g} seconds"
            ),
        )

    def fitting(self, degree: int) -> float:
        """Return the most cells whose solve fits the memory."""
        return _largest(lambda cells: self.cost(cells, degree).memory <= self.memory)

    def allow_verification(self, cells: int, degree: int) -> bool:
        """Tell whether the memory and the time suffice to verify a solution of this degree."""
        left = self.seconds + max(GRACE * self.seconds, LEAST_GRACE) - self.elapsed()
        return cells <= self.fitting(degree + 1) and self._verifying_seconds(cells, degree) <= left

    def _verifying_seconds(self, cells: float, degree: int) -> float:
        return self._pace * self._verifying * self.cost(cells, degree + 1).seconds


def _largest(fits: Callable[[float], bool]) -> float:
    cells = MOST_CELLS
    while cells >= 1 and not fits(cells):
        cells /= SEARCH_STEP
    return cells

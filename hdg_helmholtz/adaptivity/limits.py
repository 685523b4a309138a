"""Limits on cells, memory and time, and whether a solve with its verification keeps within them."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.discretization.cost import Cost
from hdg_helmholtz.discretization.degrees import MAX_DEGREE, Degrees
from hdg_helmholtz.discretization.memory import free_memory
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.model.problem import Problem

USABLE = 0.8  # The share of the free memory that a run plans with.
MARGIN = 1.3  # A step over its two solves, as the model has them: there are also refinement and error terms.
WITH_LAYERS = 2  # The verifying solve condenses a PML twice, and builds its geometry anew.
GRACE, LEAST_GRACE = 0.1, 2.0  # A last verification may overrun the time by this share, or by these seconds.
MOST_CELLS, SEARCH_STEP = 1e12, 1.05  # The search for the largest mesh ends at the first, within the second.
FOR_FIELDS = 0.25  # The share of the memory that fields may take. All cells have room for the highest degree.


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
        self._general = self.comm.allreduce(int(problem.on_mesh.materials.general.sum())) / cells.global_count
        self._pace = 1.0  # This machine's seconds for one of the model's.

    def share(self, of_memory: float, of_seconds: float) -> None:
        """Leave only these multiples of the limits to the solves that the model of the cost knows."""
        self.memory, self.seconds = of_memory * self.memory, of_seconds * self.seconds

    def cost(self, cells: float, degree: float, highest: int = 0) -> Cost:
        """Return the model of one solve of this problem on so many cells."""
        return Cost(self.dim, cells, degree, self._general, self._options, highest)

    def elapsed(self) -> float:
        return self.comm.allreduce(time.perf_counter() - self._start, MPI.MAX)

    @contextmanager
    def timing(self, degrees: Degrees) -> Iterator[None]:
        """Learn this machine's speed from the solve within the block."""
        start = self.elapsed()
        yield
        self._pace = (self.elapsed() - start) / Cost.of(degrees, general=self._general).seconds

    def exceeded(self, cells: float, degree: float, highest: int) -> str:
        """Name a limit that a step with this typical and this highest degree would exceed, or return ""."""
        return self._exceeded(cells, degree, highest, self.seconds - self.elapsed())

    def most_cells(self, degree: float, highest: int) -> float:
        """Return the most cells on which a step of these degrees exceeds no limit."""
        left = self.seconds - self.elapsed()
        return _largest(lambda cells: not self._exceeded(cells, degree, highest, left))

    def fitting(self, degree: int) -> float:
        """Return the most cells on which one solve fits the memory."""
        return _largest(lambda cells: self.cost(cells, degree).memory <= self.memory)

    def highest_degree(self, cells: float) -> int:
        """Return the highest degree that any of so many cells may have."""
        degrees = range(1, MAX_DEGREE[self.dim] + 1)
        fits = (p for p in degrees if self.cost(cells, p + 1).field_memory <= FOR_FIELDS * self.memory)
        return max(fits, default=1)

    def obstacle_to_verification(self, degrees: Degrees) -> str:
        """Name a limit that leaves no room to verify a solution of these degrees, or return ""."""
        cost = Cost.of(degrees)
        verifying = self.cost(cost.cells, cost.degree + 1, cost.highest + 1)
        left = self.seconds + max(GRACE * self.seconds, LEAST_GRACE) - self.elapsed()
        return self._short_of(verifying.memory, self._pace * self._verifying * verifying.seconds, left)

    def _exceeded(self, cells: float, degree: float, highest: int, seconds_left: float) -> str:
        if cells > self.cells:
            return f"the limit of {self.cells} cells"
        solving, verifying = self.cost(cells, degree), self.cost(cells, degree + 1, highest + 1)
        seconds = MARGIN * self._pace * (solving.seconds + self._verifying * verifying.seconds)
        return self._short_of(verifying.memory, seconds, seconds_left)

    def _short_of(self, memory: float, seconds: float, seconds_left: float) -> str:
        if memory > self.memory:
            return f"the limit of {self.memory / 1e9:.3g} GB of memory"
        return f"the time limit of {self.seconds:g} seconds" if seconds > seconds_left else ""


def _largest(fits: Callable[[float], bool]) -> float:
    """Return about the most cells that fit, or less than one."""
    low, high = 1 / 2, MOST_CELLS
    while high > SEARCH_STEP * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low

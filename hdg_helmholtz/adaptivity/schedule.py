"""Which frequencies of a sweep are solved together, and what becomes of those that a band leaves over."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.band_results import SolvedBand
from hdg_helmholtz.adaptivity.band_tolerance import VECTORS_PER_SOLVE, BandTolerance
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import Goal, SavedStep, results
from hdg_helmholtz.adaptivity.result import Result, Status
from hdg_helmholtz.adaptivity.to_tolerance import Request
from hdg_helmholtz.discretization.linear_solver import wants_own_solver
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.reduction.band import Band
from hdg_helmholtz.reduction.growth import MOST_VECTORS, TooManyVectorsError
from hdg_helmholtz.reduction.readers import KINDS
from hdg_helmholtz.reduction.spectrum import Spectrum
from hdg_helmholtz.reduction.terms import splits_into_terms
from hdg_helmholtz.reduction.verification import Verification

logger = logging.getLogger("hdg_helmholtz")

LEAST_TOLERANCE = 1e-8  # Below this, the round-off of a reduced model would take too much of it.
MOST_MODES = 250  # In one band. The cost of its models grows faster than their number.
WIDEST_WITH_LAYERS = 3.2  # A band's top over its bottom. A stretch that is held damps so much more there.
FIRST_VECTORS, VECTORS_PER_MODE = 100, 2  # The size of a basis, as the jobs have it.
BETWEEN = 64  # Models that must hold between the frequencies are built for so many more.
OF_PILOT = 0.5  # A pilot's share of the tolerance. Some other frequency is always more sensitive.
FOR_PILOT = 4  # A band's steps before its models take as long as about so many frequencies alone.
# A band needs the memory of one verified solve times this, plus as much again for each so many vectors.
MORE_MEMORY, VECTORS_PER_MEMORY = 1.5, 200

type Ended = dict[float, Callable[[], Result]]  # Calling one gives that frequency's warnings too.


@dataclass(frozen=True, eq=False)
class Advance:
    """One step of the adaptive loop.

    Attributes:
        ended: The frequencies that it has finished.
        band: Their reduced models, if they have any.
    """

    step: Result
    ended: Ended = field(default_factory=dict)
    band: SolvedBand | None = None


class Schedule:
    """The parts of a sweep that are left. A part is one frequency, or a band. All methods are collective.

    Args:
        unit, values: "frequency" or "omega", and its values in the order in which they are wanted.
        goal_of: Gives the goal of one frequency alone.
        request: The tolerance, if there is one. Without it, no frequencies are solved together.
        outputs: Those that a band reads, whether or not the tolerance is on them.
        between: Whether the data may be evaluated between the frequencies, so that models hold there too.
    """

    def __init__(
        self,
        problem: Problem,
        unit: str,
        values: Sequence[float],
        goal_of: Callable[[Problem], Goal],
        request: Request | None = None,
        outputs: Sequence[Output] = (),
        between: bool = False,
    ) -> None:
        self._spectrum, self._goal_of, self._request = Spectrum(problem, unit), goal_of, request
        self._outputs, self._between = outputs, between
        self._wanted, self._bands = dict.fromkeys(reversed(values)), list[np.ndarray]()
        self._second_tops: set[float] = set()
        if self._may_reduce():
            every = np.unique(values)
            refused = np.array([not self._spectrum.is_plain(value) for value in every.tolist()], dtype=int)
            self._plan(every[parallel.total(problem.domain.comm, refused) == 0])

    @property
    def is_finished(self) -> bool:
        return not self._wanted

    def next_part(self) -> np.ndarray:
        """Return the part of the first frequency that is left. It will not come again as it is."""
        value = next(reversed(self._wanted))
        part = next((band for band in self._bands if value in band), np.array([value]))
        self._bands = [band for band in self._bands if band is not part]
        if len(part) == 1:
            del self._wanted[value]
        return part

    def solve(self, part: np.ndarray, saved: SavedStep | None = None) -> Iterator[Advance]:
        """Yield the steps of a part. Frequencies that a band does not finish come again in other parts."""
        if len(part) > 1:
            yield from self._solve_band(part, saved)
            return
        problem = self._at(value := float(part[0]))
        for result in results(self._goal_of(problem), problem, saved):
            yield Advance(
                result, {} if result.verdict.status is Status.RUNNING else {value: result.completed}
            )
            del result  # So that its memory is free for the next solve.

    def _solve_band(self, values: np.ndarray, saved: SavedStep | None) -> Iterator[Advance]:
        top, (lower, upper) = self._at(float(values[-1])), np.array_split(values, 2)
        goal = self._band_goal(top, values)
        try:
            for result in results(goal, top, saved):
                if result.verdict.status is Status.RUNNING or goal.errors is None:
                    yield Advance(result)
                    del result
        except TooManyVectorsError:
            if VECTORS_PER_SOLVE * len(values) > MOST_VECTORS:
                self._plan(lower)
                self._plan(upper)
            return
        except SolverError as error:
            logger.info("The band is given up: %s", error)
            goal.errors = None
        if goal.errors is None:
            # The pilot may have met a resonance. If the next one fails too, only far lower ones may do.
            self._plan(lower if values[-1] in self._second_tops else values[:-1])
            self._second_tops.add(values[-2])
            return
        band = SolvedBand(goal, result.history)
        for value in band.verified:
            del self._wanted[value]
        yield Advance(result, {value: partial(band.result, value) for value in band.verified}, band)

    def _may_reduce(self) -> bool:
        if self._request is None or wants_own_solver(self._request.options.petsc_options):
            return False
        return self._request.tol >= LEAST_TOLERANCE and all(type(each) in KINDS for each in self._outputs)

    def _plan(self, values: np.ndarray) -> None:
        """Split frequencies into bands, and keep those that are worth their models."""
        if len(values) <= _solves(0):
            return
        top = self._at(float(values[-1]))
        modes = _modes_below(top, values)
        by_layers = _cuts(np.log(values), np.log(WIDEST_WITH_LAYERS) if top.pml else np.inf)
        if len(places := max(_cuts(modes, MOST_MODES), by_layers, key=len)):
            for part in np.split(values, places):
                self._plan(part)
        elif len(values) > _solves(np.ptp(modes)) and splits_into_terms(Band(top, self._spectrum, values)):
            self._bands.append(values)

    def _band_goal(self, top: Problem, values: np.ndarray) -> BandTolerance:
        request, modes = self._request, np.ptp(_modes_below(top, values))
        assert request is not None
        limits = Limits(top, request.options, **request.limits)
        limits.share(memory_share(modes), len(values) / _solves(modes))
        pilot = replace(request, tol=OF_PILOT * request.tol).goal(top, limits)
        filling = np.linspace(values[0], values[-1], BETWEEN).tolist() if self._between else []
        verification = Verification(
            self._spectrum,
            np.union1d(values, [value for value in filling if self._spectrum.is_plain(value)]),
            request.tol,
            self._outputs,
            on_outputs=pilot.ON_OUTPUTS,
            keeps_degrees=request.degree is not None,
            options=request.options,
            most_vectors=VECTORS_PER_SOLVE * len(values),
        )
        return BandTolerance(pilot, verification, values)

    def _at(self, value: float) -> Problem:
        return self._spectrum.problem.replace(**{self._spectrum.unit: value})


def _modes_below(top: Problem, values: np.ndarray) -> np.ndarray:
    return Resolution(top.on_mesh.materials).modes_below(values / values[-1])


def memory_share(modes: float) -> float:
    """Return the share of the memory that one verified solve may take, beside models of so many modes."""
    return 1 / (MORE_MEMORY + _vectors(modes) / VECTORS_PER_MEMORY)


def _solves(modes: float) -> float:
    """Return how many frequencies alone take as long as a band of so many modes."""
    return FOR_PILOT + _vectors(modes) / VECTORS_PER_SOLVE


def _vectors(modes: float) -> float:
    """Return about how many vectors the basis for a band of so many modes has."""
    return FIRST_VECTORS + VECTORS_PER_MODE * modes


def _cuts(measure: np.ndarray, most: float) -> np.ndarray:
    """Return where to cut an increasing array into the fewest equal parts that span no more than `most`."""
    count = int(np.ceil((measure[-1] - measure[0]) / most))
    return np.searchsorted(measure, np.linspace(measure[0], measure[-1], count + 1)[1:-1])

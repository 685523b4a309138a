"""The call that finds modes."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import results
from hdg_helmholtz.adaptivity.mode_tolerance import MARGIN, Choice, ModeTolerance
from hdg_helmholtz.adaptivity.result import Mode, Result, Status
from hdg_helmholtz.adaptivity.schedule import memory_share
from hdg_helmholtz.adaptivity.to_tolerance import Request, checked_request
from hdg_helmholtz.discretization.linear_solver import wants_own_solver
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.model.assignment import describe
from hdg_helmholtz.model.problem import Problem, undriven
from hdg_helmholtz.reduction.band import Band
from hdg_helmholtz.reduction.shapes import normalized
from hdg_helmholtz.reduction.spectrum import Spectrum, varying_coefficients
from hdg_helmholtz.reduction.terms import splits_into_terms

COUNT, TOLERANCE = 10, 1e-4
LEAST_TOLERANCE = 1e-11  # Round-off leaves about this much of a frequency.
MOST_MODES = 350  # In one call's range, by Weyl's law. Their basis has about three times as many vectors.
LOWEST = 1e-4  # Of the range's top. Below it, round-off cannot tell a mode from a constant pressure.
# With a PML, the top over the bottom of the ranges that are tried for some nearest modes. No range may be
# wider than the last, since the stretch that suits its bottom is too long for its top.
WIDTHS_WITH_LAYERS = 1.5, 2.5, 5
SPARE_MODES, MORE_MODES = 4, 1.6  # A range for some nearest modes has so many more, and grows by this factor.
MOST_RANGES = 4  # That are tried. Where sound leaks out or is absorbed, there may be no more modes at all.
SHARES = np.geomspace(1e-3, 1e6, 600)  # The half-widths of such ranges, over the problem's frequency.


def modes(
    problem: Problem,
    count: int = COUNT,
    tol: float = TOLERANCE,
    *,
    between: Sequence[float] | None = None,
    **options: Any,
) -> list[Mode]:
    """Return the modes that are nearest to the problem's frequency, in the order of theirs. Collective.

    Sources and boundary data play no part. A constant pressure is no mode, and neither is one whose
    quality is below 1. If the tolerance is missed, the modes come with their errors and a warning.

    Args:
        tol: The relative error that each complex frequency may have.
        between: (low, high) in the problem's own unit, for all modes there in place of `count`.
        options: `max_cells`, `max_memory`, `max_seconds`, `petsc_options` and `out_of_core`.
    """
    if given := sorted(options.keys() & {"degree", "outputs", "tau"}):
        raise InputError(f"modes takes no {given[0]}. Leave it out.")
    search = Search(problem, checked_request(problem, tol, **options), count, between)
    for step in search.steps():
        del step  # So that its memory is free for the next solve.
    return search.found


class Search:
    """One run for modes. Construction checks the input. All is collective.

    Attributes:
        found, converged: After the last step, the modes, and whether all meet the tolerance.
    """

    def __init__(self, problem: Problem, request: Request, count: Any, between: Any) -> None:
        self._request, self._count = request, checks.whole(count, "count", 1, MOST_MODES)
        if request.tol < LEAST_TOLERANCE:
            raise InputError(f"The tolerance of modes must be at least {LEAST_TOLERANCE:g}.")
        if wants_own_solver(request.options.petsc_options):
            raise InputError("Modes need MUMPS's factors. Leave the solver out of petsc_options.")
        _require_steady_data(problem)
        self._problem = undriven(problem)
        self._spectrum, self._centre = Spectrum(self._problem, problem.unit), getattr(problem, problem.unit)
        self._resolution = Resolution(self._problem.on_mesh.materials)
        self._between = None if between is None else self._checked_range(between)
        if not splits_into_terms(Band(self._problem, self._spectrum, self._centre * np.array([0.5, 1]))):
            raise InputError(
                "Modes need forms that are symmetric, and linear in kappa. These have been edited."
            )

    def steps(self) -> Iterator[Result]:
        """Yield the steps of the adaptive loop, for each range that is tried."""
        for ends, choose in self._ranges():
            limits = Limits(self._problem, self._request.options, **self._request.limits)
            limits.share(memory_share(self._modes_within(*ends)), 1)
            goal = ModeTolerance(
                self._request.tol, self._spectrum, ends, choose, limits, self._request.options
            )
            for step in results(goal, self._problem):
                verdict = step.verdict
                yield step
                del step
            if goal.chosen is not None:
                break
        assert goal.chosen is not None
        pairs, self.converged = goal.shapes.pairs, verdict.status is Status.CONVERGED
        self.found = [
            Mode(
                complex(self._spectrum.omega(value)),
                float(error),
                partial(normalized, pairs.model, value.real, y),
            )
            for value, y, error in zip(
                pairs.values[goal.chosen].tolist(), pairs.y[goal.chosen], goal.errors[goal.chosen]
            )
        ]
        if not self.converged:
            warn(
                f"The modes miss the tolerance, with errors up to {verdict.error:.1e}, and some may be "
                f"missing. {verdict.reason}"
            )
        elif not self._between and len(self.found) < self._count:
            unit = self._problem.unit
            warn(
                f"There are only {len(self.found)} modes from {unit} = {ends[0]:.3g} to {ends[1]:.3g}, "
                "and no farther ones were looked for."
            )

    def _ranges(self) -> Iterator[tuple[tuple[float, float], Choice]]:
        """Yield the given range, or ever wider ones around the problem's frequency."""
        if self._between:
            low, high = self._between
            yield self._between, lambda values: np.flatnonzero((low <= values) & (values <= high))
            return
        if self._problem.pml:
            shares = np.sqrt(WIDTHS_WITH_LAYERS)
            ranges = list(zip(self._centre / shares, self._centre * shares))
        else:
            ranges = self._ranges_by_count()
        for low, high in ranges:
            reach = self._centre - low if self._problem.pml else high - self._centre
            yield (low, high), partial(self._nearest, reach, high == ranges[-1][1])

    def _ranges_by_count(self) -> list[tuple[float, float]]:
        """Return ranges around the problem's frequency that should hold ever more modes."""
        highs = self._centre * (1 + SHARES)
        lows = np.maximum(self._centre * (1 - SHARES), LOWEST * highs)
        wanted = (self._count + SPARE_MODES) * MORE_MODES ** np.arange(1, MOST_RANGES + 1)
        places = np.searchsorted(self._modes_within(lows, highs), np.minimum(wanted, MOST_MODES))
        return [(lows[i], highs[i]) for i in np.unique(np.minimum(places, len(highs) - 1))]

    def _nearest(self, reach: float, is_last: bool, values: np.ndarray) -> np.ndarray | None:
        """Return the places of the nearest modes, or None if a wider range may have others to add."""
        distances = abs(values - self._centre)
        nearest = np.argsort(distances, kind="stable")[: self._count]
        is_complete = len(nearest) == self._count and distances[nearest].max() <= reach
        return np.sort(nearest) if is_complete or is_last else None

    def _modes_within(self, low: Any, high: Any) -> Any:
        below = self._resolution.modes_below(
            np.array([(1 - MARGIN) * low, (1 + MARGIN) * high]) / self._centre
        )
        return below[1] - below[0]

    def _checked_range(self, between: Any) -> tuple[float, float]:
        if np.shape(between) != (2,):
            raise InputError(f"between takes the two ends of a range, such as (20, 200), not {between!r}.")
        high = checks.positive(between[1], "The range's upper end")
        low = LOWEST * high if between[0] == 0 else checks.positive(between[0], "The range's lower end")
        if not low < high:
            raise InputError("The range's upper end must be above its lower one.")
        if self._problem.pml and high > WIDTHS_WITH_LAYERS[-1] * low:
            raise InputError(
                f"With a PML, the range of modes may span a factor of {WIDTHS_WITH_LAYERS[-1]} at most. "
                "Raise its lower end, or ask for one part at a time."
            )
        if (count := self._modes_within(low, high)) > MOST_MODES:
            raise InputError(
                f"That range holds about {count:,.0f} modes, and one run finds {MOST_MODES} at most. Ask "
                "for one part of it at a time."
            )
        return max(low, LOWEST * high), high


def _require_steady_data(problem: Problem) -> None:
    if varying := varying_coefficients(problem):
        item, key, _ = varying[0]
        raise InputError(
            f"The {key} of {describe(item)} depends on the frequency, and has no value at the complex "
            "frequency of a mode. Give it the one value that it has near the modes, or read the resonances "
            "from the peaks of a sweep."
        )

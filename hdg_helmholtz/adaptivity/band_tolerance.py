"""The goal of a tolerance at every frequency of a band, on one mesh.

The first steps are those of the highest frequency alone, which is the pilot. They resolve the waves, the data
and the shapes, and try the layers. Each later step builds two reduced models, and refines for the
frequencies that miss.
"""

from dataclasses import replace

import numpy as np

from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.loop import Goal, SavedStep
from hdg_helmholtz.adaptivity.remedies import Outcome, Trial
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.adaptivity.tolerance import SAFETY, STALLED, Tolerance, converged, has_stalled
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.influence import Adjoints
from hdg_helmholtz.estimation.local import local_errors
from hdg_helmholtz.estimation.output_errors import shares_of_cells
from hdg_helmholtz.model.problem import Problem, undriven
from hdg_helmholtz.reduction.band import with_enough_damping
from hdg_helmholtz.reduction.band_errors import BandErrors
from hdg_helmholtz.reduction.model import ReducedModel
from hdg_helmholtz.reduction.verification import Verification

TARGET, LEAST_REDUCTION = 0.7, 2  # Of what is allowed: a new mesh is built for this, and gains this at least.
# Of the same: models whose reduction takes the first are built anew for the second.
ROUGH, SMOOTH = 0.5, 0.05
SECTIONS = 3  # The worst frequency in each of so many parts of the band steers the refinement.
VECTORS_PER_SOLVE = 40  # Two models take as long as one frequency alone, for each so many of their vectors.
PATIENCE = 2  # A band's steps are dear, so it is given up after fewer of them without progress.


class BandTolerance(Goal):
    """The problem is that of the highest frequency.

    Args:
        pilot: The goal of that frequency, whose limits and remedies serve the whole band.
        values: The frequencies that are judged, in increasing order.

    Attributes:
        errors, found: The last models, or None while there are none, and what they give.
        misses: For each frequency, its error over what is allowed.
    """

    def __init__(self, pilot: Tolerance, verification: Verification, values: np.ndarray) -> None:
        self._pilot, self._verification = pilot, verification
        self.tol, self.values = verification.tol, values
        self.errors: BandErrors | None = None
        self._trial: Trial | None = None  # Until the pilot has converged.
        self._worst_misses: list[float] = []

    def start(self, problem: Problem) -> Problem:
        return self._pilot.start(with_enough_damping(problem, self.values, self.tol))

    def resume(self, problem: Problem, saved: SavedStep) -> Problem:
        return self._pilot.resume(with_enough_damping(problem, self.values, self.tol), saved)

    def solve(self, problem: Problem, index: int) -> Estimate:
        """Find each frequency's error. The estimate is that of the worst, or if none misses of the last."""
        if self._trial is None:
            return self._pilot.solve(problem, index)
        self.errors = None  # So that the last models' memory is free for the new ones.
        self.errors = errors = self._verification.errors(problem, self._trial.degrees)
        self.found = errors.at(self.values)
        self.misses = np.nan_to_num(SAFETY * self.found.error / self.tol, nan=np.inf, posinf=np.inf)
        if (self.misses > 1).any():
            worst = self.values[self.misses.argmax()]
            return _estimates(errors.pair.models[0], worst, with_companions=False)[0]
        return estimates([errors.solution(self.found, len(self.values) - 1)])[0]

    def judge(self, estimate: Estimate, index: int) -> Verdict:
        if self._trial is None or self.errors is None:
            verdict = self._pilot.judge(estimate, index)
            if verdict.status is Status.CONVERGED:
                self._trial, verdict = self._pilot.trial, Verdict(Status.RUNNING, error=verdict.error)
            return verdict
        outcome = self._improved(self._trial, self.errors) if (self.misses > 1).any() else converged(self.tol)
        if isinstance(outcome, Trial):
            self._trial, outcome = outcome, Verdict(Status.RUNNING)
        return replace(outcome, error=float(self.found.error.max()))

    def refine(self, estimate: Estimate) -> Problem:
        return (self._trial or self._pilot.trial).problem

    def _improved(self, trial: Trial, errors: BandErrors) -> Outcome:
        """Improve the models or the mesh, unless the frequencies that miss are few or do not gain."""
        model, second = errors.pair.models
        few = min(len(second.basis) // VECTORS_PER_SOLVE, len(self.values) - 1)
        misses = np.where(np.isfinite(self.misses), self.misses, 0)
        if (worst := _worst(misses, few)) <= 1:
            return Verdict(Status.MISSED, "The frequencies that miss are left to solves of their own.")
        self._worst_misses.append(worst)
        if has_stalled(self._worst_misses, PATIENCE):
            return Verdict(Status.MISSED, f"{STALLED}.")

        of_reduction = np.where(misses > 1, SAFETY * self.found.of_reduction / self.tol, 0)
        if (roughness := _worst(of_reduction, few)) > ROUGH:
            tightening = self._verification.tightening * SMOOTH / roughness
            self._verification = replace(self._verification, tightening=tightening)
        misses = np.where(of_reduction > ROUGH, 0, misses)
        return self._refined(trial, model, misses, _worst(misses, few)) if (misses > 1).any() else trial

    def _refined(self, trial: Trial, model: ReducedModel, misses: np.ndarray, worst: float) -> Outcome:
        # An outlier must not set the mesh for all.
        misses = np.minimum(misses, LEAST_REDUCTION * max(worst, 1))
        sections = np.array_split(np.arange(len(misses)), SECTIONS)
        steering = [own[misses[own].argmax()] for own in sections if misses[own].max() > TARGET]
        # The cells' shares add up to an output's error, but to the square of the field's.
        power, forecast_of = (1, _for_outputs) if self._pilot.ON_OUTPUTS else (2, _for_the_field)
        forecast = Forecast.merged(
            [_scaled(model, forecast_of(model, self.values[i]), misses[i] ** power) for i in steering]
        )
        reduction = min(TARGET / misses.max(), 1 / LEAST_REDUCTION) ** power
        return self._pilot.remedies.refine(
            trial, forecast, reduction * model.comm.allreduce(forecast.squares.sum())
        )


def _worst(misses: np.ndarray, few: int) -> float:
    """Return the largest but for a few."""
    return float(np.sort(misses)[-1 - few])


def _for_outputs(model: ReducedModel, value: float) -> Forecast:
    """The companions are the adjoint solutions. The first model's indicators stand in for the second's."""
    estimate, *companions = _estimates(model, value, with_companions=True)
    adjoints = Adjoints.of(companions)
    return Forecast.of_outputs(estimate, shares_of_cells(estimate, estimate, adjoints), adjoints)


def _for_the_field(model: ReducedModel, value: float) -> Forecast:
    (estimate,) = _estimates(model, value, with_companions=False)
    return Forecast.of_field(estimate, local_errors(estimate))


def _scaled(model: ReducedModel, forecast: Forecast, total: float) -> Forecast:
    """Return the forecast whose squares add up to this."""
    return replace(
        forecast, squares=total * forecast.squares / (model.comm.allreduce(forecast.squares.sum()) or 1)
    )


def _estimates(model: ReducedModel, value: float, with_companions: bool) -> list[Estimate]:
    """Estimate a model's solution at one frequency, and perhaps its companions."""
    found, problem = model.solve(np.array([value]), companions=with_companions), model.band.at(float(value))
    problems = [problem, *(undriven(problem) for _ in found.y[0, 1:])]
    fields = map(model.coefficients, found.y[0], found.loads[0])
    return estimates([model.solution(each, value, field) for each, field in zip(problems, fields)])

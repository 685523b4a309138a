"""The goal of a tolerance on the field. docs/accuracy.md tells the same steps in words."""

import math
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.adaptivity.layer_trial import LayerTrial
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import Goal, SavedStep, final_result
from hdg_helmholtz.adaptivity.remedies import Outcome, Remedies
from hdg_helmholtz.adaptivity.result import Result, Status, Verdict
from hdg_helmholtz.adaptivity.sizing import TARGET, best_degree
from hdg_helmholtz.arithmetic import ratio
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solving import checked_degree, solve_quietly
from hdg_helmholtz.estimation import indicators
from hdg_helmholtz.estimation.assessment import Assessment, assessed
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.local import local_errors
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.problem import Problem

SAFETY = 1.5  # A tolerance is met if so many estimates are within it. On the battery, 1.2 would do.
LEAST_TOLERANCE = 1e-13  # Round-off leaves about this much of a polynomial that the method reproduces.
LEAST_REDUCTION = 2  # Each refinement aims at dividing the local error by this at least, to be worth a solve.
# A run has stalled if its last PATIENCE steps did not bring the local error below PROGRESS of what it was.
PATIENCE, PROGRESS = 4, 0.8

UNVERIFIED = Assessment(error=math.nan)  # It meets no tolerance, and has no cause but the cells.
NO_DATA = "The source and the data were zero wherever they were sampled."


class Cause(Enum):
    """Where most of an error comes from. The values end the sentence that tells a user of it."""

    CELLS = ""
    ECHO = ", which comes from waves that the PML hardly damps"
    STRETCH = ", which comes from the PML's stretch"
    RESONANCE = ", which comes from a resonance"


class FieldTolerance(Goal):
    """A relative error of the whole field, verified by a second solve.

    Args:
        degree: None leaves the choice to `start`.
    """

    def __init__(self, tol: float, degree: int | None, limits: Limits, options: Options) -> None:
        self.tol, self.degree, self.limits, self.options = tol, degree, limits, options
        self._local_errors: list[float] = []  # The relative one of each step.
        self._pollution = 0.0  # The error that is not local, over the square of the local one.

    def start(self, problem: Problem) -> Problem:
        """Step 1: choose the degree, and refine to the local wavelength."""
        degree = self.degree or best_degree(Resolution(problem.on_mesh.materials), self.tol, self.limits)
        self._remedies = Remedies(degree, self.tol, self.limits)
        self._layers = LayerTrial(self._remedies)
        return self._remedies.resolve_waves(problem)

    def solve(self, problem: Problem, index: int) -> Estimate:
        """Step 2: solve, and find each cell's own error."""
        with self.limits.timing(problem.domain.cells.global_count, self._remedies.degree):
            estimate = indicators.estimate(solve_quietly(problem, self._remedies.degree, self.options))
            self._local = local_errors(estimate)
        self._local_errors.append(self._local.relative)
        return estimate

    def judge(self, estimate: Estimate, index: int) -> Verdict:
        """Step 3: verify a solution that may do. Step 4: improve one that does not. Step 5: or give up."""
        assessment = self._verified(estimate) if self._may_suffice() else UNVERIFIED
        if self._data_went_unseen(estimate):
            return Verdict(Status.MISSED, NO_DATA, assessment.error)
        if self._is_met(assessment):
            return self._converged(assessment)
        outcome = self._improved(estimate, assessment)
        if isinstance(outcome, Verdict):
            return self._given_up(estimate, assessment, outcome)
        self._following = outcome
        return Verdict(Status.RUNNING, error=assessment.error)

    def refine(self, estimate: Estimate) -> Problem:
        """Return the problem that `judge` has made, since only by making it could it tell there was one."""
        return self._following

    def resume(self, problem: Problem, saved: SavedStep) -> Problem:
        """Start again on the saved mesh, at its degree. What else the run had learned, it learns anew."""
        self.degree = saved.degree
        return self.start(problem.replace(domain=saved.domain))

    def _converged(self, assessment: Assessment) -> Verdict:
        return Verdict(Status.CONVERGED, f"The tolerance of {self.tol:g} was met.", assessment.error)

    def _given_up(self, estimate: Estimate, assessment: Assessment, verdict: Verdict) -> Verdict:
        """Give the last solution its error. It may turn out to meet the tolerance after all."""
        if assessment is UNVERIFIED:
            assessment = self._verified(estimate)
        if self._is_met(assessment):
            return self._converged(assessment)
        return replace(verdict, error=float(np.fmax(verdict.error, assessment.error)))

    def _may_suffice(self) -> bool:
        """Tell whether the local error, with the pollution that it is known to cause, is small enough."""
        local = self._local.relative
        return SAFETY * math.hypot(local, self._pollution * local**2) <= self.tol

    def _verified(self, estimate: Estimate) -> Assessment:
        """Assess the error if the limits allow a second solve, and learn the pollution from it."""
        allowed = self.limits.allow_verification(estimate.solution.cells, estimate.solution.degree)
        assessment = assessed(estimate, self._local) if allowed else UNVERIFIED
        local, self._pollution = self._local.relative, 0.0
        if assessment.error > local and self._cause(assessment) is Cause.CELLS:
            self._pollution = ratio(math.sqrt(assessment.error**2 - local**2), local**2)
        return assessment

    def _is_met(self, assessment: Assessment) -> bool:
        return SAFETY * assessment.error <= self.tol and self._layers.passes(assessment.stretch)

    def _data_went_unseen(self, estimate: Estimate) -> bool:
        on_mesh = estimate.solution.problem.on_mesh
        return self._local.field_norm == 0 and bool(on_mesh.sources or on_mesh.boundary.varies)

    def _cause(self, assessment: Assessment) -> Cause:
        large = max(TARGET * self.tol, assessment.error / 2)
        if assessment.echo > large:
            return Cause.ECHO
        if assessment.stretch.error > large:
            return Cause.STRETCH
        if assessment.resonance and assessment.resonance.error > large:
            return Cause.RESONANCE
        return Cause.CELLS

    def _improved(self, estimate: Estimate, assessment: Assessment) -> Outcome:
        """Apply the remedy for the cause of the error."""
        problem, cause, mode = estimate.solution.problem, self._cause(assessment), assessment.resonance
        if self._has_stalled():
            return Verdict(
                Status.MISSED, f"Stopped because refinement no longer reduces the error{cause.value}."
            )
        stretch, only_sensitivity_is_left = assessment.stretch, SAFETY * assessment.error <= self.tol
        needs_other_layers = stretch.is_inherent and not self._layers.passes(stretch)
        if cause is Cause.STRETCH or only_sensitivity_is_left or needs_other_layers:
            return self._layers.improved(estimate, self._local, stretch)
        if cause is Cause.ECHO:
            return self._remedies.strengthen_layers(problem)
        if cause is Cause.RESONANCE and mode:
            return self._remedies.refine_mode(problem, mode)
        return self._remedies.refine_field(estimate, self._local, self._next_target())

    def _has_stalled(self) -> bool:
        earlier, recent = self._local_errors[:-PATIENCE], self._local_errors[-PATIENCE:]
        return bool(earlier) and not min(recent) < PROGRESS * min(earlier)

    def _next_target(self) -> float:
        """Return the local error s for which s^2 + (pollution s^2)^2 is the square of the target."""
        target = TARGET * self.tol
        if math.isfinite(self._pollution):
            target *= math.sqrt(2 / (1 + math.hypot(1, 2 * self._pollution * target)))
        return min(target, self._local.relative / LEAST_REDUCTION) * self._local.field_norm


def solve_to_tolerance(
    problem: Problem,
    tol: float,
    *,
    degree: int | None = None,
    max_cells: int | None = None,
    max_memory: float | None = None,
    max_seconds: float | None = None,
    **options: Any,
) -> Result:
    """Refine the problem's mesh until the relative error is verified to be at most `tol`. Collective.

    At a limit it returns the last solution, with `converged=False` and the reason.

    Args:
        degree: By default, the one that promises to be fastest.
        max_memory: In bytes, over all ranks. The default is what the machine has free.
        max_seconds: No step begins that is expected to end later.
        options: Those of `solve`.
    """
    tol, checked_options = checked_tolerance(tol), Options(**options)
    checks.instance(problem, "problem", Problem)
    limits = Limits(problem, checked_options, max_cells, max_memory, max_seconds)
    degree = None if degree is None else checked_degree(problem, degree)
    return final_result(FieldTolerance(tol, degree, limits, checked_options), problem)


def checked_tolerance(tol: Any) -> float:
    if not LEAST_TOLERANCE <= checks.positive(tol, "The tolerance") < 1:
        raise InputError(
            f"The tolerance is a relative error from {LEAST_TOLERANCE:g} to below 1, such as 0.01; "
            f"not {tol!r}."
        )
    return float(tol)

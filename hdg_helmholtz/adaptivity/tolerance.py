"""The steps toward a tolerance, on the field or on outputs. docs/accuracy.md tells the same in words."""

import math
from abc import abstractmethod
from dataclasses import replace
from enum import Enum

import numpy as np

from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.layer_trial import LayerTrial
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import Goal, SavedStep
from hdg_helmholtz.adaptivity.remedies import TARGET, Outcome, Remedies, Trial
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.adaptivity.sizing import Aim, Sizing, within_limits
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.operator import Solved
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation.assessment import Assessment
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.model.problem import Problem

SAFETY = 1.5  # A tolerance is met if so many estimates are within it. On the battery, 1.2 would do.
# A run has stalled if its last PATIENCE steps left the cells' errors above PROGRESS of what they were.
PATIENCE, PROGRESS = 4, 0.8

UNVERIFIED = Assessment(error=math.nan)  # It meets no tolerance, and has no cause but the cells.
STALLED = "Stopped because refinement no longer reduces the error"
NO_DATA = "The source and the data were zero wherever they were sampled."


def converged(tol: float) -> Verdict:
    return Verdict(Status.CONVERGED, f"The tolerance of {tol:g} was met.")


def has_stalled(errors: list[float], patience: int = PATIENCE) -> bool:
    """Tell from the errors of all steps so far whether the last few have failed to reduce them."""
    earlier, recent = errors[:-patience], errors[-patience:]
    return bool(earlier) and not min(recent) < PROGRESS * min(earlier)


class Cause(Enum):
    """Where most of an error comes from. The values end the sentence that tells a user of it."""

    CELLS = ""
    ECHO = ", which comes from waves that the PML hardly damps"
    STRETCH = ", which comes from the PML's stretch"
    RESONANCE = ", which comes from a resonance"


class Tolerance(Goal):
    """A relative error, verified by a second solve. Subclasses say what it is the error of.

    Args:
        degree: One for all cells. None leaves each cell's degree to the run.

    Attributes:
        trial, remedies: What is solved next or was solved last, and how it can be improved.
    """

    # An output takes the fields of point sources in closed form. Otherwise the Functions must hold them.
    ON_OUTPUTS: bool

    def __init__(self, tol: float, degree: int | None, limits: Limits, options: Options) -> None:
        self.tol, self.degree, self.limits, self.options = tol, degree, limits, options
        self._cell_errors: list[float] = []  # Their relative root sum of squares, at each step.

    def sizing(self, problem: Problem) -> Sizing:
        """Return how the waves must be resolved, whatever the limits."""
        highest = self.degree or self.limits.highest_degree(problem.domain.cells.global_count)
        return Sizing(self._aim(), self.degree or 1, highest)

    def start(self, problem: Problem, degrees: np.ndarray | int = 1) -> Problem:
        """Step 1: give each cell the degree, or the size, that its waves need."""
        sizing = within_limits(self.sizing(problem), Resolution(problem.on_mesh.materials), self.limits)
        self.remedies = Remedies(self.tol, sizing, self.limits)
        self._layers = LayerTrial(self.remedies)
        if isinstance(degrees, int):
            problem = self.remedies.with_thin_layers(problem)
        given = Trial(problem, np.broadcast_to(degrees, problem.domain.cells.count))
        self.trial = self.remedies.resolve_waves(given, around_sources=not self.ON_OUTPUTS)
        return self.trial.problem

    def solve(self, problem: Problem, index: int) -> Estimate:
        """Step 2: solve, and estimate. Step 3: verify a solution that may do, while its factors exist."""
        degrees = Degrees(problem.domain.cells, self.trial.degrees)
        with Solver(self.options) as solver:
            with self.limits.timing(degrees):
                first = solver.factor(problem, degrees).solved(problem, self.tol)
                estimate = self._estimated(first)
            self._assessment = self._examined(first, estimate, solver)
        return estimate

    def judge(self, estimate: Estimate, index: int) -> Verdict:
        """Step 4: improve a solution that does not meet the tolerance. Step 5: or give up."""
        if self._data_went_unseen(estimate):
            return self._ended(estimate, Verdict(Status.MISSED, NO_DATA))
        if self._meets(self._assessment):
            return self._ended(estimate, converged(self.tol))
        outcome = self._improved(estimate)
        if isinstance(outcome, Verdict):
            self._verify_at_last(estimate)  # It may turn out to meet the tolerance after all.
            return self._ended(estimate, converged(self.tol) if self._meets(self._assessment) else outcome)
        self.trial = outcome
        return Verdict(Status.RUNNING, error=self._assessment.error)

    def refine(self, estimate: Estimate) -> Problem:
        """Return the problem that `judge` has made, since only by making it could it tell there was one."""
        return self.trial.problem

    def resume(self, problem: Problem, saved: SavedStep) -> Problem:
        """Start again on the saved mesh, at its degrees. What else the run had learned, it learns anew."""
        return self.start(problem.replace(domain=saved.domain), saved.degrees)

    @abstractmethod
    def _aim(self) -> Aim:
        """Return the errors that a plane wave may have on the first mesh."""

    @abstractmethod
    def _estimated(self, first: Solved) -> Estimate:
        """Find each cell's error."""

    @abstractmethod
    def _examined(self, first: Solved, estimate: Estimate, solver: Solver) -> Assessment:
        """Note the sum of those errors, and verify the solution if that is worth it."""

    @abstractmethod
    def _forecast(self, estimate: Estimate) -> Forecast:
        """Return how the cells' errors would answer to refinement."""

    @abstractmethod
    def _refined(self, estimate: Estimate) -> Outcome:
        """Apply the remedy for the cells' own errors, and for the pollution that they cause."""

    def _verify_at_last(self, estimate: Estimate) -> None:
        """Assess a last solution that did not seem worth it."""

    def _ended(self, estimate: Estimate, verdict: Verdict) -> Verdict:
        """Give the last verdict its error."""
        return replace(verdict, error=float(np.fmax(verdict.error, self._assessment.error)))

    def _meets(self, assessment: Assessment) -> bool:
        return SAFETY * assessment.error <= self.tol and self._layers.passes(assessment.stretch)

    def _data_went_unseen(self, estimate: Estimate) -> bool:
        on_mesh = estimate.solution.problem.on_mesh
        is_zero = not on_mesh.known and not on_mesh.comm.allreduce(int(estimate.split_nu.remainder().any()))
        return is_zero and bool(on_mesh.sources or on_mesh.boundary.varies)

    def _cause(self, assessment: Assessment) -> Cause:
        large = max(TARGET * self.tol, assessment.error / 2)
        if assessment.echo > large:
            return Cause.ECHO
        if assessment.stretch.error > large:
            return Cause.STRETCH
        if assessment.resonance and assessment.resonance.error > large:
            return Cause.RESONANCE
        return Cause.CELLS

    def _improved(self, estimate: Estimate) -> Outcome:
        """Apply the remedy for the cause of the error."""
        assessment, cause = self._assessment, self._cause(self._assessment)
        if has_stalled(self._cell_errors):
            return Verdict(Status.MISSED, f"{STALLED}{cause.value}.")
        stretch, only_sensitivity_is_left = assessment.stretch, SAFETY * assessment.error <= self.tol
        needs_other_layers = stretch.is_inherent and not self._layers.passes(stretch)
        if cause is Cause.STRETCH or only_sensitivity_is_left or needs_other_layers:
            return self._layers.improved(self.trial, estimate, self._forecast(estimate), stretch)
        if cause is Cause.ECHO:
            return self.remedies.strengthen_layers(self.trial)
        if cause is Cause.RESONANCE and assessment.resonance:
            return self.remedies.refine_mode(self.trial, assessment.resonance)
        return self._refined(estimate)

"""`hdg-helmholtz run`: the adaptive loop for each frequency or band, with checkpoints as it goes."""

import math
from collections import Counter
from functools import partial
from time import perf_counter

import numpy as np

from hdg_helmholtz.adaptivity.fixed_degree import OneSolve, PaperLoop
from hdg_helmholtz.adaptivity.incidences import IncidenceSolve
from hdg_helmholtz.adaptivity.loop import Goal, SavedStep
from hdg_helmholtz.adaptivity.result import Status
from hdg_helmholtz.adaptivity.schedule import Advance, Schedule
from hdg_helmholtz.cli import peaks, report, resuming, views
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal
from hdg_helmholtz.cli.progress import Progress, Remaining
from hdg_helmholtz.discretization.functions import cell_values
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.discretization.solving import solve_in_sweep, solve_with_warnings
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.backscatter import Backscatter
from hdg_helmholtz.results.snapshot import Snapshot

# Each save writes all that is done. So after the first steps, a run works so many times as long as the last
# save took before it saves again. The time for saving then grows no faster than that for the work.
ALWAYS_SAVED, WORK_PER_SAVE = 30, 10


class Run:
    """One run of a case, from the start or from its checkpoint. All methods are collective.

    Args:
        seconds: The time of each stage, which `timings` keeps up to date.
    """

    def __init__(
        self, case: Case, progress: Progress, seconds: dict[str, float], resume: bool, overwrite: bool
    ) -> None:
        self.case, self.progress, self._seconds = case, progress, seconds
        self.journal, checkpoint = resuming.begin(case, resume, overwrite)
        self._earlier_seconds, self._next_save = Counter(self.journal.seconds), 0.0
        self.journal.warnings = progress.warnings = [*self.journal.warnings, *progress.warnings]
        self._saved = self._take_up(checkpoint) if checkpoint else None

    def to_the_end(self) -> Journal:
        """Solve the frequencies that are left, and draw the curves of the whole run."""
        case, left = self.case, resuming.lacking(self.case, self.journal)
        with Solver(Options(**case.method.options)) as solver:
            goal_of, outputs = partial(self._goal, solver), list(case.asked.values())
            schedule = Schedule(case.problem, case.unit, left, goal_of, case.request, outputs, between=True)
            self._left, self.progress.remaining = len(left), Remaining(len(left))
            while not schedule.is_finished:
                self._solve_next(schedule, solver)
        self.progress.step = ""
        if self.journal.history:
            if len(case.frequencies) > 2 and (rows := peaks.table(case, self.journal)):
                report.write_peaks(case, rows)
            if case.output.pictures:
                views.draw_curves(case, self.journal)
            views.write_report(case, self.journal)
            self._write_tables()
        return self.journal

    def _take_up(self, checkpoint: Snapshot) -> tuple[float, SavedStep] | None:
        """Return the frequency and the step after which the run goes on, or None after a last step."""
        done, steps = len(self.journal.results), self.journal.steps
        self.progress.say(f"resuming after {done} frequencies and {steps} steps")
        value = min(self.case.frequencies, key=lambda each: abs(self.case.omega(each) - checkpoint.omega))
        if not math.isclose(self.case.omega(value), checkpoint.omega):
            return None
        if steps:
            eta_K = cell_values(checkpoint.domain, checkpoint.indicators)
            return value, SavedStep(steps - 1, checkpoint.domain, checkpoint.cell_degrees, eta_K)
        if self.journal.entry(self.case.omega(value)):
            # The run may have been killed just after this checkpoint.
            self._write_tables()
            views.write_frequency(self.case, self.journal, value, checkpoint)
        return None

    def _solve_next(self, schedule: Schedule, solver: Solver) -> None:
        """Solve one frequency or a band."""
        part = schedule.next_part()
        saved = self._saved[1] if self._saved and self._saved[0] in part else None
        self._saved, self.journal.steps, label = None, saved.index + 1 if saved else 0, self._label(part)
        self.progress.step = f"{label}, step {self.journal.steps}"
        self.progress.recent.clear()
        self.progress.remaining.begin(len(part))
        try:
            for advance in schedule.solve(part, saved):
                self._record(advance)
                self.progress.step = f"{label}, step {self.journal.steps}"
                del advance  # So that its memory is free for the next solve.
        except SolverError as error:  # One resonance must not cost the rest of a sweep.
            solver.release()
            self.progress.say(f"{label} failed: {error}")
            failure = {"error": math.nan, "converged": False, "reason": str(error)}
            self.journal.add(self.case.when(float(part[0])) | failure, Status.FAILED, [])
            self._left -= 1

    def _goal(self, solver: Solver, problem: Problem) -> Goal:
        """Return the goal that the [solver] table sets for one frequency."""
        method, options = self.case.method, solver.options
        if self.case.request:
            return self.case.request.goal(problem)
        assert method.degree is not None
        if isinstance(output := self.case.asked.get("backscatter"), Backscatter):
            return IncidenceSolve(output, method.degree, solver)
        if method.limits:
            return PaperLoop(
                method.degree, options, method.theta, method.variant, method.assess, **method.limits
            )
        if len(self.case.frequencies) > 1:
            solve = partial(solve_in_sweep, degree=method.degree, solver=solver)
        else:
            solve = partial(solve_with_warnings, degree=method.degree, options=options)
        return OneSolve(solve, method.variant, method.assess)

    def _record(self, advance: Advance) -> None:
        """Show a step, enter it with the frequencies that it ends, save them, and write their views."""
        journal, progress, step = self.journal, self.progress, advance.step
        row = {"frequency": step.frequency} | step.history[-1]
        error = "" if math.isnan(step.error) else f", estimated relative error {step.error:.1e}"
        size = "{cells:,} cells, {unknowns:,} unknowns, eta {eta:.2e}".format(**row)
        progress.remaining.step(len(advance.ended))
        progress.log(f"{progress.step}: {step.solution.cell_degrees}, {size}{error}")
        journal.history.append(row)
        journal.steps = 0 if advance.ended else journal.steps + 1

        shared, ended = set(progress.recent), {}
        for value, result_of in advance.ended.items():
            progress.recent = set(shared)
            ended[value] = result_of()
            report.record_frequency(self.case, journal, value, ended[value], progress.recent)
        self._left -= len(ended)
        if advance.band:
            peaks.record_band(self.case, journal, advance.band)
        is_due = len(journal.history) <= ALWAYS_SAVED or perf_counter() > self._next_save
        if self.case.comm.bcast(is_due) or advance.band or not self._left:
            start = perf_counter()
            self._book_seconds()
            journal.save(self.case, step)
            self._write_tables()
            self._next_save = start + (1 + WORK_PER_SAVE) * (perf_counter() - start)
        for value in list(ended):
            views.write_frequency(self.case, journal, value, ended.pop(value))

    def _book_seconds(self) -> None:
        self.journal.seconds = dict(self._earlier_seconds + Counter(self._seconds))

    def _write_tables(self) -> None:
        self._book_seconds()
        report.write_tables(self.case, self.journal)

    def _label(self, part: np.ndarray) -> str:
        count = len(self.case.frequencies)
        values = " to ".join(f"{each:g}" for each in np.unique(part[[0, -1]]))
        label = f"{values} Hz" if self.case.unit == "frequency" else f"omega {values}"
        if len(part) > 1:
            return f"{label} ({len(part)} of {count} frequencies)"
        return f"{label} ({count - self._left + 1}/{count})" if count > 1 else label

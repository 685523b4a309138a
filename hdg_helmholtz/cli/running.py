"""`hdg-helmholtz run`: the adaptive loop at each frequency, with a checkpoint after every step."""

import math
from collections import Counter
from functools import partial

from hdg_helmholtz.adaptivity.fixed_degree import OneSolve, PaperLoop
from hdg_helmholtz.adaptivity.loop import Goal, SavedStep, results
from hdg_helmholtz.adaptivity.result import Result, Status
from hdg_helmholtz.cli import planning, report, views
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal, begin
from hdg_helmholtz.cli.progress import Progress
from hdg_helmholtz.discretization.functions import cell_values
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.discretization.solving import solve_in_sweep, solve_with_warnings
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.results.snapshot import Snapshot


class Run:
    """One run of a case, from the start or from its checkpoint. All methods are collective.

    Args:
        seconds: The time of each stage, which `timings` keeps up to date.
    """

    def __init__(
        self, case: Case, progress: Progress, seconds: dict[str, float], resume: bool, overwrite: bool
    ) -> None:
        self.case, self.progress, self._seconds = case, progress, seconds
        self.journal, checkpoint = begin(case, resume, overwrite)
        self._earlier_seconds = Counter(self.journal.seconds)
        self.journal.warnings = progress.warnings = [*self.journal.warnings, *progress.warnings]
        self._saved = self._take_up(checkpoint) if checkpoint else None

    def to_the_end(self) -> Journal:
        """Solve each frequency that is left, and draw the curves of the whole run."""
        with Solver(Options(**self.case.method.options)) as solver:
            for index in range(len(self.journal.results), len(self.case.frequencies)):
                self._solve_frequency(index, solver)
        self.progress.step = ""
        if self.journal.history:
            if self.case.output.pictures:
                self._write_tables()  # A frequency that failed last is not in them yet.
                views.draw_curves(self.case, self.journal)
            self._write_tables()
        return self.journal

    def _take_up(self, checkpoint: Snapshot) -> SavedStep | None:
        """Return the step after which a frequency goes on, or None if that frequency has ended."""
        done, steps = len(self.journal.results), self.journal.steps
        self.progress.say(f"resuming after {done} frequencies and {steps} steps")
        if steps == 0:  # The run may have been killed just after this checkpoint.
            self._write_tables()
            self._write_views(checkpoint)
            return None
        eta_K = cell_values(checkpoint.domain, checkpoint.indicators)
        return SavedStep(steps - 1, checkpoint.domain, checkpoint.cell_degrees, eta_K)

    def _solve_frequency(self, index: int, solver: Solver) -> None:
        problem, label = self.case.at(index), self._label(index)
        saved, self._saved = self._saved, None
        self.progress.step = f"{label}, step {self.journal.steps}"
        try:
            for result in results(self._goal(problem, solver), problem, saved):
                self._record(result)
                if result.verdict.status is Status.RUNNING:
                    self.progress.step = f"{label}, step {self.journal.steps}"
                    del result  # So that its memory is free for the next solve.
        except SolverError as error:  # One resonance must not cost the rest of a sweep.
            solver.release()
            self.progress.say(f"{label} failed: {error}")
            when = {"frequency": problem.frequency, "omega": problem.omega}
            self.journal.add(
                when | {"error": math.nan, "converged": False, "reason": str(error)}, Status.FAILED
            )
        else:
            self._write_views(result)

    def _goal(self, problem: Problem, solver: Solver) -> Goal:
        """Return the goal that the [solver] table sets for one frequency."""
        method, options = self.case.method, solver.options
        if method.tolerance:
            return planning.goal_of_tolerance(self.case, problem)
        assert method.degree is not None
        if method.limits:
            return PaperLoop(
                method.degree, options, method.theta, method.variant, method.assess, **method.limits
            )
        if len(self.case.frequencies) > 1:
            solve = partial(solve_in_sweep, degree=method.degree, solver=solver)
        else:
            solve = partial(solve_with_warnings, degree=method.degree, options=options)
        return OneSolve(solve, method.variant, method.assess)

    def _record(self, result: Result) -> None:
        """Show a step, and save it: its numbers if it ends a frequency, the checkpoint, and the tables."""
        journal, progress = self.journal, self.progress
        row = {"frequency": result.frequency} | result.history[-1]
        error = "" if math.isnan(result.error) else f", estimated relative error {result.error:.1e}"
        size = "{cells:,} cells, {unknowns:,} unknowns, eta {eta:.2e}".format(**row)
        progress.say(f"{progress.step}: {result.solution.cell_degrees}, {size}{error}")
        if result.verdict.status is Status.RUNNING:
            journal.steps += 1
        else:
            report.record_frequency(self.case, journal, result)
            journal.results[-1]["warnings"] = " ".join(sorted(progress.recent))
            progress.recent.clear()
        journal.history.append(row)
        self._book_seconds()
        journal.save(self.case, result)
        self._write_tables()

    def _book_seconds(self) -> None:
        self.journal.seconds = dict(self._earlier_seconds + Counter(self._seconds))

    def _write_tables(self) -> None:
        self._book_seconds()
        report.write_tables(self.case, self.journal)

    def _write_views(self, field: Result | Snapshot) -> None:
        """Write the VTU file and the pictures of the frequency that ended last."""
        views.write_frequency(self.case, len(self.journal.results) - 1, field)
        self.progress.recent.clear()  # A picture's warning is not the next frequency's.

    def _label(self, index: int) -> str:
        value, count = self.case.frequencies[index], len(self.case.frequencies)
        label = f"{value:g} Hz" if self.case.unit == "frequency" else f"omega {value:g}"
        return f"{label} ({index + 1}/{count})" if count > 1 else label

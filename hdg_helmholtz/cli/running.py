"""`hdg-helmholtz run`."""

import math
import time
from collections import Counter
from collections.abc import Iterator

from hdg_helmholtz.adaptivity.loop import adapt
from hdg_helmholtz.adaptivity.marking import doerfler
from hdg_helmholtz.adaptivity.sweeps import at_one_frequency
from hdg_helmholtz.adaptivity.tolerance import Result, attempts, record
from hdg_helmholtz.cli import report, views
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal, begin
from hdg_helmholtz.cli.progress import Progress
from hdg_helmholtz.discretization.functions import cell_values
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation.assessment import assess
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry.refinement import refine
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.results.snapshot import Snapshot


def run(case: Case, progress: Progress, seconds: dict[str, float], resume: bool, overwrite: bool) -> Journal:
    """Solve each frequency that is left, with a checkpoint after every step. Collective."""
    journal, last = begin(case, resume, overwrite)
    earlier_seconds, progress.warnings = Counter(journal.seconds), [*journal.warnings, *progress.warnings]
    journal.warnings = progress.warnings
    if last:
        progress.say(f"resuming after {len(journal.results)} frequencies and {journal.steps} steps")

    def write_tables() -> None:
        journal.seconds = dict(earlier_seconds + Counter(seconds))
        report.write_tables(case, journal)

    def write_views(field: Result | Snapshot) -> None:
        """Those of the frequency that was finished last."""
        views.write_frequency(case, len(journal.results) - 1, field)
        progress.recent.clear()  # A picture's warning is not the next frequency's.

    def solve_frequency(problem: Problem, label: str) -> Result:
        progress.step = f"{label}, step {journal.steps}"
        for result in _steps(case, problem, solver, last if journal.steps else None, journal.steps):
            row = {"frequency": problem.frequency} | result.history[-1] | {"step": journal.steps}
            error = "" if math.isnan(result.error) else f", estimated relative error {result.error:.1e}"
            size = "degree {degree}, {cells:,} cells, {unknowns:,} unknowns, eta {eta:.2e}".format(**row)
            progress.say(f"{progress.step}: {size}{error}")
            if result.reason:
                report.record_frequency(case, journal, result)
                journal.results[-1]["warnings"] = " ".join(sorted(progress.recent))
                progress.recent.clear()
            journal.history.append(row)
            journal.steps = 0 if result.reason else journal.steps + 1
            journal.seconds = dict(earlier_seconds + Counter(seconds))
            journal.save(case, result)
            write_tables()
            if result.reason:
                return result
            progress.step = f"{label}, step {journal.steps}"
            del result
        raise AssertionError("The last step of a frequency has a reason.")

    if last and journal.steps == 0:  # The run may have been killed just after this checkpoint.
        write_tables()
        write_views(last)
    with Solver(Options(**case.method.options)) as solver:
        for index in range(len(journal.results), len(case.frequencies)):
            problem, value = case.at(index), case.frequencies[index]
            label = f"{value:g} Hz" if case.unit == "frequency" else f"omega {value:g}"
            try:
                final = solve_frequency(
                    problem, label + f" ({index + 1}/{len(case.frequencies)})" * (len(case.frequencies) > 1)
                )
            except SolverError as error:  # One resonance must not cost the rest of a sweep.
                solver.release()
                progress.say(f"{label} failed: {error}")
                when = {"frequency": problem.frequency, "omega": problem.omega}
                journal.results.append(when | {"error": math.nan, "converged": False, "reason": str(error)})
                journal.steps = 0
            else:
                write_views(final)
                del final
    progress.step = ""
    if journal.history:
        if case.output.pictures:
            write_tables()  # A frequency that failed last is not in them yet.
            views.draw_curves(case, journal)
        write_tables()
    return journal


def _steps(
    case: Case, problem: Problem, solver: Solver, last: Snapshot | None, done: int
) -> Iterator[Result]:
    """One frequency's results, from the start or after `last`. Only the final one has a reason."""
    method = case.method
    if method.tolerance:
        problem = problem.replace(domain=last.domain) if last else problem
        degree = last.degree if last else method.degree
        yield from attempts(problem, method.tolerance, degree=degree, **method.limits, **method.options)
        return
    assert method.degree is not None
    for result in _at_a_degree(case, problem, method.degree, solver, last, done):
        if result.reason and method.assess:
            start, error = time.perf_counter(), assess(result.estimate)
            row = result.history[-1]
            row |= {"error": error, "seconds": row["seconds"] + time.perf_counter() - start}
            result = Result(result.estimate, error, False, "No tolerance was asked for.", [row])
        yield result
        del result


def _at_a_degree(
    case: Case, problem: Problem, degree: int, solver: Solver, last: Snapshot | None, done: int
) -> Iterator[Result]:
    method = case.method
    if not method.limits:
        yield at_one_frequency(
            problem, degree, solver, keep=len(case.frequencies) > 1, variant=method.variant
        )
        return
    if last and last.indicators is not None:
        marked = doerfler(case.comm, cell_values(last.domain, last.indicators), method.theta)
        problem = problem.replace(domain=refine(last.domain, None if method.theta == 1 else marked))
    limits = {key: value - done * (key == "max_steps") for key, value in method.limits.items()}
    for step in adapt(problem, degree, method.theta, method.variant, **limits, **method.options):
        final = step.cells >= limits.get("max_cells", math.inf) or step.index + 1 == limits.get("max_steps")
        row = record(step.index, step.estimate, math.nan, step.seconds)
        yield Result(step.estimate, math.nan, False, "The adaptive loop reached its limit." * final, [row])
        del step

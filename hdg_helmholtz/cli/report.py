"""The numbers in a run's output folder: its tables and its summary."""

import math
import platform
from importlib import metadata
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from hdg_helmholtz import __version__
from hdg_helmholtz.adaptivity.result import Result
from hdg_helmholtz.cli.case import FAR_FIELD_DEGREES, Case
from hdg_helmholtz.cli.journal import Journal
from hdg_helmholtz.outputs.balance import PowerBalance
from hdg_helmholtz.results import quantities
from hdg_helmholtz.results.files import to_json, write_bytes, write_csv
from hdg_helmholtz.results.snapshot import as_snapshot

CONVENTIONS = "Complex peak amplitudes with the time factor exp(+i omega t). Levels are of the RMS pressure."
UNTRUSTED_ERROR = 0.3  # From this relative error on, the estimate is stated as a lower bound, with a warning.


def in_words(case: Case, error: float | None) -> str:
    """Return a sentence that states the estimated relative error."""
    if error is None or math.isnan(error):
        return "No estimate of the relative error was computed."
    subject = f"The estimated relative error{' of the worst output' if case.method.on_outputs else ''}"
    if error < UNTRUSTED_ERROR:
        return f"{subject} is {error:.1e} ({100 * error:.2g}%)."
    return f"{subject} is {error:.0%} or more: do not trust this result."


def file_suffix(case: Case, index: int) -> str:
    """Return what tells one frequency's files from those of the others."""
    if len(case.frequencies) == 1:
        return ""
    value = case.frequencies[index]
    return f"_{value:.14g}Hz" if case.unit == "frequency" else f"_omega{value:.14g}"


def record_frequency(case: Case, journal: Journal, result: Result) -> None:
    """Enter one frequency's numbers in the journal, and write its far field. Collective."""
    output, problem, comm = case.output, result.solution.problem, case.comm
    suffix = file_suffix(case, len(journal.results))
    when = {"frequency": problem.frequency, "omega": problem.omega}
    entry: dict[str, Any] = when | {
        key: result.history[-1][key] for key in ("degree", "cells", "unknowns", "eta")
    }
    entry["error"] = result.error

    def error(value: float, name: str = "") -> dict[str, float]:
        """Return the column for a value's error, which it has only if the tolerance was on it."""
        return {f"{name}_error".lstrip("_"): float(value)} if case.method.on_outputs else {}

    for name, (values, errors) in _found(case, result).items():
        match name:
            case "probes":
                for x, p, own in zip(output.probes.tolist(), values, errors):
                    level = {"spl_db": float(quantities.sound_pressure_level(p, output.reference_pressure))}
                    journal.probes.append(when | dict(zip("xyz", x)) | _complex(p) | level | error(own))
            case "far_field":
                angles = FAR_FIELD_DEGREES.tolist()
                rows = [
                    {"angle_degrees": a} | _complex(F) | error(own)
                    for a, F, own in zip(angles, values, errors)
                ]
                write_csv(rows, output.directory / f"far_field{suffix}.csv", comm=comm)
            case "target_strength":
                entry |= {f"{name}_db": float(quantities.scattering_level(problem, values)[0])} | error(
                    errors[0], name
                )
            case "transmission_loss":
                entry |= {f"{name}_db": float(values[0])} | error(errors[0], name)
            case _:
                for column, power, own in zip(
                    PowerBalance.NAMES if name == "balance" else [name], values, errors
                ):
                    entry |= {column: float(power)} | error(own, column)
    converged = result.converged if case.method.tolerance else None
    journal.add(entry | {"converged": converged, "reason": result.reason}, result.verdict.status)


def _found(case: Case, result: Result) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the values and the errors of each output that the case asks for. Collective."""
    if case.method.on_outputs:
        pairs = [(np.atleast_1d(each.value), np.atleast_1d(each.error)) for each in result.outputs]
    else:
        pressure = as_snapshot(result).pressure
        values = [output.values(result.solution, pressure) for output in case.asked.values()]
        pairs = [(each, np.full(len(each), np.nan)) for each in values]
    return dict(zip(case.asked, pairs))


def _complex(value: complex) -> dict[str, float]:
    """Return the columns in which the tables give a complex value."""
    parts = {
        "real": value.real,
        "imag": value.imag,
        "magnitude": abs(value),
        "phase_degrees": np.angle(value, True),
    }
    return {name: float(part) for name, part in parts.items()}


def write_tables(case: Case, journal: Journal) -> None:
    """Write the files that cover the whole run so far. Collective."""
    folder, results = case.output.directory, journal.results
    write_csv(journal.history, folder / "history.csv", comm=case.comm)
    for name, rows in ("probes", journal.probes), ("response", results):
        if rows:
            write_csv(rows, folder / f"{name}.csv", comm=case.comm)
    finished = len(results) == len(case.frequencies)
    converged = None
    if case.method.tolerance:
        converged = finished and all(entry["converged"] for entry in results)
    summary = {
        "finished": finished,
        "converged": converged,
        "error": worst_error(journal),
        "verdict": in_words(case, worst_error(journal)),
        "warnings": journal.warnings,
        "results": [entry | {"verdict": in_words(case, entry["error"])} for entry in results],
        "conventions": CONVENTIONS,
        "case": case.resolved,
        "versions": _versions(),
        "ranks": case.comm.size,
        "seconds": journal.seconds,
    }
    write_bytes(to_json(summary).encode(), folder / "summary.json", case.comm)


def worst_error(journal: Journal) -> float:
    """Return the largest estimated error, or NaN unless every frequency that was solved has one."""
    errors = np.array([entry["error"] for entry in journal.solved], dtype=float)
    return float(errors.max()) if len(errors) else math.nan


def _versions() -> dict[str, str]:
    own = {"hdg-helmholtz": __version__, "python": platform.python_version(), "dolfinx": dolfinx.__version__}
    return own | {"petsc": ".".join(map(str, PETSc.Sys.getVersion())), "numpy": metadata.version("numpy")}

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
from hdg_helmholtz.outputs import balance
from hdg_helmholtz.outputs.far_field import around
from hdg_helmholtz.results import quantities
from hdg_helmholtz.results.files import to_json, write_bytes, write_csv

CONVENTIONS = "Complex peak amplitudes with the time factor exp(+i omega t). Levels are of the RMS pressure."
UNTRUSTED_ERROR = 0.3  # From this relative error on, the estimate is stated as a lower bound, with a warning.


def in_words(error: float | None) -> str:
    """Return a sentence that states the estimated relative error."""
    if error is None or math.isnan(error):
        return "No estimate of the relative error was computed."
    if error < UNTRUSTED_ERROR:
        return f"The estimated relative error is {error:.1e} ({100 * error:.2g}%)."
    return f"The estimated relative error is {error:.0%} or more: do not trust this result."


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
    entry |= {
        "power" if where is None else f"power_{where}": quantities.power(result, where)
        for where in output.power
    }
    if None in output.power:
        entry["dissipation"] = quantities.dissipation(result)
        entry["input_power"] = balance.input_power(result.solution)
        entry["radiated_power"] = balance.radiated_power(result.solution)
    if output.transmission_loss:
        entry["transmission_loss_db"] = quantities.transmission_loss(result, **output.transmission_loss)
    if output.far_field:
        if len(problem.incident) == 1:
            entry["target_strength_db"] = quantities.target_strength(result)
        F = quantities.far_field(result, around(np.radians(FAR_FIELD_DEGREES)))
        rows = [{"angle_degrees": angle} | _complex(f) for angle, f in zip(FAR_FIELD_DEGREES.tolist(), F)]
        write_csv(rows, output.directory / f"far_field{suffix}.csv", comm=comm)

    pressures = quantities.probe(result, output.probes, scattered=output.scattered)
    for x, p in zip(output.probes.tolist(), pressures):
        level = {"spl_db": float(quantities.sound_pressure_level(p, output.reference_pressure))}
        journal.probes.append(when | dict(zip("xyz", x)) | _complex(p) | level)
    converged = result.converged if case.method.tolerance else None
    journal.add(entry | {"converged": converged, "reason": result.reason}, result.verdict.status)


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
        "verdict": in_words(worst_error(journal)),
        "warnings": journal.warnings,
        "results": [entry | {"verdict": in_words(entry["error"])} for entry in results],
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

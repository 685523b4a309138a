"""The numbers in a run's output folder: its tables and its summary."""

import cmath
import math
import platform
from collections.abc import Sequence
from importlib import metadata

import dolfinx
import numpy as np
from petsc4py import PETSc

from hdg_helmholtz import __version__
from hdg_helmholtz.adaptivity.result import Result
from hdg_helmholtz.arithmetic import decibels
from hdg_helmholtz.cli import notes
from hdg_helmholtz.cli.asking import FAR_FIELD_DEGREES
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal, Row, position_of
from hdg_helmholtz.outputs.balance import PowerBalance
from hdg_helmholtz.outputs.probes import Probes
from hdg_helmholtz.results import quantities
from hdg_helmholtz.results.files import to_json, write_bytes, write_csv
from hdg_helmholtz.results.snapshot import as_snapshot

CONVENTIONS = "Complex peak amplitudes with the time factor exp(+i omega t). Levels are of the RMS pressure."
# What each output of response.csv is called, and its unit. All others there are powers.
QUANTITIES = {
    "transmission_loss": ("transmission loss", "dB"),
    "input_impedance": ("magnitude of the input impedance", "Pa s/m"),
    "reflection": ("magnitude of the reflection coefficient", ""),
    "absorption": ("absorption coefficient", ""),
    "target_strength": ("target strength", "dB"),
    "directivity_index": ("directivity index", "dB"),
}
# For each quantity that is stated in decibels, how many a decade of the compared number makes.
IN_DECIBELS = {"transmission_loss": -20, "target_strength": 20, "directivity_index": 20}
ELSEWHERE = "probes", "on_axis", "arcs", "far_field", "backscatter"  # Outputs with tables of their own.
COMPLEX = "input_impedance", "reflection"  # Each has a column for each part of its value.
UNTRUSTED_ERROR = 0.3  # From this relative error on, the estimate is stated as a lower bound, with a warning.


def in_words(case: Case, error: float | None) -> str:
    """Return a sentence that states the estimated relative error."""
    if error is None or math.isnan(error):
        return "No estimate of the relative error was computed."
    subject = f"The estimated relative error{' of the worst output' if case.method.on_outputs else ''}"
    if error < UNTRUSTED_ERROR:
        return f"{subject} is {error:.1e} ({100 * error:.2g}%)."
    return f"{subject} is {error:.0%} or more: do not trust this result."


def file_suffix(case: Case, value: float) -> str:
    """Return what tells one frequency's files from those of the others."""
    if len(case.frequencies) == 1:
        return ""
    return f"_{value:.14g}Hz" if case.unit == "frequency" else f"_omega{value:.14g}"


def value_columns(case: Case) -> list[str]:
    """Return the columns of response.csv that hold the values which the case asks for."""
    return [column for name in case.asked for column in columns_of(name)]


def columns_of(name: str) -> Sequence[str]:
    """Return those that hold one output."""
    if name in COMPLEX:
        return [f"{name}_{part}" for part in _complex(0)]
    in_decibels = {each: [f"{each}_db"] for each in IN_DECIBELS}
    return (in_decibels | dict.fromkeys(ELSEWHERE, ()) | {"balance": PowerBalance.NAMES}).get(name, [name])


def record_frequency(case: Case, journal: Journal, value: float, result: Result, warnings: set[str]) -> None:
    """Enter one frequency's numbers in the journal, and write its far field. Collective."""
    output, problem, probes = case.output, result.solution.problem, []
    when = case.when(value)
    entry: Row = when | {key: result.history[-1][key] for key in ("degree", "cells", "unknowns", "eta")}
    entry["error"] = result.error

    def error(own: np.ndarray, name: str = "") -> dict[str, float]:
        """Return the columns for a value's error and its floor, if the tolerance was on it."""
        columns = (f"{name}_{part}".lstrip("_") for part in ("error", "floor"))
        return dict(zip(columns, own.tolist())) if case.method.on_outputs else {}

    for name, (values, errors) in _found(case, result).items():
        if isinstance(asked := case.asked[name], Probes):
            for x, p, own in zip(np.asarray(asked.points).tolist(), values, errors):
                probes.append(when | dict(zip("xyz", x)) | _complex(p) | {"spl_db": None} | error(own))
        elif name == "far_field":
            angles = FAR_FIELD_DEGREES.tolist()
            rows = [
                {"angle_degrees": a} | _complex(F) | error(own) for a, F, own in zip(angles, values, errors)
            ]
            write_csv(rows, output.directory / f"far_field{file_suffix(case, value)}.csv", comm=case.comm)
        elif name == "backscatter":
            levels = decibels(values).tolist()
            journal.echoes += [
                when | {"angle_degrees": angle, "target_strength_db": level} | _complex(F) | error(own)
                for angle, level, F, own in zip(case.physics.incidences, levels, values, errors)
            ]
        elif name == "target_strength":
            values = quantities.scattering_level(problem, values)
            errors = errors / [1, abs(quantities.incident_amplitude(problem))]
        elif name in COMPLEX:
            entry |= dict(zip(columns_of(name), _complex(values[0]).values())) | error(errors[0], name)
            continue
        for column, number, own in zip(columns_of(name), values, errors):
            entry |= {column: float(number)} | error(
                own, column.removesuffix("_db") if column != name else name
            )
    entry |= {"converged": result.converged if case.method.tolerance else None, "reason": result.reason}
    journal.add(entry | {"warnings": " ".join(sorted(warnings))}, result.verdict.status, probes)


def _found(case: Case, result: Result) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the values of each output of the case, and for each value its error and floor. Collective."""
    if result.outputs or not case.asked:
        pairs = [
            (np.atleast_1d(each.value), np.column_stack(np.broadcast_arrays(each.error, each.floor)))
            for each in result.outputs
        ]
    else:
        pressure = as_snapshot(result).pressure
        values = [output.values(result.solution, pressure) for output in case.asked.values()]
        pairs = [(each, np.full((len(each), 2), np.nan)) for each in values]
    return dict(zip(case.asked, pairs))


def _complex(value: complex) -> dict[str, float]:
    """Return the columns in which the tables give a complex value."""
    value = complex(value)
    return {
        "real": value.real,
        "imag": value.imag,
        "magnitude": abs(value),
        "phase_degrees": math.degrees(cmath.phase(value)),
    }


def probe_rows(case: Case, journal: Journal, entries: list[Row], points: list | None = None) -> list[Row]:
    """Return the rows of some points or of the probes at some frequencies, with the case's levels."""
    points = case.output.probes.tolist() if points is None else points
    rows = [row for entry in entries for x in points if (row := journal.probe(entry["omega"], x))]
    levels = quantities.sound_pressure_level(
        [row["magnitude"] for row in rows], case.output.reference_pressure
    )
    for row, level in zip(rows, levels.tolist()):
        row["spl_db"] = level
    return rows


def _with_names(case: Case, rows: list[Row]) -> list[Row]:
    """Give the rows of probes a last column for their names, if the case has any."""
    names = dict(zip(map(tuple, case.output.probes.tolist()), case.output.probe_names))
    return [row | {"name": names.get(position_of(row))} for row in rows] if names else rows


def _with_floors_last(case: Case, rows: list[Row]) -> list[Row]:
    """Keep the other columns in their places, for programs that read them by position."""
    floors = {f"{column}_floor" for column in (*case.asked, *value_columns(case))}
    columns = sorted(dict.fromkeys(key for row in rows for key in row), key=floors.__contains__)
    return [{column: row.get(column) for column in columns} for row in rows]


def how_near_the_shape(case: Case) -> str:
    """Return a sentence on the mesh's distance from its CAD shape, if it has one."""
    if (gap := case.problem.domain.gap) is None:
        return ""
    if not gap:
        return "The mesh has exactly the CAD shape."
    return f"The mesh lies within {1e3 * gap:.2g} mm of the CAD shape. The error does not count that."


def directivity_rows(case: Case, journal: Journal, entries: list[Row]) -> list[Row]:
    """Return a row for each frequency and place on the arcs, with that frequency's values on the axis."""
    if not (directivity := case.output.directivity):
        return []
    rows, points = [], [directivity.on_axis, *(point for *_, point in directivity.arcs)]
    for entry in entries:
        found = probe_rows(case, journal, [entry], points)
        if len(found) < len(points) or "directivity_index_db" not in entry:
            continue
        on_axis, *on_arcs = found
        shared = {"on_axis_db": on_axis["spl_db"], "directivity_index_db": entry["directivity_index_db"]}
        for (plane, angle, _), own in zip(directivity.arcs, on_arcs):
            levels = {"spl_db": own["spl_db"], "relative_db": own["spl_db"] - on_axis["spl_db"]}
            error, size = (
                {key: own[key] for key in keys if key in own} for keys in (["error"], ["magnitude", "floor"])
            )
            where = {"plane": plane, "angle_degrees": angle}
            rows.append(case.when(entry[case.unit]) | where | levels | error | shared | size)
    return rows


def what_powers_mean(case: Case) -> str:
    """Return a sentence that says which part of space the powers refer to. Collective."""
    cells, mirrors = case.problem.domain.cells, len(case.problem.on_mesh.mirrors.planes)
    part = "the meshed part" if cells.radial is None else "the mesh revolved once around its axis"
    unit = "watts for each metre of depth" if cells.space_dim == 2 else "watts"
    images = " They leave out its mirror images: double them for each mirror that is a plane of symmetry."
    return f"Powers are in {unit}, for {part}." + images * bool(mirrors)


def how_it_was_solved(case: Case, journal: Journal) -> str:
    """Return a sentence that says which frequencies came from reduced models."""
    if not journal.bands:
        return "Each frequency was solved on its own."
    unit = " Hz" if case.unit == "frequency" else ""
    bands = ", ".join(
        f"{band['verified']} from {band['from']:g} to {band['to']:g}{unit}" for band in journal.bands
    )
    alone = sum(not _is_reduced(entry) for entry in journal.solved)
    return f"Reduced models gave the frequencies: {bands}." + f" Solved on their own: {alone}." * bool(alone)


def _is_reduced(entry: Row) -> bool:
    """Tell whether a frequency came from a reduced model. A checkpoint holds NaN as None."""
    return "eta" in entry and (entry["eta"] is None or math.isnan(entry["eta"]))


def write_peaks(case: Case, rows: list[Row]) -> None:
    columns = ["quantity", "x", "y", "z", "kind", "frequency", "omega", "value", "unit", "error", "found_by"]
    columns += ["floor"] * case.method.on_outputs
    present = [column for column in columns if any(column in row for row in rows)]
    write_csv(
        _with_names(case, [{key: row.get(key) for key in present} for row in rows]),
        case.output.directory / "peaks.csv",
        comm=case.comm,
    )


def write_tables(case: Case, journal: Journal) -> None:
    """Write the files that cover the whole run so far. Collective."""
    folder, ended = case.output.directory, (journal.entry(case.omega(value)) for value in case.frequencies)
    results = [entry for entry, _ in filter(None, ended)]
    # A reduced model gives no eta. A program that reads the column as numbers still can.
    response = [entry | {"eta": "nan"} if _is_reduced(entry) else entry for entry in results]
    write_csv(journal.history, folder / "history.csv", comm=case.comm)
    tables = {
        "probes": _with_names(case, probe_rows(case, journal, results)),
        "response": _with_floors_last(case, response),
        "directivity": directivity_rows(case, journal, results),
        "backscatter": journal.echoes,
    }
    for name, rows in tables.items():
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
        "verdict": f"{in_words(case, worst_error(journal))} {how_near_the_shape(case)}".rstrip(),
        "distance_from_cad": case.problem.domain.gap,
        "method": how_it_was_solved(case, journal),
        "bands": journal.bands,
        "warnings": journal.warnings,
        "notes": notes.notes(case),
        "absorbers": notes.absorbers(case),
        "results": [entry | {"verdict": in_words(case, entry["error"])} for entry in results],
        "conventions": f"{CONVENTIONS} {what_powers_mean(case)}",
        "case": case.resolved | {"scale": case.physics.scale},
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

"""The files of a run that are there to be looked at. They come after the numbers, and cost none of them."""

import csv
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal
from hdg_helmholtz.cli.report import directivity_rows, file_suffix, probe_rows
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.results.paraview import write_vtu
from hdg_helmholtz.results.snapshot import Computed, Snapshot

SPECTRA = {
    "transmission_loss": ("transmission_loss_db", "transmission loss (dB)"),
    "input_impedance": ("input_impedance_magnitude", "magnitude of the input impedance (Pa s/m)"),
    "absorption": ("absorption", "absorption coefficient"),
}
MODE_CUT = 0.382  # Of the shortest side. A simple fraction would lie on the nodal planes of many modes.


def write_frequency(case: Case, value: float, field: Computed | Snapshot) -> None:
    """Write one frequency's VTU file and pictures, but for those that are there already. Collective."""
    output, suffix = case.output, file_suffix(case, value)
    if output.fields and _missing(case, path := output.directory / f"field{suffix}.vtu"):
        write_vtu(field, path, scattered=output.scattered)
    if not output.pictures or case.physics.incidences or (suffix and not output.fields):
        return
    if _missing(case, path := output.directory / f"field{suffix}.png"):
        with _failure_as_warning(path):
            panels = ["real", "magnitude", "mesh"] + ["degree"] * (case.method.degree is None)
            _plots(case).field(field, path, show=panels, scattered=output.scattered)
    if output.far_field and _missing(case, path := output.directory / f"far_field{suffix}.png"):
        with _failure_as_warning(path):
            _draw_far_field(case, path)


def draw_mode(case: Case, shape: Snapshot, path: Path) -> None:
    """Draw a mode's shape. Collective."""
    (lower, upper), plane = shape.domain.users_bounds(), None
    if len(lower) == 3:
        axis = int(np.argmin(upper - lower))
        plane = "xyz"[axis], float(np.interp(MODE_CUT, [0, 1], [lower[axis], upper[axis]]))
    with _failure_as_warning(path):
        _plots(case).field(shape, path, show=["real"], plane=plane)


def draw_curves(case: Case, journal: Journal) -> None:
    """Draw the pictures that cover the whole run. Collective."""
    output, comm = case.output, case.comm
    solved = journal.solved
    hertz = [entry["frequency"] for entry in solved]
    if len(case.frequencies) == 1 and len(journal.history) > 1:
        with _failure_as_warning(path := output.directory / "history.png"):
            _plots(case).history(journal.history, path, comm=comm)
    if len(solved) > 1 and len(output.probes):
        pressures = [row["magnitude"] for row in probe_rows(case, journal, solved)]
        with _failure_as_warning(path := output.directory / "response.png"):
            _plots(case).response(hertz, pressures, path, reference=output.reference_pressure, comm=comm)
    for name, (column, label) in SPECTRA.items():
        if len(solved) > 1 and name in case.asked:
            with _failure_as_warning(path := output.directory / f"{name}.png"):
                _plots(case).spectrum(hertz, {"": [entry[column] for entry in solved]}, label, path, comm)
    if rows := directivity_rows(case, journal, solved):
        with _failure_as_warning(path := output.directory / "directivity.png"):
            _plots(case, "patterns").radiation(rows, path, comm)
    if journal.echoes:
        with _failure_as_warning(path := output.directory / "backscatter.png"):
            _plots(case, "patterns").echoes(journal.echoes, path, comm)


def _draw_far_field(case: Case, path: Path) -> None:
    """Draw the far field from its table, since a checkpoint does not give it. Collective."""
    rows = []
    with parallel.together(case.comm):
        if case.comm.rank == 0:
            table = csv.DictReader(path.with_suffix(".csv").read_text().splitlines())
            rows = [(float(row["angle_degrees"]), float(row["magnitude"])) for row in table]
    rows = case.comm.bcast(rows)
    degrees, magnitudes = np.transpose([*rows, rows[0]])  # The first point again closes the curve.
    _plots(case, "patterns").far_field(np.unwrap(np.radians(degrees)), magnitudes, path, case.comm)


def _missing(case: Case, path: Path) -> bool:
    """Tell whether rank 0 finds no such file. Collective."""
    return case.comm.bcast(not path.is_file())


def _plots(case: Case, name: str = "plots") -> ModuleType:
    """Import a module of plots, only when a picture is due, since Matplotlib is slow and may be broken."""
    with parallel.together(case.comm):
        return importlib.import_module(f"hdg_helmholtz.results.{name}")


@contextmanager
def _failure_as_warning(path: Path) -> Iterator[None]:
    """Turn a failure to draw a picture into a warning.

    The functions that draw raise on all ranks or on none, so all ranks go on together.
    """
    try:
        yield
    except Exception as error:
        warn(
            f"{path.name} could not be drawn, which affects no other result. {type(error).__name__}: {error}"
        )

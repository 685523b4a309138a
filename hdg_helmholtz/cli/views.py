"""The files of a run that are there to be looked at. They come after the numbers, and cost none of them."""

import csv
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.cli import answers, inspection, notes, page
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal
from hdg_helmholtz.cli.report import directivity_rows, file_suffix
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.results.paraview import write_vtu
from hdg_helmholtz.results.snapshot import Computed, Snapshot, as_snapshot, caveat_for

MOST_DRAWN = 48  # Of the groups.
OWN_PICTURES = "arcs", "backscatter", "directivity_index"  # The charts that patterns.py draws in its own way.
MODE_CUT = 0.382  # Of the shortest side. A simple fraction would lie on the nodal planes of many modes.


def write_frequency(case: Case, journal: Journal, value: float, field: Computed | Snapshot) -> None:
    """Write one frequency's VTU file and pictures, but for those that are there already. Collective."""
    output, suffix = case.output, file_suffix(case, value)
    if output.fields and _missing(case, path := output.directory / f"field{suffix}.vtu"):
        write_vtu(field, path, scattered=output.scattered)
    if value not in case.mapped or not (ended := journal.entry(case.omega(value))):
        return
    marks = replace(case.marks, caveat=caveat_for(ended[1], ended[0]["error"], case.method.on_outputs))
    panels = output.panels or (["level", "real"] if marks.length else ["real", "magnitude", "mesh"])
    for number, cut in enumerate(output.cuts or [_default_cut(case)]):
        if _missing(
            case, path := output.directory / f"field{suffix}{f'_cut{number + 1}' * bool(number)}.png"
        ):
            with _failure_as_warning(path):
                _plots(case).marked_field(
                    as_snapshot(field), path, marks, panels, cut, output.scattered, output.reference_pressure
                )
    if output.far_field and _missing(case, path := output.directory / f"far_field{suffix}.png"):
        with _failure_as_warning(path):
            _draw_far_field(case, path)


def _default_cut(case: Case) -> tuple[str, float] | None:
    """Return a plane through a driven wall or along an incident wave, unless there is a point source.

    Collective. Of the planes that hold the way in which the sound is sent, it crosses the shortest side.
    """
    on_mesh, domain = case.problem.on_mesh, case.problem.domain
    if domain.cells.dim == 2 or len(on_mesh.poles):
        return None
    lower, upper = domain.users_bounds()
    centre, way = (lower + upper) / 2, np.zeros(3)
    if parallel.anywhere(case.comm, driven := on_mesh.boundary.driven):
        centre, way = inspection.size_and_centre(domain, driven)[1], inspection.net_area(domain, driven)
    elif case.problem.incident:
        way = checks.direction(case.problem.incident[0].direction, "The direction")
    across = np.flatnonzero(abs(way) <= np.median(abs(way)) + np.finfo(np.float32).eps * abs(way).max())[::-1]
    axis = across[np.argmin((upper - lower)[across].round(9))]
    return "xyz"[axis], float(centre[axis])


def draw_groups(domain: Domain, path: Path) -> None:
    """Draw each group with its name and its size, the named ones first. Collective.

    A region that is the whole fluid is left out.
    """
    keys = [(key, False) for key in domain.boundaries]
    keys += [(key, True) for key in domain.regions if parallel.anywhere(domain.comm, ~domain.cell_mask(key))]
    if len(keys) > MOST_DRAWN:
        warn(f"Only the first {MOST_DRAWN} of the {len(keys)} groups are drawn.")
    groups = {}
    for key, is_region in sorted(keys, key=lambda each: isinstance(each[0], int))[:MOST_DRAWN]:
        mask = domain.cell_mask(key) if is_region else domain.facet_mask(key)
        groups[f"{'region ' * is_region}{key}\n{inspection.measured(domain, mask).partition(',')[0]}"] = mask
    sketch = importlib.import_module("hdg_helmholtz.results.sketch")
    sketch.each_group(domain, groups or {"no groups": domain.cells.exterior}).saved(path, domain.comm)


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
    with _failure_as_warning(path := output.directory / "model.png"):
        groups = notes.walls(case) | (media if len(media := notes.media(case)) > 1 else {})
        _plots(case, "sketch").whole_model(case.problem.domain, groups, case.marks).saved(path, comm)
    if len(case.frequencies) == 1 and len(journal.history) > 1:
        with _failure_as_warning(path := output.directory / "history.png"):
            _plots(case).history(journal.history, path, comm=comm)
    for name, chart in answers.charts(case, journal).items():
        if len(solved) > 1 and name not in OWN_PICTURES:
            with _failure_as_warning(path := output.directory / f"{name}.png"):
                _plots(case).spectrum(chart, path, comm)
    if rows := directivity_rows(case, journal, solved):
        with _failure_as_warning(path := output.directory / "directivity.png"):
            _plots(case, "patterns").radiation(rows, path, comm)
    if journal.echoes:
        with _failure_as_warning(path := output.directory / "backscatter.png"):
            _plots(case, "patterns").echoes(journal.echoes, path, comm)


def write_report(case: Case, journal: Journal) -> None:
    """Write report.html, after all the pictures that it holds. Collective."""
    with _failure_as_warning(case.output.directory / page.NAME):
        page.write(case, journal)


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

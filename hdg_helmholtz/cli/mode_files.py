"""`hdg-helmholtz modes`: the modes in a case's band, as a table and as pictures. All is collective."""

import re

from hdg_helmholtz.adaptivity.modes import COUNT, TOLERANCE, Search
from hdg_helmholtz.adaptivity.result import Mode
from hdg_helmholtz.adaptivity.to_tolerance import Request
from hdg_helmholtz.cli import resuming, views
from hdg_helmholtz.cli.asking import FEW
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.progress import Progress
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.results.files import write_bytes, write_csv
from hdg_helmholtz.results.paraview import write_vtu
from hdg_helmholtz.results.snapshot import as_snapshot

OURS = re.compile(r"modes\.csv|mode_\d+\.(png|vtu)")
COLUMNS = "mode", "frequency", "frequency_imag", "omega", "omega_imag", "quality", "error"


def find_modes(case: Case, progress: Progress, count: int | None, overwrite: bool) -> Search:
    """Find the modes between the case's lowest and highest frequency, or some nearest to its first."""
    method, folder = case.method, case.output.directory
    if (earlier := resuming.our_files(case, OURS)) and not overwrite:
        raise InputError(
            f"{folder} holds earlier modes. Add --overwrite to replace them, or choose another "
            "directory under [output]."
        )
    resuming.require_writable(case)
    limits = {key: limit for key, limit in method.limits.items() if method.tolerance}
    tol = method.tolerance if method.tolerance and method.names_tolerance else TOLERANCE
    request = Request(tol, None, None, Options(**method.options), limits)
    between = None if count or len(case.frequencies) == 1 else (min(case.frequencies), max(case.frequencies))
    search = Search(case.problem, request, COUNT if count is None else count, between)
    for step in search.steps():
        size = "{cells:,} cells, {unknowns:,} unknowns".format(**step.history[-1])
        progress.remaining.step(0)
        progress.log(f"step {len(step.history) - 1}: {size}, estimated relative error {step.error:.1e}")
        del step  # So that its memory is free for the next solve.

    resuming.change_files(case, dict.fromkeys(earlier))
    if rows := [_row(number, mode) for number, mode in enumerate(search.found, 1)]:
        write_csv(rows, folder / "modes.csv", comm=case.comm)
    else:
        write_bytes(f"{','.join(COLUMNS)}\n".encode(), folder / "modes.csv", case.comm)
    _write_shapes(case, search.found)
    return search


def _row(number: int, mode: Mode) -> dict[str, float]:
    parts = mode.frequency.real, mode.frequency.imag, mode.omega.real, mode.omega.imag
    return dict(zip(COLUMNS, (number, *parts, mode.quality, mode.error)))


def _write_shapes(case: Case, found: list[Mode]) -> None:
    output = case.output
    fields = output.fields if output.names_fields else len(found) <= FEW
    for number, mode in enumerate(found if fields or output.pictures else (), 1):
        path, snapshot = output.directory / f"mode_{number:03}", as_snapshot(mode)
        if fields:
            write_vtu(snapshot, path.with_suffix(".vtu"))
        if output.pictures:
            views.draw_mode(case, snapshot, path.with_suffix(".png"))

"""The commands. Each is collective, and returns False only for a missed tolerance."""

import math
from argparse import Namespace

from mpi4py import MPI

from hdg_helmholtz.adaptivity.result import Status
from hdg_helmholtz.cli import (
    answers,
    first_case,
    inspection,
    mode_files,
    notes,
    page,
    planning,
    report,
    running,
    views,
)
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.progress import Progress
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.read import read_mesh
from hdg_helmholtz.geometry.readers import is_geometry
from hdg_helmholtz.timing import timings

MOST_PRINTED = 20  # Of the modes.
SUSPECT_EXTENT = 200  # In metres: `init` remarks that a larger mesh may be in millimetres.
LEAST_ROOM, LARGEST_ROOM = 0.02, 500  # In metres. A room beyond these has been read in a wrong unit.


def info(options: Namespace, comm: MPI.Comm) -> bool:
    """Print a mesh's size, extent, quality and groups, and perhaps draw them."""
    with Progress().shown(stages=False):
        domain = _domain(options, comm)
        print(*inspection.describe_mesh(domain), sep="\n")
        if options.picture:
            views.draw_groups(domain, options.picture)
            print(f"The groups are drawn in {options.picture}.")
    return True


def init(options: Namespace, comm: MPI.Comm) -> bool:
    """Write a first case file for a mesh."""
    if options.job in ("radiator", "scatterer") and options.fluid is None and is_geometry(options.mesh):
        options.fluid = "outside"
    with Progress().shown(stages=False):
        domain = _domain(options, comm)
        job = options.job or first_case.guessed_job(domain)
        if job == "room" and options.scale is None and (scale := _scale_of_a_room(domain)):
            options.scale = scale
            domain = _domain(options, comm)
            print(f"No room has that size. With scale = {scale:g}, it is {domain.extent:.3g} m across.")
        first_case.write_case(domain, job, options)
    if domain.cells.extent > SUSPECT_EXTENT:
        print(f"The mesh is {domain.extent:.4g} m across. If it is in millimetres, use --scale 0.001.")
    print(f"Wrote {options.output} for a {job}." + " For another kind of job, use --job." * (not options.job))
    print(f"Edit it, or solve it as it is with: hdg-helmholtz run {options.output}")
    return True


def _domain(options: Namespace, comm: MPI.Comm) -> Domain:
    fluid = options.fluid or "inside"
    return read_mesh(options.mesh, comm, options.scale, facets=options.facets, fluid=fluid, size=options.size)


def _scale_of_a_room(domain: Domain) -> float | None:
    """Return the scale that gives a room's size to a CAD shape whose numbers are in another unit."""
    if domain.gap is None or LEAST_ROOM < domain.extent < LARGEST_ROOM:
        return None
    in_file = domain.extent / domain.scale
    return next((scale for scale in (1, 1e-3) if 1 < scale * in_file < SUSPECT_EXTENT), None)


def check(options: Namespace, comm: MPI.Comm) -> bool:
    """Validate a case, and print what solving it will take."""
    with Progress().shown(stages=False) as progress:
        print(*planning.describe_case(_read(options, comm, progress)), sep="\n")
    return True


def run(options: Namespace, comm: MPI.Comm) -> bool:
    """Solve a case, write its results, and print how it ended."""
    with Progress().shown(stages=True) as progress, timings() as seconds:
        case = _read(options, comm, progress)
        planning.planned(case)
        journal = running.Run(case, progress, seconds, options.resume, options.overwrite).to_the_end()

    failed, missed = journal.having(Status.FAILED), journal.having(Status.MISSED)
    if journal.solved:
        error = report.worst_error(journal)
        if len(journal.results) > 1 and case.method.tolerance:
            print(report.how_it_was_solved(case, journal))
        if len(journal.results) > 1 and not math.isnan(error):
            print("At the worst frequency: ", end="")
        print(f"{report.in_words(case, error)} {report.how_near_the_shape(case)}".rstrip())
    if not (case.method.tolerance or case.method.assess):
        print("For an estimate, set assess = true or a tolerance under [solver].")
    if len(warned := [entry for entry in journal.results if entry.get("warnings")]) > 1:
        print(f"{len(warned)} frequencies have warnings; response.csv says which.")
    for entry in missed[:5]:
        print(f"The tolerance was missed at {case.unit} = {entry[case.unit]:g}. {entry['reason']}")
    if journal.solved:
        print(
            "",
            *(f"{name}: {text}" for name, text in answers.main_values(case, journal)),
            sep="\n",
        )
        print(f"Results are in {case.output.directory}. The report is {case.output.directory / page.NAME}.")
    if failed:
        values = ", ".join(f"{entry[case.unit]:g}" for entry in failed[:5])
        raise SolverError(f"The solve failed at {case.unit} = {values}. {failed[0]['reason']}")
    return not missed


def modes(options: Namespace, comm: MPI.Comm) -> bool:
    """Find a case's modes, write them, and print the first of them."""
    with Progress().shown(stages=True) as progress:
        case = _read(options, comm, progress, needs_a_drive=False)
        search = mode_files.find_modes(case, progress, options.count, options.overwrite)
    for number, mode in enumerate(search.found[:MOST_PRINTED], 1):
        value = (
            f"{mode.frequency.real:.6g} Hz" if case.unit == "frequency" else f"omega = {mode.omega.real:.6g}"
        )
        print(
            f"Mode {number}: {value}, quality {mode.quality:.3g}, estimated relative error {mode.error:.1e}"
        )
    print(f"Modes found: {len(search.found)}. They are in {case.output.directory / 'modes.csv'}.")
    return search.converged


def _read(options: Namespace, comm: MPI.Comm, progress: Progress, needs_a_drive: bool = True) -> Case:
    """Read the case, and print the notes on it."""
    case = Case(options.case, comm, needs_a_drive)
    for note in notes.notes(case):
        progress.tell(f"note: {note}")
    return case

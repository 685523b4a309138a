"""How a run begins: in an empty folder, or from a checkpoint whose case may since have asked for more."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.result import Status
from hdg_helmholtz.cli import report, values
from hdg_helmholtz.cli.asking import OUTPUT_KEYS
from hdg_helmholtz.cli.case import TOP_KEYS, Case
from hdg_helmholtz.cli.document import Table
from hdg_helmholtz.cli.journal import CHECKPOINT, Journal
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.results.files import to_json, write_bytes
from hdg_helmholtz.results.snapshot import Snapshot
from hdg_helmholtz.results.storage import load

OURS = re.compile(
    r"checkpoint\.npz|summary\.json|report\.html"
    r"|(history|probes|response|transmission_loss|peaks|directivity|backscatter)\.(csv|png)"
    r"|(model|power|input_impedance|reflection|absorption|target_strength)\.png"
    r"|(field|far_field)(_(omega)?[\d.e+-]+(Hz)?)?(_cut\d+)?\.(vtu|csv|png)"
)
# Keys of [output] that define a quantity, whose values are void once the key changes.
DEFINED_BY = (
    *((key, key) for key in ("transmission_loss", "input_impedance", "reflection")),
    ("reflection", "absorption"),
    ("directivity", "directivity_index"),
)


def begin(case: Case, resume: bool, overwrite: bool) -> tuple[Journal, Snapshot | None]:
    """Return the journal to go on with, and its last step. Collective."""
    folder, earlier = case.output.directory, our_files(case)
    if resume and folder / CHECKPOINT in earlier:
        journal, last = _resumed(case, earlier)
    elif earlier and not overwrite:
        raise InputError(
            f"{folder} holds earlier results ({earlier[0].name}). Add --resume to go on from them, "
            "--overwrite to replace them, or choose another directory under [output]."
        )
    else:
        require_writable(case)
        change_files(case, dict.fromkeys(earlier))
        journal, last = Journal({}, ""), None
    journal.case, journal.sampled = json.loads(to_json(case.given)), case.frequencies
    journal.inputs = _fingerprint(case, case.frequencies)
    return journal, last


def lacking(case: Case, journal: Journal) -> list[float]:
    """Return the frequencies that have not ended, or that lack something the case asks for. Collective."""
    output, present = case.output, {path.name for path in our_files(case)}
    columns, listeners = report.value_columns(case), case.listeners
    files = ["field{}.vtu"] * output.fields + ["far_field{}.csv"] * output.far_field
    mapped = case.mapped if output.maps or output.cuts or output.panels else set()

    def lacks(value: float) -> bool:
        if (found := journal.entry(omega := case.omega(value))) is None:
            return True
        has_probes = all(journal.probe(omega, x) for x in listeners)
        wanted = files + ["field{}.png"] * (value in mapped)
        has_files = all(name.format(report.file_suffix(case, value)) in present for name in wanted)
        return found[1] != Status.FAILED and not (
            has_probes and has_files and found[0].keys() >= set(columns)
        )

    return [value for value in case.frequencies if lacks(value)]


def _resumed(case: Case, files: list[Path]) -> tuple[Journal, Snapshot]:
    """Load the checkpoint's journal and field, and refuse them if the problem has changed. Collective."""
    last = load(path := case.output.directory / CHECKPOINT, case.comm)
    if not {"case", "inputs"} <= last.notes.keys():
        raise InputError(f"{path} is a saved solution, not a run's checkpoint. Start again with --overwrite.")
    journal = Journal(**last.notes)
    before, now = (
        Table(case.path, "", each, TOP_KEYS) for each in (journal.case, json.loads(to_json(case.given)))
    )
    changed = [key for key in now.content | before.content if now.content.get(key) != before.content.get(key)]
    changed = [key for key in changed if key not in ("output", case.unit)]
    done = [entry[case.unit] for entry in journal.results]
    if done and not min(case.frequencies) <= min(done) <= max(done) <= max(case.frequencies):
        changed.append(case.unit)
    earlier = [] if changed else journal.sampled or before.get(case.unit, values.frequencies)
    if changed or journal.inputs != _fingerprint(case, earlier):
        raise InputError(
            f"{case.path}: {', '.join(changed) or 'the mesh or a table'} changed since the checkpoint in "
            f"{case.output.directory}. A run can go on with other output settings, and with frequencies that "
            "span the finished ones. Undo any other change to resume, or start again with --overwrite."
        )
    if not set(done) <= set(case.frequencies):
        case.frequencies = sorted({*done, *case.frequencies})

    changes: dict[Path, Path | None] = {}
    if len(earlier) == 1:  # Its files had no frequency in their names.
        suffix = report.file_suffix(case, earlier[0])
        changes = {
            each: each.with_stem(each.stem + suffix) for each in files if each.stem in ("field", "far_field")
        }
    asked_before, asked_now = (each.table("output", OUTPUT_KEYS) for each in (before, now))
    for key, quantity in DEFINED_BY:
        if asked_before.content.get(key) != asked_now.content.get(key):
            journal.forget(quantity)
    if asked_before.get("scattered", values.switch, False) != case.output.scattered:
        journal.forget_probes()
        changes |= dict.fromkeys(each for each in files if each.name.startswith("field"))
    if any(asked_before.content.get(key) != asked_now.content.get(key) for key in ("cuts", "panels")):
        changes |= dict.fromkeys(each for each in files if each.match("field*.png"))
    change_files(case, changes)
    last.domain.projections = case.problem.domain.projections
    last.domain.gap = case.problem.domain.gap
    last.domain.outlines = case.problem.domain.outlines
    last.domain.unrefined_boundary = case.problem.domain.unrefined_boundary
    return journal, last


def our_files(case: Case, names: re.Pattern = OURS) -> list[Path]:
    """Return the files in the output folder that have such names. Collective."""
    with parallel.together(case.comm):
        found = sorted(path for path in case.output.directory.glob("*") if names.fullmatch(path.name))
    return case.comm.bcast(found)


def require_writable(case: Case) -> None:
    """Refuse, before any work, an output folder that cannot be written to. Collective."""
    write_bytes(b"", trial := case.output.directory / ".writable", case.comm)
    change_files(case, {trial: None})


def change_files(case: Case, changes: dict[Path, Path | None]) -> None:
    """Give files their new paths, or remove those that have none. Collective."""
    with parallel.together(case.comm):
        for path, new in changes.items() if case.comm.rank == 0 else ():
            if new:
                path.replace(new)
            else:
                path.unlink()


def _fingerprint(case: Case, frequencies: list[float]) -> str:
    """Return a hash of the mesh, its groups and the tables, on any number of ranks alike. Collective."""
    domain: Domain = case.problem.domain
    # Single precision, so that round-off in placing the nodes does not count; a sum, so that order does not.
    words = (domain.cells.vertices / domain.cells.extent).round(7).astype(np.float32) + np.float32(0)
    powers = np.arange(1, domain.cells.dim + 1, dtype=np.uint64)
    by_vertex = (words.view(np.uint32).astype(np.uint64) ** powers).sum(axis=2)
    by_cell = by_vertex.prod(axis=1) + by_vertex.sum(axis=1)
    parts = [by_cell, *(by_cell[domain.cell_mask(key)] for key in domain.regions)]
    parts += [(by_vertex * by_cell[:, None])[domain.facet_mask(key)] for key in domain.boundaries]
    sums = parallel.total(case.comm, np.array([part.sum() for part in parts], dtype=np.uint64))
    content = [
        sums.tolist(),
        f"{domain.cells.extent:.9g}",
        [f"{value:.9g}" for value in case.physics.samples([case.hertz(each) for each in frequencies])],
    ]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()

"""What a run has done so far, and the checkpoint that lets it go on."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.result import Status
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.results.files import to_json, write_bytes
from hdg_helmholtz.results.snapshot import Computed, Snapshot
from hdg_helmholtz.results.storage import load, save

CHECKPOINT = "checkpoint.npz"
OURS = re.compile(
    r"checkpoint\.npz|summary\.json|(history|probes|response|transmission_loss)\.(csv|png)"
    r"|(field|far_field)(_(omega)?[\d.e+-]+(Hz)?)?\.(vtu|csv|png)"
)


@dataclass
class Journal:
    """A checkpoint's notes. They are stored data: a new attribute needs a default.

    Attributes:
        inputs: A hash of the mesh and the tables.
        results: One entry for each finished frequency.
        statuses: How each of those ended, as the values of `Status`.
        steps: The number of finished steps of the next one.
    """

    case: dict[str, Any]
    inputs: str
    results: list[dict[str, Any]] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)
    probes: list[dict[str, Any]] = field(default_factory=list)
    steps: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Fill in the statuses of a checkpoint from a release that did not store them."""
        self.statuses += [_status_of(entry) for entry in self.results[len(self.statuses) :]]

    def add(self, entry: dict[str, Any], status: Status) -> None:
        """Enter a frequency that has ended."""
        self.results.append(entry)
        self.statuses.append(status)
        self.steps = 0

    def having(self, *statuses: Status) -> list[dict[str, Any]]:
        """Return the entries of the frequencies that ended in one of these ways."""
        return [entry for entry, status in zip(self.results, self.statuses) if status in statuses]

    @property
    def solved(self) -> list[dict[str, Any]]:
        """The entries of the frequencies that have a solution."""
        return self.having(Status.FINISHED, Status.CONVERGED, Status.MISSED)

    def save(self, case: Case, latest: Computed) -> None:
        """Write the checkpoint: the latest field, with this journal as its notes. Collective."""
        save(latest, case.output.directory / CHECKPOINT, notes=asdict(self))


def begin(case: Case, resume: bool, overwrite: bool) -> tuple[Journal, Snapshot | None]:
    """Return the journal to go on with, and its last step. Collective."""
    folder, comm = case.output.directory, case.comm
    fresh = Journal(json.loads(to_json(case.given)), _fingerprint(case))
    with parallel.together(comm):
        earlier = sorted(path for path in folder.glob("*") if OURS.fullmatch(path.name))
    earlier = comm.bcast(earlier)
    if resume and folder / CHECKPOINT in earlier:
        return _resumed(case, fresh)
    if earlier and not overwrite:
        raise InputError(
            f"{folder} holds earlier results ({earlier[0].name}). Add --resume to go on from them, "
            "--overwrite to replace them, or choose another directory under [output]."
        )
    write_bytes(b"", trial := folder / ".writable", comm)
    with parallel.together(comm):
        if comm.rank == 0:
            for path in trial, *earlier:
                path.unlink()
    return fresh, None


def _status_of(entry: dict[str, Any]) -> Status:
    if "cells" not in entry:
        return Status.FAILED
    return {None: Status.FINISHED, True: Status.CONVERGED, False: Status.MISSED}[entry["converged"]]


def _resumed(case: Case, fresh: Journal) -> tuple[Journal, Snapshot]:
    """Load the checkpoint's journal and field, and refuse them if the case has changed. Collective."""
    last = load(path := case.output.directory / CHECKPOINT, case.comm)
    if not {"case", "inputs"} <= last.notes.keys():
        raise InputError(f"{path} is a saved solution, not a run's checkpoint. Start again with --overwrite.")
    journal = Journal(**last.notes)
    changed = [key for key in fresh.case | journal.case if fresh.case.get(key) != journal.case.get(key)]
    if changed or journal.inputs != fresh.inputs:
        raise InputError(
            f"{case.path}: {', '.join(changed) or 'the mesh or a table'} changed since the checkpoint in "
            f"{case.output.directory}. Undo that to resume, or start again with --overwrite."
        )
    last.domain.projections = case.problem.domain.projections
    last.domain.unrefined_boundary = case.problem.domain.unrefined_boundary
    return journal, last


def _fingerprint(case: Case) -> str:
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
        [f"{value:.9g}" for value in case.physics.samples],
    ]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()

"""What a run has done so far. It is saved in the checkpoint, which lets the run go on."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from hdg_helmholtz.adaptivity.result import Status
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.results.snapshot import Computed
from hdg_helmholtz.results.storage import save

CHECKPOINT = "checkpoint.npz"
SOLVED = Status.FINISHED, Status.CONVERGED, Status.MISSED
OF_THE_SOLVE = "degree", "cells", "unknowns", "eta", "converged", "reason"  # The other columns hold values.

type Row = dict[str, Any]


@dataclass
class Journal:
    """A checkpoint's notes. They are stored data: a new attribute needs a default.

    Attributes:
        inputs: A hash of the mesh, and of the tables at the frequencies `sampled`, or else at the case's.
        results: One entry for each finished frequency, in the order in which they ended.
        statuses: How each of those ended, as the values of `Status`.
        steps: The number of finished steps of the next frequency or band.
        bands, peaks: The ranges that reduced models have covered, and the peaks and dips within those.
        echoes: One row for each frequency and angle of incidence.
    """

    case: dict[str, Any]
    inputs: str
    results: list[Row] = field(default_factory=list)
    history: list[Row] = field(default_factory=list)
    probes: list[Row] = field(default_factory=list)
    steps: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)
    sampled: list[float] = field(default_factory=list)
    bands: list[Row] = field(default_factory=list)
    peaks: list[Row] = field(default_factory=list)
    echoes: list[Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Fill in the statuses of a checkpoint from a release that did not store them."""
        self.statuses += [_status_of(entry) for entry in self.results[len(self.statuses) :]]
        self._places = {entry["omega"]: place for place, entry in enumerate(self.results)}
        self._probe_places = {_probe_key(row): place for place, row in enumerate(self.probes)}

    def add(self, entry: Row, status: Status, probes: list[Row]) -> None:
        """Enter a frequency that has ended. If it was done before, it keeps its values and gains new ones."""
        place = self._places.setdefault(entry["omega"], len(self.results))
        if keeps := place < len(self.results) and self.statuses[place] in (Status.FINISHED, Status.CONVERGED):
            earlier = self.results[place]
            kept = {key: value for key, value in earlier.items() if key not in OF_THE_SOLVE}
            error = np.max(np.array([earlier["error"], entry["error"]], dtype=float))
            entry = earlier | entry | kept | {"error": float(error)}
        self.results[place : place + 1], self.statuses[place : place + 1] = [entry], [status]
        for row in probes:
            place = self._probe_places.setdefault(_probe_key(row), len(self.probes))
            if not keeps or place == len(self.probes):
                self.probes[place : place + 1] = [row]

    def entry(self, omega: float) -> tuple[Row, str] | None:
        """Return a frequency's entry and its status, if it has ended."""
        place = self._places.get(omega)
        return None if place is None else (self.results[place], self.statuses[place])

    def probe(self, omega: float, x: list[float]) -> Row | None:
        place = self._probe_places.get((omega, *x))
        return None if place is None else self.probes[place]

    def forget_probes(self) -> None:
        self.probes, self._probe_places = [], {}
        self.peaks = [row for row in self.peaks if "x" not in row]

    def forget(self, quantity: str) -> None:
        """Drop the columns and the peaks of a quantity whose meaning has changed."""
        for entry in self.results:
            for column in [column for column in entry if column.startswith(quantity)]:
                del entry[column]
        self.peaks = [row for row in self.peaks if row["quantity"] != quantity]

    def having(self, *statuses: Status) -> list[Row]:
        """Return the entries of the frequencies that ended in one of these ways."""
        return [entry for entry, status in zip(self.results, self.statuses) if status in statuses]

    @property
    def solved(self) -> list[Row]:
        """The entries of the frequencies that have a solution."""
        return self.having(*SOLVED)

    def save(self, case: Case, latest: Computed) -> None:
        """Write the checkpoint: the latest field, with this journal as its notes. Collective."""
        notes = {each.name: getattr(self, each.name) for each in fields(self)}
        save(latest, case.output.directory / CHECKPOINT, notes=notes)


def position_of(row: Row) -> tuple[float, ...]:
    """Return that of a probe's row. Other rows have none."""
    return tuple(row[axis] for axis in "xyz" if axis in row)


def _probe_key(row: Row) -> tuple[float, ...]:
    return row["omega"], *position_of(row)


def _status_of(entry: Row) -> Status:
    if "cells" not in entry:
        return Status.FAILED
    return {None: Status.FINISHED, True: Status.CONVERGED, False: Status.MISSED}[entry["converged"]]

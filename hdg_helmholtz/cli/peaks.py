"""The peaks and the dips of a sweep's curves, from its reduced models or else from parabolas."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.adaptivity.band_results import SolvedBand
from hdg_helmholtz.cli.case import DEFAULT_TOLERANCE, Case
from hdg_helmholtz.cli.journal import Journal, Row, position_of
from hdg_helmholtz.cli.report import COMPLEX, ELSEWHERE, IN_DECIBELS, QUANTITIES, columns_of
from hdg_helmholtz.outputs.balance import PowerBalance
from hdg_helmholtz.reduction.extrema import extrema, turning_points
from hdg_helmholtz.results import quantities


@dataclass(frozen=True)
class Curve:
    """One of the numbers that the tables give at each frequency.

    Attributes:
        name: That of a column in response.csv without its unit, or "probe".
        position: That of a probe.
    """

    name: str
    position: tuple[float, ...] = ()

    @property
    def unit(self) -> str:
        if self.name in QUANTITIES:
            return QUANTITIES[self.name][1]
        return "dB" if self.position else "W"

    def row(self, case: Case, is_largest: bool, at: float, value: float) -> Row:
        """Return a row of the journal. A probe's value is its magnitude, and no level yet."""
        kind = "peak" if is_largest == (IN_DECIBELS.get(self.name, 1) > 0) else "dip"
        position = dict(zip("xyz", self.position))
        return {"quantity": self.name, "kind": kind} | case.when(at) | {"value": value} | position

    def holds(self, row: Row) -> bool:
        return row["quantity"] == self.name and position_of(row) == self.position


def record_band(case: Case, journal: Journal, band: SolvedBand) -> None:
    """Enter a band and its extrema, in place of those that an earlier run found there. Collective."""
    by_output = _curves(case)
    low, high = band.found.values[[0, -1]].tolist()
    journal.peaks = [row for row in journal.peaks if not low <= row[case.unit] <= high]
    for each in extrema(band.errors, [i for i, curves in enumerate(by_output) if curves], band.tol):
        curve = by_output[each.output][each.number]
        compared = band.errors.readers.each[each.output].compared(each.reading[None])[0, each.number]
        value = abs(compared) if curve.position or curve.name in COMPLEX else compared.real
        floor = float(each.floor)
        if curve.name == "transmission_loss":
            value = IN_DECIBELS[curve.name] * np.log10(abs(compared))
        elif curve.name == "target_strength":
            problem = band.model.band.at(each.at)
            value = quantities.scattering_level(problem, compared)
            floor /= abs(quantities.incident_amplitude(problem))
        row = curve.row(case, each.is_largest, each.at, float(value))
        journal.peaks.append(row | {"error": float(each.error), "floor": floor})
    journal.bands.append(
        {"from": low, "to": high, "verified": len(band.verified), "vectors": len(band.model.basis)}
    )


def table(case: Case, journal: Journal) -> list[Row]:
    """Return the rows of peaks.csv."""
    solved, rows = sorted(journal.solved, key=lambda entry: entry["omega"]), []
    for curve in (curve for curves in _curves(case) for curve in curves):
        own = [row | {"found_by": "reduced model"} for row in journal.peaks if curve.holds(row)]
        own += [
            row | {"found_by": "parabola"}
            for row in _between_samples(case, journal, solved, curve, own.copy())
        ]
        for row in sorted(own, key=lambda row: row["omega"]):
            if curve.position:
                row["magnitude"] = row["value"]
                row["value"] = float(
                    quantities.sound_pressure_level(row["value"], case.output.reference_pressure)
                )
            rows.append(row | {"unit": curve.unit})
    return rows


def _curves(case: Case) -> list[list[Curve]]:
    """Return those of each output that the case asks for."""
    special = {name: list[Curve]() for name in (*ELSEWHERE, "directivity_index", "reflection")}
    special["balance"] = [Curve(name) for name in PowerBalance.NAMES]
    special["probes"] = [Curve("probe", tuple(x)) for x in case.output.probes.tolist()]
    if (arcs := case.output.directivity) and arcs.on_axis not in case.output.probes.tolist():
        special["on_axis"] = [Curve("probe", tuple(arcs.on_axis))]
    return [special.get(name, [Curve(name)]) for name in case.asked]


def _between_samples(
    case: Case, journal: Journal, solved: list[Row], curve: Curve, known: list[Row]
) -> Iterator[Row]:
    """Yield the extrema that no one band has covered. Each has the value of the nearest frequency."""
    if curve.position:
        rows = [journal.probe(entry["omega"], [*curve.position]) or {} for entry in solved]
        column = "magnitude"
    elif curve.name in COMPLEX:
        rows, column = solved, f"{curve.name}_magnitude"
    else:
        rows, (column,) = solved, columns_of(curve.name)
    pairs = [(row[case.unit], row[column]) for row in rows if row.get(column) is not None]
    x, values = np.array(pairs, dtype=float).reshape(-1, 2).T
    sizes = 10 ** (values / IN_DECIBELS[curve.name]) if curve.name in IN_DECIBELS else abs(values)
    for is_largest, i, at in turning_points(x, sizes, case.method.tolerance or DEFAULT_TOLERANCE):
        row = curve.row(case, is_largest, at, float(values[i])) | {"error": math.nan}
        is_covered = any(band["from"] <= x[i - 1] and x[i + 1] <= band["to"] for band in journal.bands)
        if not is_covered and not any(
            each["kind"] == row["kind"] and x[i - 1] <= each[case.unit] <= x[i + 1] for each in known
        ):
            yield row

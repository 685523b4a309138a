"""A run's values as curves with error bands, and as the lines with which the command ends."""

from collections.abc import Iterator

import numpy as np

from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.cli import peaks
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal, Row, position_of
from hdg_helmholtz.cli.report import (
    COMPLEX,
    IN_DECIBELS,
    QUANTITIES,
    UNTRUSTED_ERROR,
    columns_of,
    directivity_rows,
    probe_rows,
)
from hdg_helmholtz.outputs.balance import PowerBalance
from hdg_helmholtz.results.charts import Chart, Curve

MOST_PEAKS = 5
MOST_CURVES = 8  # In one chart, and so in the last lines.


def charts(case: Case, journal: Journal) -> dict[str, Chart]:
    """Return one for each quantity, by the name of its picture."""
    solved, found = sorted(journal.solved, key=lambda entry: entry["omega"]), {}
    along = ("frequency", "Hz") if case.unit == "frequency" else ("omega", "rad/s")

    def curve(name: str, rows: list[Row], column: str, error: str, decade: int = 0) -> Curve:
        return _curve(journal, name, rows, case.unit, column, error, decade)

    listeners = case.output.labelled_probes
    if arcs := case.output.directivity:
        listeners = {f"on the axis at {arcs.distance:g} m": arcs.on_axis} | listeners
    levels = [
        curve(name, probe_rows(case, journal, solved, [x]), "spl_db", "error", 20)
        for name, x in listeners.items()
    ]
    found["response"] = Chart("sound pressure level", "dB", levels, *along)
    powers = []
    for name in case.asked:
        if name in QUANTITIES:
            column = f"{name}_magnitude" if name in COMPLEX else columns_of(name)[0]
            own = curve("", solved, column, f"{name}_error", IN_DECIBELS.get(name, 0))
            found[name] = Chart(*QUANTITIES[name], [own], *along)
        else:
            powers += [curve(_power_name(each), solved, each, f"{each}_error") for each in columns_of(name)]
    found["power"] = Chart(
        "power", "W" if case.problem.domain.cells.space_dim == 3 else "W/m", powers, *along
    )
    found |= dict(_by_angle(case, journal, solved))
    return {
        name: _trimmed(chart) for name, chart in found.items() if any(len(each.x) for each in chart.curves)
    }


def _by_angle(case: Case, journal: Journal, solved: list[Row]) -> Iterator[tuple[str, Chart]]:
    def curves(rows: list[Row], key: str, label: str, column: str) -> list[Curve]:
        groups = {
            each: [row for row in rows if row[key] == each]
            for each in dict.fromkeys(row[key] for row in rows)
        }
        return [
            _curve(journal, label.format(each), own, "angle_degrees", column, "error", 20)
            for each, own in groups.items()
        ]

    echoes = curves(journal.echoes, "frequency", "{:g} Hz", "target_strength_db")
    yield "backscatter", Chart("target strength", "dB", echoes, "angle of incidence", "degrees")
    if len(solved) == 1:
        arcs = curves(directivity_rows(case, journal, solved), "plane", "plane {}", "spl_db")
        yield "arcs", Chart("level around the source", "dB", arcs, "angle", "degrees")


def _curve(
    journal: Journal, name: str, rows: list[Row], x: str, column: str, error: str, decade: int
) -> Curve:
    """Return a column of some rows.

    Args:
        decade: For a level, the decibels that a decade of the compared number makes.
    """
    rows = sorted((row for row in rows if row.get(column) is not None), key=lambda row: row[x])
    at, y, errors = (np.array([row.get(key) for row in rows], dtype=float) for key in (x, column, error))
    compared = 10 ** (y / decade) if decade else y
    # A value below its floor is known less well than its relative error says.
    floors = np.array([row.get(f"{error.removesuffix('error')}floor") or 0 for row in rows])
    sizes = np.array([row.get("magnitude", abs(own)) for row, own in zip(rows, compared)])
    spread = errors * abs(compared) * np.maximum(1, quotients(floors, sizes))
    ends = np.array([compared - spread, compared + spread])
    with np.errstate(divide="ignore"):
        low, high = np.sort(decade * np.log10(np.maximum(ends, 0)), axis=0) if decade else ends
    missed = np.array(
        [(journal.entry(row["omega"]) or [{}])[0].get("converged") is False for row in rows], dtype=bool
    )
    return Curve(name, at, y, low, high, missed)


def _power_name(column: str) -> str:
    if column in PowerBalance.NAMES:
        return column.replace("_", " ")
    return "through the whole boundary" if column == "power" else f"through {column.removeprefix('power_')}"


def _trimmed(chart: Chart) -> Chart:
    curves = [curve for curve in chart.curves if len(curve.x)][:MOST_CURVES]
    return Chart(chart.quantity, chart.unit, curves, chart.along, chart.x_unit)


def main_values(case: Case, journal: Journal) -> list[tuple[str, str]]:
    """Return the name of each curve, with its one value or with its highest and its lowest."""
    lines = []
    for chart in charts(case, journal).values():
        for curve in chart.curves:
            ends = (
                {"": 0}
                if len(curve.x) == 1
                else {"highest ": int(curve.y.argmax()), "lowest ": int(curve.y.argmin())}
            )
            values = [
                f"{word}{curve.in_words(i, chart.unit)} at {curve.x[i]:g} {chart.x_unit}"
                for word, i in ends.items()
            ]
            lines.append(
                (", ".join(filter(None, [chart.quantity.capitalize(), curve.name])), "; ".join(values))
            )
    return lines + _highest_peaks(case, journal)


def _highest_peaks(case: Case, journal: Journal) -> list[tuple[str, str]]:
    """Return those of one curve, which may lie between the case's frequencies. Powers come last."""
    rows = [row for row in peaks.table(case, journal) if row["kind"] == "peak"]
    if not rows:
        return []
    first = min(rows, key=lambda row: row["unit"] == "W")
    own = [
        row for row in rows if row["quantity"] == first["quantity"] and position_of(row) == position_of(first)
    ]
    highest = sorted(own, key=lambda row: -abs(row["value"]) if row["unit"] == "W" else -row["value"])
    name = first["quantity"].replace("_", " ")
    if name == "probe":
        labels = {tuple(x): label for label, x in case.output.labelled_probes.items()}
        name = f"the level at {labels.get(position_of(first), 'the point on the axis')}"
    shown = sorted(highest[:MOST_PEAKS], key=lambda row: row["omega"])
    return [(f"Highest peaks of {name}", "; ".join(_peak_in_words(case, journal, row) for row in shown))]


def _peak_in_words(case: Case, journal: Journal, row: Row) -> str:
    """Return its place, and its height as far as that is known. A parabola gives none."""
    at = f"{row[case.unit]:.4g}{' Hz' * (case.unit == 'frequency')}"
    if row["found_by"] == "parabola" or (row["error"] or 0) > UNTRUSTED_ERROR:
        return at
    decade = IN_DECIBELS.get(row["quantity"], 20 * (row["unit"] == "dB"))
    curve = _curve(journal, "", [row], case.unit, "value", "error", decade)
    # A loss beyond its floor may be a null, whose depth no finite search finds.
    if decade < 0 and 10 ** (row["value"] / decade) < (row.get("floor") or 0):
        return f"over {np.floor(curve.low[0]):.0f} dB at {at}"
    return f"{curve.in_words(0, row['unit'])} at {at}"

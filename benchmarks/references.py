"""The jobs that engineers bring, and the true errors of their outputs."""

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np

# The peer's degree. On the studio it is the lowest that meets the tolerance; on the others it still misses.
PEER_DEGREES = {"studio": 7, "office": 5, "muffler": 5}
FOLDERS = Path(__file__).parent / "jobs", Path(os.environ.get("MORE_JOBS", "."))


def case_file(job: str) -> Path | None:
    return next((path for folder in FOLDERS if (path := folder / f"{job}.toml").is_file()), None)


def _rows(case: Path) -> list[dict[str, float]]:
    with case.with_suffix(".csv").open() as file:
        return [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]


def frequencies(case: Path) -> list[float]:
    """Return those of the reference. Of a transmission loss, every tenth and the peaks are enough."""
    rows = _rows(case)
    if "loss" not in rows[0]:
        return sorted({row["frequency"] for row in rows})
    peaks = [b for a, b, c in zip(rows, rows[1:], rows[2:]) if a["loss"] < b["loss"] > c["loss"]]
    return sorted({row["frequency"] for row in rows[::10] + peaks})


def true_error(case: Path, hz: float, values: list | float) -> float:
    """Return the worst error of a loss in dB, or of pressures that are given as [real, imaginary]."""
    rows = [row for row in _rows(case) if row["frequency"] == hz]
    if "loss" in rows[0]:
        found, right, floor = 10 ** (-values / 20), 10 ** (-rows[0]["loss"] / 20), 0.01
    else:
        found, floor = np.array(values) @ [1, 1j], rows[0]["rms"] / 10
        right = np.array([row["real"] + 1j * row["imag"] for row in rows])
    return float(np.max(abs(found - right) / np.maximum(abs(right), floor)))


def worst_error(case: Path, results: Path) -> float:
    """Return that of a run's tables, over all frequencies of the reference."""
    found: dict[float, Any] = {}
    with (results / ("probes.csv" if (results / "probes.csv").exists() else "response.csv")).open() as file:
        for row in csv.DictReader(file):
            if "real" in row:
                found.setdefault(float(row["frequency"]), []).append([float(row["real"]), float(row["imag"])])
            else:
                found[float(row["frequency"])] = float(row["transmission_loss_db"])
    return max(true_error(case, hz, found[hz]) for hz in {row["frequency"] for row in _rows(case)})

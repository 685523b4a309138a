"""Values as people type them."""

import re
import unicodedata
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.cli.formulas import FREQUENCY, Formula, suggestion
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.model.data import Datum, PerFrequency

MOST_FREQUENCIES, MOST_ANGLES = 100_000, 3601
LEAST_MEMORY = 1e6  # Bytes. A smaller limit is taken for a number whose unit was left out.
STEP_ROUND_OFF = 1e-9  # Of a step: a range includes its stop even if round-off puts the last step beyond it.
FACTORS = {"per_octave": 2, "per_decade": 10}
SPACINGS = "step", *FACTORS, "octave_fraction"
# Frequencies are rounded to so many digits, so that a longer or a finer range has the very same ones.
LINEAR_DIGITS, LOGARITHMIC_DIGITS = 14, 9
OCTAVE, MIDDLE_BAND = 10**0.3, 1000  # The ratio and the reference frequency of IEC 61260.


def number(value: Any) -> complex:
    """Read a number, a constant formula, or [real, imaginary]."""
    if isinstance(value, list) and len(value) == 2:
        return complex(*map(real, value))
    return checks.number(Formula(value, ())({}) if isinstance(value, str) else value, "The value")


def real(value: Any) -> float:
    if isinstance(value, list) or (found := number(value)).imag:
        raise InputError(f"Expected one real number, not {value!r}.")
    return found.real


def positive(value: Any) -> float:
    return checks.positive(real(value), "The value")


def whole(value: Any) -> int:
    return checks.whole(real(value), "The value")


def vector(value: Any) -> list[float]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f"Expected two or three coordinates, such as [1.0, 2.0, 0.5], not {value!r}.")
    return [real(item) for item in value]


def in_space(value: Any, dim: int) -> list[float]:
    """Read a point of a space with `dim` dimensions. Its z may be left out, and is then 0."""
    point = [*vector(value), 0.0][:3]
    if any(point[dim:]):
        raise InputError(f"The mesh is {dim}D, so a point has {dim} coordinates, unlike {point}.")
    return point


def vectors(value: Any, cells: Cells) -> list[list[float]]:
    """Read one point or a list of points. Around a body of revolution they may have a z."""
    several = isinstance(value, list) and all(isinstance(item, list) for item in value)
    points, dim = [vector(item) for item in (value if several else [value])], cells.dim
    if wrong := [point for point in points if len(point) < dim or any(point[cells.space_dim :])]:
        raise InputError(f"The mesh is {dim}D, so a point has {dim} coordinates, unlike {wrong[0]}.")
    width = cells.space_dim if any(any(point[dim:]) for point in points) else dim
    return [[*point, 0.0][:width] for point in points]


def angles(value: Any) -> list[float]:
    """Read one angle, a list, or a range with a start, a stop and a step."""
    if isinstance(value, dict):
        keys = {key.strip().lower(): real(item) for key, item in value.items()}
        if keys.keys() != {"start", "stop", "step"}:
            raise InputError(f"A range of angles needs the keys start, stop and step; not {', '.join(keys)}.")
        value = keys["start"] + positive(keys["step"]) * _steps(
            0, (keys["stop"] - keys["start"]) / keys["step"]
        )
        value = [float(f"{each:.{LINEAR_DIGITS}g}") for each in value]
    found = list(dict.fromkeys(real(item) for item in (value if isinstance(value, list) else [value])))
    if not 0 < len(found) <= MOST_ANGLES:
        raise InputError(f"Give from 1 to {MOST_ANGLES:,} angles, in degrees. Check the range and its step.")
    return found


def switch(value: Any) -> bool:
    """Read true or false, with or without quotes."""
    return value if isinstance(value, bool) else keyword(["true", "false"])(value) == "true"


def keyword(options: Collection[str]) -> Callable[[Any], str]:
    """Return a converter that takes one of the options, in any case and with blanks or _ for hyphens."""

    def convert(value: Any) -> str:
        if (word := re.sub(r"[ _]", "-", str(value).strip().lower())) not in options:
            raise InputError(f"{value!r} is not known. {suggestion(word, options)}")
        return word

    return convert


def memory(value: Any) -> float:
    """Read a number of bytes, or a number with a unit, such as "8 GB"."""
    if isinstance(value, str) and (match := re.fullmatch(r"(.*?)([kmgt])(i?)b?", value.strip().lower())):
        return positive(match[1]) * (1024 if match[3] else 1000) ** (1 + "kmgt".index(match[2]))
    if positive(value) < LEAST_MEMORY:
        raise InputError(f'That is {value} bytes. Give a unit, such as "8 GB".')
    return positive(value)


def path(value: Any, folder: Path) -> Path:
    """Read a path relative to `folder`, and prefer the spelling of it that exists."""
    if not isinstance(value, str) or not value or any(ord(letter) < ord(" ") for letter in value):
        raise InputError(f"Expected a path in quotes, with / between folders, not {value!r}.")
    text = value.replace("\\", "/")
    spellings = [value, text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))]
    try:
        candidates = [folder / Path(spelling).expanduser() for spelling in spellings]
        return next((candidate for candidate in candidates if candidate.exists()), candidates[1])
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot use the path {value[:60]!r}: {getattr(error, 'strerror', error)}."
        ) from None


def table_file(value: Any, folder: Path) -> Path | None:
    """Return the path of a table, if the value is the name of one."""
    text = value.strip() if isinstance(value, str) else ""
    if text.lower().endswith((".xls", ".xlsx", ".ods")):
        raise InputError("A spreadsheet cannot be read. Save the table as CSV.")
    # No formula ends like an extension: after a number's point comes at most one letter, as in 2.e3 or 2.j.
    return path(text, folder) if re.search(r"\.[a-z]{2}\w*$", text.lower()) else None


def datum(value: Any, variables: tuple[str, ...], folder: Path) -> Datum:
    """Read a number, a formula in these variables and the frequency, or the name of a table's file."""
    if not isinstance(value, str):
        return number(value)
    if file := table_file(value, folder):
        return PerFrequency.from_csv(file)
    formula = Formula(value, variables + FREQUENCY)

    def at(hz: float) -> Datum:
        known = {"f": hz, "omega": 2 * np.pi * hz}
        if formula.used <= known.keys():
            return checks.number(formula(known), f"{value!r}")
        return lambda *arguments: formula(known | dict(zip(variables, np.concatenate(arguments))))

    return PerFrequency(at) if formula.used & set(FREQUENCY) else at(0)


def frequencies(value: Any) -> list[float]:
    """Read one frequency, a list, or a range."""
    if isinstance(value, dict):
        value = _range({re.sub(r"[ -]", "_", key.strip().lower()): item for key, item in value.items()})
    found = list(dict.fromkeys(positive(item) for item in (value if isinstance(value, list) else [value])))
    if not 0 < len(found) <= MOST_FREQUENCIES:
        raise InputError(
            f"A sweep takes from 1 to {MOST_FREQUENCIES:,} frequencies. Check the range and its step."
        )
    return found


def _range(keys: dict[str, Any]) -> list[float]:
    """Read a start, a stop, and one of the `SPACINGS`. It includes the stop if a step lands on it."""
    spacing, *others = [key for key in keys if key not in ("start", "stop")] or [""]
    if others or spacing not in SPACINGS or len(keys) != 3:
        raise InputError(
            f"A range needs the keys start and stop, and one of {', '.join(SPACINGS)}; not {', '.join(keys)}."
        )
    start, stop = positive(keys["start"]), positive(keys["stop"])
    if stop < start:
        raise InputError("The range's stop is below its start. Swap them.")
    if spacing == "step":
        found = start + positive(keys["step"]) * _steps(0, (stop - start) / positive(keys["step"]))
    elif spacing == "octave_fraction":
        found = _band_centres(start, stop, whole(keys[spacing]))
    else:
        count = positive(keys[spacing]) / np.log(FACTORS[spacing])
        found = start * np.exp(_steps(0, count * np.log(stop / start)) / count)
    digits = LINEAR_DIGITS if spacing == "step" else LOGARITHMIC_DIGITS
    return [float(f"{each:.{digits}g}") for each in found]


def _steps(first: float, last: float) -> np.ndarray:
    """Count from the first to the last in steps of one, but never much further than a sweep may go."""
    return first + np.arange(int(min(last - first + 1 + STEP_ROUND_OFF, MOST_FREQUENCIES + 1)))


def _band_centres(start: float, stop: float, fraction: int) -> np.ndarray:
    """Return the exact centres of IEC 61260's bands, from that which holds the start to that of the stop."""
    offset, width = (1 - fraction % 2) / 2, np.log(OCTAVE) / fraction
    first, last = (np.floor(np.log(each / MIDDLE_BAND) / width - offset + 1 / 2) for each in (start, stop))
    return MIDDLE_BAND * np.exp(width * (_steps(first, last) + offset))

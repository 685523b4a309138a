"""Complex values against frequency, from a CSV file as a spreadsheet or an analyser saves it."""

import csv
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hdg_helmholtz.exceptions import InputError

LAYOUT = "Give three columns: the frequency in Hz, the real part and the imaginary part."
HEADINGS = (r"f|hz|freq\w*", r"re|real\w*|resist\w*|r", r"im|imag\w*|react\w*|x")
OTHER_UNITS = r"khz|mhz|rad|omega|phase|deg\w*|angle|abs|mag\w*|db|alpha|absorption"


@dataclass(frozen=True)
class Table:
    """Linear interpolation, which refuses to extrapolate."""

    name: str
    frequencies: tuple[float, ...]
    values: tuple[complex, ...]

    def __call__(self, hz: float) -> complex:
        first, last = self.frequencies[0], self.frequencies[-1]
        if not first * (1 - 1e-12) <= hz <= last * (1 + 1e-12):
            raise InputError(f"{self.name} covers {first:g} to {last:g} Hz, not {hz:g} Hz. Extend the table.")
        return complex(np.interp(hz, self.frequencies, self.values))


def decoded(content: bytes) -> str:
    """Text in UTF-8, in UTF-16 or UTF-32 with a byte-order mark, or else in the Windows code page."""
    if content.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return content.decode("utf-32", errors="replace")
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def read_table(path: str | os.PathLike) -> Table:
    try:
        rows = sorted(_rows(decoded(Path(path).read_bytes())))
    except OSError as error:
        raise InputError(f"Cannot read the table {path}: {error.strerror}. Check the path.") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot read the table {path}: {error}. {LAYOUT}") from None
    frequencies = tuple(row[0] for row in rows)
    if len(set(frequencies)) < len(rows):
        raise InputError(f"The table {path} has two values for one frequency. Remove one.")
    return Table(str(path), frequencies, tuple(complex(*row[1:]) for row in rows))


def _rows(text: str) -> set[tuple[float, ...]]:
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if line.strip(",;") and not line.startswith(("#", "sep="))]
    if not lines:
        raise InputError("it is empty")
    delimiter = next((mark for mark in ";\t," if mark in lines[-1][1]), " ")
    columns, rows = [0, 1, 2], set()
    for number, line in lines:
        fields = next(csv.reader([line.rstrip(delimiter)], delimiter=delimiter, skipinitialspace=True))
        if len(fields) != 3:
            raise InputError(f"line {number} has {len(fields)} columns")
        values = [_number(field) for field in fields]
        if number == lines[0][0] and all(math.isnan(value) for value in values):
            columns = _columns(fields)
        elif all(map(math.isfinite, values)):
            rows.add(tuple(values[column] for column in columns))
        else:
            raise InputError(f"line {number} is not three finite numbers")
    if not rows:
        raise InputError("it has no rows of numbers")
    return rows


def _number(field: str) -> float:
    try:
        return float(field.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


def _columns(headings: list[str]) -> list[int]:
    """Where the frequency, the real part and the imaginary part stand, if the headings tell."""

    def having(pattern: str) -> list[int]:
        words = (re.findall(r"[a-z]+", heading.lower()) for heading in headings)
        return [i for i, found in enumerate(words) if any(re.fullmatch(pattern, word) for word in found)]

    if other := having(OTHER_UNITS):
        raise InputError(f"the column {headings[other[0]]!r} holds something else")
    named = [found[0] if len(found) == 1 else None for found in map(having, HEADINGS)]
    rest = [column for column in range(3) if column not in named]
    columns = [rest.pop(0) if column is None else column for column in named]
    return columns if len(set(columns)) == 3 else [0, 1, 2]

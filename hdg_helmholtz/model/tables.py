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
HARMLESS = r"z|zs|impedance|part|of|in|value|speed|density|velocity|pressure|pa|n?s|n|m|kg|rayls?|mks"
OTHER_UNITS = (
    r"[km]hz|[km]pa|[km]rayls?|rad|omega|ph(i|ase)|arg|deg\w*|angle|abs\w*|mag\w*|db|alpha|norm\w*|admit\w*"
)
GROUPED = r"[-+]?[1-9]\d{0,2}([.,]\d{3})+"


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
    lines = [(n, line) for n, line in lines if line.strip(',;"') and not line.startswith("sep=")]
    numeric = [line for _, line in lines if re.match(r'"?[-+.]?\d', line.lstrip(",;"))]
    if not numeric:
        raise InputError("it has no rows of numbers")
    delimiter = next((mark for mark in ";\t," if mark in numeric[-1]), " ")
    columns = [0, 1, 2]
    table: list[list[str]] = []
    for number, line in lines:
        cells = next(csv.reader([line.lstrip("#% ")], delimiter=delimiter, skipinitialspace=True), [])
        fields = [cell.strip() for cell in cells if cell.strip()]
        numbers = sum(math.isfinite(_number(field)) for field in fields)
        if not table and (numbers < 2 or len(fields) > 2 * numbers):
            columns = _columns(fields) or columns  # A title, the headings or the units.
        elif line.startswith(("# ", "%")):
            continue
        elif not len(fields) == numbers == 3:
            raise InputError(f"line {number} is not three finite numbers: {line[:60]!r}")
        else:
            table.append(fields)

    marked = [field for fields in table for field in fields if "." in field or "," in field]
    if (
        marked
        and all(re.fullmatch(GROUPED, field) for field in marked)
        and ("," in marked[0] or delimiter in ";\t")
    ):
        raise InputError(f"{marked[0]} may have a thousands mark. Leave those out, or add a fourth decimal")
    if not table:
        raise InputError("it has no rows of three numbers")
    return {tuple(_number(fields[column]) for column in columns) for fields in table}


def _number(field: str) -> float:
    try:
        return float(field.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


def _columns(headings: list[str]) -> list[int] | None:
    """Where the frequency, the real part and the imaginary part stand, if these headings tell."""
    words = [re.findall(r"[a-z]+", heading.lower()) for heading in headings]

    def having(pattern: str) -> list[int]:
        return [i for i, found in enumerate(words) if any(re.fullmatch(pattern, word) for word in found)]

    doubtful = having(OTHER_UNITS)
    if len(headings) == 3:
        doubtful += having(f"(?!({'|'.join([*HEADINGS, HARMLESS])})$).*")
        doubtful += [i for i, heading in enumerate(headings) if heading.startswith(("-", "|")) and words[i]]
    if doubtful:
        raise InputError(
            f"the heading {headings[doubtful[0]]!r} may mean another quantity or unit. Convert the column, "
            'and head the three "frequency", "real" and "imag"'
        )
    named = [found[0] if len(found) == 1 else None for found in map(having, HEADINGS)]
    if len(headings) != 3 or named.count(None) > 1:
        return None
    rest = [column for column in range(3) if column not in named]
    columns = [rest.pop(0) if column is None else column for column in named]
    return columns if len(set(columns)) == 3 else None

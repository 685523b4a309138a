"""Complex values against frequency, from a CSV file as a spreadsheet or an analyser saves it."""

import csv
import math
import os
import re
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.table_headings import (
    column_order,
    headings_in,
    named_columns,
    names_columns,
    split_line,
)

LAYOUT = "Give three columns: the frequency in Hz, the real part and the imaginary part."
GROUPED = r"[-+]?[1-9]\d{0,2}([.,]\d{3})+"
NUMBER_LIKE = r"[-+(\N{MINUS SIGN}]?\d[\d.,'\s]*[-)]?"
OPEN_QUOTE = r'^([^"]*"[^"]*")*[^"]*[;\t, ]"[^"]+$'
DELIMITERS = ";\t, "  # In order of preference.
UNIT = r"(?i)[(\[]?([km]hz|[km]pa|[km]rayls?|rad|deg|degrees|db)\b|°"
POLAR_FORMATS = (".zma", ".frd")  # Loudspeaker tools keep the magnitude and the phase in these, unheaded.
RANGE_ROUND_OFF = 1e-12  # A frequency may lie beyond the table's ends by this share, which is round-off.


@dataclass(frozen=True)
class FrequencyTable:
    """Complex values against frequency. Calling it interpolates linearly, and refuses to extrapolate."""

    name: str
    frequencies: tuple[float, ...]
    values: tuple[complex, ...]

    def __call__(self, hz: float) -> complex:
        first, last = self.frequencies[0], self.frequencies[-1]
        if not first * (1 - RANGE_ROUND_OFF) <= hz <= last * (1 + RANGE_ROUND_OFF):
            raise InputError(f"{self.name} covers {first:g} to {last:g} Hz, not {hz:g} Hz. Extend the table.")
        return complex(np.interp(hz, self.frequencies, self.values))


def decoded(content: bytes) -> str:
    """Decode text in UTF-8, in UTF-16 or UTF-32 with a byte-order mark, or else in the Windows code page."""
    if content.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return content.decode("utf-32", errors="replace")
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def read_table(path: str | os.PathLike) -> FrequencyTable:
    if Path(path).suffix.lower() in POLAR_FORMATS:
        raise InputError(f"The table {path} is of a format that holds magnitudes and phases. {LAYOUT}")
    try:
        rows = sorted(_rows(decoded(Path(path).read_bytes())))
    except OSError as error:
        raise InputError(f"Cannot read the table {path}: {error.strerror}. Check the path.") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot read the table {path}: {error}. {LAYOUT}") from None
    frequencies = tuple(row[0] for row in rows)
    if len(set(frequencies)) < len(rows):
        raise InputError(f"The table {path} has two values for one frequency. Remove one.")
    return FrequencyTable(str(path), frequencies, tuple(complex(*row[1:]) for row in rows))


@dataclass
class Row:
    """A line of the table, its number in the file, and its cells."""

    number: int
    line: str
    cells: list[str]

    @property
    def numeric(self) -> list[int]:
        """The columns that hold finite numbers."""
        return [i for i, cell in enumerate(self.cells) if _is_number(cell)]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def refusal(self, fault: str = "is not three finite numbers") -> InputError:
        """Return the error that refuses this row for a fault."""
        return InputError(f"line {self.number}, {self.line[:60]!r}, {fault}")


def _rows(text: str) -> set[tuple[float, ...]]:
    """Return the distinct rows of a table, each as its frequency, real part and imaginary part."""
    lines = [(number, line.rstrip()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if line.strip(',;" \t') and not line.lstrip().startswith("sep=")]
    delimiter = max(DELIMITERS, key=lambda mark: _fitness(mark, [line for _, line in lines]))
    header: list[str] = []  # A title, the headings or the units.
    rows: list[Row] = []
    for number, line in lines:
        row = Row(number, line.strip(), _cells(line, delimiter))
        numbers = len(row.numeric)
        if rows and re.search(OPEN_QUOTE, rows[-1].line) and not _has_values(row.cells):
            line = f"{rows[-1].line} {row.line}"  # A remark in quotes may take several lines.
            rows[-1] = Row(rows[-1].number, line, _cells(line, delimiter))
        elif not rows and not _has_values(row.cells) and (numbers < 2 or len(row.filled) > 2 * numbers):
            header.append(line.lstrip("#% "))
        elif not row.line.startswith(("# ", "%")):
            rows.append(row)
    if not rows:
        raise InputError("it has no rows of three numbers")
    table = _values(header, rows, delimiter)

    _check_marks([field for fields in table for field in fields], delimiter)
    return {tuple(map(typed_number, fields)) for fields in table}


def _check_marks(fields: list[str], delimiter: str) -> None:
    """Refuse points or commas that may group thousands."""
    points, commas = ([field for field in fields if mark in field] for mark in ".,")
    # Points alone are doubtful only in files of the kind that spreadsheets with decimal commas write.
    for marked in [commas, points] if commas or delimiter in ";\t" else []:
        if marked and all(re.fullmatch(GROUPED, field) for field in marked):
            raise InputError(
                f"{marked[0]} may have a thousands mark. Leave those out, or add a fourth decimal"
            )


def _fitness(delimiter: str, lines: list[str]) -> int:
    """Return how many lines this delimiter splits into three numbers or more."""
    return sum(sum(map(_is_number, _cells(line, delimiter))) >= 3 for line in lines)


def _cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without a comment after its numbers."""
    line = re.sub(r"(?<=\d)\s+#.*", "", line.lstrip("#% "))
    cells = split_line(line, delimiter)
    if delimiter != " ":
        return cells
    # Between blanks, the words before the first number are one remark, and all from the next word on another.
    label = list(takewhile(lambda cell: not _is_number(cell), cells))
    numbers = list(takewhile(_is_number, cells[len(label) :]))
    remark = cells[len(label) + len(numbers) :]
    return list(filter(None, [" ".join(label), *numbers, " ".join(remark)]))


def _has_values(cells: list[str]) -> bool:
    """Tell whether three numbers follow each other, even if they are spelled in a way that is not read."""
    numeric = [_is_number(cell) or bool(re.fullmatch(NUMBER_LIKE, cell)) for cell in cells if cell]
    return any(map(all, zip(numeric, numeric[1:], numeric[2:])))


def _values(header: list[str], rows: list[Row], delimiter: str) -> list[list[str]]:
    """Return the frequency, the real part and the imaginary part of each row, as they were typed."""
    plain = all(len(row.filled) == 3 for row in rows)
    width = 1 + max(max(row.numeric, default=0) for row in rows)
    lines = [headings_in(line, delimiter, width) for line in header]
    wide = [cells for cells in lines if names_columns(cells, width, plain=plain)]
    named = next(filter(None, map(named_columns, reversed(wide))), None)
    if named is None and plain:  # Empty cells then mean nothing.
        rows = [replace(row, cells=row.filled) for row in rows]
    columns = sorted(named or rows[0].numeric)
    for row in rows:
        if named is None and len(row.numeric) > 3:
            raise row.refusal(
                'has more than three numbers. Head the three to take "frequency", "real" and "imag"'
            )
        if len(columns) != 3 or not set(columns) <= set(row.numeric):
            raise row.refusal()
    # A word that follows a number in every row may be its unit, and no remark.
    for after in (column + 1 for column in columns):
        if all(after < len(row.cells) and re.match(UNIT, row.cells[after]) for row in rows):
            raise rows[0].refusal("has a unit that is not supported. Convert the column")

    order = [0, 1, 2]
    for cells in lines:
        taken = [cells[column] for column in columns] if cells in wide else list(filter(None, cells))
        order = column_order(taken) or order
    return [[row.cells[columns[i]] for i in order] for row in rows]


def _is_number(cell: str) -> bool:
    return math.isfinite(typed_number(cell))


def typed_number(field: str) -> float:
    field = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", field)  # Fortran's exponent
    try:
        return float(field.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan

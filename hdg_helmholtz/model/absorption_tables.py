"""Absorption coefficients against frequency, from a text file as a spreadsheet or a data sheet has them."""

import csv
import math
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.table_headings import split_line
from hdg_helmholtz.model.tables import DELIMITERS, decoded, typed_number

LAYOUT = "Give two columns, or two rows: the frequencies in Hz, and the absorption coefficients."
LOWEST_BAND, HIGHEST_BAND = 8, 1e7  # In Hz. A lower number is in kHz, or has a thousands mark.
UNITS = {"": 1, "hz": 1, "k": 1e3, "khz": 1e3, "%": 0.01}
WITH_UNIT = r"(?i)(.*?)\s*(khz|hz|k|%|)"


def band_centre(key: Any) -> float:
    """Return the frequency of a band that is named by a number, or by a text such as "1k" or "125 Hz"."""
    number = _quantity(key) if isinstance(key, str) and math.isfinite(_quantity(key)) else key
    return checks.between(
        number, "A band's frequency", LOWEST_BAND, HIGHEST_BAND, "in Hz, with no thousands mark"
    )


def read_bands(path: str | os.PathLike) -> dict[float, float]:
    """Return the coefficient at each frequency of a table."""
    try:
        pairs = _pairs(decoded(Path(path).read_bytes()))
        bands = {band_centre(hz): coefficient for hz, coefficient in pairs}
    except OSError as error:
        raise InputError(f"Cannot read the table {path}: {error.strerror}. Check the path.") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot read the table {path}: {str(error).rstrip('.')}. {LAYOUT}") from None
    if len(bands) < len(set(pairs)):
        raise InputError(f"The table {path} has two values for one frequency. Remove one.")
    return bands


def _pairs(text: str) -> list[tuple[float, float]]:
    text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3})", "", text)  # Such a blank can only group thousands.
    lines = [line.strip("\x1a\0 ") for line in unicodedata.normalize("NFKC", text).splitlines()]
    lines = [line for line in lines if line.strip(',;" \t') and not line.startswith(("sep=", "#", "%"))]
    delimiter = max(DELIMITERS, key=lambda mark: sum(len(_numbers(line, mark)) > 1 for line in lines))
    rows = [_numbers(line, delimiter) for line in lines]
    # A first row that has lost a value must not pass for a heading.
    is_data = [len(row) > 1 or (bool(row) and delimiter in line) for line, row in zip(lines, rows)]
    if delimiter == " ":
        is_data = [len(row) > 1 or (bool(row) and line[0].isdigit()) for line, row in zip(lines, rows)]
    start = next((i for i, found in enumerate(is_data) if found), None)
    if start is None:
        raise InputError("it has no rows of numbers")
    header, lines, rows = " ".join(lines[:start]), lines[start:], rows[start:]
    if len(rows) == 2 and min(rows[0]) >= LOWEST_BAND and (len(rows[0]) > 2 or max(rows[1]) < LOWEST_BAND):
        if len(rows[0]) != len(rows[1]):
            raise InputError(f"it has {len(rows[0])} frequencies and {len(rows[1])} coefficients")
        header, rows = f"{header} {re.split(r'[0-9]', lines[1])[0]}", [list(pair) for pair in zip(*rows)]
    for line, row in zip(lines, rows):
        if len(row) != 2:
            raise InputError(f"the line {line[:60]!r} is not two finite numbers")
    if re.search(r"(?i)%|percent", header) and not any("%" in line[-4:] for line in lines):
        raise InputError("its heading speaks of percent. Divide the coefficients by 100, and remove that")
    is_swapped = all(first < LOWEST_BAND <= second for first, second in rows)
    return [(second, first) if is_swapped else (first, second) for first, second in rows]


def _numbers(line: str, delimiter: str) -> list[float]:
    """Return those of a line, without its labels and remarks."""
    line = re.sub(r"(?i)(?<=\d)\s+(?=k?hz\b|%)", "", re.sub(r"(?<=\d)\s+#.*", "", line))
    return [number for cell in split_line(line, delimiter) if math.isfinite(number := _quantity(cell))]


def _quantity(text: str) -> float:
    match = re.fullmatch(WITH_UNIT, text.strip())
    return typed_number(match[1]) * UNITS[match[2].lower()] if match else math.nan

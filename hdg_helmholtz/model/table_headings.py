"""What the headings of a table say about its columns."""

import csv
import re

from hdg_helmholtz.exceptions import InputError

HEADINGS = (r"f|hz|freq\w*", r"re|real\w*|resist\w*|r", r"im|imag\w*|react\w*|x")
HARMLESS = r"z|zs|impedance|part|of|in|value|speed|density|velocity|pressure|pa|n?s|n|m|kg|rayls?|mks"
OTHER_UNITS = (
    r"[km]hz|[km]pa|[km]rayls?|rad|omega|ph(i|ase)|arg|deg\w*|angle|abs\w*|mag\w*|db|alpha|norm\w*|admit\w*"
)
REMARKS = r"(remark|comment|note|label|description|annotation)s?|info\w*"
# Between blanks: a text in quotes, or a word with any brackets that it opens.
WORD = r'"[^"]*"|(?:\([^()]*\)|\[[^\]]*\]|\S)+'


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without their quotes and the blanks around them."""
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def headings_in(line: str, delimiter: str, width: int) -> list[str]:
    """Return the cells of a line above the numbers, which reach to column `width`."""
    cells = split_line(line, delimiter)
    if delimiter != " ":
        return cells
    # Blanks also stand within headings, as in "real part (Pa s/m)".
    headings: list[str] = []
    for word in re.findall(WORD, line):
        continues = all(re.fullmatch(f"{HARMLESS}|hz", part) for part in _words(word))
        if headings and (continues or word.startswith(("(", "["))):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    fits = len(headings) == width or width in _having(REMARKS, headings)
    # Any other word after the three may be a heading of remarks, but not so among further numbers.
    fits = fits or (width == 3 and len(headings) == 4 and _count_named(headings[:width]) == 3)
    if fits and (_count_named(headings[:width]) >= 2 or width in _having(REMARKS, headings)):
        return headings
    # The words of any other line do not stand above the columns.
    return cells if len(cells) == 3 else [line]


def names_columns(cells: list[str], width: int, *, plain: bool) -> bool:
    """Tell whether a line has a heading for each of more than three columns, and is no title.

    Args:
        width: The number of columns up to the last one with a number.
        plain: Whether each row has three cells and no more.
    """
    count = len(list(filter(None, cells))) if plain else len(cells)
    if count <= 3 or len(cells) < width:
        return False
    if plain:
        return _count_named(cells[:width]) >= 2
    return _count_named(cells[:width]) >= 1 or bool(_having(REMARKS, cells[width:]))


def named_columns(headings: list[str]) -> list[int] | None:
    """Return the columns of the frequency, the real part and the imaginary part, if each is named once."""
    remarks = _having(REMARKS, headings)
    found = [[column for column in _having(name, headings) if column not in remarks] for name in HEADINGS]
    columns = [column for candidates in found for column in candidates]
    return columns if all(found) and len(set(columns)) == len(columns) == 3 else None


def column_order(headings: list[str]) -> list[int] | None:
    """Return where the frequency, real part and imaginary part stand among three, if the headings tell."""
    doubtful = _having(OTHER_UNITS, headings)
    if len(headings) == 3:
        doubtful += _having(f"(?!({'|'.join([*HEADINGS, HARMLESS])})$).*", headings)
        doubtful += [i for i, text in enumerate(headings) if text.startswith(("-", "|")) and _words(text)]
    if doubtful:
        raise InputError(
            f"the heading {headings[doubtful[0]]!r} may mean another quantity or unit. Convert the column, "
            'and head the three "frequency", "real" and "imag"'
        )
    named = [found[0] if len(found) == 1 else None for found in (_having(n, headings) for n in HEADINGS)]
    if len(headings) != 3 or named.count(None) > 1:
        return None
    rest = [column for column in range(3) if column not in named]
    columns = [rest.pop(0) if column is None else column for column in named]
    return columns if len(set(columns)) == 3 else None


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+", heading.lower())


def _having(pattern: str, headings: list[str]) -> list[int]:
    """Return the columns whose heading has a word that matches the pattern."""
    return [i for i, text in enumerate(headings) if any(re.fullmatch(pattern, word) for word in _words(text))]


def _count_named(headings: list[str]) -> int:
    """Return how many of the frequency, the real part and the imaginary part these headings name."""
    return sum(bool(_having(name, headings)) for name in HEADINGS)

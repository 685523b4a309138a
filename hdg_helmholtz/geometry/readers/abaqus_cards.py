"""The syntax of Abaqus input files: keyword lines, their parameters, and data lines.

Abaqus ignores case and blanks, and lets keywords, parameters and their values be cut short as long as they
stay distinct. A `Card` has them spelled out.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.files import contents, decode, sections, unix_lines

# The keywords that make or move nodes and elements by a rule.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
# The keywords that define a mesh, each with all its parameters, so that an abbreviation can be told apart.
PARAMETERS = {
    "NODE": ("INPUT", "NSET", "SYSTEM"),
    "ELEMENT": ("ELSET", "FILE", "INPUT", "OFFSET", "SOLIDELEMENTNUMBERING", "TYPE"),
    "NSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "NSET", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "SURFACE": (
        *("COMBINE", "CROP", "DEFINITION", "FILLETRADIUS", "INTERNAL"),
        *("NAME", "PROPERTY", "REGIONTYPE", "TRIM", "TYPE"),
    ),
    "PART": ("NAME",),
    "ASSEMBLY": ("NAME",),
    "INSTANCE": ("INSTANCE", "LIBRARY", "NAME", "PART"),
    "INCLUDE": ("INPUT", "PASSWORD"),
}
KEYWORDS = (*PARAMETERS, *GENERATORS, "ENDPART", "ENDINSTANCE", "ENDASSEMBLY")
FLAGS = ("CROP", "GENERATE", "INTERNAL", "UNSORTED")  # The parameters that take no value.
MAX_INCLUDE_DEPTH = 10
# Fortran writes an exponent with D, with E, or with its sign alone.
FORTRAN_NUMBER = re.compile(r"([-+]?)\s*(\d+\.?\d*|\.\d+)\s*(?:(?:[DE]\s*|(?=[-+]))([-+]?)\s*(\d+))?", re.I)


@dataclass
class Card:
    """A keyword line and the data below it.

    Attributes:
        keyword: It is in upper case and has no blanks.
        options: The value of each parameter, as it was typed.
        body: The data lines.
    """

    keyword: str
    options: dict[str, str]
    body: str

    def rows(self) -> list[list[str]]:
        """Return the fields of each data line, without the empty ones at its end."""
        lines = (line.rstrip(", \t") for line in self.body.split("\n"))
        return [_fields(line) for line in lines if line]

    def words(self) -> list[str]:
        """Return the fields of all data lines that are not empty."""
        return [word for row in self.rows() for word in row if word]

    def required(self, parameter: str) -> str:
        """Return the value of a parameter, or refuse a card that lacks it."""
        if not self.options.get(parameter):
            raise InputError(f"a *{self.keyword} has no {parameter}. Add that parameter.")
        return self.options[parameter]

    def choice(self, parameter: str, values: tuple[str, ...]) -> str:
        """Return the one of `values` that the parameter spells. The first is the default."""
        typed = self.options.get(parameter, values[0])
        matches = _completions(identifier(typed), values)
        if len(matches) != 1:
            raise InputError(
                f"*{self.keyword}, {parameter}={typed} is not supported. Use one of {', '.join(values)}."
            )
        return matches[0]


def read_cards(path: Path, warnings: list[str]) -> list[Card]:
    """Return the cards of a file and of the files that it includes."""
    cards = [Card("", {}, "")]  # It takes the text above the first keyword.
    _append_file(path, cards, warnings, depth=0)
    return cards


def identifier(name: str) -> str:
    """Return a name as Abaqus compares it: in upper case, and with blanks only where it was quoted."""
    return re.sub(r'"([^"]*)"|\s', r"\1", name).upper()


def number(field: str) -> float:
    """Return the number in a field of a data line. An empty field is zero."""
    try:
        return float(field or 0)
    except ValueError:
        if match := FORTRAN_NUMBER.fullmatch(field):
            sign, digits, exponent_sign, exponent = match.groups(default="")
            return float(f"{sign}{digits}e{exponent_sign}{exponent or 0}")
        raise


def _append_file(path: Path, cards: list[Card], warnings: list[str], depth: int) -> None:
    if depth > MAX_INCLUDE_DEPTH:
        raise InputError(f"{path.name} includes itself. Remove that *INCLUDE.")
    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + decode(unix_lines(contents(path)), warnings))
    # An included file may begin with more data for the card before it.
    cards[-1].body += re.split(r"\n[ \t]*\*", text, maxsplit=1)[0]
    for line, body in sections(text, r"\*.*"):
        card = _card(line, body, warnings)
        if card.keyword != "INCLUDE":
            cards.append(card)
        if card.keyword == "INCLUDE" or "INPUT" in card.options:
            name = card.required("INPUT").strip('"').replace("\\", "/")
            below, card.body = card.body, ""
            _append_file(path.parent / name, cards, warnings, depth + 1)
            cards[-1].body += below


def _card(line: str, body: str, warnings: list[str]) -> Card:
    """Parse a keyword line, which may go on in the first lines of the body."""
    while line.rstrip().endswith(","):
        following, newline, rest = body.lstrip().partition("\n")
        if not _has_parameters(following):
            break
        line, body = line + following, newline + rest
    typed, *parameters = _fields(line.removeprefix("*"))
    parameters = [parameter for parameter in parameters if parameter]
    keyword = identifier(typed)
    # Some writers close a file with a bare *END, which is no abbreviation.
    if parameters or len(_completions(keyword, KEYWORDS)) == 1:
        keyword = _spelled_out(keyword, KEYWORDS, line)
    card = Card(keyword, {}, body)
    if keyword in PARAMETERS:
        for parameter in parameters:
            typed, _, value = parameter.partition("=")
            name = _spelled_out(identifier(typed), PARAMETERS[keyword], line)
            if name not in PARAMETERS[keyword]:
                warnings.append(f"the parameter {name} of *{keyword} is not known, and was ignored.")
            card.options[name] = value.strip()
    return card


def _has_parameters(line: str) -> bool:
    """Tell whether a line continues the keyword line above it, whose last comma may also be a stray one."""
    words = [identifier(word) for word in _fields(line) if word]
    return "=" in line or (bool(words) and all(_completions(word, FLAGS) for word in words))


def _fields(line: str) -> list[str]:
    """Split a line at the commas that are not between quotes."""
    fields = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [field.strip() for field in fields]


def _completions(word: str, known: Collection[str]) -> list[str]:
    """Return the known words that `word` may abbreviate, or `word` alone if it is known."""
    return [word] if word in known else [name for name in known if name.startswith(word)]


def _spelled_out(word: str, known: Collection[str], line: str) -> str:
    """Return the known word that begins with `word`, or else `word` itself."""
    matches = _completions(word, known)
    if len(matches) > 1:
        raise InputError(f"'{word}' in '{line.strip()}' may mean {' or '.join(matches)}. Spell it out.")
    return matches[0] if matches else word

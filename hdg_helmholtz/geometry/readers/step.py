"""What Gmsh does not tell of a STEP file: its unit, and the names of its faces and solids.

Gmsh does tell colours, also through assemblies. So each named shape is painted in a colour of its own.
"""

import re
from itertools import product

from hdg_helmholtz.geometry.readers.raw import damaged

PREFIXES = {"$": 1, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3, ".MICRO.": 1e-6}
STRING = r"'(?:[^']|'')*'"
RECORD = rf"#(\d+)\s*=\s*((?:[^;']|{STRING})*+);"
SOLIDS, FACES = ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS"), ("ADVANCED_FACE", "FACE_SURFACE")
SHEETS = "SHELL_BASED_SURFACE_MODEL", "OPEN_SHELL"
STYLES = r"(OVER_RIDING_)?STYLED_ITEM|MECHANICAL_DESIGN_GEOMETRIC_PRES|DRAUGHTING_MODEL"
SHADES = range(75, 256, 9)  # Of 255. They stay apart, however OpenCASCADE converts them.
# The records that give the shape {item} a colour. The last is the style itself.
PAINT = (
    "COLOUR_RGB('',{rgb})",
    "FILL_AREA_STYLE_COLOUR('',#{last})",
    "FILL_AREA_STYLE('',(#{last}))",
    "SURFACE_STYLE_FILL_AREA(#{last})",
    "SURFACE_SIDE_STYLE('',(#{last}))",
    "SURFACE_STYLE_USAGE(.BOTH.,#{last})",
    "PRESENTATION_STYLE_ASSIGNMENT((#{last}))",
    "STYLED_ITEM('',(#{last}),#{item})",
)


class Step:
    """The records of a file. `solids` says how many solids it defines."""

    def __init__(self, text: str) -> None:
        if "ISO-10303-21;" not in text or "END-ISO-10303-21" not in text:
            raise damaged("it does not begin with ISO-10303-21 and end with END-ISO-10303-21")
        self._text = text
        plain = re.sub(rf"({STRING})|/\*.*?\*/|\s", lambda found: found[1] or "", text.replace("\n", ""))
        self._records = {int(number): body for number, body in re.findall(RECORD, plain)}
        self._contexts = [n for n, body in self._records.items() if "GLOBAL_UNIT_ASSIGNED_CONTEXT" in body]
        self.solids = sum(body.startswith(SOLIDS) for body in self._records.values())

    def unit(self) -> float | None:
        """Return that of the first shape, in metres."""
        units = [unit for context in self._contexts for unit in self._references(context)]
        return next((self._metres(unit) for unit in units if "LENGTH_UNIT" in self._records[unit]), None)

    def painted(self) -> tuple[str, dict[tuple[int, ...], tuple[int, str]]]:
        """Return the text with new colours, and the dimension and the name that each colour stands for."""
        names = self._names()
        colours = dict(zip(dict.fromkeys(names.values()), product(SHADES, repeat=3)))
        if not colours or not self._contexts:
            return self._text, {}
        records = {n: body for n, body in self._records.items() if not re.match(STYLES, body)}
        last, styles = max(self._records), []
        for item, name in names.items():
            rgb = ",".join(f"{shade / 255:.6f}" for shade in colours.get(name, (0, 0, 0)))
            for template in PAINT:
                records[last + 1], last = template.format(rgb=rgb, last=last, item=item), last + 1
            styles.append(f"#{last}")
        records[last + 1] = (
            f"MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',({','.join(styles)}),"
            f"#{self._contexts[0]})"
        )
        header = self._text[: self._text.index("ENDSEC")]
        data = "".join(f"#{number}={body};\n" for number, body in records.items())
        text = f"{header}ENDSEC;\nDATA;\n{data}ENDSEC;\nEND-ISO-10303-21;\n"
        return text, {colour: name for name, colour in colours.items()}

    def _names(self) -> dict[int, tuple[int, str]]:
        """Return the dimension and the name of each solid or face that has one. A sheet names its faces."""
        names: dict[int, tuple[int, str]] = {}
        for kinds, dim in (SOLIDS, 3), (SHEETS, 2), (FACES, 2):
            for number, body in self._records.items():
                if body.startswith(kinds) and (name := _decoded(body)):
                    names |= dict.fromkeys(self._faces(number) if dim == 2 else [number], (dim, name))
        return names

    def _faces(self, number: int) -> list[int]:
        if self._records[number].startswith(FACES):
            return [number]
        return [face for part in self._references(number) for face in self._faces(part)]

    def _references(self, number: int) -> list[int]:
        found = map(int, re.findall(r"#(\d+)", re.sub(STRING, "", self._records[number])))
        return [each for each in found if each in self._records]

    def _metres(self, unit: int) -> float:
        if converted := re.search(rf"CONVERSION_BASED_UNIT\({STRING},#(\d+)", self._records[unit]):
            factor, base = re.findall(r"MEASURE\(([^)]+)\),#(\d+)", self._records[int(converted[1])])[0]
            return float(factor) * self._metres(int(base))
        return PREFIXES[re.findall(r"SI_UNIT\(([^,]*),", self._records[unit])[0]]


def _decoded(record: str) -> str:
    """Return a record's name. STEP spells other letters than those of ASCII by their numbers."""
    name = found[1][1:-1].replace("''", "'") if (found := re.match(rf"\w+\(({STRING})", record)) else ""
    name = re.sub(r"\\X2\\(\w+)\\X0\\", lambda code: bytes.fromhex(code[1]).decode("utf-16-be"), name)
    name = re.sub(r"\\X\\(\w\w)", lambda code: chr(int(code[1], 16)), name).strip()
    return "" if name.upper() == "NONE" or name.isdigit() else name

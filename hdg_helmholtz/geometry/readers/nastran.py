"""Nastran's bulk data, in small, large or free fields. The groups are the numbers of the properties."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.files import contents, unix_lines
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged
from hdg_helmholtz.geometry.readers.tags import block_of, rows_by_value

# For each card: meshio's name for its shape, and the numbers of nodes that it may have.
ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), ("line", [2])),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", [3])),
    **dict.fromkeys(("CQUAD4", "CQUADR"), ("quad", [4])),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", [5, 13])),
    "CTRIA6": ("triangle", [3, 6]),
    "CQUAD8": ("quad", [4, 8]),
    "CTETRA": ("tetra", [4, 10]),
    "CPENTA": ("wedge", [6, 15]),
    "CHEXA": ("hexahedron", [8, 20]),
}
FIELD, LAST_COLUMN = 8, 72


def read(path: Path) -> RawMesh:
    text = unix_lines(contents(path)).decode("latin-1").upper()
    *control, bulk = re.split(r"(?m)^\s*BEGIN +BULK.*$", text, maxsplit=1)
    bulk, *closing = re.split(r"(?m)^\s*ENDDATA", bulk, maxsplit=1)
    if control and not closing:
        raise damaged("it has BEGIN BULK and no ENDDATA")
    points, numbers, elements, system = list[list[float]](), dict[int, int](), defaultdict(list), ""
    for name, *fields in _cards(bulk):
        if name == "INCLUDE":
            raise InputError("it includes another file. Export the mesh as one file.")
        if name == "GRDSET":
            system = fields[1]
        elif name == "GRID":
            if int(fields[1] or system or 0):
                raise InputError(
                    f"node {fields[0]} is in a coordinate system of its own. Export all in the basic one."
                )
            if numbers.setdefault(int(fields[0]), len(points)) < len(points):
                raise damaged(f"two nodes have the number {fields[0]}")
            points.append([_number(field) for field in fields[2:5]])
        elif name in ELEMENTS:
            shape, (corners, *more) = ELEMENTS[name]
            count = next((n for n in more if sum(map(bool, fields[2 : 2 + n])) == n), corners)
            elements[shape, count].append([int(fields[1] or fields[0]), *map(int, fields[2 : 2 + count])])

    mesh = RawMesh(np.array(points).reshape(-1, 3), [])
    for (shape, _), rows in elements.items():
        nodes = np.array([[numbers.get(node, -1) for node in row[1:]] for row in rows])
        mesh.blocks.append(block := block_of(shape, nodes))
        block.groups.update(rows_by_value(np.array(rows)[:, 0]).items())
    return mesh


def _cards(bulk: str) -> Iterator[list[str]]:
    """Yield each card's name and its fields, with those of the lines that continue it."""
    card: list[str] = []
    for line in filter(str.strip, re.sub(r"\$.*", "", bulk).splitlines()):
        line = line.expandtabs(FIELD)
        head = (line.partition(",")[0] if "," in line else line[:FIELD]).strip()
        width = 2 * FIELD if "*" in head else FIELD
        starts = range(FIELD, LAST_COLUMN, width)
        fields = line.split(",")[1:] if "," in line else [line[start : start + width] for start in starts]
        if "," not in line or len(fields) <= len(starts) or not fields[len(starts)].strip().isdigit():
            fields = (fields + [""] * len(starts))[: len(starts)]
        if head[:1].isalpha():
            yield from [card] if card else []
            card = [head.rstrip("* ")]
        card += [field.strip() for field in fields] if card else []
    yield from [card] if card else []


def _number(field: str) -> float:
    """Read a real number, whose exponent may lack its letter, as in 1.5-3."""
    if re.search(r"[\d.] +[-+]?\d*\.|\..* \d", field.partition("E")[0]):
        raise InputError(
            f"the field '{field}' holds parts of two numbers. Export it with fields of 8 or 16 columns, or "
            "with commas between them."
        )
    return float(re.sub(r"(?<=[\d.])(?=[-+])", "E", field.replace("D", "E").replace(" ", "")) or 0)

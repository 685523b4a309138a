"""STEP, IGES and BREP files, which are meshed with coarse, curved cells."""

import re
from pathlib import Path

import numpy as np

from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.readers import gmsh_process
from hdg_helmholtz.geometry.readers.files import contents, decode, scratch_copy, unix_lines
from hdg_helmholtz.geometry.readers.meshing import MARGIN, Meshing, first_success
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged
from hdg_helmholtz.geometry.readers.step import Step

FORMATS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges", ".brep": "brep", ".brp": "brep"}
MILLIMETRE = 1e-3  # OpenCASCADE converts each file that has a unit to this one.
IGES_UNITS = {"1": 0.0254, "2": 1e-3, "4": 0.3048, "6": 1, "7": 1e3, "8": 2.54e-5, "9": 1e-6, "10": 1e-2}
IGES_UNIT_FIELD = 13  # Its place in the global section.
BREP_END = r"\*\s+[-+ie]\d+ \d+[^*]*$"  # The last part, then the whole shape. Some programs add a line.
FOR_SIZE = 30e6  # With a size, which may ask for many cells, Gmsh gets the time for so many more bytes.
# Each attempt is finer than the one before. Algorithm 1 is slower, and copes with tips and poles.
ATTEMPTS = (
    {"around": 10, "smallest": 1e-2, "options": {"MeshSizeExtendFromBoundary": 0}},
    {"around": 12, "smallest": 1e-2, "options": {"MeshSizeExtendFromBoundary": 0}},
    {"around": 14, "smallest": 5e-3, "options": {"MeshSizeExtendFromBoundary": 0, "Algorithm": 1}},
    {"around": 20, "smallest": 2e-3, "options": {"MeshSizeExtendFromBoundary": -2}},
    {"around": 36, "smallest": 1e-3, "options": {"MeshSizeExtendFromBoundary": 0}},
)


def read(path: Path, kind: str, meshing: Meshing) -> RawMesh:
    warnings: list[str] = []
    text = decode(unix_lines(contents(path)), warnings).lstrip("\n")
    unit, known = None, {"solids": 0, "colours": {}}
    if kind == "step":
        unit, (text, colours) = (step := Step(text)).unit(), step.painted()
        known = {"solids": step.solids, "colours": colours}
    elif kind == "iges":
        unit = _unit_of_iges(text)
    elif "CASCADE Topology" not in text or not re.search(BREP_END, text):
        raise damaged("it does not begin and end as OpenCASCADE's text format does")
    to_file_units, size = MILLIMETRE / unit if unit else 1, meshing.size_in_file(unit)
    with scratch_copy(text.encode(), f"shape.{kind}") as copy:
        arguments = known | {"path": str(copy), "outside": meshing.outside, "margin": MARGIN}
        work = len(text) + (FOR_SIZE if size else 0)
        results = (
            gmsh_process.run(
                "gmsh_cad.py", work, size=size and size / to_file_units, attempt=each, **arguments
            )
            for each in ATTEMPTS
        )
        found = first_success(results, to_file_units)
    mesh = gmsh_process.mesh_of(found)
    for block in mesh.blocks:
        for number in list(block.groups):
            block.groups |= dict.fromkeys(found["labels"][block.dim, number], np.arange(len(block.nodes)))
    mesh.points, mesh.unit, mesh.gap = mesh.points * to_file_units, unit, found["gap"] * to_file_units
    mesh.warnings, mesh.is_made = warnings + found["notes"], True
    for centre in to_file_units * np.array(found["far"][:1]):
        mesh.warnings.append(
            f"the mesh is coarse beside the curved face around {place(centre)} in the file's units, and lies "
            f"up to {mesh.gap:.2g} from the shape. Give a smaller size."
        )
    return mesh


def _unit_of_iges(text: str) -> float:
    lines = text.splitlines()
    if not any(line[72:73] == "T" for line in lines):
        raise damaged("it has no last line with a T in column 73")
    rest, fields = "".join(line[:72] for line in lines if line[72:73] == "G"), list[str]()
    delimiter = rest[2] if rest.startswith("1H") else ","
    while len(fields) <= IGES_UNIT_FIELD:
        if string := re.match(r"\s*(\d+)H", rest):  # So many letters follow, delimiters perhaps among them.
            rest = rest[string.end() + int(string[1]) :]
        field, _, rest = rest.partition(delimiter)
        fields.append(field.strip())
    return IGES_UNITS.get(fields[-1] or "1", MILLIMETRE)

"""Medit files, text and binary."""

import re
from pathlib import Path

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.files import check_ending, contents, scratch_copy, sections, unix_lines
from hdg_helmholtz.geometry.readers.raw import RawMesh
from hdg_helmholtz.geometry.readers.tags import from_meshio, quietly

ELEMENTS = (
    "Edges",
    "Triangles",
    "Quadrilaterals",
    "Tetrahedra",
    "Prisms",
    "Pyramids",
    "Hexahedra",
    "Hexaedra",
)


def read(path: Path) -> RawMesh:
    import meshio

    text = re.sub(r"#.*", "", unix_lines(contents(path)).decode("latin-1"))
    if "meshversionformatted" not in text.lower():
        raise InputError(
            "it is not a Medit mesh: it has no MeshVersionFormatted. Convert it to Gmsh's format."
        )
    warnings: list[str] = []
    check_ending(text, "End", warnings)
    # meshio wants one layout and known keywords, and would round version 1 to single precision.
    clean = ["MeshVersionFormatted 2"]
    for heading, body in sections(text, r"(?!(?i:nan|inf)\b)[A-Za-z]\w*"):
        keyword = heading.capitalize()
        if keyword == "End":
            break
        if keyword in ("Dimension", "Vertices", *ELEMENTS):
            count, *rest = body.split(maxsplit=1)
            if int(count):
                clean += [keyword, count, *rest]
        elif re.fullmatch(rf"({'|'.join(ELEMENTS)})[pq]\d", keyword):
            raise InputError(f"{heading} are not read. Save the mesh at order 1, or in Gmsh's format.")
    with scratch_copy("\n".join(clean).encode("latin-1"), "mesh.mesh") as copy:
        mesh = from_meshio(quietly(meshio.medit.read, copy))
    mesh.warnings += warnings
    return mesh


def read_binary(path: Path) -> RawMesh:
    import meshio

    with scratch_copy(contents(path), "mesh.meshb") as copy:
        return from_meshio(quietly(meshio.medit.read, copy))

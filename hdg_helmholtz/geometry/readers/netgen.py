"""Netgen's volume meshes."""

import io
import re
from pathlib import Path

from hdg_helmholtz.geometry.readers.files import check_ending, contents, decode, sections, unix_lines
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged
from hdg_helmholtz.geometry.readers.tags import from_meshio, quietly

KEPT = ("mesh3d", "dimension", "points", "edgesegments", "surfaceelements", "volumeelements", "surf1")
CODIMENSIONS = {"materials": 0, "bcnames": 1}


def read(path: Path) -> RawMesh:
    import meshio

    warnings: list[str] = []
    text = decode(unix_lines(contents(path)), warnings)
    if "mesh3d" not in text:
        raise damaged("it does not begin with 'mesh3d'")
    check_ending(text, "endmesh", warnings)
    text = re.sub(r"\n\s*\n", "\n", text.partition("\nendmesh")[0].replace("\t", " "))
    parts = sections(text, r"(?!(?i:nan|inf)\b)[A-Za-z]\w*")
    # meshio fails on sections newer than itself, and keeps one number for each name.
    clean = "\n".join(keyword + body for keyword, body in parts if keyword.startswith(KEPT))
    mesh = from_meshio(quietly(meshio.netgen.read, io.StringIO(clean)))
    mesh.warnings += warnings
    for keyword, body in parts:
        if keyword in CODIMENSIONS:
            for number, name in re.findall(r"(?m)^ *(\d+) +(\S.*)", body):
                mesh.names[mesh.points.shape[1] - CODIMENSIONS[keyword], int(number)] = name.strip()
        elif keyword == "curvedelements":
            mesh.warnings.append(
                "Netgen's curved elements were read as straight ones. To keep the curvature, "
                "save a second-order mesh."
            )
    return mesh

"""VTK's unstructured grids, in XML."""

import re
from pathlib import Path

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.elements import unsupported
from hdg_helmholtz.geometry.readers.files import contents, scratch_copy, xml_document
from hdg_helmholtz.geometry.readers.raw import RawMesh
from hdg_helmholtz.geometry.readers.tags import from_meshio, quietly


def read(path: Path) -> RawMesh:
    import meshio

    data = xml_document(contents(path), "VTKFile")
    counts = re.findall(rb"""<Piece\b[^>]*NumberOfCells\s*=\s*["']\s*(\d+)""", data)
    if len(counts) > 1:
        raise InputError("it has several pieces. Merge them (in ParaView, Clean to Grid) and save again.")
    with scratch_copy(data, "mesh.vtu") as copy:
        mesh = quietly(meshio.vtu.read, copy)
    # meshio skips the cells that it does not know.
    if sum(map(len, mesh.cells)) != int(counts[0]):
        raise unsupported("voxel, strip or other unknown")
    return from_meshio(mesh)

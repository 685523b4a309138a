"""The formats that take few lines each: legacy VTK, UNV, STL and OBJ."""

import re
from pathlib import Path

import numpy as np

from hdg_helmholtz.geometry.readers import gmsh_process
from hdg_helmholtz.geometry.readers.files import contents, decode, scratch_copy, unix_lines
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, damaged
from hdg_helmholtz.geometry.readers.tags import block_of, from_meshio, quietly

HEADER = 1000  # Bytes, within which a file says whether it is text.
STL_TITLE = 80
STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read_vtk(path: Path) -> RawMesh:
    import meshio

    data = contents(path)
    if not data.lstrip().startswith(b"# vtk"):
        raise damaged("it does not begin with '# vtk DataFile'")
    if re.search(rb"(?i)[\r\n]ASCII\s", data[:HEADER]):
        data = unix_lines(data).lstrip()
    if b"POLYDATA" in data[:HEADER]:
        return gmsh_process.mesh_of(gmsh_process.loaded(data, "mesh.vtk"))
    with scratch_copy(data, "mesh.vtk") as copy:
        return from_meshio(quietly(meshio.vtk.read, copy))


def read_unv(path: Path) -> RawMesh:
    warnings: list[str] = []
    text = decode(unix_lines(contents(path)), warnings).rstrip() + "\n"
    if len(marks := re.findall(r"(?m)^ {4}-1 *$", text)) % 2 or not marks or not text.endswith("-1\n"):
        raise damaged("its data sets do not each stand between two lines '-1'")
    mesh = gmsh_process.mesh_of(gmsh_process.loaded(text.encode(), "mesh.unv"))
    # The data set of the units says what to divide a length by, to get metres.
    if units := re.search(r"(?m)^ {4}-1 *\n +164 *\n.*\n *(\S+)", text):
        mesh.unit = 1 / float(units[1].upper().replace("D", "E"))
    mesh.warnings += warnings
    return mesh


def read_stl(path: Path) -> RawMesh:
    """The solids of a text file are groups, if it has several."""
    data, start, solids = contents(path), STL_TITLE + 4, []
    count = int.from_bytes(data[STL_TITLE:start], "little")
    if count and 0 <= len(data) - start - count * STL_TRIANGLE.itemsize < HEADER:
        solids.append(("", np.frombuffer(data, STL_TRIANGLE, count, start)["corners"]))
    else:
        text = decode(unix_lines(data), [])
        for name, body in re.findall(r"(?is)\bsolid[ \t]*([^\n]*)(.*?)endsolid", text):
            corners = re.findall(r"(?i)vertex\s+(\S+)\s+(\S+)\s+(\S+)", body.replace(",", "."))
            solids.append((name.strip().strip('"'), np.array(corners, dtype=float).reshape(-1, 3, 3)))
        if not solids or sum(len(own) for _, own in solids) != text.lower().count("endloop"):
            raise damaged("it is neither a whole binary STL file, nor text that ends with 'endsolid'")
    points, nodes = np.unique(
        np.vstack([own for _, own in solids]).reshape(-1, 3), axis=0, return_inverse=True
    )
    parts = np.split(nodes.reshape(-1, 3), np.cumsum([len(own) for _, own in solids])[:-1])
    return RawMesh(
        points,
        [
            Block(2, own, {name or number: np.arange(len(own))} if len(solids) > 1 else {})
            for number, ((name, _), own) in enumerate(zip(solids, parts), 1)
        ],
    )


def read_obj(path: Path) -> RawMesh:
    """Its groups and objects are groups. Textures and normals are left out."""
    mesh, points, name = RawMesh(np.zeros((0, 3)), []), list[list[str]](), ""
    faces: dict[tuple[str, int], list[list[int]]] = {}
    for line in decode(unix_lines(contents(path)), mesh.warnings).splitlines():
        match line.partition("#")[0].split():
            case ["v", x, y, z, *_]:
                points.append([x, y, z])
            case ["g" | "o", *words]:
                name = " ".join(words)
            case ["f", *corners]:
                numbers = [int(corner.partition("/")[0]) for corner in corners]
                faces.setdefault((name, len(numbers)), []).append(
                    [n - 1 if n > 0 else len(points) + n for n in numbers]
                )
    mesh.points = np.array(points, dtype=float).reshape(-1, 3)
    for (name, _), rows in faces.items():
        mesh.blocks.append(block := block_of("polygon", np.array(rows)))
        block.groups = {name: np.arange(len(rows))} if name else {}
    return mesh

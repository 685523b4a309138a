"""Netgen's volume meshes.

meshio knows neither the segments that Netgen writes since version 6.2.2605 nor its face descriptors, and
keeps one number for each name. So the sections are read here.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.elements import from_vtk, unsupported
from hdg_helmholtz.geometry.readers.files import check_ending, contents, decode, sections, unix_lines
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, damaged
from hdg_helmholtz.geometry.readers.tags import rows_by_value

CODIMENSIONS = {"materials": 0, "bcnames": 1}
SEGMENTS = ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2", "edgesegmentsgi3")
TRIANGLES = ("surfaceelements", "surfaceelementsgi", "surfaceelementsuv")
# For each dimension and number of nodes: Netgen's nodes in the order of VTK.
VTK_ORDER = {
    (2, 3): [0, 1, 2],
    (2, 6): [0, 1, 2, 5, 3, 4],
    (3, 4): [0, 2, 1, 3],
    (3, 10): [0, 2, 1, 3, 5, 7, 4, 6, 9, 8],
}
OTHER_SHAPES = {(2, 4): "quad", (3, 5): "pyramid", (3, 6): "wedge", (3, 8): "hexahedron"}


def read(path: Path) -> RawMesh:
    warnings: list[str] = []
    text = decode(unix_lines(contents(path)), warnings)
    if "mesh3d" not in text:
        raise damaged("it does not begin with 'mesh3d'")
    check_ending(text, "endmesh", warnings)
    text = re.split(r"\n[ \t]*endmesh\b", text, maxsplit=1)[0]
    # Some writers leave the heading of the segments uncommented.
    text = re.sub(r"\n[ \t]*(#|surf1\b).*", "", text)
    bodies = dict(sections(text, r"(?!(?i:nan|inf)\b)[A-Za-z]\w*"))
    if "points" not in bodies:
        raise damaged("it has no points")
    dim = int(bodies.get("dimension", 3))
    points = _table(bodies, "points")[:, :dim]
    mesh = RawMesh(points, list(_blocks(bodies, dim)), warnings=warnings)
    for keyword, codimension in CODIMENSIONS.items():
        for number, name in re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(\S.*)", bodies.get(keyword, "")):
            mesh.names[dim - codimension, int(number)] = name.strip()
    straight = any(block.dim == dim and block.nodes.shape[1] == dim + 1 for block in mesh.blocks)
    if straight and "curvedelements" in bodies:
        warnings.append(
            "Netgen's curved elements were read as straight ones. To keep the curvature, "
            "save a second-order mesh."
        )
    return mesh


def _blocks(bodies: dict[str, str], dim: int) -> Iterator[Block]:
    for keyword in bodies:
        if keyword == "volumeelements":
            # A row has the material, the number of nodes, and the nodes.
            rows = _rows(bodies, keyword)
            yield from _elements(3, [row[1:] for row in rows], [int(row[0]) for row in rows])
        elif keyword in TRIANGLES:
            # A row has the surface, its boundary condition, two domains, the number of nodes, and the nodes.
            rows = _rows(bodies, keyword)
            materials = _materials(bodies) if dim == 2 else {}
            tags = [materials.get(tuple(map(int, row[:4])), int(row[1])) for row in rows]
            yield from _elements(2, [row[4:] for row in rows], tags)
        elif keyword in SEGMENTS:
            table = _table(bodies, keyword)
            if len(table) and keyword == "edgesegmentsgi3":  # Its last column counts from 0.
                yield _block(1, table[:, :2], table[:, 6] + 1)
            elif len(table):
                yield _block(1, table[:, 2:4], table[:, 0])
        elif keyword.startswith(("edgesegments", "surfaceelements", "volumeelements")):
            raise InputError(f"Netgen's section '{keyword}' is not supported. Export it in Gmsh's format.")


def _materials(bodies: dict[str, str]) -> dict[tuple[int, ...], int]:
    """Return the number of the face descriptor that a triangle's first four columns match.

    In 2D that number is the triangle's material.
    """
    rows = _rows(bodies, "facedescriptors") if "facedescriptors" in bodies else []
    return {
        (int(surface) + 1, int(condition), int(inside), int(outside)): number
        for number, (surface, inside, outside, _, condition, *_) in enumerate(rows, 1)
    }


def _elements(dim: int, rows: list[list[str]], tags: list[int]) -> Iterator[Block]:
    """Yield a block for each run of like elements, whose rows begin with their number of nodes."""
    for count, run in groupby(zip(rows, tags), key=lambda pair: int(pair[0][0])):
        table = np.array([[tag, *row[1 : 1 + count]] for row, tag in run], dtype=np.int64)
        if shape := OTHER_SHAPES.get((dim, count)):
            yield Block(dim, table[:, 1:] - 1, dict(rows_by_value(table[:, 0]).items()), shape=shape)
        elif (dim, count) in VTK_ORDER:
            yield _block(dim, table[:, 1:][:, VTK_ORDER[dim, count]], table[:, 0])
        else:
            raise unsupported(f"{count}-node")


def _block(dim: int, nodes: np.ndarray, tags: np.ndarray) -> Block:
    return Block(dim, from_vtk(nodes - 1, dim), dict(rows_by_value(tags).items()))


def _rows(bodies: dict[str, str], keyword: str) -> list[list[str]]:
    """Return the words of each line of a section, below the line that counts them."""
    (count,), *rows = filter(None, map(str.split, bodies[keyword].split("\n")))
    if len(rows) != int(count):
        raise damaged(f"'{keyword}' announces {count} lines and has {len(rows)}")
    return rows


def _table(bodies: dict[str, str], keyword: str) -> np.ndarray:
    """Return the numbers of a section whose entries have one length, although each may take two lines."""
    count, *words = bodies[keyword].split()
    if int(count) == 0:
        return np.empty((0, 0))
    if len(words) % int(count):
        raise damaged(f"'{keyword}' does not have the {count} entries that it announces")
    return np.array(words, dtype=float).reshape(int(count), -1)

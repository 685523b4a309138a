"""COMSOL's text format. Its groups are the numbers that its windows show, and its selections."""

import re
from pathlib import Path

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.elements import unsupported
from hdg_helmholtz.geometry.readers.files import contents, unix_lines
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged
from hdg_helmholtz.geometry.readers.tags import block_of, rows_by_value

# For each type: meshio's name for its shape, and its first nodes in the order of VTK.
TYPES = {
    "vtx": ("vertex", [0]),
    "edg": ("line", [0, 1]),
    "tri": ("triangle", [0, 1, 2]),
    "tri2": ("triangle", [0, 1, 2, 3, 5, 4]),
    "quad": ("quad", [0, 1, 3, 2]),
    "tet": ("tetra", [0, 1, 2, 3]),
    "tet2": ("tetra", [0, 1, 2, 3, 4, 6, 5, 7, 8, 9]),
    "pyr": ("pyramid", [0, 1, 3, 2, 4]),
    "prism": ("wedge", [0, 1, 2, 3, 4, 5]),
    "hex": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
WITHOUT_PARAMETERS = 4  # From this version on, elements have no parameters and no domains beside them.
MESH = rb"\s4\s+Mesh\b"
GAP = rb"(?:\s|#.*\n)+"
SELECTION = rb"\s9\s+Selection" + GAP + rb"\d+" + GAP + rb"(\d+) "


class _Words:
    """Those of a text without its comments, to be taken one after the other."""

    def __init__(self, text: bytes) -> None:
        self._words, self._next = re.sub(rb"#.*", b"", text).split(), 0

    def take(self, count: int) -> list[bytes]:
        if not 0 <= count <= len(self._words) - self._next:
            raise damaged("it ends within an array")
        self._next += count
        return self._words[self._next - count : self._next]

    def whole(self) -> int:
        return int(self.take(1)[0])

    def array(self, rows: int, columns: int, kind: type = int) -> np.ndarray:
        return np.array(self.take(rows * columns), dtype=kind).reshape(rows, columns)


def read(path: Path) -> RawMesh:
    data = unix_lines(contents(path)) + b"\n"
    _, *meshes = re.split(MESH, data)
    if len(meshes) != 1:
        raise InputError(
            f"it holds {len(meshes)} meshes. Export one, from the Mesh node and not the Geometry."
        )
    words = _Words(meshes[0])
    version, dim, count, lowest = (words.whole() for _ in range(4))
    mesh = RawMesh(words.array(count, dim, float), [])
    for _ in range(words.whole()):
        kind, size = words.take(2)[1].decode(), words.whole()
        if kind.removesuffix("2") not in TYPES:
            raise unsupported(kind)
        shape, order = TYPES.get(kind) or TYPES[kind.removesuffix("2")]
        nodes = words.array(words.whole(), size) - lowest
        mesh.blocks.append(block := block_of(shape, nodes[:, [*order, *range(len(order), size)]]))
        if version < WITHOUT_PARAMETERS:  # A face in 3D has three at each node, and all others have one.
            words.take(words.whole() * words.whole() * (3 if (dim, block.dim) == (3, 2) else 1))
        block.groups.update(rows_by_value(words.array(words.whole(), 1).ravel() + (block.dim < dim)).items())
        if version < WITHOUT_PARAMETERS:
            words.take(2 * words.whole())

    for found in re.finditer(SELECTION, data):
        end = found.end() + int(found[1])
        name, words = data[found.end() : end].decode(errors="replace"), _Words(data[end:])
        own = int(words.take(3)[2])
        numbers = (words.array(words.whole(), 1).ravel() + (own < dim)).tolist()
        for block in mesh.blocks:
            if block.dim == own and (
                rows := [block.groups[each] for each in numbers if each in block.groups]
            ):
                block.groups[name] = np.concatenate(rows)
    return mesh

"""XDMF, as meshio, DOLFINx and the older DOLFIN write it.

meshio reads files of one grid only, and text in single precision unless they say otherwise. So the grids
and their arrays are read here.
"""

import re
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.elements import unsupported
from hdg_helmholtz.geometry.readers.files import contents, xml_document
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, damaged, renumbered
from hdg_helmholtz.geometry.readers.tags import CellData, add_groups, block_of
from hdg_helmholtz.geometry.readers.xdmf_arrays import data_item

FACET_WORDS = (
    r"(facets?|boundary|boundaries|lines?|edges?|surfaces?|tags?|ft|mf|mt)(_?(tags?|markers?|region))?"
)
MESHIO_NAMES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle", "tet": "tetra"}
# The shape and the number of nodes for each code of a mixed topology. None means that the number follows.
MIXED = {
    1: ("vertex", None),
    2: ("line", None),
    3: ("polygon", None),
    4: ("triangle", 3),
    5: ("quad", 4),
    6: ("tetra", 4),
    7: ("pyramid", 5),
    8: ("wedge", 6),
    9: ("hexahedron", 8),
    34: ("line", 3),
    36: ("triangle", 6),
    38: ("tetra", 10),
}


def facet_file(path: Path, mesh: RawMesh) -> Path | None:
    """Return the one file beside `path` whose name says that it holds the facet tags that `mesh` lacks."""
    if mesh.dim < 2 or mesh.has_groups(mesh.dim - 1):
        return None
    stem = re.escape(re.sub(r"(?i)[_.-](mesh|domains?|cells?|volume)$", "", path.stem))
    stem = f"({stem}|{re.escape(path.stem)})"
    pattern = f"{stem}[_.-]?{FACET_WORDS}|{FACET_WORDS}[_.-]?{stem}"
    if path.stem.lower() in ("mesh", "domain"):
        pattern += f"|{FACET_WORDS}"
    name = re.compile(rf"({pattern})\.(xdmf|xmf)", re.IGNORECASE)
    found = sorted(file for file in path.parent.glob("*") if name.fullmatch(file.name) and file != path)
    if len(found) > 1:
        mesh.warnings.append(
            f"no facet tags were read, since several files could hold them "
            f"({', '.join(file.name for file in found)}). Name one with `facets`."
        )
    return found[0] if len(found) == 1 else None


def read(path: Path) -> RawMesh:
    root = ElementTree.fromstring(xml_document(contents(path), "Xdmf"))

    def array(parent: Element) -> np.ndarray:
        items = parent.findall("DataItem")
        if len(items) != 1:
            raise InputError(
                f"a {parent.tag} with {len(items)} arrays, as structured grids have, is not supported. "
                "Save an unstructured grid of triangles or tetrahedra."
            )
        return data_item(items[0], root, path.parent)

    grids = [(grid, _blocks(t, array(t))) for grid in root.iter("Grid") for t in grid.findall("Topology")]
    # The first grid of the highest dimension is the mesh. The others put tags on it.
    grids.sort(key=lambda pair: -max(block.dim for block in pair[1]))
    mesh = RawMesh(np.empty((0, 3)), [])
    cell_data: list[CellData] = []
    for grid, blocks in grids:
        geometry = grid.find("Geometry[DataItem]")
        points = mesh.points if geometry is None else _points(geometry, array)
        if not mesh.blocks:
            mesh.points = points
        else:
            for block in blocks:
                block.nodes = renumbered(block.nodes, points, mesh.points)
                block.source = f"the grid '{grid.get('Name', '')}'"
        mesh.blocks += blocks
        ends = np.cumsum([len(block.nodes) for block in blocks[:-1]], dtype=int)
        attributes = grid.findall("Attribute[@Center='Cell']")
        pieces = {a.get("Name", ""): np.split(array(a), ends) for a in attributes}
        cell_data += [{name: piece[i] for name, piece in pieces.items()} for i in range(len(blocks))]
        for information in grid.findall("Information"):
            if "<map" in (text := information.text or ""):  # This is how meshio keeps the names of groups.
                for entry in ElementTree.fromstring(text):
                    mesh.names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
    add_groups(mesh, cell_data)
    return mesh


def _points(geometry: Element, array: Callable[[Element], np.ndarray]) -> np.ndarray:
    layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    if layout not in ("XY", "XYZ"):
        raise InputError(f"its geometry is of type {layout}. Save it as XY or XYZ.")
    points = array(geometry)
    return points if points.ndim == 2 else points.reshape(-1, len(layout))


def _blocks(topology: Element, nodes: np.ndarray) -> list[Block]:
    shape = (topology.get("TopologyType") or topology.get("Type") or "").lower().partition("_")[0]
    if shape == "mixed":
        return _mixed_blocks(nodes.ravel().astype(np.int64).tolist())
    if nodes.ndim == 1:
        nodes = nodes.reshape(int(topology.get("NumberOfElements") or topology.attrib["Dimensions"]), -1)
    return [block_of(MESHIO_NAMES.get(shape, shape), nodes)]


def _mixed_blocks(numbers: list[int]) -> list[Block]:
    """Return a block for each run of like elements, from a list in which each element follows its code."""
    elements, position = [], 0
    while position < len(numbers):
        if numbers[position] not in MIXED:
            raise unsupported(f"type {numbers[position]}")
        shape, count = MIXED[numbers[position]]
        position += 1
        if count is None:
            count = numbers[position]
            position += 1
        if not 0 < count <= len(numbers) - position:
            raise damaged("its topology ends within an element")
        elements.append(((shape, count), numbers[position : position + count]))
        position += count
    runs = groupby(elements, key=lambda element: element[0])
    return [block_of(shape, np.array([nodes for _, nodes in run])) for (shape, _), run in runs]

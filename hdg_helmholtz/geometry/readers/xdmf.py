"""XDMF, as meshio, DOLFINx and the older DOLFIN write it.

meshio reads files of one grid only, so the grids are found here and it reads their arrays.
"""

import re
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.files import contents, xml_document
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, renumbered
from hdg_helmholtz.geometry.readers.tags import CellData, add_groups, names_from, quietly, simplices

FACET_WORDS = (
    r"(facets?|boundary|boundaries|lines?|edges?|surfaces?|tags?|ft|mf|mt)(_?(tags?|markers?|region))?"
)
SHAPES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle", "tet": "tetra"}


def read(path: Path) -> RawMesh:
    return quietly(_read, path)


def facet_file(path: Path, mesh: RawMesh) -> Path | None:
    """The one file beside `path` whose name says that it holds the facet tags that `mesh` lacks."""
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


def _read(path: Path) -> RawMesh:
    from meshio.xdmf.main import XdmfReader

    root = ElementTree.fromstring(xml_document(contents(path), "Xdmf"))
    reader = XdmfReader(path)

    def array(parent: Element) -> np.ndarray:
        (item,) = parent.findall("DataItem")
        item.attrib.setdefault("Format", "XML")
        if item.get("Format") == "Binary":  # meshio would look in the working directory
            item.text = str(path.parent / (item.text or "").strip())
        return reader._read_data_item(item, root)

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
            if "<map" in (information.text or ""):
                mesh.names |= names_from(reader.read_information(information.text))
    add_groups(mesh, cell_data)
    return mesh


def _points(geometry: Element, array: Callable[[Element], np.ndarray]) -> np.ndarray:
    layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    if layout not in ("XY", "XYZ"):
        raise InputError(f"its geometry is of type {layout}. Save it as XY or XYZ.")
    points = array(geometry)
    return points if points.ndim == 2 else points.reshape(-1, len(layout))


def _blocks(topology: Element, nodes: np.ndarray) -> list[Block]:
    from meshio.xdmf.common import translate_mixed_cells

    shape = (topology.get("TopologyType") or topology.get("Type") or "").lower().partition("_")[0]
    if shape == "mixed":
        return [simplices(cells.type, cells.data) for cells in translate_mixed_cells(nodes)]
    if nodes.ndim == 1:
        nodes = nodes.reshape(int(topology.get("NumberOfElements") or topology.attrib["Dimensions"]), -1)
    return [simplices(SHAPES.get(shape, shape), nodes)]

"""VTK's unstructured grids, in XML."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.discontinuous import joined
from hdg_helmholtz.geometry.readers.files import contents
from hdg_helmholtz.geometry.readers.raw import RawMesh, check_indices, damaged
from hdg_helmholtz.geometry.readers.tags import add_groups, block_of, names_from
from hdg_helmholtz.geometry.readers.vtu_arrays import Document

# VTK's numbers for the types of cell. Polyhedra and Bezier cells are here to be named in the refusal.
CELL_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68),
    "polyline": (4,),
    "triangle": (5, 22, 34, 69),
    "polygon": (7,),
    "tetra": (10, 24, 71),
    "quadrilateral": (9, 23, 28, 70),
    "pixel": (8,),
    "voxel": (11,),
    "hexahedron": (12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
    "polyhedron": (42,),
    "Bezier": (75, 76, 77, 78, 79, 80),
}
SHAPES = {code: shape for shape, codes in CELL_TYPES.items() for code in codes}
LAGRANGE_CELLS = (69, 71)
REGION = "region "  # `write_vtu` marks the cells of each region by ones in an array "region NAME".
VERTEX_NUMBERS = "vertex_number"  # In this array it says which nodes are one vertex.
DUPLICATE = 1  # The bit of vtkGhostType that marks the cells and points that another piece owns.


def read(path: Path) -> RawMesh:
    document = Document(contents(path))
    pieces = document.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise InputError(
            f"VTK's {document.root.get('type')} is not supported. Save one unstructured grid (in ParaView, "
            "after Clean to Grid)."
        )
    if len(pieces) > 1:
        raise InputError("it has several pieces. Merge them (in ParaView, Clean to Grid) and save again.")
    (piece,) = pieces
    (points,) = document.numeric_arrays(piece.find("Points")).values()
    cells, data = (document.numeric_arrays(piece.find(tag)) for tag in ("Cells", "CellData"))
    types, count = cells["types"].ravel(), int(piece.attrib["NumberOfCells"])
    if any(len(values) != count for values in (types, cells["offsets"], *data.values())):
        raise damaged("an array does not have one value for each cell")
    runs = _runs(types, cells["offsets"].astype(np.int64), cells["connectivity"])
    mesh = RawMesh(points, [block_of(shape, nodes) for shape, nodes, _ in runs])
    mesh.names = names_from(document.numeric_arrays(document.root.find("UnstructuredGrid/FieldData")))

    regions = {name: values for name, values in data.items() if _marks_region(name, values)}
    is_field = len(set(types.tolist())) == 1 and types[0] in LAGRANGE_CELLS and _shares_no_node(mesh)
    others = {name: values for name, values in data.items() if name not in regions}
    if is_field:
        for name in "indicators", "degree":  # They may be whole numbers, but mark no groups.
            others.pop(name, None)
    for block, (_, _, rows) in zip(mesh.blocks, runs):
        for name, values in regions.items():
            key = name.removeprefix(REGION)
            block.groups[int(key) if re.fullmatch(r"-?\d+", key) else key] = np.flatnonzero(values[rows])
    add_groups(mesh, [{name: values[rows] for name, values in others.items()} for _, _, rows in runs])
    if is_field:
        numbers = document.numeric_arrays(piece.find("PointData")).get(VERTEX_NUMBERS)
        mesh.points, nodes = joined(mesh.points, [block.nodes for block in mesh.blocks], mesh.dim, numbers)
        for block, (_, _, rows) in zip(mesh.blocks, runs):
            block.nodes = nodes[rows]

    ghosts = [document.array(item) for item in piece.iterfind("*/DataArray[@Name='vtkGhostType']")]
    if any((flags & DUPLICATE).any() for flags in ghosts) or _is_listed_as_piece(path):
        mesh.warnings.append(
            "it is one piece of a mesh that was written in parallel, and its cuts would act as a boundary. "
            "Merge the pieces (in ParaView, open the .pvtu file and Clean to Grid) and save again."
        )
    return mesh


def _runs(types: np.ndarray, ends: np.ndarray, nodes: np.ndarray) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Return the shape, the nodes and the indices of each run of cells that have one type and size."""
    sizes = np.diff(ends, prepend=0)
    changes = np.flatnonzero((np.diff(types) != 0) | (np.diff(sizes) != 0)) + 1
    runs = []
    for rows in filter(len, np.split(np.arange(len(types)), changes)):
        first, last = rows[0], rows[-1]
        shape = SHAPES.get(types[first], "strip or other unknown")
        if shape == "polyline" and sizes[first] == 2:
            shape = "line"
        if shape == "Bezier":
            raise InputError("Bezier cells are not supported. Save the mesh with Lagrange cells.")
        runs.append((shape, nodes[ends[first] - sizes[first] : ends[last]].reshape(-1, sizes[first]), rows))
    return runs


def _marks_region(name: str, values: np.ndarray) -> bool:
    return name.startswith(REGION) and values.dtype == np.uint8 and values.ndim == 1 and values.max() <= 1


def _shares_no_node(mesh: RawMesh) -> bool:
    nodes = np.concatenate([block.nodes.ravel() for block in mesh.blocks])
    check_indices(nodes, len(mesh.points))
    return np.bincount(nodes).max() == 1


def _is_listed_as_piece(path: Path) -> bool:
    """Tell whether a .pvtu file, in the same folder or the one above, has this file as one of several."""
    path = path.resolve()
    for index in [*path.parent.glob("*.pvtu"), *path.parent.parent.glob("*.pvtu")]:
        with suppress(OSError):
            sources = re.findall(r'Source="([^"]+)"', index.read_text(errors="replace"))
            if len(sources) > 1 and path in (index.parent / source for source in sources):
                return True
    return False

"""From meshio's cell blocks and cell data to blocks with groups."""

import io
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from typing import Any

import numpy as np

from hdg_helmholtz.geometry.readers.elements import CORNERS, from_vtk, unsupported
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, damaged

DIMENSIONS = {"vertex": 0, "line": 1, "curve": 1, "triangle": 2, "tetra": 3, "tetrahedron": 3}
POLYGONS = {3: "triangle", 4: "quad"}
BY_COORDINATES = {"pixel": "quad", "voxel": "hexahedron"}  # Their corners do not go around.
# Arrays that mesh generators write their groups to, in order of preference.
KNOWN = ("gmsh:physical", "medit:ref", "netgen:index", "name_to_read", "CellEntityIds", "MaterialIDs")
NEVER_TAGS = ("gmsh:geometrical", "gmsh:bounding", "vtk", "skfem:")
MAX_GROUPS = 10_000
# scikit-fem marks facet i of a cell, in this numbering, by bit i.
SKFEM_FACETS = {2: [[0, 1], [1, 2], [0, 2]], 3: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]}

type CellData = dict[str, np.ndarray]


def quietly(read: Callable[[Any], Any], source: Any) -> Any:
    """Call a reader of meshio's, which prints its remarks."""
    with redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return read(source)


def block_of(kind: str, nodes: np.ndarray) -> Block:
    """Return a block from meshio's name for its elements."""
    shape = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if shape == "polygon":
        shape = POLYGONS.get(nodes.shape[1], shape)
    if shape in BY_COORDINATES:
        shape, nodes = BY_COORDINATES[shape], nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: nodes.shape[1]]]
    if (shape := "quad" if shape == "quadrilateral" else shape) in CORNERS:
        return Block(2 if shape == "quad" else 3, np.asarray(nodes, dtype=np.int64), shape=shape)
    if shape not in DIMENSIONS:
        raise unsupported(shape)
    return Block(DIMENSIONS[shape], from_vtk(nodes, DIMENSIONS[shape]))


def from_meshio(mesh: Any) -> RawMesh:
    raw = RawMesh(mesh.points, [block_of(cells.type, cells.data) for cells in mesh.cells])
    add_groups(
        raw, [{name: data[i] for name, data in mesh.cell_data.items()} for i in range(len(mesh.cells))]
    )
    raw.names = names_from(mesh.field_data)
    return raw


def names_from(field_data: dict) -> dict[tuple[int, int], str]:
    """Return the names of groups, which meshio keeps as `name: (number, dimension)`."""
    pairs = {name: np.ravel(value) for name, value in field_data.items()}
    return {(int(v[1]), int(v[0])): name for name, v in pairs.items() if len(v) == 2 and v.dtype.kind in "iu"}


def add_groups(mesh: RawMesh, cell_data: list[CellData]) -> None:
    """Make groups from the arrays that come with each block."""
    tagged = [(block, _whole_numbers(data, len(block.nodes))) for block, data in zip(mesh.blocks, cell_data)]
    for dim in (1, 2, 3):
        chosen = _choose([data for block, data in tagged if block.dim == dim])
        if len(chosen) > 1:
            mesh.warnings.append(
                f"several arrays could hold the groups of dimension {dim} ({', '.join(chosen)}), "
                f"so the groups are named by array and value, as in '{chosen[0]}=1'."
            )
        for block, data in tagged:
            for name in chosen if block.dim == dim else ():
                for value, rows in rows_by_value(data.get(name, np.empty(0))).items():
                    if value != 0 or name != "gmsh:physical":
                        block.groups[value if len(chosen) == 1 else f"{name}={value}"] = rows
    for block, data in tagged:
        for name, values in data.items():
            if name.startswith("skfem:s:"):
                block.groups[name.removeprefix("skfem:s:")] = np.flatnonzero(values)
            elif name.startswith("skfem:b:"):
                bits = values.astype(np.int64)
                local = enumerate(SKFEM_FACETS[block.dim])
                facets = np.vstack([block.nodes[(bits >> i) & 1 == 1][:, facet] for i, facet in local])
                group = np.arange(len(facets))
                mesh.blocks.append(Block(block.dim - 1, facets, {name.removeprefix("skfem:b:"): group}))


def _whole_numbers(data: CellData, count: int) -> CellData:
    """Return the scalar arrays of whole numbers, whatever their type."""
    if any(len(values) != count for values in data.values()):
        raise damaged("an array of cell data does not have one value for each cell")
    scalars = {name: values.ravel() for name, values in data.items() if values.size == count}
    return {name: v for name, v in scalars.items() if np.isfinite(v).all() and (v == np.round(v)).all()}


def _choose(cell_data: list[CellData]) -> list[str]:
    """Return the names of the arrays that hold tags."""
    arrays = {name: v for data in cell_data for name, v in data.items() if not name.startswith(NEVER_TAGS)}
    if known := [name for name in KNOWN if name in arrays]:
        return known[:1]
    names = [name for name, values in arrays.items() if len(np.unique(values)) <= MAX_GROUPS]
    return [name for name in names if arrays[name].dtype.kind in "iu"] or names


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """Return the indices at which each whole number occurs."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return {int(value): rows for value, rows in zip(distinct, np.split(order, starts[1:]))}

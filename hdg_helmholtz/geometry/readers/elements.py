"""Which elements are accepted, and their nodes in Basix's order."""

import math
from functools import cache

import basix
import dolfinx
import numpy as np

from hdg_helmholtz.exceptions import InputError

MAX_FILE_ORDER = 4
SIMPLICES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
SAME_NODE = 1e-8  # A file's reference node is one of Basix's if they are closer than this.
CORNERS = {"quad": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# The corners of each side, in the order in which Abaqus numbers them. A simplex goes by its dimension.
SIDES: dict[str | int, list[list[int]]] = {
    2: [[0, 1], [1, 2], [2, 0]],
    3: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}


def unsupported(kind: str) -> InputError:
    """Return the error that refuses elements of this kind."""
    return InputError(
        f"it has {kind} elements, which are not supported. Mesh it with triangles or tetrahedra, or with "
        "quadrilaterals, hexahedra, prisms and pyramids."
    )


@cache
def lagrange(dim: int, order: int) -> basix.finite_element.FiniteElement:
    """Return the element whose nodes a cell of this order has."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, SIMPLICES[dim], order, variant)


def from_reference(nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Reorder elements whose nodes lie at the points `reference` of the unit simplex."""
    count, dim = reference.shape
    for order in range(1, MAX_FILE_ORDER + 1):
        points = lagrange(dim, order).points
        if len(points) == count:
            distance = np.linalg.norm(points[:, None] - reference, axis=2)
            if distance.min(axis=1).max() < SAME_NODE:
                return nodes[:, distance.argmin(axis=1)]
    raise InputError(
        f"its elements of {count} nodes are incomplete or of an order above {MAX_FILE_ORDER}. Save complete "
        f"elements of order 1 to {MAX_FILE_ORDER} (in Gmsh, Mesh.SecondOrderIncomplete = 0)."
    )


def order_of(count: int, dim: int) -> int:
    """Return the order of the complete simplex that has this many nodes."""
    for order in range(1, count):
        if math.comb(order + dim, dim) == count:
            return order
    raise InputError(
        f"its elements of {count} nodes are not supported. Save complete Lagrange elements, without a bubble "
        "node."
    )


def from_vtk(nodes: np.ndarray, dim: int) -> np.ndarray:
    """Reorder simplices whose nodes are in the order of VTK, which XDMF, Abaqus and meshio share."""
    nodes = np.asarray(nodes, dtype=np.int64)
    if dim <= 1 or order_of(nodes.shape[1], dim) == 1:
        return nodes[:, : dim + 1]
    cell_type = dolfinx.mesh.to_type(SIMPLICES[dim].name)
    return nodes[:, dolfinx.cpp.io.perm_vtk(cell_type, nodes.shape[1])]

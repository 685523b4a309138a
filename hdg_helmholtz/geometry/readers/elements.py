"""Which elements are accepted, and their nodes in Basix's order."""

from functools import cache

import basix
import numpy as np

from hdg_helmholtz.exceptions import InputError

MAX_ORDER = 4
SIMPLICES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
# The edges that carry the further nodes of a quadratic simplex in VTK, XDMF, Abaqus and meshio.
VTK_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


def unsupported(kind: str) -> InputError:
    return InputError(
        f"it has {kind} elements, and only triangles and tetrahedra are supported, not quadrilaterals, "
        "hexahedra, prisms or pyramids. Mesh it with those alone (in Gmsh, without Recombine)."
    )


@cache
def _lagrange_points(dim: int, order: int) -> np.ndarray:
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, SIMPLICES[dim], order, variant).points


def from_reference(nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Reorder elements whose nodes lie at the points `reference` of the unit simplex."""
    count, dim = reference.shape
    for order in range(1, MAX_ORDER + 1):
        points = _lagrange_points(dim, order)
        if len(points) == count:
            distance = np.linalg.norm(points[:, None] - reference, axis=2)
            if distance.min(axis=1).max() < 1e-8:
                return nodes[:, distance.argmin(axis=1)]
    raise InputError(
        f"its elements of {count} nodes are incomplete or of an order above {MAX_ORDER}. Save complete "
        f"elements of order 1 to {MAX_ORDER} (in Gmsh, Mesh.SecondOrderIncomplete = 0)."
    )


def from_vtk(nodes: np.ndarray, dim: int) -> np.ndarray:
    """Reorder linear or quadratic simplices in VTK's order."""
    nodes = np.asarray(nodes, dtype=np.int64)
    if dim == 1 or nodes.shape[1] == dim + 1:
        return nodes[:, : dim + 1]
    vertices = _lagrange_points(dim, 1)
    midpoints = vertices[VTK_EDGES[: 3 * (dim - 1)]].mean(axis=1)
    if nodes.shape[1] != len(vertices) + len(midpoints):
        raise InputError(
            f"elements of {nodes.shape[1]} nodes are not read from this format. Save the mesh at order "
            "1 or 2, or in Gmsh's format."
        )
    return from_reference(nodes, np.vstack([vertices, midpoints]))

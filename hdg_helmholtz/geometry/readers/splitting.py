"""Quadrilaterals, hexahedra, prisms and pyramids become triangles and tetrahedra that fit each other.

Each quadrilateral face is cut through its corner of the lowest number, so both its cells cut it alike. A cell
is then the cone from its own lowest corner over the faces that do not touch it. No point is added.
"""

from dataclasses import replace

import numpy as np

from hdg_helmholtz.geometry.readers.elements import CORNERS, SIDES
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, check_indices

HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])  # For each diagonal of a quadrilateral.


def split(mesh: RawMesh) -> RawMesh:
    """Return the mesh with simplices alone, each in the groups of the element that it comes from."""
    if not any(block.shape for block in mesh.blocks):
        return mesh
    corners = [CORNERS.get(block.shape, block.dim + 1) for block in mesh.blocks]
    warnings = mesh.warnings + [
        "its curved cells were made straight, since they had to be split. For curved cells, mesh it with "
        "triangles or tetrahedra alone."
    ] * any(block.nodes.shape[1] > count for block, count in zip(mesh.blocks, corners))
    blocks = [
        _simplices(replace(block, nodes=block.nodes[:, :count]), mesh)
        for block, count in zip(mesh.blocks, corners)
    ]
    return replace(mesh, blocks=blocks, warnings=warnings)


def _simplices(block: Block, mesh: RawMesh) -> Block:
    if not block.shape:
        return block
    check_indices(nodes := block.nodes, len(mesh.points))
    if block.dim == 3:
        faces = [nodes[:, side] for side in SIDES[block.shape]]
        bases = np.hstack(
            [_halves(face, face.argmin(axis=1)) if face.shape[1] == 4 else face[:, None] for face in faces]
        )
        pieces = np.insert(bases, 0, nodes.min(axis=1, keepdims=True), axis=2)
    else:
        pieces = _halves(
            nodes, nodes.argmin(axis=1) if mesh.dim == 3 else _better_diagonal(mesh.points, nodes)
        )
    count = pieces.shape[1]
    groups = {key: (rows[:, None] * count + np.arange(count)).ravel() for key, rows in block.groups.items()}
    return Block(block.dim, pieces.reshape(-1, block.dim + 1), groups, block.source).without_collapsed()


def _halves(quadrilaterals: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """Return the (quadrilaterals, 2, 3) triangles on the diagonal through one corner of each."""
    return quadrilaterals[np.arange(len(corner))[:, None, None], HALVES[corner % 2]]


def _better_diagonal(points: np.ndarray, quadrilaterals: np.ndarray) -> np.ndarray:
    """Return the one whose smaller half is larger. It lies inside a quadrilateral that is not convex."""
    x = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quadrilaterals[:, HALVES]]
    areas = np.cross(x[..., 1, :] - x[..., 0, :], x[..., 2, :] - x[..., 0, :])
    return (areas[:, :, 0] * areas[:, :, 1]).sum(axis=2).argmax(axis=1)

"""The check that walls and interfaces run through a PML in the direction in which it stretches.

Only then does the stretch leave them in place. One that enters at a slant is bent there, and reflects.
"""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells, add_over_ranks
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.skeleton import SharedNodes
from hdg_helmholtz.model.assignment import describe
from hdg_helmholtz.model.layers import ENTRANCE, PML, Layer

# A ground that slopes by half a degree makes the field about 0.1% wrong. Less is left to the verification.
FLAT_WALL = np.sin(np.radians(0.5))
# The flat facets of a round pipe tilt against its axis, by about as much as they do against each other.
FACETING, ROUGHEST_WALL = 2, np.sin(np.radians(25))

REMEDIES = {
    "cartesian": "Turn the model until it follows the axes, let it go on along an axis from where the layer "
    "begins, or use a radial layer whose centre lies on it.",
    "radial": "Move the layer's centre onto it, let it go on radially from where the layer begins, or use a "
    "cartesian layer whose axes it follows.",
}


def require_alignment(pml: PML, layer: Layer, cells: Cells, surfaces: np.ndarray) -> None:
    """Refuse a wall or an interface that enters the layer at a slant. Collective.

    The back of the layer may have any shape, since it does not reach the entrance.

    Args:
        surfaces: The mask of the layer's facets that lie on the boundary or between two media.
    """
    slant, normals = np.zeros(surfaces.shape), np.zeros((*surfaces.shape, cells.dim))
    for points in facet_points(cells, 1, surfaces):
        facets = points.index, points.rule.facet
        slant[facets] = layer.slant(points.x, points.normal)[:, 0]
        normals[facets] = points.normal[..., 0].T
    corners = cells.vertices[:, reference.facet_vertices(cells.dim)]
    entering = surfaces.copy()
    entering[surfaces] = layer.depth(corners[surfaces].T).max(axis=0).min(axis=0) < ENTRANCE
    if not parallel.anywhere(cells.comm, entering & (slant > FLAT_WALL)):
        return

    allowed = np.minimum(FLAT_WALL + FACETING * _roughness(cells, surfaces, normals), ROUGHEST_WALL)
    slanted = entering & (slant > allowed)
    faults = [(sine, place(x.mean(axis=0))) for sine, x in zip(slant[slanted], corners[slanted])]
    if faults := cells.comm.allreduce(sorted(faults)[-1:]):
        sine, position = max(faults)
        raise InputError(
            f"The wall or interface at {position} crosses {describe(pml)} at a slant of "
            f"{np.degrees(np.arcsin(min(sine, 1))):.2g} degrees, so it would reflect. {REMEDIES[pml.kind]}"
        )


def _roughness(cells: Cells, surfaces: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return the RMS sine of the angles between each facet and those around its smoothest vertex."""
    if cells.dim == 2:  # The segments of a straight line do not tilt.
        return np.zeros(surfaces.shape)
    nodes = SharedNodes(cells.mesh, 1)
    vertices = cells.sort(nodes.of_cells)[:, reference.facet_vertices(cells.dim)][surfaces]
    projectors = np.einsum("fi,fj->fij", normals[surfaces], normals[surfaces])
    sums = np.zeros((nodes.index_map.size_local + nodes.index_map.num_ghosts, cells.dim, cells.dim))
    np.add.at(sums, vertices, projectors[:, None])
    around = add_over_ranks(nodes.index_map, sums)[vertices]
    squared_cosines = np.einsum("fvij,fij->fv", around, projectors) / np.einsum("fvii->fv", around)
    roughness = np.zeros(surfaces.shape)
    roughness[surfaces] = np.sqrt(np.maximum(1 - squared_cosines.max(axis=1), 0))
    return roughness

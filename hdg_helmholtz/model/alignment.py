"""The check that walls and interfaces run through a PML in the direction in which it stretches.

Only then does the stretch leave them in place. One that enters at a slant is bent there, and reflects.
"""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.ridges import Vertices
from hdg_helmholtz.model.assignment import describe
from hdg_helmholtz.model.layers import ENTRANCE, PML, GrownPML, Layer

# A ground that slopes by half a degree makes the field about 0.1% wrong. Less is left to the verification.
FLAT_WALL = np.sin(np.radians(0.5))
# Facets belong to one wall if their normals, and the directions of the stretch, are within this angle. It
# joins neighbouring facets of a coarse round pipe, and keeps the sides of a box apart.
ONE_WALL = np.cos(np.radians(50))
SUSPECTS = 64  # So many of the most slanted facets are looked into.

REMEDIES = {
    "cartesian": "Turn the model until it follows the axes, let it go on along an axis from where the layer "
    "begins, or use a radial layer whose centre lies on it.",
    "radial": "Move the layer's centre onto it, let it go on radially from where the layer begins, or use a "
    "cartesian layer whose axes it follows.",
}
FOR_OPEN = (
    "A wall goes on straight beyond an open boundary, so it must meet it at a right angle: a flat side "
    "squarely, and a round one along a radius. Move the open boundary, or let the wall end before it."
)


def require_alignment(pml: PML, layer: Layer, cells: Cells, inside: np.ndarray, surfaces: np.ndarray) -> None:
    """Refuse a wall or an interface that enters the layer at a slant. Collective.

    The flat facets of a round pipe tilt against its axis, but as much inward as outward. So a facet is
    refused only if the mean slant of its whole wall exceeds the scatter, neither of which changes under
    refinement. The back of the layer may have any shape, since it does not reach the entrance.

    Args:
        inside: The layer's cells.
        surfaces: The mask of the facets that lie on the boundary or between two media.
    """
    # A grown layer's own walls follow the stretch. The question is whether those that they continue do.
    is_grown = isinstance(pml, GrownPML)
    touching = Vertices(cells).touching(cells.sides_of(inside)) if is_grown else None
    facets = _described(layer, cells, surfaces & (inside != is_grown)[:, None], touching)
    suspects = _most_slanted(facets[facets["enters"] & (abs(facets["slant"]) > FLAT_WALL)])
    suspects = _most_slanted(np.concatenate(cells.comm.allgather(suspects)))

    alike = [suspects[name] @ facets[name].T > ONE_WALL for name in ("normal", "stretch")]
    powers = np.vander(facets["slant"], 3, increasing=True)
    area, first, second = parallel.total(cells.comm, (alike[0] & alike[1]) * facets["area"] @ powers).T
    mean = first / area
    scatter = np.sqrt(np.maximum(second / area - mean**2, 0))
    if len(slanted := suspects[abs(mean) > FLAT_WALL + scatter]):
        facet = slanted[0]
        degrees = np.degrees(np.arcsin(min(abs(facet["slant"]), 1)))
        crossed, remedy = ("the open boundary", FOR_OPEN) if is_grown else (describe(pml), REMEDIES[pml.kind])
        raise InputError(
            f"The wall or interface at {place(facet['centre'])} crosses {crossed} at a slant of "
            f"{degrees:.2g} degrees, so it would reflect. {remedy}"
        )


def _described(layer: Layer, cells: Cells, surfaces: np.ndarray, touching: np.ndarray | None) -> np.ndarray:
    """Return a record of each facet. Its slant is the sine of its angle with the stretch, with a sign.

    Args:
        touching: For facets before the layer, the (cells, dim + 1, dim) mask of their corners on it. Those
            that have any count, as if mirrored through them.
    """
    if touching is not None:
        surfaces = surfaces & touching.any(axis=2)
    vectors = [(name, float, cells.dim) for name in ("centre", "normal", "stretch")]
    kind = np.dtype([*vectors, ("area", float), ("slant", float), ("enters", bool)])
    records = [np.zeros(0, kind)]
    for points in facet_points(cells, 1, surfaces):
        corners = cells.vertices[points.index][:, reference.facet_vertices(cells.dim)[points.rule.facet]]
        x, record = points.x, np.zeros(len(points.index), kind)
        if touching is not None:
            weights = touching[points.index, points.rule.facet, :, None]
            x = 2 * ((weights * corners).sum(axis=1) / weights.sum(axis=1)).T[..., None] - x
        stretch = layer.direction(x)
        for name, values in ("centre", points.x), ("normal", points.normal), ("stretch", stretch):
            record[name] = values[..., 0].T
        record["area"], record["slant"] = points.integral(1.0), (stretch * points.normal).sum(axis=0)[:, 0]
        record["enters"] = layer.depth(corners.T).max(axis=0).min(axis=0) < ENTRANCE
        records.append(record)
    return np.concatenate(records)


def _most_slanted(facets: np.ndarray) -> np.ndarray:
    return facets[np.argsort(-abs(facets["slant"]), kind="stable")[:SUSPECTS]]

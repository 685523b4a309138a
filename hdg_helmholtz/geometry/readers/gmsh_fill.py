"""A script for `gmsh_worker.py`, which fills closed surfaces with tetrahedra and keeps their triangles."""

import gmsh
import numpy as np

TRIANGLE = 2  # Gmsh's number for this kind of element.


def build(points: np.ndarray, shells: list[np.ndarray], volumes: list[list[int]], options: dict) -> dict:
    """Make the cells. The points keep their places, counted from 1, as their tags.

    Args:
        shells: The triangles of each closed surface.
        volumes: For each, its outer shell and those of its holes.
    """
    model, tags = gmsh.model, np.arange(1, 1 + len(points))
    left = np.ones(len(points), dtype=bool)
    for number, triangles in enumerate(shells, 1):
        model.addDiscreteEntity(2, number)
        own = np.flatnonzero(np.isin(tags - 1, triangles) & left)
        model.mesh.addNodes(2, number, tags[own], points[own].ravel())
        model.mesh.addElementsByType(number, TRIANGLE, [], tags[triangles].ravel())
        left[own] = False
    for volume in volumes:
        model.geo.addVolume([model.geo.addSurfaceLoop([shell + 1]) for shell in volume])
    model.geo.synchronize()
    for name, value in ({"Renumber": 0} | options).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    model.mesh.generate(3)
    for _, volume in model.getEntities(3):
        if not len(model.mesh.getElementTypes(3, volume)):
            return {
                "failure": "a part stayed without cells",
                "places": [points[shells[volumes[volume - 1][0]][0, 0]]],
            }
        model.addPhysicalGroup(3, [volume], volume)
    return {}

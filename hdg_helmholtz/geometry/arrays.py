"""A mesh as plain arrays on one rank: what readers and built-in shapes produce."""

from dataclasses import dataclass, field

import numpy as np

type Key = str | int


@dataclass
class MeshArrays:
    """Triangles or tetrahedra, of geometric order 1 to 8, with their groups.

    A group's key is its name or, if it has none, its number. Groups may overlap.

    Attributes:
        points: (nodes, dim) coordinates, dim = 2 or 3. Every node belongs to a cell.
        cells: (cells, nodes per cell) indices into `points`, in the order of Basix's equispaced
            Lagrange element, so vertices come first. Either orientation will do.
        regions: The indices of the cells in each group.
        boundaries: (facets, dim) vertex indices of the facets in each group, exterior or interior.
        region_numbers: The number of each region that has both a name and a number.
        boundary_numbers: The same for boundaries.
        warnings: What the user should be told about this mesh.
        scale, gap: What its file's numbers were multiplied by, and how far it lies from a CAD shape.
    """

    points: np.ndarray
    cells: np.ndarray
    regions: dict[Key, np.ndarray] = field(default_factory=dict)
    boundaries: dict[Key, np.ndarray] = field(default_factory=dict)
    region_numbers: dict[str, int] = field(default_factory=dict)
    boundary_numbers: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    scale: float = 1
    gap: float | None = None

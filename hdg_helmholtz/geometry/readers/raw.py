"""A mesh as its file has it, before any check."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.arrays import Key

SAME_POINT = 1e-6  # Of the mesh's longest side: how far a tag's point may lie from the mesh's own.


def damaged(cause: str) -> InputError:
    """Return the error that refuses a damaged file for this cause."""
    return InputError(
        f"the file is truncated, damaged or of another format ({cause[:200]}). Copy or export it again."
    )


@dataclass
class Block:
    """Elements of one shape and order.

    Attributes:
        dim: Their dimension.
        nodes: (elements, nodes per element) indices of points, in Basix's order for simplices.
        groups: The rows of `nodes` in each group.
        source: Where they come from, if they only put tags on cells or facets defined elsewhere.
        shape: meshio's name for it, unless they are simplices. Their corners come first, in VTK's order.
    """

    dim: int
    nodes: np.ndarray
    groups: dict[Key, np.ndarray] = field(default_factory=dict)
    source: str = ""
    shape: str = ""

    def kept(self, chosen: np.ndarray) -> "Block":
        """Return the block of the elements of a mask."""
        groups = {key: (np.cumsum(chosen) - 1)[rows[chosen[rows]]] for key, rows in self.groups.items()}
        return replace(self, nodes=self.nodes[chosen], groups=groups)

    def without_collapsed(self) -> "Block":
        """Return the block of those elements that have no node twice."""
        return self.kept(np.diff(np.sort(self.nodes, axis=1)).all(axis=1))


@dataclass
class RawMesh:
    """Points and elements, which may be unused or repeated.

    Attributes:
        names: The name of each (dimension, number) that has one.
        node_sets: Named sets of points, which may stand for boundaries.
        unit: That of the coordinates in metres, if the file declares one.
        is_made, gap: Whether we have made its cells, and how far they then lie from a CAD shape.
    """

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    unit: float | None = None
    is_made: bool = False
    gap: float | None = None

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def has_groups(self, dim: int) -> bool:
        return any(block.groups for block in self.blocks if block.dim == dim)

    def take_groups(self, other: "RawMesh", source: str) -> None:
        """Replace the boundary groups by those of `other`, and take its regions if there are none."""
        dim = self.dim
        if not other.has_groups(dim - 1):
            raise InputError("it holds no tags on facets. Name the file that does with `facets`.")
        wanted = {dim - 1} if self.has_groups(dim) else {dim - 1, dim}
        self.blocks = [block for block in self.blocks if block.dim != dim - 1]
        for block in other.blocks:
            if block.dim in wanted and block.groups:
                nodes = renumbered(block.nodes, other.points, self.points)
                self.blocks.append(Block(block.dim, nodes, block.groups, source, block.shape))
        self.names |= {key: name for key, name in other.names.items() if key[0] in wanted}
        self.warnings += other.warnings


def renumbered(nodes: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Turn indices of the points `old` into indices of the points of `new` at the same places."""
    if len(old) == 0 or np.array_equal(old, new):
        return nodes
    check_indices(nodes, len(old))
    old, new = (np.pad(finite(x), ((0, 0), (0, 3 - x.shape[1]))) for x in (old, new))
    if np.array_equal(old, new):
        return nodes
    distance, index = KDTree(new).query(old[nodes])
    if distance.max(initial=0) > SAME_POINT * np.ptp(new, axis=0).max():
        raise InputError(
            "its tags lie on other points than the mesh's. Export the mesh and its tags together, "
            "one mesh to a file."
        )
    return index


def check_indices(nodes: np.ndarray, count: int) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
        raise damaged("an element refers to a node that is missing")


def finite(points: np.ndarray) -> np.ndarray:
    """Return the points, or refuse them if a coordinate is not finite."""
    if not np.isfinite(points).all():
        raise InputError("some coordinates are NaN or infinite. Mend the geometry and mesh it again.")
    return points

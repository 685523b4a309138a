"""Checks and mends a mesh, whatever its format."""

from collections import defaultdict

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.arrays import Key, MeshArrays
from hdg_helmholtz.geometry.curving import MAX_ORDER
from hdg_helmholtz.geometry.readers.contact import contacts
from hdg_helmholtz.geometry.readers.elements import order_of
from hdg_helmholtz.geometry.readers.node_sets import covered_facets
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, check_indices, damaged, finite
from hdg_helmholtz.geometry.readers.topology import facets_of, find, first_of_each, sharing

IN_PLANE = 1e-6  # Of the mesh's longest side: a thinner mesh is plane. It exceeds single precision's noise.


def assemble(raw: RawMesh) -> MeshArrays:
    """Check a file's mesh, drop what is unused or repeated, and collect its groups."""
    dim, warnings = raw.dim, list(dict.fromkeys(raw.warnings))
    if dim < 2:
        raise InputError(
            "it has no triangles or tetrahedra. Mesh in 2D or 3D; Gmsh saves only the physical groups "
            "if there are any, so put the domain in one too. A file of facet tags goes in `facets`."
        )
    if raw.points.ndim != 2 or raw.points.shape[1] < dim:
        raise damaged(f"its points do not have {dim} coordinates")
    blocks = [block for block in raw.blocks if block.dim >= dim - 1 and len(block.nodes)]
    for block in blocks:
        check_indices(block.nodes, len(raw.points))
    cells = _cells([block for block in blocks if block.dim == dim and not block.source])
    used = np.zeros(len(raw.points), dtype=bool)
    used[cells] = True
    points = raw.points.astype(np.float64)
    points = points[:, _axes(finite(points[used]), dim, warnings)]

    vertices = cells[:, : dim + 1]
    facets = facets_of(vertices)
    exterior = _exterior(points, vertices, facets, warnings)
    regions, region_numbers = _named(_members(blocks, dim, vertices, warnings), dim, raw.names)
    members, boundary_numbers = _named(_members(blocks, dim - 1, facets, warnings), dim - 1, raw.names)
    boundaries = {key: facets[rows] for key, rows in members.items()}
    for name, nodes in raw.node_sets.items():
        # Abaqus/CAE writes a region, and a boundary too, as its nodes and the cells that it touches.
        is_region = name in regions and np.isin(vertices[regions[name]], nodes).all()
        if not is_region and name not in boundaries:
            covered = covered_facets(nodes, points, vertices, exterior)
            if len(covered):
                boundaries[name] = covered

    index = np.cumsum(used) - 1
    return MeshArrays(
        points=np.ascontiguousarray(points[used]),
        cells=np.ascontiguousarray(index[cells]),
        regions=regions,
        boundaries={key: index[rows] for key, rows in boundaries.items()},
        region_numbers=region_numbers,
        boundary_numbers=boundary_numbers,
        warnings=warnings,
    )


def _cells(blocks: list[Block]) -> np.ndarray:
    """Return each cell once, although some files repeat it for each of its groups."""
    if len({block.nodes.shape[1] for block in blocks}) != 1:
        raise InputError("it mixes cells of different geometric orders. Mesh it at one order.")
    if (order := order_of(blocks[0].nodes.shape[1], blocks[0].dim)) > MAX_ORDER:
        raise InputError(f"cells of order {order} are not supported. Save it at order {MAX_ORDER} or less.")
    cells = np.vstack([block.nodes for block in blocks])
    return cells[first_of_each(cells[:, : blocks[0].dim + 1])]


def is_surface(raw: RawMesh) -> bool:
    """Tell whether a mesh has triangles alone, which do not lie in a coordinate plane."""
    if raw.dim != 2 or raw.points.ndim != 2 or raw.points.shape[1] != 3:
        return False
    nodes = np.concatenate([block.nodes.ravel() for block in raw.blocks if block.dim == 2])
    check_indices(nodes, len(raw.points))
    sides = np.ptp(finite(raw.points[nodes]), axis=0)
    return bool(sides.min() > IN_PLANE * sides.max())


def _axes(points: np.ndarray, dim: int, warnings: list[str]) -> list[int]:
    """Return the coordinates that the mesh extends in."""
    sides = np.ptp(points, axis=0)
    if len(sides) == dim:
        return list(range(dim))
    normal = 2 - int(sides[::-1].argmin())
    axes = [axis for axis in range(3) if axis != normal]
    if normal != 2:
        first, second = ("xyz"[axis] for axis in axes)
        warnings.append(
            f"the mesh lies in the {first}-{second} plane, so its {first} and {second} serve as x and y."
        )
    return axes


def _place(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def _exterior(points: np.ndarray, cells: np.ndarray, facets: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Return the facets that belong to one cell, after a check that the cells fit together."""
    count = sharing(facets)
    if count.max() > 2:
        where = _place(points[facets[count.argmax()]].mean(axis=0))
        raise InputError(
            f"the mesh is not a manifold: the facet at {where} belongs to {count.max()} cells. "
            "Remove the parts that overlap (in Gmsh, with BooleanFragments) and mesh again."
        )
    single = count == 1
    if not single.any():
        raise InputError("its cells fold over each other and leave no boundary. Mesh it again.")
    touching, overlapping = contacts(points, cells, np.flatnonzero(single))
    if len(overlapping):
        warnings.append(
            f"parts of the mesh overlap without sharing nodes, such as near {_place(overlapping[0])} in the "
            "file's units. Each part is solved as if the other were not there: a wave passes through the "
            "other part, and neither enters it nor is scattered by it. Cut one part out of the other, or "
            "join them (in Gmsh, with BooleanDifference or BooleanFragments)."
        )
    elif len(touching):
        warnings.append(
            f"parts of the mesh touch without sharing nodes, at {len(touching)} facets or more, such as near "
            f"{_place(touching[0])} in the file's units. No wave crosses there: both sides are boundary, and "
            "act as a wall with the condition that they are given. If none is meant, join the parts "
            "(in Gmsh, with BooleanFragments or Coherence)."
        )
    return facets[single]


def _members(blocks: list[Block], dim: int, table: np.ndarray, warnings: list[str]) -> dict[Key, list]:
    """Return, for each group of dimension `dim`, the rows of `table` that its elements are, in pieces."""
    blocks = [block for block in blocks if block.dim == dim and (block.groups or block.source)]
    members: dict[Key, list] = defaultdict(list)
    if not blocks:
        return members
    index = find(np.vstack([block.nodes[:, : dim + 1] for block in blocks]), table)
    strays: dict[Key, int] = defaultdict(int)
    for block, found in zip(blocks, np.split(index, np.cumsum([len(block.nodes) for block in blocks]))):
        if block.source and found.min() < 0:
            raise InputError(
                f"{block.source} has elements that are not in the mesh. Export the mesh and its tags "
                "together, one mesh to a file."
            )
        for key, rows in block.groups.items():
            members[key].append(found[rows][found[rows] >= 0])
            strays[key] += int((found[rows] < 0).sum())
    if listed := ", ".join(f"{count} of group {key!r}" for key, count in strays.items() if count):
        warnings.append(
            f"tagged elements that are not facets of any cell were left out: {listed}. If they matter, "
            "embed them in the domain, and check that every part of the domain was saved."
        )
    return members


def _named(
    members: dict[Key, list], dim: int, names: dict[tuple[int, int], str]
) -> tuple[dict[Key, np.ndarray], dict[str, int]]:
    """Return the groups by name where they have one, and the number of each name that has just one."""
    pieces: dict[Key, list] = defaultdict(list)
    numbers: dict[str, list[int]] = defaultdict(list)
    for key in sorted(members, key=lambda key: (0, key) if isinstance(key, int) else (1, 0)):
        if any(map(len, members[key])):
            if isinstance(key, int) and (name := names.get((dim, key))):
                numbers[name].append(key)
                pieces[name] += members[key]
            else:
                pieces[key] += members[key]
    groups = {key: np.unique(np.concatenate(rows)) for key, rows in pieces.items()}
    return groups, {name: found[0] for name, found in numbers.items() if len(found) == 1}

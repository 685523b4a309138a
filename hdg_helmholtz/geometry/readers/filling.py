"""A closed surface becomes the boundary of tetrahedra, inside it or around it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.readers import gmsh_process
from hdg_helmholtz.geometry.readers.meshing import MARGIN, OPEN, Meshing, first_success
from hdg_helmholtz.geometry.readers.raw import SAME_POINT, Block, RawMesh
from hdg_helmholtz.geometry.readers.tags import rows_by_value
from hdg_helmholtz.geometry.readers.topology import facets_of, first_of_each, keys, sharing

CREASE = np.cos(np.radians(40))  # Without groups in the file, a sharper edge parts two faces.
MOST_FACES = 500  # A surface with more, as a scan has, gets one group for each shell.
NEARBY_EDGES = 40  # Each triangle is tried against so many. Gmsh finds any other crossing.
BOX_SQUARES = 2  # Along each edge of the open boundary.
BYTES_PER_TRIANGLE = 300  # For the limit on Gmsh's time.
ATTEMPTS = {"Algorithm3D": 1}, {"Algorithm3D": 10}, {"Algorithm3D": 4}  # Delaunay, HXT and Netgen.


def filled(surface: RawMesh, meshing: Meshing) -> RawMesh:
    """Return the mesh of the fluid. A shell within another is a solid body in it."""
    blocks = [block for block in surface.blocks if block.dim == 2]
    if any(block.nodes.shape[1] > 3 for block in blocks):
        surface.warnings.append("its curved triangles were made flat. For curved cells, give the CAD file.")
    points, blocks = _welded(surface.points.astype(float), blocks)
    triangles = np.vstack([block.nodes for block in blocks])
    triangles = triangles[first_of_each(triangles)]
    pairs = _neighbours(points, triangles)
    shell_of = _components(pairs, len(triangles))
    shells = [triangles[rows] for rows in rows_by_value(shell_of).values()]
    if len({key for block in blocks for key in block.groups}) < 2:
        blocks = _with_faces(blocks, points, triangles, pairs, shell_of)

    if meshing.outside:
        corners, box = _box(points[np.unique(triangles)])
        shells.append(box + len(points))
        points = np.vstack([points, corners])
        blocks.append(Block(2, shells[-1], {OPEN: np.arange(len(box))}))
    _require_no_crossing(points, np.vstack(shells))
    volumes = _volumes(points, shells)
    if meshing.outside:
        volumes = [volume for volume in volumes if volume[0] == len(shells) - 1]

    options = {"MeshSizeMax": meshing.size_in_file(surface.unit) or np.ptp(points, axis=0).max()}
    options |= {"MeshSizeExtendFromBoundary": 0}
    work, arguments = (
        BYTES_PER_TRIANGLE * len(triangles),
        {"points": points, "shells": shells, "volumes": volumes},
    )
    found = first_success(
        gmsh_process.run("gmsh_fill.py", work, options=options | each, **arguments) for each in ATTEMPTS
    )
    mesh, row_of = gmsh_process.mesh_of(found), KDTree(found["points"]).query(points)[1]
    cells = [block for block in mesh.blocks if block.dim == 3]
    is_used = np.isin(row_of, np.concatenate([block.nodes.ravel() for block in cells]))
    facets = [block.kept(is_used[block.nodes].all(axis=1)) for block in blocks]
    mesh.blocks = cells + [Block(2, row_of[block.nodes], block.groups) for block in facets]
    mesh.names = {key: name for key, name in surface.names.items() if key[0] == 2}
    mesh.warnings, mesh.unit, mesh.is_made = surface.warnings, surface.unit, True
    return mesh


def _welded(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, list[Block]]:
    """Join the points that are the same but for rounding, and drop the triangles that this leaves flat."""
    distinct, of_point = np.unique(points, axis=0, return_inverse=True)
    near = KDTree(distinct).query_pairs(SAME_POINT * np.ptp(distinct, axis=0).max(), output_type="ndarray")
    numbers = _components(near.T, len(distinct))
    joined = [Block(2, numbers[of_point.ravel()][block.nodes[:, :3]], block.groups) for block in blocks]
    return distinct[np.unique(numbers, return_index=True)[1]], [block.without_collapsed() for block in joined]


def _components(pairs: np.ndarray, count: int) -> np.ndarray:
    graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _neighbours(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return the (2, edges) triangles on each edge, or refuse a surface that has no inside."""
    edges = facets_of(triangles)
    counts = sharing(edges)
    for faulty, fault, remedy in (
        (counts == 1, "is open", "Close its holes; or, if it is meant to be 2D, turn it into the x-y plane."),
        (counts > 2, "branches", "Remove any inner walls, or give a CAD file or a mesh of the volume."),
    ):
        if faulty.any():
            raise InputError(
                f"it is a surface mesh that {fault} at {len(np.unique(keys(edges[faulty])))} edges, such as "
                f"that around {place(points[edges[faulty][0]].mean(axis=0))} in the file's units. {remedy}"
            )
    return np.argsort(keys(edges)).reshape(-1, 2).T // 3


def _require_no_crossing(points: np.ndarray, triangles: np.ndarray) -> None:
    """Refuse an edge that passes through a triangle. Gmsh would fail, and not say where."""
    edges = facets_of(triangles)
    edges = edges[first_of_each(edges)]
    middles, centres = points[edges].mean(axis=1), points[triangles].mean(axis=1)
    nearby = KDTree(middles).query(centres, k=min(NEARBY_EDGES, len(edges)))[1]
    for own in edges[nearby.T]:
        apart = ~(own[:, :, None] == triangles[:, None]).any(axis=(1, 2))
        start, end = points[own[apart].T]
        u, v, along = _in_frames(points[triangles[apart]], start, end - start)
        if (hits := np.min([u, v, 1 - u - v, along, 1 - along], axis=0) > SAME_POINT).any():
            crossing = (start + along[:, None] * (end - start))[hits][0]
            raise InputError(
                f"its triangles cross each other, as around {place(crossing)} in the file's units. "
                "Unite the bodies in the program that drew them."
            )


def _in_frames(triangles: np.ndarray, starts: np.ndarray, ways: np.ndarray) -> np.ndarray:
    """Return where lines meet the planes of triangles: two coordinates in each, and the share of the way."""
    first, second, offset = (
        triangles[:, 1] - triangles[:, 0],
        triangles[:, 2] - triangles[:, 0],
        starts - triangles[:, 0],
    )
    across, back = np.cross(ways, second), np.cross(offset, first)
    volumes = (first * across).sum(axis=1)
    sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1) * np.linalg.norm(ways, axis=-1)
    shares = np.array([offset * across, ways * back, second * back]).sum(axis=2)
    return quotients(shares, np.where(abs(volumes) > SAME_POINT * sizes, volumes, 0))


def _with_faces(
    blocks: list[Block], points: np.ndarray, triangles: np.ndarray, pairs: np.ndarray, shell_of: np.ndarray
) -> list[Block]:
    """Number the smooth faces of a surface that has one group at most, unless that has a number."""
    if any(isinstance(key, int) for block in blocks for key in block.groups):
        return blocks
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1)
    is_smooth = abs(normals[pairs].prod(axis=0).sum(axis=1)) >= CREASE * lengths[pairs].prod(axis=0)
    faces = _components(pairs[:, is_smooth], len(triangles))
    return [
        *blocks,
        Block(
            2, triangles, dict(rows_by_value(1 + (faces if faces.max() < MOST_FACES else shell_of)).items())
        ),
    ]


def _box(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the triangles of a box around some points."""
    n, sides = BOX_SQUARES, np.ptp(points, axis=0)
    square = np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
    flat = (np.indices((n, n)).reshape(2, -1).T[:, None, None] + square).reshape(-1, 2)
    corners = np.vstack([np.insert(flat, axis, end, axis=1) for axis in range(3) for end in (0, n)])
    grid, triangles = np.unique(corners, axis=0, return_inverse=True)
    distance = MARGIN * sides.max()
    return points.min(axis=0) - distance + grid / n * (sides + 2 * distance), triangles.reshape(-1, 3)


def _volumes(points: np.ndarray, shells: list[np.ndarray]) -> list[list[int]]:
    """Return the shells that have fluid just inside, each followed by those that it holds directly."""
    starts = np.array([points[shell[0]].mean(axis=0) for shell in shells])
    within = np.array([_encloses(points[shell], starts) for shell in shells]) & ~np.eye(
        len(shells), dtype=bool
    )
    depths = within.sum(axis=0)
    return [
        [outer, *np.flatnonzero(within[outer] & (depths == depths[outer] + 1)).tolist()]
        for outer in np.flatnonzero(depths % 2 == 0).tolist()
    ]


def _encloses(triangles: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Tell for each point whether a ray from it crosses the triangles an odd number of times."""
    ray = np.sqrt([2, 3, 5]) * [1, np.e / 3, np.pi / 4]  # It follows no edge that anyone would draw.
    odd = np.zeros(len(starts), dtype=bool)
    near = ((starts > triangles.min(axis=(0, 1))) & (starts < triangles.max(axis=(0, 1)))).all(axis=1)
    for i in np.flatnonzero(near):
        u, v, along = _in_frames(triangles, starts[i], ray)
        odd[i] = ((u > 0) & (v > 0) & (u + v < 1) & (along > 0)).sum() % 2
    return odd

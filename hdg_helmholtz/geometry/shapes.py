"""Built-in domains. Every function is collective."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.arrays import Key, MeshArrays
from hdg_helmholtz.geometry.curving import MAX_ORDER, curved_to
from hdg_helmholtz.geometry.distribute import distribute
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.projections import Sphere
from hdg_helmholtz.geometry.skeleton import CellRecords

__all__ = ["annulus", "ball", "disc", "fichera", "l_shape", "shell"]

MOST_CUBES = 10**8  # A grid of more squares or cubes is refused before any memory is taken for it.
MOST_RINGS = 1e4  # A radius of more sizes than this is refused before its rings are listed.
RING_ROUND_OFF = 1e-9  # This margin keeps round-off from adding a ring where the size divides a radius.

type Radii = float | Sequence[float]


def l_shape(n: int, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Mesh (-1, 1)^2 less [0, 1]^2 in squares of side 1/n. Its boundaries are "re-entrant" and "outer"."""
    return distribute(comm, lambda: _notched(2, checks.whole(n, "n")))


def fichera(n: int, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Mesh (-1, 1)^3 less [0, 1]^3 in cubes of side 1/n. Its boundaries are "re-entrant" and "outer"."""
    return distribute(comm, lambda: _notched(3, checks.whole(n, "n")))


def disc(
    radii: Radii = 1.0, *, size: float | None = None, order: int = 4, comm: MPI.Comm = MPI.COMM_WORLD
) -> Domain:
    """Return a disc around the origin that stays round under refinement.

    Args:
        radii: One radius, or several for concentric regions, which are numbered from 1 outwards. The
            circles are the boundary groups "interface 1", "interface 2", ... and "outer".
        size: The distance between rings of vertices; by default a third of the last radius.
        order: The geometric order.
    """
    return _round(2, radii, False, size, order, comm)


def annulus(
    radii: Radii, *, size: float | None = None, order: int = 4, comm: MPI.Comm = MPI.COMM_WORLD
) -> Domain:
    """Return a `disc` with a hole inside the first radius, whose boundary is "inner"."""
    return _round(2, radii, True, size, order, comm)


def ball(
    radii: Radii = 1.0, *, size: float | None = None, order: int = 4, comm: MPI.Comm = MPI.COMM_WORLD
) -> Domain:
    """Return a ball around the origin. Its arguments and groups are those of `disc`."""
    return _round(3, radii, False, size, order, comm)


def shell(
    radii: Radii, *, size: float | None = None, order: int = 4, comm: MPI.Comm = MPI.COMM_WORLD
) -> Domain:
    """Return a `ball` with a hole inside the first radius, whose boundary is "inner"."""
    return _round(3, radii, True, size, order, comm)


def _grid(dim: int, n: int, keep: Callable[[np.ndarray], np.ndarray], mirrored: bool) -> MeshArrays:
    """Return Kuhn's simplices in those unit cubes of [-n, n]^dim whose centres are kept.

    All diagonals are parallel or, if mirrored, point away from the origin.
    """
    if (2 * n) ** dim > MOST_CUBES:
        raise InputError(
            f"That would be about {math.factorial(dim) * (2 * n) ** dim:.1e} cells. Use larger ones."
        )
    centres = np.indices([2 * n] * dim).reshape(dim, -1).T - n + 0.5
    centres = centres[keep(centres)]
    steps = np.array(
        [np.cumsum([np.zeros(dim), *np.eye(dim)[list(axes)]], axis=0) for axes in permutations(range(dim))]
    )
    signs = np.sign(centres) if mirrored else np.ones_like(centres)
    offsets = signs[:, None, None] * (steps - 0.5)
    corners = np.rint(centres[:, None, None] + offsets).astype(int).reshape(-1, dim)
    _, first, cells = np.unique(
        corners @ (2 * n + 1) ** np.arange(dim), return_index=True, return_inverse=True
    )
    return MeshArrays(corners[first].astype(float), cells.reshape(-1, dim + 1))


def _facets(grid: MeshArrays) -> np.ndarray:
    dim = grid.points.shape[1]
    return grid.cells[:, reference.facet_vertices(dim)].reshape(-1, dim)


def _notched(dim: int, n: int) -> MeshArrays:
    """Return the mesh of (-1, 1)^dim less [0, 1]^dim, with its boundary groups."""
    grid = _grid(dim, n, lambda centres: (centres < 0).any(axis=1), mirrored=False)
    facets = _facets(grid)
    centres = grid.points[facets].sum(axis=1)  # Times dim, to stay whole numbers.
    grid.boundaries["re-entrant"] = facets[(centres >= 0).all(axis=1)]
    grid.boundaries["outer"] = facets[np.abs(centres).max(axis=1) == dim * n]
    grid.points /= n
    return grid


def _round(dim: int, radii: Radii, hollow: bool, size: float | None, order: int, comm: MPI.Comm) -> Domain:
    """Return a disc or a ball, which may be hollow, with its circles or spheres as true shapes."""
    radii = [checks.positive(radius, "A radius") for radius in np.atleast_1d(radii)]
    fewest = 2 if hollow else 1
    if len(radii) < fewest or any(inner >= outer for inner, outer in pairwise(radii)):
        raise InputError(f"Give at least {fewest} radii, in increasing order, not {radii}.")
    order = checks.whole(order, "The geometric order", 1, MAX_ORDER)
    rings = _rings(radii, radii[-1] / 3 if size is None else checks.positive(size, "size"))
    names = ["inner"] if hollow else []
    names += [f"interface {i + 1}" for i in range(len(radii) - fewest)]
    names.append("outer")
    domain = distribute(comm, lambda: _inflated(dim, rings, dict(zip(names, np.searchsorted(rings, radii)))))
    projections = tuple((name, Sphere(radius)) for name, radius in zip(names, radii))
    return curved_to(domain.mesh, replace(CellRecords.of(domain), projections=projections), order)


def _rings(radii: list[float], size: float) -> np.ndarray:
    """Return the radius of each ring of vertices, from 0 outwards.

    Ring i is the surface of the cube [-i, i]^dim.
    """
    if radii[-1] > MOST_RINGS * size:
        raise InputError(f"A size of {size:g} is too small for a radius of {radii[-1]:g}.")
    # A thin layer needs enough vertices around it that its curved cells do not tangle.
    thinnest = max((outer / (outer - inner) for inner, outer in pairwise(radii)), default=0)
    first = max(2, math.ceil(radii[0] / size - RING_ROUND_OFF), math.ceil(thinnest**0.5))
    rings: list = np.linspace(0, radii[0], first + 1).tolist()
    for inner, outer in pairwise(radii):
        steps = [inner]
        while steps[-1] < outer * (1 - RING_ROUND_OFF):
            steps.append(steps[-1] + min(size, steps[-1] / 2))
        rings += [*np.interp(steps[1:-1], [inner, steps[-1]], [inner, outer]), outer]
    return np.array(rings)


def _inflated(dim: int, rings: np.ndarray, surfaces: dict[str, int]) -> MeshArrays:
    """Return a mesh of nested cubes that are blown up into spheres with the radii `rings`."""
    hole = surfaces.get("inner", 0)
    grid = _grid(dim, len(rings) - 1, lambda centres: np.abs(centres).max(axis=1) > hole, mirrored=True)
    ring = np.abs(grid.points).max(axis=1).astype(int)
    facets = _facets(grid)
    grid.boundaries = {name: facets[(ring[facets] == i).all(axis=1)] for name, i in surfaces.items()}
    region = 1 + np.searchsorted([i for i in surfaces.values() if i > hole], ring[grid.cells].max(axis=1))
    regions: dict[Key, np.ndarray] = {int(i): np.flatnonzero(region == i) for i in np.unique(region)}
    equiangular = np.tan(np.pi / 4 * grid.points / np.maximum(ring, 1)[:, None])
    lengths = np.maximum(np.linalg.norm(equiangular, axis=1), 0.5)
    return replace(grid, points=equiangular * (rings[ring] / lengths)[:, None], regions=regions)

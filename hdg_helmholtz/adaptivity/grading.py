"""Several passes of refinement between two solves, led by a prediction of each cell's error."""

import copy

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.marking import doerfler
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.estimation.delivered import deaf_radius
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.local import LocalErrors
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.geometry.refinement import Refinement
from hdg_helmholtz.geometry.skeleton import SharedNodes
from hdg_helmholtz.model.problem import Problem

EXPONENT = 0.6  # The error of a cell at a singularity goes as h to this power: 2/3 at an L, 1/2 at a crack.
SMALLEST = 1e-12  # Of the coordinates: a cell so small is not split again.
PASSES = 40


def sized(problem: Problem, domain: Domain, diameters: np.ndarray, most_cells: float) -> Domain:
    """Refine to the given diameters and around point sources, or nearly to `most_cells`. Collective."""
    refinement = Refinement(domain)
    while True:
        wanted = diameters
        for known in problem._singular:
            distance = np.linalg.norm(refinement.vertices.mean(axis=1) - known.pole, axis=1)
            wanted = np.minimum(wanted, np.maximum(1.5 * distance, 0.7 * deaf_radius(problem, known)))
        excess = refinement.edge_lengths().max(axis=1) / wanted
        worst = parallel.largest(domain.comm, excess)
        if worst <= 1 or not (split := _split(refinement, excess > max(1, worst / 2), most_cells)):
            return refinement.finish()
        refinement, parents, _ = split
        diameters = diameters[parents]


def graded(
    domain: Domain, degree: int, squares: np.ndarray, singular: np.ndarray, goal: float, most_cells: float
) -> Domain:
    """Refine until the errors are predicted to fall to `goal`, or just short of `most_cells`. Collective.

    Args:
        squares: Each cell's squared error.
        singular: (cells, dim + 1), the vertices at which the solution is not smooth.
    """
    comm, dim, refinement = domain.comm, domain.cells.dim, Refinement(domain)
    for _ in range(PASSES):
        total = comm.allreduce(float(squares.sum()))
        if total <= goal**2:
            break
        reach = np.abs(refinement.vertices).max(axis=(1, 2))
        errors = np.sqrt(squares) * (refinement.edge_lengths().max(axis=1) > SMALLEST * reach + 1e-100)
        worst = parallel.largest(comm, errors)
        gain = 1 - 2 ** (-2 * (degree + 1) / dim)  # Of a smooth cell's square, in one bisection.
        marked = doerfler(comm, errors, min(1, 1.1 * (1 - goal**2 / total) / gain))
        marked &= errors > min(worst / 2, goal / np.sqrt(comm.allreduce(len(errors))))
        if not (split := _split(refinement, marked, most_cells)):
            break
        refinement, parents, inside = split
        squares, singular = _inherited(squares, singular, parents, inside, degree)
    return refinement.finish()


def singular_vertices(estimate: Estimate, local: LocalErrors) -> np.ndarray:
    """Where all cells around a vertex are rough, with errors far above their neighbours'. Collective."""
    problem, degree = estimate.solution.problem, estimate.solution.degree
    cells = problem.domain.cells
    nodes = SharedNodes(problem.domain.mesh, 1)
    squares = local.squares + 1e-60 * local.total**2 + 1e-300
    sums = np.zeros((nodes.index_map.size_local + nodes.index_map.num_ghosts, 2))
    np.add.at(
        sums, nodes.of_cells, np.column_stack([np.ones(cells.count), local.total**2 / squares])[:, None]
    )
    count, inverses = add_over_ranks(nodes.index_map, sums)[nodes.of_cells].transpose(2, 0, 1)
    least = local.total**2 * count / (inverses + 1e-300)  # The harmonic mean, which is near the minimum.
    of_waves = Resolution(problem._materials).local_errors(degree) ** 2 * local.energy * volumes(cells)
    stands_out = (least > 10 * least.min(axis=1, keepdims=True)) & (least > squares[:, None] / 30)

    # A smooth field's Legendre coefficients fall much faster with their degree.
    nu, ends = estimate._nu.remainder(), [reference.basis_size(cells.dim, p) for p in range(-1, degree + 2)]
    top, lower = (
        np.linalg.norm(nu[:, ends[p] : ends[p + 1]], axis=1) for p in (degree + 1, max(1, degree - 1))
    )
    rough = (top > 0.07 * lower) & (squares > 10 * of_waves) & ~problem._materials.absorbing
    return stands_out & rough[:, None]


def _inherited(
    squares: np.ndarray, singular: np.ndarray, parents: np.ndarray, inside: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The children's predicted squares, and their singular vertices."""
    share = np.abs(np.linalg.det(inside))
    size = share ** (1 / (inside.shape[1] - 1))
    still_singular = (inside @ singular[parents, :, None])[..., 0] == 1
    touching, was_touching = still_singular.any(axis=1), singular.any(axis=1)[parents]
    heirs = np.maximum(np.bincount(parents, touching, len(squares)), 1)[parents]
    smooth = share * np.where(was_touching, 0.5, size) ** (2 * degree + 2)
    return squares[parents] * np.where(touching, size ** (2 * EXPONENT) / heirs, smooth), still_singular


def _split(
    refinement: Refinement, marked: np.ndarray, most_cells: float
) -> tuple[Refinement, np.ndarray, np.ndarray] | None:
    """The refinement after one more pass, and what `split` returns; None if it adds nothing, or too much."""
    comm, trial = refinement.comm, copy.copy(refinement)
    if not (count := comm.allreduce(int(marked.sum()))) or comm.allreduce(len(marked)) + count > most_cells:
        return None
    parents, inside = trial.bisect(marked)
    return (trial, parents, inside) if comm.allreduce(len(parents)) <= most_cells else None

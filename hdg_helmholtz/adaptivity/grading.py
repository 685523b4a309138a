"""Several passes of refinement between two solves, led by a prediction of each cell's error."""

import copy

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.marking import doerfler
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.local import LocalErrors
from hdg_helmholtz.estimation.norms import cutoff_radius
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.geometry.refinement import Refinement
from hdg_helmholtz.geometry.skeleton import SharedNodes
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

# The error of a cell at a singularity goes as h to this power. It is 2/3 at an L, and 1/2 at a crack.
SINGULAR_EXPONENT = 0.6
BESIDE_SINGULARITY = 0.5  # A child beside one that holds a singularity errs as if its size were halved.
SMALLEST_CELL = 1e-12  # Of its coordinates: a cell so small is round-off, and is not split again.
SHORTEST_EDGE = 1e-100  # At the origin, the volume of a smaller cell would underflow.
MOST_PASSES = 40  # Between two solves. Each halves the worst cells, so these gain 4 to 6 digits in size.
OVERSHOOT = 1.1  # A pass marks this much more than is predicted to suffice, to save a last small one.
# Near a point source, a cell spans at most the first times its distance, or the second times the cutoff.
NEAR_SOURCE, AT_SOURCE = 1.5, 0.7

# A vertex is singular if all its cells have large errors: STANDS_OUT times those at another vertex of the
# cell, and no less than the cell's own over EVEN, all in squares. The cell must be rough too: the top degree
# of its field is above ROUGH_DECAY of that two degrees below, and its squared error is ABOVE_WAVES times what
# a plane wave would have. These separate corners from waves on the problems of the battery.
STANDS_OUT, EVEN, ROUGH_DECAY, ABOVE_WAVES = 10, 30, 0.07, 10
NEGLIGIBLE = 1e-60  # The least share of the squared error that a cell is given, so that it has an inverse.


def sized(on_mesh: ProblemOnMesh, domain: Domain, diameters: np.ndarray, most_cells: float) -> Domain:
    """Refine to the given diameters and around point sources, or nearly to `most_cells`. Collective."""
    refinement = Refinement(domain)
    while True:
        wanted = diameters
        for known in on_mesh.singular:
            distance = np.linalg.norm(refinement.vertices.mean(axis=1) - known.pole, axis=1)
            near_source = np.maximum(NEAR_SOURCE * distance, AT_SOURCE * cutoff_radius(on_mesh, known))
            wanted = np.minimum(wanted, near_source)
        excess = refinement.edge_lengths().max(axis=1) / wanted
        worst = parallel.largest(domain.comm, excess)
        if worst <= 1 or not (split := _split(refinement, excess > max(1, worst / 2), most_cells)):
            return refinement.finish()
        refinement, parents, _ = split
        diameters = diameters[parents]


def graded(
    domain: Domain, degree: int, squares: np.ndarray, singular: np.ndarray, target: float, most_cells: float
) -> Domain:
    """Refine until the errors are predicted to fall to `target`, or just short of `most_cells`. Collective.

    Args:
        squares: Each cell's squared error.
        singular: (cells, dim + 1), the vertices at which the solution is not smooth.
    """
    comm, dim, refinement = domain.comm, domain.cells.dim, Refinement(domain)
    for _ in range(MOST_PASSES):
        total = comm.allreduce(float(squares.sum()))
        if total <= target**2:
            break
        round_off = SMALLEST_CELL * np.abs(refinement.vertices).max(axis=(1, 2)) + SHORTEST_EDGE
        errors = np.where(refinement.edge_lengths().max(axis=1) > round_off, np.sqrt(squares), 0)
        worst = parallel.largest(comm, errors)
        gain = 1 - 2 ** (-2 * (degree + 1) / dim)  # Of a smooth cell's square, in one bisection.
        marked = doerfler(comm, errors, min(1, OVERSHOOT * (1 - target**2 / total) / gain))
        # A cell that has less than its equal share of the target needs no splitting, unless it is the worst.
        marked &= errors > min(worst / 2, target / np.sqrt(comm.allreduce(len(errors))))
        if not (split := _split(refinement, marked, most_cells)):
            break
        refinement, parents, inside = split
        squares, singular = _inherited(squares, singular, parents, inside, degree)
    return refinement.finish()


def singular_vertices(estimate: Estimate, local: LocalErrors) -> np.ndarray:
    """Return the (cells, dim + 1) mask of the vertices at which the field seems singular. Collective."""
    return _standing_out(estimate.solution.problem.domain, local) & _rough(estimate, local)[:, None]


def _standing_out(domain: Domain, local: LocalErrors) -> np.ndarray:
    """Return the mask of the vertices around which all cells have errors far above their neighbours'."""
    shares = quotients(local.squares, np.array(local.total**2)) + NEGLIGIBLE
    nodes = SharedNodes(domain.mesh, 1)
    sums = np.zeros((nodes.index_map.size_local + nodes.index_map.num_ghosts, 2))
    np.add.at(sums, nodes.of_cells, np.column_stack([np.ones_like(shares), 1 / shares])[:, None])
    count, inverses = add_over_ranks(nodes.index_map, sums)[nodes.of_cells].transpose(2, 0, 1)
    least = count / inverses  # The harmonic mean around each vertex, which is near the minimum.
    return (least > STANDS_OUT * least.min(axis=1, keepdims=True)) & (least > shares[:, None] / EVEN)


def _rough(estimate: Estimate, local: LocalErrors) -> np.ndarray:
    """Return the mask of the cells whose Legendre coefficients fall too slowly for a smooth field."""
    on_mesh, degree = estimate.solution.problem.on_mesh, estimate.solution.degree
    nu, dim = estimate.split_nu.remainder(), on_mesh.cells.dim

    def of_degree(p: int) -> np.ndarray:
        return np.linalg.norm(nu[:, reference.basis_size(dim, p - 1) : reference.basis_size(dim, p)], axis=1)

    slow = of_degree(degree + 1) > ROUGH_DECAY * of_degree(max(1, degree - 1))
    of_waves = Resolution(on_mesh.materials).local_errors(degree) ** 2 * local.energy * volumes(on_mesh.cells)
    return slow & (local.squares > ABOVE_WAVES * of_waves) & ~on_mesh.materials.absorbing


def _inherited(
    squares: np.ndarray, singular: np.ndarray, parents: np.ndarray, inside: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Predict the children's squared errors, and return them with their singular vertices.

    The children at a singular vertex share nearly all of their parent's error. The others are smooth.
    """
    share = np.abs(np.linalg.det(inside))
    size = share ** (1 / (inside.shape[1] - 1))
    still_singular = (inside @ singular[parents, :, None])[..., 0] == 1
    touching, was_touching = still_singular.any(axis=1), singular.any(axis=1)[parents]
    heirs = np.maximum(np.bincount(parents, touching, len(squares)), 1)[parents]
    smooth = share * np.where(was_touching, BESIDE_SINGULARITY, size) ** (2 * degree + 2)
    return squares[parents] * np.where(
        touching, size ** (2 * SINGULAR_EXPONENT) / heirs, smooth
    ), still_singular


def _split(
    refinement: Refinement, marked: np.ndarray, most_cells: float
) -> tuple[Refinement, np.ndarray, np.ndarray] | None:
    """Return a copy after one more pass, with what `bisect` returns; None if it adds nothing or too much."""
    comm, trial = refinement.comm, copy.copy(refinement)
    if not (count := comm.allreduce(int(marked.sum()))) or comm.allreduce(len(marked)) + count > most_cells:
        return None
    parents, inside = trial.bisect(marked)
    return (trial, parents, inside) if comm.allreduce(len(parents)) <= most_cells else None

"""How each cell's error would answer to a higher degree, and where the field is singular."""

from collections.abc import Sequence

import numpy as np

from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.estimation.blind_spots import wall_exponents
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import squared, volumes
from hdg_helmholtz.geometry.ridges import Ridges, Vertices

# A vertex is singular if all its cells have large errors: STANDS_OUT times those at another vertex of the
# cell, and no less than the cell's own over EVEN, all in squares. Or else its walls make the field go as a
# power of r below SHARP. The cell must be rough too: one degree more leaves ROUGH of its error, and its
# squared error is ABOVE_WAVES times what a plane wave would have. These separate corners from waves on the
# problems of the battery.
STANDS_OUT, EVEN, SHARP, ROUGH, ABOVE_WAVES = 10, 30, 0.78, 0.26, 10
NEGLIGIBLE = 1e-60  # The least share of the squared error that a cell is given, so that it has an inverse.
DEGREE_OFFSET = 2  # The error at a singularity goes as a power of the degree plus this.
FASTEST = 0.03  # One degree more is taken to leave at least this share of the error.


def kept_at_singularity(degrees: np.ndarray, exponents: np.ndarray | float) -> np.ndarray:
    """Return the share of the squared error that one degree more leaves, if the field goes as r^exponent."""
    return ((degrees + DEGREE_OFFSET) / (degrees + 1 + DEGREE_OFFSET)) ** (4 * exponents)


def decay_rates(estimates: Sequence[Estimate], of_known: np.ndarray | None = None) -> np.ndarray:
    """Return the share of each cell's error that one degree more would leave, for solutions of one operator.

    The error of a lower degree is about the present one and the top Legendre coefficients together. The rate
    is taken over two degrees, since symmetry often makes every other one small.

    Args:
        of_known: The squared errors with which the Functions hold the known fields, if those count.
    """
    solution = estimates[0].solution
    on_mesh, degrees = solution.problem.on_mesh, solution.cell_degrees
    materials, dim = on_mesh.materials, on_mesh.cells.dim
    rho, beta = np.abs(materials.density), materials.beta
    steps, top = np.minimum(2, degrees.of_cells), np.zeros(len(rho))
    for estimate in estimates:
        splits = estimate.solution.split_u, estimate.solution.split_q
        u, q = (split.remainder() if of_known is None else split.total() for split in splits)
        for p, own in degrees.groups():
            last = slice(reference.basis_size(dim, max(p - 2, 0)), reference.basis_size(dim, p))
            of_u = squared(u[own, last]).sum(axis=1)
            of_q = squared(q[own, :, last].transpose(1, 0, 2)).sum(axis=1)
            top[own] += beta[own] * of_u + rho[own] * of_q
    now = sum(estimate.plain**2 for estimate in estimates) + (0 if of_known is None else of_known)
    before = now + top * volumes(on_mesh.cells) / reference.volume(dim)
    of_waves = Resolution(materials).rates(degrees.of_cells)
    return np.clip(np.maximum(quotients(now, before) ** (1 / (2 * steps)), of_waves), FASTEST, 1)


def singular_places(estimate: Estimate, energy: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return where the field seems singular, as a (cells, dim + 1, dim + 1) mask. Collective.

    Its diagonal stands for the vertices, and the rest for the edges between them.

    Args:
        energy, rates: Each cell's mean energy density and rate of decay.
    """
    on_mesh, degrees = estimate.solution.problem.on_mesh, estimate.solution.cell_degrees
    vertices, ridges, squares = Vertices(on_mesh.cells), Ridges(on_mesh.cells), estimate.eta_K**2
    sharp_ridges = ridges.vertex_pairs(wall_exponents(on_mesh, ridges) < SHARP)
    sharp = vertices.sums(sharp_ridges.any(axis=2)) > 0
    # A cell also looks rough if a neighbour's error spills into it. That neighbour does not, or is in a PML.
    slow = (rates > ROUGH) & ~on_mesh.materials.absorbing
    others = _standing_out(vertices, squares) & (vertices.sums(~slow[:, None]) == 0) & ~sharp
    singular = sharp_ridges | ((sharp | others)[..., None] & np.eye(on_mesh.cells.dim + 1, dtype=bool))
    if on_mesh.cells.dim == 3:
        singular |= others[:, :, None] & others[:, None]
    of_waves = (
        Resolution(on_mesh.materials).local_errors(degrees.of_cells) ** 2 * energy * volumes(on_mesh.cells)
    )
    rough = slow & (squares > ABOVE_WAVES * of_waves)
    return singular & rough[:, None, None]


def _standing_out(vertices: Vertices, squares: np.ndarray) -> np.ndarray:
    """Return the mask of the vertices around which all cells have errors far above their neighbours'."""
    shares = quotients(squares, np.array(vertices.comm.allreduce(squares.sum())))[:, None] + NEGLIGIBLE
    # The harmonic mean around each vertex, which is near the minimum.
    least = vertices.sums(np.ones_like(shares)) / vertices.sums(1 / shares)
    return (least > STANDS_OUT * least.min(axis=1, keepdims=True)) & (least > shares / EVEN)

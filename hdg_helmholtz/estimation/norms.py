"""The pair (nu, q_h) that a user gets, and the norm in which its relative error is stated:

    |(u, q)|^2 = beta |u|^2 + |q|^2 / alpha,    which is omega^2 |u|^2 + |q|^2 in the paper's problem.

A point source's field has no finite norm. So a smooth cutoff takes its neighbourhood out of the norm, where
the singular part, which is known in closed form, counts as exact.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.fields import Pair, mean_squares
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.model.known import KnownField
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

# The cutoff's radius is the lesser of these shares of the wavelength and of the mesh's extent. They are part
# of the definition of the error, in docs/accuracy.md.
OF_WAVELENGTH, OF_EXTENT = 1 / 4, 1 / 8
# Degrees that a rule gains for the known fields, and for the cutoff in cells that are large beside it.
FOR_KNOWN_FIELDS, FOR_CUTOFF = 2, 16
# Those cells have a source within NEARBY diameters, and are larger than the radius over CELLS_PER_RADIUS.
NEARBY, CELLS_PER_RADIUS = 2, 4


class PostprocessedPair:
    """An estimate's nu and q_h, ready to be evaluated.

    Attributes:
        nu, q: The Legendre coefficients of their remainders.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.on_mesh, self.degrees = estimate.solution.problem.on_mesh, estimate.solution.cell_degrees
        self._splits = estimate.split_nu, estimate.solution.split_q
        self.nu, self.q = (split.remainder() for split in self._splits)

    def remainder(self, points: Points) -> Pair:
        return self._values(points, self.nu, self.q)

    def projection_error(self, points: Points, known: Pair) -> Pair:
        """Return what the Functions, being polynomials, lose of the known fields outside the cutoff."""
        nu, q = (split.known for split in self._splits)
        if nu is None or q is None:
            return known
        weight, (u, flux) = np.sqrt(cutoff(self.on_mesh, points)), self._values(points, nu, q)
        return weight * (known[0] - u), weight * (known[1] - flux)

    def _values(self, points: Points, nu: np.ndarray, q: np.ndarray) -> Pair:
        p = int(self.degrees.of_cells[points.index].max())
        return points.values(points.take(nu, p + 1)), points.values(points.take(q, p))


def energy_density(on_mesh: ProblemOnMesh, points: Points, u: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the integrand of the squared norm."""
    alpha, beta = on_mesh.materials.weights(points)
    return beta * squared(u) + squared(q) / alpha


def mean_energy_densities(solution: Solution) -> np.ndarray:
    """Return the mean energy density of u_h and q_h in each cell, roughly, and with no cutoff."""
    materials = solution.problem.on_mesh.materials
    u, q = (
        mean_squares(materials.domain.cells, split.total()) for split in (solution.split_u, solution.split_q)
    )
    return materials.beta * u + np.abs(materials.density) * q


def cutoff(on_mesh: ProblemOnMesh, points: Points) -> np.ndarray | float:
    """Return a weight that is 0 within half the radius around any point source, and 1 beyond the radius."""
    weight: np.ndarray | float = 1.0
    for source in on_mesh.singular:
        distance = np.linalg.norm(points.x.T - source.pole, axis=-1).T / cutoff_radius(on_mesh, source)
        ramp = np.clip(2 * distance - 1, 0, 1)
        weight = weight * ramp**2 * (3 - 2 * ramp)  # This cubic has no kink, for the quadrature's sake.
    return weight


def cutoff_radius(on_mesh: ProblemOnMesh, source: KnownField) -> float:
    """Return the distance from a point source at which the cutoff reaches 1."""
    return min(OF_WAVELENGTH * 2 * np.pi / abs(source.wavenumber), OF_EXTENT * on_mesh.cells.extent)


def physical_points(on_mesh: ProblemOnMesh, degrees: Degrees) -> Iterator[tuple[int, Points]]:
    """Yield Gauss points for the norm of fields of these degrees, in the cells outside any PML."""
    cells, physical = on_mesh.cells, ~on_mesh.materials.absorbing
    near = np.zeros_like(physical)
    for source in on_mesh.singular:
        distance = np.linalg.norm(cells.centres - source.pole, axis=1)
        large = CELLS_PER_RADIUS * cells.diameters > cutoff_radius(on_mesh, source)
        near |= large & (distance < NEARBY * cells.diameters)
    yield from degrees.points(lambda p: 2 * p + (FOR_KNOWN_FIELDS if on_mesh.known else 0), physical & ~near)
    yield from degrees.points(lambda p: max(2 * p + FOR_KNOWN_FIELDS, p + FOR_CUTOFF), physical & near)


def physical_norm(on_mesh: ProblemOnMesh, degrees: Degrees, pair: Callable[[int, Points], Pair]) -> float:
    """Return the norm, outside any PML, of a pair that a function evaluates for each degree. Collective."""

    def integral(item: tuple[int, Points]) -> float:
        return float(item[1].integral(energy_density(on_mesh, item[1], *pair(*item))).sum())

    with parallel.together(on_mesh.comm):
        own = sum(parallel.threaded(integral, physical_points(on_mesh, degrees)))
    return math.sqrt(on_mesh.comm.allreduce(own))

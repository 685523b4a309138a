"""The field that a user gets, (nu, q_h), and the norm in which its relative error is stated:

    |(u, q)|^2 = beta |u|^2 + |q|^2 / alpha,    which is omega^2 |u|^2 + |q|^2 in the paper's problem.

A point source's field has no finite norm. So within a quarter wavelength of one, sizes are faded out, and
the singular part, which is known in closed form, counts as exact.
"""

from collections.abc import Iterator

import numpy as np

from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.geometry.points import Points, cell_points, squared
from hdg_helmholtz.model.known import KnownField, known_sum
from hdg_helmholtz.model.problem import Problem

type Pair = tuple[np.ndarray, np.ndarray]


class Delivered:
    """An estimate's nu and q_h, ready to be evaluated."""

    def __init__(self, estimate: Estimate) -> None:
        self.problem, self.degree = estimate.solution.problem, estimate.solution.degree
        self._splits = estimate._nu, estimate.solution._q
        self.nu, self.q = (split.remainder() for split in self._splits)

    def remainder(self, points: Points) -> Pair:
        return points.values(self.nu[points.index]), points.values(self.q[points.index])

    def lost(self, points: Points, known: Pair) -> Pair:
        """What the Functions, being polynomials, lose of the known fields."""
        nu, q = (split.known for split in self._splits)
        if nu is None or q is None:
            return known
        weight = np.sqrt(audible(self.problem, points))
        u_lost, q_lost = known[0] - points.values(nu[points.index]), known[1] - points.values(q[points.index])
        return weight * u_lost, weight * q_lost


def known_pair(problem: Problem, points: Points) -> Pair:
    u, gradient = known_sum(problem._known, points)
    return u, gradient / -problem._materials.medium_at(points)[0]


def energy_density(problem: Problem, points: Points, u: np.ndarray, q: np.ndarray) -> np.ndarray:
    alpha, beta = problem._materials.weights(points)
    return beta * squared(u) + squared(q) / alpha


def audible(problem: Problem, points: Points) -> np.ndarray | float:
    """1, but 0 close to point sources."""
    weight: np.ndarray | float = 1.0
    for known in problem._singular:
        distance = np.linalg.norm(points.x.T - known.pole, axis=-1).T / deaf_radius(problem, known)
        ramp = np.clip(2 * distance - 1, 0, 1)  # Smooth, for the quadrature's sake.
        weight = weight * ramp**2 * (3 - 2 * ramp)
    return weight


def physical_points(problem: Problem, degree: int) -> Iterator[Points]:
    """Gauss points for fields of this degree outside the PML, and more of them where `audible` varies."""
    cells, physical = problem.domain.cells, ~problem._materials.absorbing
    near = np.zeros_like(physical)
    for known in problem._singular:
        distance = np.linalg.norm(cells.centres - known.pole, axis=1)
        near |= (distance < 2 * cells.diameters) & (4 * cells.diameters > deaf_radius(problem, known))
    yield from cell_points(cells, 2 * degree + 2 * bool(problem._known), physical & ~near)
    yield from cell_points(cells, 2 * degree + 16, physical & near)


def ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else float("inf") if numerator else 0.0


def deaf_radius(problem: Problem, known: KnownField) -> float:
    """From a point source to where `audible` reaches 1."""
    return min(np.pi / 2 / abs(known.wavenumber), problem.domain.cells.extent / 8)

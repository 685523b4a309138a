"""True errors against an exact solution, in the paper's norms."""

from collections.abc import Callable
from dataclasses import dataclass, field

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.functions import cell_function
from hdg_helmholtz.estimation.delivered import Delivered, audible, energy_density, known_pair, ratio
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.postprocessing import galerkin_field
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import diameters
from hdg_helmholtz.geometry.points import Points, facet_points, squared
from hdg_helmholtz.geometry.positions import call, padded
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.data import Datum, Field
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

TOLERANCE = {2: 1e-5, 3: 5e-3}  # For the coarser of two rules. A singular edge makes each digit dear.
ROUND_OFF = 1e-13  # Of the field's squared norm: quadrature does not chase the noise below this.


@dataclass(frozen=True, eq=False)
class Errors:
    """Norms over the physical region. The first three are plain; the others are weighted by the media.

    Attributes:
        u_l2, q_l2, nu_l2: |u - u_h|, |q - q_h| and |u - nu|.
        nu_h1: (|grad(u - nu)|^2 + omega^2 |u - nu|^2)^(1/2).
        nu_jump: The jump seminorm of u - nu.
        total: e = (nu_h1^2 + nu_jump^2 + omega^2 u_l2^2 + q_l2^2)^(1/2).
        effectivity: eta / e.
        relative: The true value of what `assess` estimates.
        cellwise: e_K, as a DG0 Function.
    """

    u_l2: float
    q_l2: float
    nu_l2: float
    nu_h1: float
    nu_jump: float
    total: float
    effectivity: float
    relative: float
    cellwise: dolfinx.fem.Function = field(repr=False)


class _Exact:
    """An exact solution less the problem's known fields."""

    def __init__(self, problem: Problem, u: Datum, grad_u: Callable) -> None:
        if not callable(grad_u):
            raise InputError(f"grad_u must be a function of x, not {grad_u!r}.")
        self.problem, self.u, self.grad_u = problem, Field(u, problem.frequency, "The exact u"), grad_u

    def __call__(self, points: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The remainder, its gradient, and the total field's energy density."""
        u = self.u(points) + np.zeros(points.shape)
        gradient = call(self.grad_u, "grad_u", padded(points.x), components=points.dim).reshape(
            points.x.shape
        )
        known, known_gradient = known_sum(self.problem._known, points)
        alpha, beta = self.problem._materials.weights(points)
        return u - known, gradient - known_gradient, alpha * squared(gradient) + beta * squared(u)

    def integrals(self, densities: Callable, size: int, degree: int) -> np.ndarray:
        """(cells, size) integrals of `densities(points, *self(points))`, steered by the first."""

        def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
            u, gradient, energy = self(points)
            integrals = points.integral(np.array(densities(points, u, gradient, energy))).T
            return integrals, integrals[:, 0] + ROUND_OFF * points.integral(energy)

        physical = ~self.problem._materials.absorbing
        cells, narrow = self.problem.domain.cells, any(source.varies for source in self.problem._sources)
        return integrate(
            cells,
            physical,
            integrand,
            size,
            2 * degree + 4,
            tolerance=TOLERANCE[cells.dim],
            search=narrow,
            steer=1,
        ).real


def errors(estimate: Estimate, u: Datum, grad_u: Callable) -> Errors:
    """Compare an estimate and its solution with the exact total field and its gradient. Collective.

    The quadrature adapts to singularities, and leaves out absorbing layers.
    """
    solution = checks.instance(estimate, "estimate", Estimate).solution
    problem, materials, comm = solution.problem, solution.problem._materials, solution.problem.domain.comm
    exact = _Exact(problem, u, grad_u)
    delivered, u_h = Delivered(estimate), solution._u.remainder()

    def densities(
        points: Points, u: np.ndarray, gradient: np.ndarray, energy: np.ndarray
    ) -> list[np.ndarray]:
        (alpha, beta), rho = materials.weights(points), materials.medium_at(points)[0]
        (nu, q_h), lost = delivered.remainder(points), delivered.lost(points, known_pair(problem, points))
        e_nu, e_q = u - nu, -gradient / rho - q_h
        of_u, of_nu, of_q = squared(u - points.values(u_h[points.index])), squared(e_nu), squared(e_q)
        h1 = alpha * squared(gradient - points.gradient(delivered.nu[points.index])) + beta * of_nu
        relative = (
            energy_density(problem, points, e_nu + lost[0], e_q + lost[1]),
            energy * audible(problem, points),
        )
        return [h1 + beta * of_u + of_q / alpha, of_u, of_q, of_nu, h1, *relative]

    with stage("errors"):
        cellwise = exact.integrals(densities, 7, solution.degree + 1)
        jumps = _jumps(problem, exact, delivered.nu, solution.degree + 1)
    cellwise[:, 0] += jumps
    sums = parallel.total(comm, np.append(cellwise.sum(axis=0), jumps.sum()))
    total, u_l2, q_l2, nu_l2, nu_h1, error, size, nu_jump = np.sqrt(sums).tolist()
    e_K = cell_function(problem.domain, np.sqrt(cellwise[:, 0]), "errors")
    return Errors(
        u_l2, q_l2, nu_l2, nu_h1, nu_jump, total, ratio(estimate.eta, total), ratio(error, size), e_K
    )


def saturation(estimate: Estimate, u: Datum, grad_u: Callable) -> float:
    """|u - theta|_1 / |u - nu|_1, which the paper's reliability bound assumes to stay below 1. Collective."""
    solution = checks.instance(estimate, "estimate", Estimate).solution
    fields = (
        estimate._nu.remainder(),
        galerkin_field(solution, estimate.variant, solution.degree + 2).remainder(),
    )

    def densities(points: Points, u: np.ndarray, gradient: np.ndarray, _: np.ndarray) -> list[np.ndarray]:
        alpha, beta = solution.problem._materials.weights(points)
        own = [field[points.index] for field in fields]
        return [
            alpha * squared(gradient - points.gradient(w)) + beta * squared(u - points.values(w)) for w in own
        ]

    integrals = _Exact(solution.problem, u, grad_u).integrals(densities, 2, solution.degree + 2)
    of_nu, of_theta = np.sqrt(parallel.total(solution.problem.domain.comm, integrals.sum(axis=0))).tolist()
    return ratio(of_theta, of_nu)


def _jumps(problem: Problem, exact: _Exact, nu: np.ndarray, degree: int) -> np.ndarray:
    """Each cell's |[u - nu]|^2 / h_F on inner and Dirichlet facets, and omega^2 h_F |u - nu|^2 on Robin."""
    cells, materials, boundary = problem.domain.cells, problem._materials, problem._boundary
    physical = ~materials.absorbing[:, None] & np.ones_like(cells.exterior)
    exactness = 2 * degree + 8
    error = np.zeros((*physical.shape, len(reference.gauss(cells.dim - 1, exactness).weights)), dtype=complex)
    with parallel.together(cells.comm):
        for points in facet_points(cells, exactness, physical):
            own, facet = points.index, points.rule.facet
            error[own, facet] = -points.values(nu[own]) - known_sum(problem._known, points)[0]
        for points in facet_points(cells, exactness, physical & cells.exterior):
            error[points.index, points.rule.facet] += exact.u(points)
    inner = cells.both_sides(physical.astype(float)) == 2
    error = np.where(inner[..., None], 2 * error - cells.both_sides(error), error)

    rho = np.abs(materials.density)[:, None] * physical
    alpha = (1 + inner) / np.maximum(cells.both_sides(rho), 1e-300)  # The harmonic mean across an interface.
    h_F = np.stack(
        [diameters(cells.vertices[:, corners]) for corners in reference.facet_vertices(cells.dim)], axis=1
    )
    weight = alpha * (
        (inner | boundary.dirichlet) / h_F + boundary.robin * np.abs(materials.wavenumber[:, None]) ** 2 * h_F
    )
    jumps = np.zeros(cells.count)
    for points in facet_points(cells, exactness, physical):
        own, facet = points.index, points.rule.facet
        jumps[own] += weight[own, facet] * points.integral(squared(error[own, facet]))
    return jumps

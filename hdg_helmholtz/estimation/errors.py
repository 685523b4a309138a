"""True errors against an exact solution, in the paper's norms."""

from collections.abc import Callable
from dataclasses import dataclass, field

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.arithmetic import quotients, ratio
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.fields import known_pair
from hdg_helmholtz.discretization.functions import cell_function
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.norms import PostprocessedPair, cutoff, energy_density
from hdg_helmholtz.estimation.postprocessing import galerkin_field
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import diameters
from hdg_helmholtz.geometry.points import Points, facet_points, squared
from hdg_helmholtz.geometry.positions import call, padded
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.data import Datum, EvaluatedDatum
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.timing import stage

ERROR_TOLERANCE = {2: 1e-5, 3: 5e-3}  # Of the coarser of two rules. A singular edge makes digits dear.
ERROR_ROUND_OFF = 1e-13  # Of the field's squared norm: quadrature does not chase the noise below this.
# The degrees that the rules have beyond the polynomials' needs: at first in cells, and for good on facets.
FIRST_DEGREE, JUMP_DEGREE = 4, 8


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

    def __init__(self, on_mesh: ProblemOnMesh, u: Datum, grad_u: Callable) -> None:
        if not callable(grad_u):
            raise InputError(f"grad_u must be a function of x, not {grad_u!r}.")
        self.on_mesh, self.grad_u = on_mesh, grad_u
        self.u = EvaluatedDatum(u, on_mesh.materials.frequency, "The exact u")

    def __call__(self, points: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the remainder, its gradient, and the total field's energy density."""
        u = self.u(points) + np.zeros(points.shape)
        gradient = call(self.grad_u, "grad_u", padded(points.x), components=points.dim).reshape(
            points.x.shape
        )
        known, known_gradient = known_sum(self.on_mesh.known, points)
        alpha, beta = self.on_mesh.materials.weights(points)
        return u - known, gradient - known_gradient, alpha * squared(gradient) + beta * squared(u)

    def integrals(self, densities: Callable, size: int, degrees: Degrees) -> np.ndarray:
        """Integrate `densities(points, *self(points))` over each cell, adapting to the first."""

        def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
            u, gradient, energy = self(points)
            integrals = points.integral(np.array(densities(points, u, gradient, energy))).T
            return integrals, integrals[:, 0] + ERROR_ROUND_OFF * points.integral(energy)

        cells, narrow = self.on_mesh.cells, any(source.varies for source in self.on_mesh.sources)
        integrals = np.zeros((cells.count, size))
        for degree, own in degrees.groups(~self.on_mesh.materials.absorbing):
            exactness, tolerance = 2 * degree + FIRST_DEGREE, ERROR_TOLERANCE[cells.dim]
            integrals += integrate(
                cells, own, integrand, size, exactness, tolerance=tolerance, search=narrow, steer=1
            ).real
        return integrals


def errors(estimate: Estimate, u: Datum, grad_u: Callable) -> Errors:
    """Compare an estimate and its solution with the exact total field and its gradient. Collective.

    The quadrature adapts to singularities, and leaves out absorbing layers.
    """
    solution = checks.instance(estimate, "estimate", Estimate).solution
    on_mesh = solution.problem.on_mesh
    materials, comm = on_mesh.materials, on_mesh.comm
    exact = _Exact(on_mesh, u, grad_u)
    pair, u_h = PostprocessedPair(estimate), solution.split_u.remainder()

    def densities(
        points: Points, u: np.ndarray, gradient: np.ndarray, energy: np.ndarray
    ) -> list[np.ndarray]:
        (alpha, beta), rho = materials.weights(points), materials.medium_at(points)[0]
        (nu, q_h), missed = pair.remainder(points), pair.projection_error(points, known_pair(on_mesh, points))
        e_nu, e_q = u - nu, -gradient / rho - q_h
        p = solution.cell_degrees.of_cells[points.index].max()
        of_u, of_nu, of_q = squared(u - points.values(points.take(u_h, p))), squared(e_nu), squared(e_q)
        h1 = alpha * squared(gradient - points.gradient(points.take(pair.nu, p + 1))) + beta * of_nu
        relative = (
            energy_density(on_mesh, points, e_nu + missed[0], e_q + missed[1]),
            energy * cutoff(on_mesh, points),
        )
        return [h1 + beta * of_u + of_q / alpha, of_u, of_q, of_nu, h1, *relative]

    with stage("errors"):
        cellwise = exact.integrals(densities, 7, solution.cell_degrees + 1)
        jumps = _jumps(on_mesh, exact, pair.nu, solution.degree + 1)
    cellwise[:, 0] += jumps
    sums = parallel.total(comm, np.append(cellwise.sum(axis=0), jumps.sum()))
    total, u_l2, q_l2, nu_l2, nu_h1, error, size, nu_jump = np.sqrt(sums).tolist()
    e_K = cell_function(on_mesh.domain, np.sqrt(cellwise[:, 0]), "errors")
    return Errors(
        u_l2, q_l2, nu_l2, nu_h1, nu_jump, total, ratio(estimate.eta, total), ratio(error, size), e_K
    )


def saturation(estimate: Estimate, u: Datum, grad_u: Callable) -> float:
    """Return |u - theta|_1 / |u - nu|_1, which the paper assumes to stay below 1. Collective."""
    solution = checks.instance(estimate, "estimate", Estimate).solution
    fields = (
        estimate.split_nu.remainder(),
        galerkin_field(solution, estimate.variant, solution.degree + 2).remainder(),
    )

    def densities(points: Points, u: np.ndarray, gradient: np.ndarray, _: np.ndarray) -> list[np.ndarray]:
        alpha, beta = solution.problem.on_mesh.materials.weights(points)
        own = [field[points.index] for field in fields]
        return [
            alpha * squared(gradient - points.gradient(w)) + beta * squared(u - points.values(w)) for w in own
        ]

    integrals = _Exact(solution.problem.on_mesh, u, grad_u).integrals(densities, 2, solution.cell_degrees + 2)
    of_nu, of_theta = np.sqrt(parallel.total(solution.problem.domain.comm, integrals.sum(axis=0))).tolist()
    return ratio(of_theta, of_nu)


def _jumps(on_mesh: ProblemOnMesh, exact: _Exact, nu: np.ndarray, degree: int) -> np.ndarray:
    """Return each cell's squared jump seminorm of u - nu.

    It has |[u - nu]|^2 / h_F on inner and Dirichlet facets, and omega^2 h_F |u - nu|^2 on Robin facets.
    """
    cells, materials, boundary = on_mesh.cells, on_mesh.materials, on_mesh.boundary
    physical = cells.sides_of(~materials.absorbing)
    exactness = 2 * degree + JUMP_DEGREE
    error = np.zeros((*physical.shape, len(reference.gauss(cells.dim - 1, exactness).weights)), dtype=complex)
    with parallel.together(cells.comm):
        for points in facet_points(cells, exactness, physical):
            own, facet = points.index, points.rule.facet
            error[own, facet] = -points.values(nu[own]) - known_sum(on_mesh.known, points)[0]
        for points in facet_points(cells, exactness, physical & boundary.walls):
            error[points.index, points.rule.facet] += exact.u(points)
    shared = cells.both_sides(physical.astype(float)) == 2
    inner = shared & ~boundary.inner
    error = np.where(inner[..., None], 2 * error - cells.both_sides(error), error)

    rho = np.where(physical, np.abs(materials.density)[:, None], 0)
    alpha = quotients(
        np.where(shared, 2, 1), cells.both_sides(rho)
    )  # One over the mean density of the sides.
    h_F = np.stack(
        [diameters(cells.vertices[:, corners]) for corners in reference.facet_vertices(cells.dim)], axis=1
    )
    on_robin = np.where(boundary.robin, np.abs(materials.wavenumber[:, None]) ** 2 * h_F, 0)
    weight = alpha * np.where(inner | boundary.dirichlet, 1 / h_F, on_robin)
    jumps = np.zeros(cells.count)
    for points in facet_points(cells, exactness, physical):
        own, facet = points.index, points.rule.facet
        jumps[own] += weight[own, facet] * points.integral(squared(error[own, facet]))
    return jumps

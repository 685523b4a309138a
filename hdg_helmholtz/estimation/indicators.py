"""The minimum-residual postprocessing and its error indicators,

    eta_K^2 = |r|_1^2 + alpha |rho q_h + grad nu|^2 + beta |u_h - nu|^2,

where alpha = 1 and beta = omega^2 in the paper's problem.

An error inside a PML matters mostly by what it reflects, which is of second order. So there eta_K is
multiplied by the cell's own relative error, and by the damping on the way back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import dolfinx
import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.fields import SplitField, split_pressure
from hdg_helmholtz.discretization.functions import cell_function, cell_values
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.postprocessing import MORE, checked_variant, solve_locally
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import Points, chunks, squared
from hdg_helmholtz.model.materials import Materials
from hdg_helmholtz.timing import stage

SPILL = 0.01  # The share of a PML cell's error that its neighbours feel, as measured on scatterers.


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solution's postprocessed field and error indicators.

    Attributes:
        indicators: eta_K, as a DG0 Function.
        eta: Their root sum of squares. It is blind to pollution: `assess` gives the size of the error.
        split_nu, split_residual: nu with its known part, and r.
        undamped: eta_K without the damping on the way out of a PML.
        plain: eta_K with no allowance for a PML at all.
    """

    solution: Solution
    variant: str
    eta: float
    indicators: dolfinx.fem.Function = field(repr=False)
    split_nu: SplitField = field(repr=False)
    split_residual: SplitField = field(repr=False)
    undamped: np.ndarray = field(repr=False)
    plain: np.ndarray = field(repr=False)

    @property
    def nu(self) -> dolfinx.fem.Function:
        """The postprocessed total field, of degree p + 1."""
        return self.split_nu.function

    @property
    def residual(self) -> dolfinx.fem.Function:
        """The Riesz representative r, of degree p + 2."""
        return self.split_residual.function

    @property
    def eta_K(self) -> np.ndarray:
        """The indicator of each of this rank's cells."""
        return cell_values(self.solution.problem.domain, self.indicators)

    def complete(self) -> Self:
        """Make all Functions now, so that a user may look at them on one rank alone. Collective."""
        self.solution.complete()
        with stage("estimate"):
            _ = self.nu, self.residual
        return self


def estimate(solution: Solution, variant: str = "plus") -> Estimate:
    """Postprocess a solution cell by cell, and compute its error indicators. Collective.

    Args:
        variant: "plus" or "minus", the sign of the mass term in the paper's b.
    """
    (estimated,) = estimates([solution], checked_variant(solution, variant))
    return estimated.complete()


def estimates(solutions: Sequence[Solution], variant: str = "plus") -> list[Estimate]:
    """Estimate solutions of one operator, which share the cells' matrices. Collective."""
    with stage("estimate"):
        (r, nu), of_residuals = solve_locally(solutions, forms.minimum_residual, MORE, variant)
        return [_with_mismatch(*each, variant) for each in zip(solutions, r, nu, of_residuals)]


def _with_mismatch(
    solution: Solution, r: np.ndarray, nu: np.ndarray, eta_squared: np.ndarray, variant: str
) -> Estimate:
    """Add the other two terms of eta_K^2 to that of the residual."""
    on_mesh, degrees = solution.problem.on_mesh, solution.cell_degrees
    domain, materials = on_mesh.domain, on_mesh.materials
    q, u = solution.split_q.remainder(), solution.split_u.remainder()
    layer_factors = np.ones(len(u))

    def add_mismatch(item: tuple[int, Points]) -> None:
        p, points = item
        own, at = points.index, materials.coefficients(points)

        def squared_norm(values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            return points.integral(at["alpha"] * squared(gradient) + at["beta"] * squared(values))

        own_nu, own_u = points.take(nu, p + 1), points.take(u, p)
        flux, mismatch = points.values(points.take(q, p)), points.gradient(own_nu)
        if (in_layer := materials.absorbing[own]).any():
            of_nu = squared_norm(points.values(own_nu), mismatch)
        for i, j in np.argwhere(at["rho"].any(axis=(2, 3))):
            mismatch[i] += at["rho"][i, j] * flux[j]
        own_nu[:, : own_u.shape[1]] -= own_u
        eta_squared[own] += squared_norm(points.values(own_nu), mismatch)
        if in_layer.any():
            relative = quotients(eta_squared[own], eta_squared[own] + of_nu)
            layer_factors[own] = np.where(in_layer, np.maximum(np.sqrt(relative), SPILL), 1)

    with parallel.together(domain.comm):
        parallel.threaded(add_mismatch, _points(materials, degrees))
    plain = np.sqrt(np.maximum(eta_squared, 0))
    eta_K = plain * layer_factors * materials.decay()
    return Estimate(
        solution,
        variant,
        parallel.norm(domain.comm, eta_K),
        cell_function(domain, eta_K, "indicators"),
        split_pressure(on_mesh, degrees + 1, nu, "nu"),
        SplitField(domain, r, None, "residual"),
        plain * layer_factors,
        plain,
    )


def _points(materials: Materials, degrees: Degrees) -> Iterator[tuple[int, Points]]:
    """Yield points that integrate the square of nu, with the degree of their cells."""
    cells, general = degrees.cells, materials.general
    yield from degrees.points(lambda p: 2 * p + 2, general)
    for p, plain in degrees.groups(~general):
        for points in chunks(cells, np.flatnonzero(plain), reference.parseval(cells.dim, p + 1)):
            yield p, points

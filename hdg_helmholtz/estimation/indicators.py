"""The minimum-residual postprocessing and its error indicators,

    eta_K^2 = |r|_1^2 + alpha |rho q_h + grad nu|^2 + beta |u_h - nu|^2,

where alpha = 1 and beta = omega^2 in the paper's problem.

An error inside a PML matters mostly by what it reflects, which is of second order. So there eta_K is
multiplied by the cell's own relative error, and by the damping on the way back.
"""

from dataclasses import dataclass, field

import dolfinx
import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.fields import Split, known_parts
from hdg_helmholtz.discretization.functions import cell_function, cell_values, to_function
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.postprocessing import checked_variant, solve_locally
from hdg_helmholtz.geometry.points import Points, cell_points, squared
from hdg_helmholtz.timing import stage

SPILL = 0.01  # The share of a PML cell's error that its neighbours feel, as measured on scatterers.


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solution's postprocessed field and error indicators.

    Attributes:
        residual: The Riesz representative r, of degree p + 2.
        indicators: eta_K, as a DG0 Function.
        eta: Their root sum of squares. It is blind to pollution: `assess` gives the size of the error.
    """

    solution: Solution
    variant: str
    eta: float
    residual: dolfinx.fem.Function = field(repr=False)
    indicators: dolfinx.fem.Function = field(repr=False)
    _nu: Split = field(repr=False)
    _undamped: np.ndarray = field(repr=False)  # eta_K without the damping on the way out of a PML.

    @property
    def nu(self) -> dolfinx.fem.Function:
        """The postprocessed total field, of degree p + 1."""
        return self._nu.function

    @property
    def _eta_K(self) -> np.ndarray:
        return cell_values(self.solution.problem.domain, self.indicators)


def estimate(solution: Solution, variant: str = "plus") -> Estimate:
    """Postprocess a solution cell by cell, and compute its error indicators. Collective.

    Args:
        variant: "plus" or "minus", the sign of the mass term in the paper's b.
    """
    with stage("estimate"):
        variant = checked_variant(solution, variant)
        problem, p = solution.problem, solution.degree
        domain, materials = problem.domain, problem._materials
        q, u = solution._q.remainder(), solution._u.remainder()
        (r, nu), eta_squared = solve_locally(solution, q, u, forms.minimum_residual, [p + 2, p + 1], variant)

        def add_mismatch(points: Points) -> None:
            own, at = points.index, materials.coefficients(points)
            difference = nu[own]
            difference[:, : u.shape[1]] -= u[own]
            flux, slope = points.values(q[own]), points.gradient(nu[own])
            for i, j in np.argwhere(at["rho"].any(axis=(2, 3))):
                slope[i] += at["rho"][i, j] * flux[j]
            density = at["alpha"] * squared(slope) + at["beta"] * squared(points.values(difference))
            eta_squared[own] += points.integral(density)
            if (layer := materials.absorbing[own]).any():
                size = at["alpha"] * squared(points.gradient(nu[own])) + at["beta"] * squared(
                    points.values(nu[own])
                )
                relative = eta_squared[own] / (eta_squared[own] + points.integral(size) + 1e-300)
                eta_squared[own] *= np.where(layer, np.maximum(relative, SPILL**2), 1)

        with parallel.together(domain.comm):
            parallel.threaded(add_mismatch, cell_points(domain.cells, 2 * p + 2))
        undamped = np.sqrt(np.maximum(eta_squared, 0))
        eta_K = undamped * materials.decay()
        return Estimate(
            solution,
            variant,
            float(np.sqrt(domain.comm.allreduce(eta_K @ eta_K))),
            to_function(domain, r, "residual"),
            cell_function(domain, eta_K, "indicators"),
            Split.of(problem.domain, nu, known_parts(problem, p + 1)[1], "nu"),
            undamped,
        )

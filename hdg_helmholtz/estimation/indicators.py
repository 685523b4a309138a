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
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.fields import SplitField, known_parts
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
        split_nu: nu with its known part.
        undamped: eta_K without the damping on the way out of a PML.
    """

    solution: Solution
    variant: str
    eta: float
    residual: dolfinx.fem.Function = field(repr=False)
    indicators: dolfinx.fem.Function = field(repr=False)
    split_nu: SplitField = field(repr=False)
    undamped: np.ndarray = field(repr=False)

    @property
    def nu(self) -> dolfinx.fem.Function:
        """The postprocessed total field, of degree p + 1."""
        return self.split_nu.function

    @property
    def eta_K(self) -> np.ndarray:
        """The indicator of each of this rank's cells."""
        return cell_values(self.solution.problem.domain, self.indicators)


def estimate(solution: Solution, variant: str = "plus") -> Estimate:
    """Postprocess a solution cell by cell, and compute its error indicators. Collective.

    Args:
        variant: "plus" or "minus", the sign of the mass term in the paper's b.
    """
    with stage("estimate"):
        variant = checked_variant(solution, variant)
        on_mesh, p = solution.problem.on_mesh, solution.degree
        domain, materials = on_mesh.domain, on_mesh.materials
        q, u = solution.split_q.remainder(), solution.split_u.remainder()
        (r, nu), eta_squared = solve_locally(solution, q, u, forms.minimum_residual, [p + 2, p + 1], variant)

        def add_mismatch(points: Points) -> None:
            own, at = points.index, materials.coefficients(points)

            def squared_norm(values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
                return points.integral(at["alpha"] * squared(gradient) + at["beta"] * squared(values))

            difference = nu[own]
            difference[:, : u.shape[1]] -= u[own]
            flux, flux_mismatch = points.values(q[own]), points.gradient(nu[own])
            for i, j in np.argwhere(at["rho"].any(axis=(2, 3))):
                flux_mismatch[i] += at["rho"][i, j] * flux[j]
            eta_squared[own] += squared_norm(points.values(difference), flux_mismatch)
            if (in_layer := materials.absorbing[own]).any():
                of_nu = squared_norm(points.values(nu[own]), points.gradient(nu[own]))
                relative = quotients(eta_squared[own], eta_squared[own] + of_nu)
                eta_squared[own] *= np.where(in_layer, np.maximum(relative, SPILL**2), 1)

        with parallel.together(domain.comm):
            parallel.threaded(add_mismatch, cell_points(domain.cells, 2 * p + 2))
        undamped = np.sqrt(np.maximum(eta_squared, 0))
        eta_K = undamped * materials.decay()
        return Estimate(
            solution,
            variant,
            parallel.norm(domain.comm, eta_K),
            to_function(domain, r, "residual"),
            cell_function(domain, eta_K, "indicators"),
            SplitField.of(domain, nu, known_parts(on_mesh, p + 1)[0], "nu"),
            undamped,
        )

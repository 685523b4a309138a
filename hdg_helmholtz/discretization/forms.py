"""The method, as UFL forms. Change them here, and every solve follows.

The unknowns are the flux q and the field u on broken spaces, and the trace u_hat on the facets. With
rho = 1 and kappa = omega^2 these are the paper's equations, the first one negated for symmetry. Their
right-hand sides are (f, w) and <g, mu>.
"""

from dataclasses import dataclass

import ufl
from ufl import div, dot, grad, inner


@dataclass(frozen=True)
class Symbols:
    """What a form may use besides its arguments."""

    dx: ufl.Measure  # The cell.
    dK: ufl.Measure  # Its whole boundary.
    n: ufl.FacetNormal
    rho: ufl.Coefficient  # The density; a matrix, because a PML makes it anisotropic.
    kappa: ufl.Coefficient  # omega^2 / (rho c^2).
    tau: ufl.Coefficient
    admittance: ufl.Coefficient  # i omega / Z on Robin and Transfer facets, and 0 on all others.
    alpha: ufl.Coefficient  # 1 / |rho|, the weight of gradients in norms.
    beta: ufl.Coefficient  # |kappa|, the weight of values.


def hdg(s: Symbols, trials: tuple, tests: tuple) -> ufl.Form:
    """A cell's two equations, and its share in the continuity of the numerical flux."""
    (q, u, u_hat), (v, w, mu) = trials, tests
    penalty = s.tau * (u - u_hat)
    flux_law = (inner(s.rho * q, v) - inner(u, div(v))) * s.dx + inner(u_hat, dot(v, s.n)) * s.dK
    balance = inner(div(q) - s.kappa * u, w) * s.dx + inner(penalty, w) * s.dK
    continuity = -inner(dot(q, s.n) + penalty, mu) * s.dK
    return -flux_law + balance + continuity


def robin(s: Symbols, trials: tuple, tests: tuple) -> ufl.Form:
    """What a Robin condition adds to the continuity equation. For a Transfer, u_hat is the trace's jump."""
    (u_hat,), (mu,) = trials, tests
    return inner(s.admittance * u_hat, mu) * s.dK


def b(s: Symbols, sign: int, a: ufl.Argument, v: ufl.Argument) -> ufl.Form:
    """The paper's b+ or b-. With the plus sign it is the inner product (a, v)_1 as well."""
    return (s.alpha * inner(grad(a), grad(v)) + sign * s.beta * inner(a, v)) * s.dx


def g(s: Symbols, sign: int, q: ufl.Argument, u: ufl.Argument, v: ufl.Argument) -> ufl.Form:
    """The right-hand side that the HDG pair (q, u) gives the postprocessing."""
    return (-s.alpha * inner(s.rho * q, grad(v)) + sign * s.beta * inner(u, v)) * s.dx


def minimum_residual(s: Symbols, trials: tuple, tests: tuple, sign: int) -> ufl.Form:
    """The saddle point for the residual r, of degree p + 2, and the field nu, of degree p + 1."""
    (r, nu, q, u), (v, z) = trials, tests
    return b(s, +1, r, v) + b(s, sign, nu, v) - g(s, sign, q, u, v) + b(s, sign, r, z)


def galerkin(s: Symbols, trials: tuple, tests: tuple, sign: int) -> ufl.Form:
    """Appendix B's postprocessing at degree p + 1, and the saturation assumption's theta at p + 2."""
    (theta, q, u), (v,) = trials, tests
    return b(s, sign, theta, v) - g(s, sign, q, u, v)

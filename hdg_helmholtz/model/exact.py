"""Exact solutions, for tests and convergence studies. Their `u` and `grad_u` suit `errors`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model import sources
from hdg_helmholtz.model.green import green

__all__ = ["Exact", "corner", "cylinder", "plane_wave", "point_source", "sphere"]

LARGEST_KA = 1000  # The series of a scatterer takes more than k * radius terms, and is refused from here on.
LEAST_RADIUS = 1e-12  # Of the scatterer's radius: it stands in for r = 0, by which the series would divide.


@dataclass(frozen=True)
class Exact:
    """A field and its gradient, as functions of (3, m) positions.

    Attributes:
        far_field: For a scatterer, F as a function of the angle from the direction of incidence.
    """

    u: Callable[[np.ndarray], np.ndarray]
    grad_u: Callable[[np.ndarray], np.ndarray]
    far_field: Callable[[np.ndarray], np.ndarray] | None = None

    def neumann(self, x: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the Neumann datum for a density of 1."""
        return (self.grad_u(x) * n).sum(axis=0)

    def robin(self, omega: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Return the Robin datum for a density and a speed of 1."""
        return lambda x, n: self.neumann(x, n) + 1j * omega * self.u(x)


def plane_wave(omega: complex, direction: Sequence[float]) -> Exact:
    """Return the paper's exp(+i omega d.x), which travels along -d."""
    wavevector = -omega * checks.direction(direction, "direction")
    return Exact(lambda x: np.exp(-1j * (wavevector @ x)), lambda x: sources.plane_wave(wavevector, x)[1])


def point_source(k: complex, position: Sequence[float]) -> Exact:
    """Return the free-space field of a unit source at a density of 1, in the dimension of `position`."""
    dim, pole = len(position), checks.vector(position, "position")[:, None]
    return Exact(
        lambda x: green(k, (x - pole)[:dim])[0],
        lambda x: np.pad(green(k, (x - pole)[:dim])[1], ((0, 3 - dim), (0, 0))),
    )


def corner(omega: float) -> Exact:
    """Return J_{2/3}(omega r) sin(2/3 (phi - pi/2)).

    It vanishes on the re-entrant edges of `shapes.l_shape`.
    """
    from scipy import special

    def polar(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The branch cut lies in the missing quadrant, away from its edges.
        return np.hypot(x[0], x[1]), (np.arctan2(x[1], x[0]) - np.pi / 4) % (2 * np.pi) + np.pi / 4

    def u(x: np.ndarray) -> np.ndarray:
        r, phi = polar(x)
        return special.jv(2 / 3, omega * r) * np.sin(2 / 3 * (phi - np.pi / 2))

    def grad_u(x: np.ndarray) -> np.ndarray:
        r, phi = polar(x)
        bessel, angle = special.jv(2 / 3, omega * r) * 2 / 3 / r, 2 / 3 * (phi - np.pi / 2)
        radial = (bessel - omega * special.jv(5 / 3, omega * r)) * np.sin(angle)
        gradient = (radial + 1j * bessel * np.cos(angle)) * np.exp(1j * phi)
        return np.array([gradient.real, gradient.imag, 0 * r])

    return Exact(u, grad_u)


def cylinder(
    k: float, radius: float, kind: str = "hard", *, speed: complex = 1.0, density: complex = 1.0
) -> Exact:
    """Return the total field of exp(-i k x) around a circle at the origin.

    Args:
        kind: "hard", "soft" or "fluid".
        speed, density: Of a fluid scatterer, relative to its surroundings.
    """
    return _scatterer(2, k, radius, kind, speed, density)


def sphere(
    k: float, radius: float, kind: str = "hard", *, speed: complex = 1.0, density: complex = 1.0
) -> Exact:
    """Return the total field of exp(-i k x) around a sphere at the origin.

    The arguments are those of `cylinder`.
    """
    return _scatterer(3, k, radius, kind, speed, density)


def _scatterer(dim: int, k: float, radius: float, kind: str, speed: complex, density: complex) -> Exact:
    """Return the series solution for a plane wave that meets a circle or a sphere."""
    from scipy import special

    kind, ka = checks.one_of(kind, "kind", ("hard", "soft", "fluid")), k * radius
    if not 0 < ka < LARGEST_KA:
        raise InputError(f"The series needs 0 < k * radius < {LARGEST_KA}, not {ka}.")
    n = np.arange(ceil(ka + 8 * ka ** (1 / 3) + 8))[:, None]
    incident = (-1j) ** n * (np.where(n == 0, 1, 2) if dim == 2 else 2 * n + 1)

    def radial(bessel: Callable, z: np.ndarray | complex) -> tuple[np.ndarray, np.ndarray]:
        """Return the cylindrical or spherical functions of all orders, and their derivatives."""
        values = bessel(np.arange(len(n) + 1)[:, None] + dim / 2 - 1, z) * (np.pi / 2 / z) ** (dim / 2 - 1)
        return values[:-1], n / z * values[:-1] - values[1:]

    def angular(cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Chebyshev or Legendre polynomials, and their derivatives."""
        if dim == 2:
            return special.eval_chebyt(n, cosine), n * special.eval_chebyu(n - 1, cosine)
        return special.eval_legendre(n, cosine), special.eval_gegenbauer(n - 1, 1.5, cosine)

    j, dj = radial(special.jv, ka)
    h, dh = radial(special.hankel2, ka)
    w, dw = radial(special.jv, ka / speed)
    # On the surface, a * u = b * du/dr.
    a, b = {"hard": (0, 1), "soft": (1, 0), "fluid": (dw / (speed * density), w)}[kind]
    outgoing = -incident * (a * j - b * dj) / (a * h - b * dh)
    inner = (incident * j + outgoing * h) / w

    def field(x: np.ndarray) -> np.ndarray:
        """Return u in the first row, and its gradient in the other three."""
        x = x * (np.arange(3) < dim)[:, None]
        r = np.maximum(np.linalg.norm(x, axis=0), LEAST_RADIUS * radius)
        within, result = (r < radius) & (kind == "fluid"), np.zeros((4, len(r)), dtype=complex)
        for part, weights, bessel, wavenumber in (
            (~within, outgoing, special.hankel2, k),
            (within, inner, special.jv, k / speed),
        ):
            outward = x[:, part] / r[part]
            (R, dR), (P, dP) = radial(bessel, wavenumber * r[part]), angular(outward[0])
            turning = (np.eye(3)[:, :1] - outward[0] * outward) / r[part]
            result[0, part] = (weights * R * P).sum(axis=0)
            result[1:, part] = wavenumber * (weights * dR * P).sum(axis=0) * outward
            result[1:, part] += (weights * R * dP).sum(axis=0) * turning
        result[:2] += ~within * np.exp(-1j * k * x[0]) * np.array([[1], [-1j * k]])
        return result

    def far_field(angles: np.ndarray) -> np.ndarray:
        factor = np.sqrt(2j / (np.pi * k)) if dim == 2 else 1j / k
        return factor * (outgoing * 1j**n * angular(np.cos(np.atleast_1d(angles)))[0]).sum(axis=0)

    return Exact(lambda x: field(x)[0], lambda x: field(x)[1:], far_field)

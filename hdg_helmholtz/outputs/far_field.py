"""The far field, by Kirchhoff's integral over the open boundary of the physical region.

With the outward normal n and velocity v, and a constant C that depends on the dimension,

    F(d) = C * integral of exp(i k d.x) (i k d.n p + i omega rho v).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.locate import agreed_positions
from hdg_helmholtz.geometry.points import Points, facet_points
from hdg_helmholtz.model.known import uniform_medium
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.model.sources import Waves
from hdg_helmholtz.outputs.balance import radiated_power
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.surfaces import Surface, open_rim

AT_ONCE = 32  # Directions, each with its own exponential at every point.
# The rule has a degree for each radian across a cell, and so many more, up to a highest one.
EXTRA_DEGREE, HIGHEST_DEGREE = 6, 60
CLOSED = 1e-7  # Of its volume: how far the moments of a closed surface may be off, by rounded coordinates.


@dataclass(frozen=True, eq=False)
class FarField(Output):
    """F in each of (m, dim) directions.

    The scattered field tends to F exp(-i k r) / r in 3D, and to F exp(-i k r) / sqrt(r) in 2D, with r
    measured from the origin. A PML or an open boundary must enclose all scatterers and sources.

    Attributes:
        floor: A size of F. The default is a tenth of its root mean square over all directions.
    """

    FLOOR_SHARE = 0.1

    directions: Any

    def check(self, problem: Problem) -> None:
        self.unit_directions(problem)
        Enclosure(problem.on_mesh)

    def count(self, problem: Problem) -> int:
        return len(self.unit_directions(problem))

    def typical_size(self, solution: Solution) -> float:
        dim, impedance = solution.problem.domain.cells.dim, Enclosure(solution.problem.on_mesh).impedance
        return float(root_mean_square(dim, impedance, radiated_power(solution)))

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        d, enclosure = self.unit_directions(solution.problem), Enclosure(solution.problem.on_mesh)
        surface, cells, k = Surface(solution, enclosure.facets), solution.problem.domain.cells, enclosure.k
        F = np.zeros(len(d), dtype=complex)
        for points in surface.points(enclosure.exactness(k)):
            p, v = (values * points.dx for values in surface.values(points, scattered=True))
            dipoles = (enclosure.on_pressure * points.normal * p).reshape(cells.dim, -1)
            strengths = np.vstack([dipoles, enclosure.on_velocity * v.ravel()])
            for start in range(0, len(d), AT_ONCE):
                some = slice(start, start + AT_ONCE)
                sums = np.exp(1j * k * (d[some] @ points.x.reshape(cells.dim, -1))) @ strengths.T
                F[some] += (sums[:, :-1] * d[some]).sum(axis=1) + sums[:, -1]
        return parallel.total(cells.comm, F)

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """Return the load of plane waves that come in from the directions."""
        d, enclosure = self.unit_directions(solution.problem), Enclosure(solution.problem.on_mesh)
        waves = Waves(weights, -enclosure.k * d)

        def on_pressure(points: Points) -> np.ndarray:
            normal_derivative = (waves(points.x)[1] * points.normal).sum(axis=0)
            return enclosure.on_pressure * normal_derivative / (1j * enclosure.k)

        def on_velocity(points: Points) -> np.ndarray:
            return enclosure.on_velocity * waves(points.x)[0]

        return Surface(solution, enclosure.facets).adjoint_load(on_pressure, on_velocity)

    def unit_directions(self, problem: Problem) -> np.ndarray:
        d = agreed_positions(problem.domain, self.directions, "The directions")
        if not d.any(axis=1).all():
            raise InputError("A direction must not be the zero vector.")
        return d / np.linalg.norm(d, axis=1, keepdims=True)


class Enclosure:
    """The closed surface through which waves leave. Construction is collective, and refuses one with gaps.

    Attributes:
        facets: Its mask.
        k, density, impedance: The wavenumber, rho and rho c there.
        on_pressure, on_velocity: The factors C i k and C i omega rho of Kirchhoff's integral.
    """

    def __init__(self, on_mesh: ProblemOnMesh) -> None:
        self.facets, materials = open_rim(on_mesh), on_mesh.materials
        if not _is_closed(on_mesh, self.facets):
            raise InputError(
                "A far field needs a PML, or a Robin boundary without an impedance, all around. Here the "
                "open boundary is missing or has gaps; model the whole object, without planes of symmetry."
            )
        self._cells = on_mesh.cells
        rho, self.k = uniform_medium(materials, self.facets.any(axis=1) | materials.absorbing, "A far field")
        self.density, self.impedance = rho, rho * on_mesh.omega / self.k
        C = kirchhoff_constant(on_mesh.cells.dim, self.k)
        self.on_pressure, self.on_velocity = C * 1j * self.k, C * 1j * on_mesh.omega * rho

    def exactness(self, k: complex) -> Callable[[int], int]:
        """Return the function that gives the degree of the rule for that of a cell, up to this wavenumber."""
        cells = self._cells
        radians = parallel.largest(cells.comm, abs(k) * cells.diameters[self.facets.any(axis=1)])
        more = 2 * cells.geometric_order + EXTRA_DEGREE + int(radians)
        return lambda degree: min(degree + more, HIGHEST_DEGREE)


def kirchhoff_constant(dim: int, k: Any) -> Any:
    """Return C for one wavenumber or an array."""
    return 1 / (4 * np.pi) if dim == 3 else np.exp(-1j * np.pi / 4) / np.sqrt(8 * np.pi * k)


def root_mean_square(dim: int, impedance: Any, power: Any) -> Any:
    """Return that of F. Its square times the solid angle is 2 rho c times the radiated power."""
    return np.sqrt(abs(impedance * power) / (np.pi * (dim - 1)))


def around(angles: np.ndarray) -> np.ndarray:
    """Return the directions in the x-y plane that have these angles with the x axis."""
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])


def backward(problem: Problem) -> np.ndarray:
    """Return the direction from which the first incident wave comes."""
    return -checks.direction(problem.incident[0].direction, "direction")


def _is_closed(on_mesh: ProblemOnMesh, facets: np.ndarray) -> bool:
    """On a closed surface, the integral of n vanishes, and that of x n is the volume times the identity."""
    cells = on_mesh.cells
    moments, centre = np.zeros((cells.dim + 1, cells.dim)), (cells.lower + cells.upper) / 2
    for points in facet_points(cells, cells.dim * cells.geometric_order, facets):
        x = (points.x - centre[:, None, None]) / cells.extent
        moments += points.integral(np.array([np.ones(points.shape), *x])[:, None] * points.normal).sum(axis=2)
    moments = parallel.total(cells.comm, moments)
    volume = np.trace(moments[1:]) / cells.dim
    return bool(np.abs(moments - volume * np.eye(cells.dim + 1, cells.dim, -1)).max() < CLOSED * volume)

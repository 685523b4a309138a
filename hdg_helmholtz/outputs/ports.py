"""The plane waves that enter and leave through one end of a duct."""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.outputs.surfaces import Surface, one_side

PLANE = 0.98  # A port warns unless the plane wave has this share of the energy there.


def port_facets(on_mesh: ProblemOnMesh, where: Where) -> np.ndarray:
    """Return the mask of a port's facets. Collective."""
    mask = one_side(on_mesh, where)
    if parallel.anywhere(on_mesh.comm, mask & on_mesh.boundary.inner):
        raise InputError(f"{where!r} is an inner wall, and a port must be the end of a duct. Name that end.")
    return mask


class PortWaves:
    """The plane waves at one end of a duct, at one frequency or at many.

    Args:
        integrals: Those of the `densities` over the port.

    Attributes:
        amplitude, leaving: Those of the waves which enter and leave the domain: the means of (p -+ Z v) / 2.
        entering_power: The power of the first.
        net_power: The power that leaves, less that which enters.
    """

    INTEGRALS = 6

    def __init__(self, integrals: np.ndarray) -> None:
        square, net, p, Zv, admittance, self.area = integrals
        self.is_plane = abs(p) ** 2 + abs(Zv) ** 2 >= PLANE * (square * self.area).real
        self.amplitude, self.leaving = (p - Zv) / (2 * self.area), (p + Zv) / (2 * self.area)
        self.entering_power, self.net_power = abs(self.amplitude) ** 2 * admittance.real / 2, net.real / 2

    @staticmethod
    def densities(p: np.ndarray, v: np.ndarray, Z: np.ndarray) -> list[np.ndarray]:
        """Return the integrands, for the pressure, the outward velocity and rho c."""
        return [squared(p) + squared(Z * v), p * v.conj(), p, Z * v, 1 / Z, np.ones(1)]

    def warn_unless_plane(self, where: Where) -> None:
        if not self.is_plane:
            warn(
                f"The wave at {where!r} is not plane. Lengthen the duct, or stay below its cut-on frequency."
            )


class Port:
    """One end of a duct in a solution. Collective."""

    def __init__(self, solution: Solution, where: Where) -> None:
        self._materials = solution.problem.on_mesh.materials
        self.surface = Surface(solution, port_facets(solution.problem.on_mesh, where))

        def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
            return PortWaves.densities(p, v, self._materials.characteristic_impedance(points))

        self.waves = PortWaves(self.surface.integrals(densities, PortWaves.INTEGRALS))

    def adjoint_load(self, of_entering: complex, of_leaving: complex = 0) -> Loads:
        """Return the adjoint load of a sum of multiples of the two amplitudes."""
        on_p, on_Zv = ((of_leaving + sign * of_entering) / (2 * self.waves.area) for sign in (1, -1))
        return self.surface.adjoint_load(
            on_pressure=lambda points: np.full(points.shape, on_p),
            on_velocity=lambda points: on_Zv * self._materials.characteristic_impedance(points),
        )

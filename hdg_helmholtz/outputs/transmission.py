"""The transmission loss of a duct."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.surfaces import Surface, one_side

PLANE = 0.98  # A port warns unless the plane wave has this share of the energy there.
ANECHOIC = 0.01  # An outlet warns if it returns this share of the power, which is a tenth of the amplitude.


@dataclass(frozen=True, eq=False)
class TransmissionLoss(Output):
    """10 log10 of the power of the plane wave that enters the inlet, over what leaves the outlet.

    Its error is that of the amplitude ratio 10^(-loss / 20).

    Attributes:
        floor: An amplitude ratio. The default is 0.01, which is 40 dB.
    """

    FLOOR_SHARE, IS_ONE_NUMBER = 0.01, True

    inlet: Where
    outlet: Where

    def check(self, problem: Problem) -> None:
        on_mesh = problem.on_mesh
        entrance, way_out = one_side(on_mesh, self.inlet), one_side(on_mesh, self.outlet)
        closed = way_out & on_mesh.cells.exterior & ~on_mesh.boundary.robin
        if parallel.anywhere(on_mesh.comm, closed | (entrance & way_out)):
            raise InputError(
                f"The outlet {self.outlet!r} must be absorbing or lead into a PML, and be apart from the "
                "inlet."
            )

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return np.array([amplitude_ratio(*(port.waves for port in self._ports(solution)))])

    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        self.check(solution.problem)
        return self.in_decibels(*(port.waves for port in self._ports(solution)))

    def in_decibels(self, inlet: "PortWaves", outlet: "PortWaves") -> np.ndarray:
        """Return the loss at one frequency, and warn if the ports do not suit its definition."""
        for where, port in (self.inlet, inlet), (self.outlet, outlet):
            if not port.is_plane:
                warn(
                    f"The wave at {where!r} is not plane. Lengthen the duct, or stay below its cut-on "
                    "frequency."
                )
        if outlet.entering_power > ANECHOIC * abs(outlet.net_power):
            warn(f"The outlet {self.outlet!r} reflects, so this is not the duct's own loss. Make it absorb.")
        if not inlet.entering_power > 0 or not outlet.net_power > 0:
            raise InputError(
                f"No power passes from {self.inlet!r} to {self.outlet!r}. Drive the inlet, and let the "
                "outlet absorb."
            )
        return np.array([10 * np.log10(inlet.entering_power / outlet.net_power)])

    def typical_size(self, solution: Solution) -> float:
        return 1

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """The ratio T changes by T (dW / 2 W - Re(dA / A)), for the outlet's power W and the inlet's A."""
        inlet, outlet = self._ports(solution)
        weight = weights[0] * amplitude_ratio(inlet.waves, outlet.waves)
        of_inlet = inlet.amplitude_adjoint_load(-weight / (inlet.waves.amplitude or 1))
        return of_inlet + outlet.surface.outflow_adjoint_load(weight / (2 * outlet.waves.net_power or 1))

    def _ports(self, solution: Solution) -> tuple["Port", "Port"]:
        return Port(solution, self.inlet), Port(solution, self.outlet)


class PortWaves:
    """The plane waves at one end of a duct, at one frequency or at many.

    Args:
        integrals: Those of the `densities` over the port.

    Attributes:
        amplitude: That of the wave which enters the domain: the mean of (p - rho c v) / 2.
        entering_power: The power of that wave.
        net_power: The power that leaves, less that which enters.
    """

    INTEGRALS = 6

    def __init__(self, integrals: np.ndarray) -> None:
        square, net, p, Zv, admittance, self.area = integrals
        self.is_plane = abs(p) ** 2 + abs(Zv) ** 2 >= PLANE * (square * self.area).real
        self.amplitude = (p - Zv) / (2 * self.area)
        self.entering_power, self.net_power = abs(self.amplitude) ** 2 * admittance.real / 2, net.real / 2

    @staticmethod
    def densities(p: np.ndarray, v: np.ndarray, Z: np.ndarray) -> list[np.ndarray]:
        """Return the integrands, for the pressure, the outward velocity and rho c."""
        return [squared(p) + squared(Z * v), p * v.conj(), p, Z * v, 1 / Z, np.ones(1)]


def amplitude_ratio(inlet: PortWaves, outlet: PortWaves) -> np.ndarray:
    """On a coarse mesh a PML may send back more than it takes, and that must not end a run."""
    return np.sqrt(quotients(abs(outlet.net_power), inlet.entering_power))


class Port:
    """One end of a duct in a solution. Collective."""

    def __init__(self, solution: Solution, where: Where) -> None:
        self._materials = solution.problem.on_mesh.materials
        self.surface = Surface(solution, one_side(solution.problem.on_mesh, where))

        def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
            return PortWaves.densities(p, v, self._materials.characteristic_impedance(points))

        self.waves = PortWaves(self.surface.integrals(densities, PortWaves.INTEGRALS))

    def amplitude_adjoint_load(self, weight: complex) -> Loads:
        """Return the adjoint load of a multiple of the amplitude."""
        factor = weight / (2 * self.waves.area)
        return self.surface.adjoint_load(
            on_pressure=lambda points: np.full(points.shape, factor),
            on_velocity=lambda points: -factor * self._materials.characteristic_impedance(points),
        )

"""The transmission loss of a duct."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.power import outflow_adjoint_load
from hdg_helmholtz.outputs.surfaces import Surface, one_side

DECIBELS = 10 / np.log(10)  # For each unit of a power ratio's natural logarithm.
PLANE = 0.98  # A port warns unless the plane wave has this share of the energy there.
ANECHOIC = 0.01  # An outlet warns if it returns this share of the power, which is a tenth of the amplitude.


@dataclass(frozen=True, eq=False)
class TransmissionLoss(Output):
    """10 log10 of the power of the plane wave that enters the inlet, over what leaves the outlet."""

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

    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        inlet, outlet = self._ports(solution)
        return np.array([10 * np.log10(inlet.entering_power / outlet.net_power)])

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """The loss changes by DECIBELS (2 Re(dA / A) - dW / W), for the inlet's A and the outlet's W."""
        (inlet, outlet), weight = self._ports(solution), DECIBELS * weights[0]
        of_inlet = inlet.amplitude_adjoint_load(2 * weight / inlet.amplitude)
        of_outlet = outflow_adjoint_load(outlet.surface, -weight / outlet.net_power)
        return Loads(None, of_inlet.g + of_outlet.g, of_inlet.shift + of_outlet.shift)

    def _ports(self, solution: Solution) -> tuple["Port", "Port"]:
        self.check(solution.problem)
        inlet, outlet = Port(solution, self.inlet), Port(solution, self.outlet)
        if outlet.entering_power > ANECHOIC * abs(outlet.net_power):
            warn(f"The outlet {self.outlet!r} reflects, so this is not the duct's own loss. Make it absorb.")
        if not inlet.entering_power > 0 or not outlet.net_power > 0:
            raise InputError(
                f"No power passes from {self.inlet!r} to {self.outlet!r}. Drive the inlet, and let the "
                "outlet absorb."
            )
        return inlet, outlet


class Port:
    """The plane waves at one end of a duct. It warns if the field there is not plane. Collective.

    Attributes:
        amplitude: That of the wave which enters the domain: the mean of (p - rho c v) / 2.
        entering_power: The power of that wave.
        net_power: The power that leaves, less that which enters.
    """

    def __init__(self, solution: Solution, where: Where) -> None:
        self._materials = solution.problem.on_mesh.materials
        self.surface = Surface(solution, one_side(solution.problem.on_mesh, where))

        def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
            Z = self._materials.characteristic_impedance(points)
            return [squared(p) + squared(Z * v), p * v.conj(), p, Z * v, 1 / Z, np.ones(1)]

        square, net, p, Zv, admittance, self._area = self.surface.integrals(densities, 6)
        if abs(p) ** 2 + abs(Zv) ** 2 < PLANE * (square * self._area).real:
            warn(
                f"The wave at {where!r} is not plane. Lengthen the duct, or stay below its cut-on frequency."
            )
        self.amplitude = (p - Zv) / (2 * self._area)
        self.entering_power, self.net_power = abs(self.amplitude) ** 2 * admittance.real / 2, net.real / 2

    def amplitude_adjoint_load(self, weight: complex) -> Loads:
        """Return the adjoint load of a multiple of the amplitude."""
        factor = weight / (2 * self._area)
        return self.surface.adjoint_load(
            on_pressure=lambda points: np.full(points.shape, factor),
            on_velocity=lambda points: -factor * self._materials.characteristic_impedance(points),
        )

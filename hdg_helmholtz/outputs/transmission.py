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
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.ports import Port, PortWaves, port_facets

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
        entrance, way_out = port_facets(on_mesh, self.inlet), port_facets(on_mesh, self.outlet)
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

    def in_decibels(self, inlet: PortWaves, outlet: PortWaves) -> np.ndarray:
        """Return the loss at one frequency, and warn if the ports do not suit its definition."""
        inlet.warn_unless_plane(self.inlet)
        outlet.warn_unless_plane(self.outlet)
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
        of_inlet = inlet.adjoint_load(-weight / (inlet.waves.amplitude or 1))
        return of_inlet + outlet.surface.outflow_adjoint_load(weight / (2 * outlet.waves.net_power or 1))

    def _ports(self, solution: Solution) -> tuple[Port, Port]:
        return Port(solution, self.inlet), Port(solution, self.outlet)


def amplitude_ratio(inlet: PortWaves, outlet: PortWaves) -> np.ndarray:
    """On a coarse mesh a PML may send back more than it takes, and that must not end a run."""
    return np.sqrt(quotients(abs(outlet.net_power), inlet.entering_power))

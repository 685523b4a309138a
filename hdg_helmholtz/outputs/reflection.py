"""What comes back to the inlet of a duct, as an impedance tube measures it."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.ports import Port, PortWaves, port_facets


@dataclass(frozen=True, eq=False)
class ReflectionCoefficient(Output):
    """The complex amplitude R of the plane wave that returns to the inlet, over that which enters there.

    Attributes:
        floor: The default is 0.1.
    """

    FLOOR_SHARE, IS_ONE_NUMBER = 0.1, True
    inlet: Where

    def check(self, problem: Problem) -> None:
        on_mesh, boundary = problem.on_mesh, problem.on_mesh.boundary
        ways_in = boundary.driven | (boundary.outlets() & bool(problem.incident))
        if not parallel.anywhere(on_mesh.comm, port_facets(on_mesh, self.inlet) & ways_in):
            raise InputError(f"No wave is sent in at {self.inlet!r}. Give it a velocity or a pressure.")

    def of_waves(self, waves: PortWaves) -> np.ndarray:
        """Return the number that is compared, at one frequency or at many."""
        return quotients(waves.leaving, waves.amplitude)

    def checked(self, waves: PortWaves) -> np.ndarray:
        """Return the value at one frequency, and warn if the inlet does not suit its definition."""
        waves.warn_unless_plane(self.inlet)
        if not waves.amplitude:
            raise InputError(f"No wave enters at {self.inlet!r}. Drive it at every frequency.")
        return np.array([self.of_waves(waves)])

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return np.array([self.of_waves(Port(solution, self.inlet).waves)])

    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        self.check(solution.problem)
        return self.checked(Port(solution, self.inlet).waves)

    def typical_size(self, solution: Solution) -> float:
        return 1

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """R = B / A changes by (dB - R dA) / A."""
        port = Port(solution, self.inlet)
        entering = port.waves.amplitude or 1
        R = port.waves.leaving / entering
        weight = weights[0] * self._slope(R) / entering
        return port.adjoint_load(-R * weight, weight)

    def _slope(self, R: complex) -> complex:
        """Return what the compared number changes by, for each unit of a change of R."""
        return 1


@dataclass(frozen=True, eq=False)
class AbsorptionCoefficient(ReflectionCoefficient):
    """1 - |R|^2: the share of the entering wave's power that does not come back.

    Attributes:
        floor: The default is 0.1.
    """

    def of_waves(self, waves: PortWaves) -> np.ndarray:
        return 1 - abs(super().of_waves(waves)) ** 2

    def _slope(self, R: complex) -> complex:
        return -2 * R.conjugate()

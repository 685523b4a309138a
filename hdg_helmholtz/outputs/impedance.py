"""The impedance that a driven boundary works against."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.balance import require_density
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.surfaces import Surface, one_side


@dataclass(frozen=True, eq=False)
class InputImpedance(Output):
    """The mean pressure on a driven boundary over the mean velocity into the fluid, in Pa s/m.

    The means are weighted by the conjugate of the drive, if that varies over the boundary. So the real part
    gives the power for any shape of motion. An inner wall has the mean of its two sides.

    Attributes:
        floor: The default is a hundredth of rho c.
    """

    FLOOR_SHARE, IS_ONE_NUMBER = 0.01, True
    where: Where

    def check(self, problem: Problem) -> None:
        self.facets(problem)

    def facets(self, problem: Problem) -> np.ndarray:
        """Return the mask of the boundary, or refuse one that is not driven as a whole."""
        require_density(problem)
        mask, boundary = one_side(problem.on_mesh, self.where), problem.on_mesh.boundary
        conditions = set(problem.domain.comm.allreduce(np.unique(boundary.condition[mask]).tolist()))
        if len(conditions) > 1 or parallel.anywhere(problem.domain.comm, mask & ~boundary.driven):
            raise InputError(
                f"An input impedance needs one condition with a velocity or a pressure on all of "
                f"{self.where!r}, which is not zero at any frequency. Name the driven boundary."
            )
        return mask

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        p, v = self._means(self._surface(solution))
        return np.array([quotients(-p, v)])

    def typical_size(self, solution: Solution) -> float:
        return self.impedance_of_fluid(solution.problem)

    def impedance_of_fluid(self, problem: Problem) -> float:
        """Return |rho c| at the boundary."""
        materials, beside = problem.on_mesh.materials, self.facets(problem).any(axis=1)
        rho_c = abs(materials.density / materials.wavenumber)[beside] * problem.omega
        return parallel.largest(problem.domain.comm, rho_c)

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """Z = -p / v changes by -(dp + Z dv) / v."""
        surface = self._surface(solution)
        p, v = self._means(surface)
        on_p, drive = -weights[0] / (v or 1), solution.problem.on_mesh.boundary.data
        return surface.adjoint_load(
            on_pressure=lambda points: on_p * drive(points).conj(),
            on_velocity=lambda points: on_p * -p / (v or 1) * drive(points).conj(),
        )

    def _surface(self, solution: Solution) -> Surface:
        return Surface(solution, self.facets(solution.problem))

    def _means(self, surface: Surface) -> np.ndarray:
        """Return the weighted integrals of the pressure and of the outward velocity."""

        def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
            weight = surface.on_mesh.boundary.data(points).conj()
            return [weight * p, weight * v]

        return surface.integrals(densities, 2)

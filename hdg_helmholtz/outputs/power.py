"""Time-averaged power through a surface, for peak amplitudes: in watts, or in 2D in watts per metre."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.surfaces import Surface, one_side


@dataclass(frozen=True, eq=False)
class Power(Output):
    """The power Re(p conj(v)) / 2 that leaves through some facets, from the conservative numerical flux.

    Attributes:
        where: The facets. None is the whole boundary of the physical region, its interface with a PML too.
        out_of: For facets inside the domain, the regions that the power leaves.
    """

    where: Where = None
    out_of: Where = None

    def check(self, problem: Problem) -> None:
        self._facets(problem)

    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return np.array([outflow(Surface(solution, self._facets(solution.problem)))])

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        return outflow_adjoint_load(Surface(solution, self._facets(solution.problem)), weights[0])

    def _facets(self, problem: Problem) -> np.ndarray:
        require_density(problem)
        return one_side(problem.on_mesh, self.where, self.out_of)


def outflow(surface: Surface) -> float:
    """Return the power that leaves through a surface. Collective."""
    return float(surface.integrals(lambda _, p, v: [p * v.conj()], 1)[0].real / 2)


def outflow_adjoint_load(surface: Surface, weight: float) -> Loads:
    """Return the adjoint load of a multiple of it. Its change is Re(conj(v) dp + conj(p) dv) / 2."""
    return surface.adjoint_load(
        on_pressure=lambda points: weight / 2 * surface.values(points)[1].conj(),
        on_velocity=lambda points: weight / 2 * surface.values(points)[0].conj(),
    )


def require_density(problem: Problem) -> None:
    if any(medium.density is None for medium in problem.media):
        raise InputError("A power depends on the density. Give every medium one.")

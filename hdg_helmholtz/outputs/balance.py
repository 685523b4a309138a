"""Where the power of a whole problem goes: what is put in is absorbed or radiated. All are collective."""

from abc import ABC
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import Pressure, known_pair, mean_squares
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.locate import locate
from hdg_helmholtz.geometry.points import Points, squared, volumes
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.known import uniform_medium
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.surfaces import Surface, rim

# Of omega times the energy of the field. Where nothing absorbs, all powers are round-off of this size.
POWER_ROUND_OFF = 1e-6
INFINITE_POWER = "A point source in a medium of complex density dissipates infinite power."


class PowerOutput(Output, ABC):
    """Powers, whose errors count against the power that is put in."""

    FLOOR_SHARE = 0.01

    def typical_size(self, solution: Solution) -> float:
        """Return the power that is put in, or the round-off of a field that takes none."""
        on_mesh, materials = solution.problem.on_mesh, solution.problem.on_mesh.materials
        beta = np.where(materials.absorbing, 0, materials.beta)
        energies = beta * mean_squares(on_mesh.cells, solution.split_u.total()) * volumes(on_mesh.cells)
        reactive = on_mesh.comm.allreduce(float(energies.sum())) / (2 * on_mesh.omega)
        return max(abs(_balance(solution, _absorbed_power)[1]), POWER_ROUND_OFF * reactive)


@dataclass(frozen=True, eq=False)
class PowerBalance(PowerOutput):
    """The power that media absorb, that which is put in, and that which is radiated."""

    NAMES = "dissipation", "input_power", "radiated_power"

    def check(self, problem: Problem) -> None:
        require_density(problem)

    def count(self, problem: Problem) -> int:
        return len(self.NAMES)

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return _balance(solution, dissipated_power)

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """Return a load that only guides refinement: it takes a medium's whole loss from its pressure."""
        on_mesh, materials = solution.problem.on_mesh, solution.problem.on_mesh.materials
        of_media, of_input, of_radiation = weights
        loss = (
            np.abs((materials.wavenumber**2).imag / materials.density) * ~materials.absorbing / on_mesh.omega
        )
        moments = solution.split_u.total().conj() * (loss * volumes(on_mesh.cells))[:, None]
        f = (of_media + of_input) * moments / reference.volume(on_mesh.cells.dim)
        radiated = Surface(solution, on_mesh.boundary.outlets()).outflow_adjoint_load(of_input + of_radiation)
        absorbed = Surface(solution, passive_walls(on_mesh)).outflow_adjoint_load(of_input)
        return radiated + Loads(f, absorbed.g, absorbed.shift)


def require_density(problem: Problem) -> None:
    if any(medium.density is None for medium in problem.media):
        raise InputError("A power depends on the density. Give every medium one.")


def dissipated_power(solution: Solution, where: Where = None) -> float:
    """Return the power that lossy media absorb in the regions `where`, or in all but the PML."""
    require_density(solution.problem)
    on_mesh, materials = solution.problem.on_mesh, solution.problem.on_mesh.materials
    domain = on_mesh.domain.with_markers([where], [])
    chosen = ~materials.absorbing if where is None else domain.cell_mask(where) & ~domain.grown
    if parallel.anywhere(domain.comm, chosen & materials.absorbing):
        raise InputError(f"{where!r} holds a PML. Ask for the `power` through its interface instead.")
    viscous = np.imag(materials.density) != 0
    lossy = viscous | (np.imag(materials.wavenumber) != 0) | materials.graded[materials.medium]
    if holds_a_source(on_mesh, chosen & viscous):
        raise InputError(INFINITE_POWER)
    q_h, u_h = solution.split_q.remainder(), solution.split_u.remainder()

    def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
        (u, q), (rho, k) = known_pair(on_mesh, points), materials.medium_at(points)
        p = solution.cell_degrees.of_cells[points.index].max()
        u, q = u + points.values(points.take(u_h, p)), q + points.values(points.take(q_h, p))
        loss = points.integral(-(k**2 / rho).imag * squared(u) - rho.imag * squared(q))
        return loss[:, None], abs(loss)

    loss = 0.0
    for degree, own in solution.cell_degrees.groups(chosen & lossy):
        loss += integrate(
            domain.cells, own, integrand, 1, 2 * (degree + 1), singular=on_mesh.poles
        ).real.sum()
    return domain.comm.allreduce(float(loss)) / (2 * on_mesh.omega)


def holds_a_source(on_mesh: ProblemOnMesh, cells: np.ndarray) -> bool:
    """Tell whether a point source lies in the cells of a mask."""
    if not on_mesh.singular:
        return False
    return parallel.anywhere(on_mesh.comm, cells[locate(on_mesh.domain, on_mesh.poles).cell])


def radiated_power(solution: Solution, where: np.ndarray | None = None) -> float:
    """Return the power that leaves through open boundaries and into PMLs, or through a mask of those.

    With an incident wave it is the scattered field's. On an open boundary that has a value it is that of
    the outgoing wave alone, since the incoming one is a source.
    """
    on_mesh = solution.problem.on_mesh
    materials, driven = on_mesh.materials, on_mesh.boundary.driven
    if on_mesh.incident:
        outermost = on_mesh.boundary.open.any(axis=1) | materials.absorbing
        outer_density, _ = uniform_medium(materials, outermost, "An incident wave")

    def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        for wave in on_mesh.incident:
            u, gradient = wave.formula(points.x)
            p, v = p - u, v + (gradient * points.normal).sum(axis=0) / (1j * on_mesh.omega * outer_density)
        incoming = incoming_intensity(p, v, materials.characteristic_impedance(points))
        return [p * v.conj() + np.where(driven[points.index, points.rule.facet, None], incoming, 0)]

    surface = Surface(solution, on_mesh.boundary.outlets() if where is None else where)
    return float(surface.integrals(densities, 1)[0].real / 2)


def input_power(solution: Solution) -> float:
    """Return the power that sources and driven boundaries put in, and that an incident wave loses.

    It is found as the sum of what is radiated, what media absorb, and what passive impedance walls absorb.
    That holds for a point source too, where the pressure is infinite.
    """
    return float(_balance(solution, dissipated_power)[1])


def _balance(solution: Solution, in_media: Callable[[Solution], float]) -> np.ndarray:
    """Return the power that media absorb, that which is put in, and that which is radiated."""
    dissipated, radiated = in_media(solution), radiated_power(solution)
    by_walls = Surface(solution, passive_walls(solution.problem.on_mesh)).outflow()
    return np.array([dissipated, dissipated + radiated + by_walls, radiated])


def _absorbed_power(solution: Solution) -> float:
    """Return the power that media absorb, or 0 if a point source makes it infinite."""
    try:
        return dissipated_power(solution)
    except InputError:
        return 0


def passive_walls(on_mesh: ProblemOnMesh) -> np.ndarray:
    """Return the mask of the impedance walls and screens of the physical region that are no sources."""
    boundary = on_mesh.boundary
    return rim(on_mesh) & (boundary.robin | boundary.transfer) & ~boundary.open & ~boundary.driven


def incoming_intensity(p: np.ndarray, v: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """Return twice the intensity of the plane wave that comes in, for the outward velocity v."""
    return squared((p - Z * v) / 2) * (1 / Z).real

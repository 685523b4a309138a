"""Time-averaged power, for peak amplitudes: in watts, or in 2D in watts per metre of depth."""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.delivered import known_pair
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.locate import locate
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.known import uniform_medium
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.results.snapshot import Computed, solution_of
from hdg_helmholtz.results.surfaces import Surface, one_side, open_rim, rim


def power(field: Computed, where: Where = None, *, out_of: Where = None) -> float:
    """The power that leaves through the facets `where`, from the conservative numerical flux. Collective.

    Args:
        where: None is the whole boundary of the physical region, its interface with a PML included.
        out_of: For facets inside the domain, the regions that the power leaves.
    """
    solution = solution_of(field)
    require_density(solution.problem)
    return _outflow(solution, one_side(solution.problem, where, out_of))


def dissipation(field: Computed, where: Where = None) -> float:
    """The power that lossy media absorb in the regions `where`, or in all but the PML. Collective."""
    solution = solution_of(field)
    problem, materials = solution.problem, solution.problem._materials
    require_density(problem)
    domain = problem.domain.with_markers([where], [])
    chosen = ~materials.absorbing & (True if where is None else domain.cell_mask(where))
    if where is not None and parallel.largest(domain.comm, materials.absorbing & domain.cell_mask(where)):
        raise InputError(f"{where!r} holds a PML. Ask for the `power` through its interface instead.")
    lossy = (np.imag(materials.density) != 0) | (np.imag(materials.wavenumber) != 0) | materials.varies
    q_h, u_h = solution._q.remainder(), solution._u.remainder()

    def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
        (u, q), (rho, k) = known_pair(problem, points), materials.medium_at(points)
        u, q = u + points.values(u_h[points.index]), q + points.values(q_h[points.index])
        loss = points.integral(-(k**2 / rho).imag * squared(u) - rho.imag * squared(q))
        return loss[:, None], abs(loss)

    poles, viscous = problem._poles, chosen & (np.imag(materials.density) != 0)
    if len(poles) and parallel.largest(domain.comm, viscous[locate(domain, poles).cell]):
        raise InputError("A point source in a medium of complex density dissipates infinite power.")
    losses = integrate(domain.cells, chosen & lossy, integrand, 1, 2 * solution.degree + 2, singular=poles)
    return domain.comm.allreduce(float(losses.real.sum())) / (2 * problem.omega)


def radiated_power(field: Computed) -> float:
    """The power that leaves through open boundaries and into PMLs. Collective.

    With an incident wave it is the scattered field's. On an open boundary that has a value it is that of
    the outgoing wave alone, since the incoming one is a source.
    """
    solution = solution_of(field)
    problem, boundary, materials = solution.problem, solution.problem._boundary, solution.problem._materials
    require_density(problem)
    driven = boundary.driven
    if problem._incident:
        outermost = boundary.open.any(axis=1) | materials.absorbing
        outer_density, _ = uniform_medium(materials, outermost, "An incident wave")

    def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        for wave in problem._incident:
            u, gradient = wave.formula(points.x)
            p, v = p - u, v + (gradient * points.normal).sum(axis=0) / (1j * problem.omega * outer_density)
        Z = _characteristic_impedance(problem, points)
        incoming = squared((p - Z * v) / 2) * (1 / Z).real
        return [p * v.conj() + np.where(driven[points.index, points.rule.facet, None], incoming, 0)]

    return float(Surface(solution, open_rim(problem)).integrals(densities, 1)[0].real / 2)


def input_power(field: Computed) -> float:
    """The power that sources and driven boundaries put in, and that an incident wave loses. Collective.

    It is found as the sum of what is radiated, what media absorb, and what passive impedance walls absorb.
    That holds for a point source too, where the pressure is infinite.
    """
    solution = solution_of(field)
    boundary = solution.problem._boundary
    walls = rim(solution.problem) & boundary.robin & ~boundary.open & ~boundary.driven
    return radiated_power(field) + dissipation(field) + _outflow(solution, walls)


def _outflow(solution: Solution, facets: np.ndarray) -> float:
    return float(Surface(solution, facets).integrals(lambda _, p, v: [p * v.conj()], 1)[0].real / 2)


def _characteristic_impedance(problem: Problem, points: Points) -> np.ndarray:
    rho, k = problem._materials.medium_at(points)
    return rho * problem.omega / k


def transmission_loss(field: Computed, inlet: Where, outlet: Where) -> float:
    """10 log10 of the inlet's incoming plane-wave power over what leaves the outlet. Collective.

    It warns if the wave at a port is not plane, or if the outlet is not anechoic.
    """
    require_ports(solution_of(field).problem, inlet, outlet)
    incoming, _ = _port(field, inlet)
    returning, transmitted = _port(field, outlet)
    if returning > 0.01 * abs(transmitted):
        warn(f"The outlet {outlet!r} reflects, so this is not the duct's own loss. Make it absorb.")
    if not incoming > 0 or not transmitted > 0:
        raise InputError(
            f"No power passes from {inlet!r} to {outlet!r}. Drive the inlet, and let the outlet absorb."
        )
    return float(10 * np.log10(incoming / transmitted))


def require_density(problem: Problem) -> None:
    if any(medium.density is None for medium in problem.media):
        raise InputError("A power depends on the density. Give every medium one.")


def require_ports(problem: Problem, inlet: Where, outlet: Where) -> None:
    """Collective."""
    entrance, way_out = one_side(problem, inlet), one_side(problem, outlet)
    closed = way_out & problem.domain.cells.exterior & ~problem._boundary.robin
    if parallel.largest(problem.domain.comm, closed | (entrance & way_out)):
        raise InputError(
            f"The outlet {outlet!r} must be absorbing or lead into a PML, and be apart from the inlet."
        )


def _port(field: Computed, where: Where) -> tuple[float, float]:
    """The power of the plane wave that enters, and the net power that leaves."""
    solution = solution_of(field)
    problem = solution.problem

    def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        Z = _characteristic_impedance(problem, points)
        return [squared(p) + squared(Z * v), p * v.conj(), p, Z * v, 1 / Z, np.ones(1)]

    square, net, p, Zv, admittance, area = Surface(solution, one_side(problem, where)).integrals(densities, 6)
    if abs(p) ** 2 + abs(Zv) ** 2 < 0.98 * (square * area).real:
        warn(f"The wave at {where!r} is not plane. Lengthen the duct, or stay below its cut-on frequency.")
    return abs((p - Zv) / (2 * area)) ** 2 * admittance.real / 2, net.real / 2

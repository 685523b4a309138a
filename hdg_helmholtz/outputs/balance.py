"""Where the power of a whole problem goes: what is put in is absorbed or radiated. All are collective."""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import known_pair
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.locate import locate
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.known import uniform_medium
from hdg_helmholtz.outputs.power import outflow, require_density
from hdg_helmholtz.outputs.surfaces import Surface, open_rim, rim


def dissipated_power(solution: Solution, where: Where = None) -> float:
    """Return the power that lossy media absorb in the regions `where`, or in all but the PML."""
    require_density(solution.problem)
    on_mesh, materials = solution.problem.on_mesh, solution.problem.on_mesh.materials
    domain = on_mesh.domain.with_markers([where], [])
    chosen = ~materials.absorbing if where is None else domain.cell_mask(where)
    if parallel.anywhere(domain.comm, chosen & materials.absorbing):
        raise InputError(f"{where!r} holds a PML. Ask for the `power` through its interface instead.")
    viscous = np.imag(materials.density) != 0
    lossy = viscous | (np.imag(materials.wavenumber) != 0) | materials.varies
    if on_mesh.singular and parallel.anywhere(
        domain.comm, (chosen & viscous)[locate(domain, on_mesh.poles).cell]
    ):
        raise InputError("A point source in a medium of complex density dissipates infinite power.")
    q_h, u_h = solution.split_q.remainder(), solution.split_u.remainder()

    def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
        (u, q), (rho, k) = known_pair(on_mesh, points), materials.medium_at(points)
        u, q = u + points.values(u_h[points.index]), q + points.values(q_h[points.index])
        loss = points.integral(-(k**2 / rho).imag * squared(u) - rho.imag * squared(q))
        return loss[:, None], abs(loss)

    exactness = 2 * (solution.degree + 1)
    losses = integrate(domain.cells, chosen & lossy, integrand, 1, exactness, singular=on_mesh.poles)
    return domain.comm.allreduce(float(losses.real.sum())) / (2 * on_mesh.omega)


def radiated_power(solution: Solution) -> float:
    """Return the power that leaves through open boundaries and into PMLs.

    With an incident wave it is the scattered field's. On an open boundary that has a value it is that of
    the outgoing wave alone, since the incoming one is a source.
    """
    require_density(solution.problem)
    on_mesh = solution.problem.on_mesh
    materials, driven = on_mesh.materials, on_mesh.boundary.driven
    if on_mesh.incident:
        outermost = on_mesh.boundary.open.any(axis=1) | materials.absorbing
        outer_density, _ = uniform_medium(materials, outermost, "An incident wave")

    def densities(points: Points, p: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        for wave in on_mesh.incident:
            u, gradient = wave.formula(points.x)
            p, v = p - u, v + (gradient * points.normal).sum(axis=0) / (1j * on_mesh.omega * outer_density)
        Z = materials.characteristic_impedance(points)
        incoming = squared((p - Z * v) / 2) * (1 / Z).real
        return [p * v.conj() + np.where(driven[points.index, points.rule.facet, None], incoming, 0)]

    return float(Surface(solution, open_rim(on_mesh)).integrals(densities, 1)[0].real / 2)


def input_power(solution: Solution) -> float:
    """Return the power that sources and driven boundaries put in, and that an incident wave loses.

    It is found as the sum of what is radiated, what media absorb, and what passive impedance walls absorb.
    That holds for a point source too, where the pressure is infinite.
    """
    boundary = solution.problem.on_mesh.boundary
    walls = rim(solution.problem.on_mesh) & boundary.robin & ~boundary.open & ~boundary.driven
    return radiated_power(solution) + dissipated_power(solution) + outflow(Surface(solution, walls))

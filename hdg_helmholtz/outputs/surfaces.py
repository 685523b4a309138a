"""The trace and the conservative numerical flux on a surface."""

from collections.abc import Callable, Iterator

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.batches import in_batches
from hdg_helmholtz.discretization.condensation import cell_blocks, hdg_kernel
from hdg_helmholtz.discretization.layout import side_size
from hdg_helmholtz.discretization.loads import Density, Loads
from hdg_helmholtz.discretization.projection import to_projection
from hdg_helmholtz.discretization.solution import Hybrid, Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

type OnFacets = Callable[[Points], np.ndarray]


def rim(on_mesh: ProblemOnMesh) -> np.ndarray:
    """Return the mask of the facets that bound the physical region, and of its inner walls. Collective."""
    physical = ~on_mesh.materials.absorbing
    return on_mesh.cells.rim(physical) | (on_mesh.boundary.inner & physical[:, None])


def one_side(on_mesh: ProblemOnMesh, where: Where, out_of: Where = None) -> np.ndarray:
    """Return the mask of the facets `where`, seen from one physical cell, or two at a wall. Collective."""
    domain, cells = on_mesh.domain.with_markers([out_of], [where]), on_mesh.cells
    mask = rim(on_mesh) if where is None else domain.facet_mask(where)
    mask &= cells.sides_of(~on_mesh.materials.absorbing)
    if out_of is not None:
        mask &= cells.sides_of(domain.cell_mask(out_of))
    if not parallel.anywhere(cells.comm, mask):
        raise InputError(f"{where!r} holds no facet of a physical cell. {domain.facet_labels.listing()}")
    if parallel.anywhere(cells.comm, (cells.both_sides(mask.astype(float)) > 1) & ~on_mesh.boundary.inner):
        raise InputError(
            f"{where!r} lies inside the domain. In Python, `out_of` says which region the power leaves."
        )
    return mask


class Surface:
    """A solution on the facets of a (cells, dim + 1) mask. All but `points` and `values` is collective."""

    def __init__(self, solution: Solution, mask: np.ndarray) -> None:
        if (hybrid := solution.hybrid) is None:
            raise InputError("This needs the numerical flux, which only a solution from `solve` has.")
        self.on_mesh, self.degrees, self.mask = solution.problem.on_mesh, solution.cell_degrees, mask
        self._traces = hybrid.traces
        self._fluxes = to_projection(self.degrees, mask, _flux_moments(solution, hybrid, mask))

    def points(self, exactness: Callable[[int], int]) -> Iterator[Points]:
        """Yield Gauss points, of the rule that a function gives for the degree of their cells."""
        return (points for _, points in self.degrees.points(exactness, self.mask))

    def values(self, points: Points, scattered: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the pressure and the outward velocity, with the incident wave or without it."""
        on_mesh, own = self.on_mesh, (points.index, points.rule.facet)
        u, gradient = known_sum(on_mesh.singular if scattered else on_mesh.known, points)
        flux = -(gradient * points.normal).sum(axis=0) / on_mesh.materials.medium_at(points)[0]
        flux = flux + points.facet_values(self._fluxes[own])
        return u + points.facet_values(self._traces[own]), flux / (1j * on_mesh.omega)

    def integrals(self, densities: Callable[..., list[np.ndarray]], size: int) -> np.ndarray:
        """Integrate the `size` values of `densities(points, pressure, velocity)`, adapting to the first."""
        cells = self.on_mesh.cells

        def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
            values = np.array(np.broadcast_arrays(*densities(points, *self.values(points))))
            return points.integral(values).T, points.integral(abs(values[0]))

        sums = np.zeros(size, dtype=complex)
        for degree, own in self.degrees.groups(self.mask):
            exactness = 2 * (degree + 1) + cells.measure_degree
            integrals = integrate(
                cells, own, integrand, size, exactness, singular=self.on_mesh.poles, steer=1
            )
            sums += integrals[own].sum(axis=0)
        return parallel.total(cells.comm, sums)

    def outflow(self) -> float:
        """Return the power that leaves through the surface."""
        return float(self.integrals(lambda _, p, v: [p * v.conj()], 1)[0].real / 2)

    def outflow_adjoint_load(self, weight: complex) -> Loads:
        """Return the adjoint load of a multiple of it. Its change is Re(conj(v) dp + conj(p) dv) / 2."""
        return self.adjoint_load(
            on_pressure=lambda points: weight / 2 * self.values(points)[1].conj(),
            on_velocity=lambda points: weight / 2 * self.values(points)[0].conj(),
        )

    def adjoint_load(self, on_pressure: OnFacets, on_velocity: OnFacets) -> Loads:
        """Return the adjoint load of the integral of on_pressure * pressure + on_velocity * velocity."""
        g = Density(self.mask, on_pressure).moments(self.on_mesh, self.degrees)
        on_flux = Density(self.mask, on_velocity).projection(self.on_mesh, self.degrees) / (
            1j * self.on_mesh.omega
        )
        return Loads(None, g, on_flux)


def _flux_moments(solution: Solution, hybrid: Hybrid, mask: np.ndarray) -> np.ndarray:
    """Return the moments of the numerical flux on the cells that have a facet in a mask.

    The form's last row is -<flux, mu>, so this follows whoever changes the form.
    """
    materials, cells = solution.problem.on_mesh.materials, solution.layout.cells
    moments = solution.layout.zeros()
    q, u = solution.split_q.remainder(), solution.split_u.remainder()
    for degree, own in solution.cell_degrees.groups(mask.any(axis=1)):
        kernel = hdg_kernel(cells, degree)
        size, side = reference.basis_size(cells.dim, degree), side_size(cells.dim, degree)
        for index in in_batches(cells, own, kernel):
            last_row = cell_blocks(kernel, materials, hybrid.tau, index).part(kernel.rows[2], slice(None))
            parts = q[index, :, :size], u[index, :size], hybrid.traces[index, :, :side]
            unknowns = np.hstack([part.reshape(len(index), -1) for part in parts])
            moments[index, :, :side] = -last_row.apply(unknowns.T[..., None]).T.reshape(len(index), -1, side)
    return moments

"""The trace and the conservative numerical flux on a surface."""

from collections.abc import Callable, Iterator

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.batches import ENTRIES
from hdg_helmholtz.discretization.condensation import cell_matrices, hdg_kernel
from hdg_helmholtz.discretization.projection import from_moments
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import Points, facet_points
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.problem import Problem


def rim(problem: Problem) -> np.ndarray:
    """The facets that bound the physical region, seen from within. Collective."""
    physical = ~problem._materials.absorbing[:, None] & np.ones_like(problem.domain.cells.exterior)
    return physical & (problem.domain.cells.both_sides(physical.astype(float)) == 1)


def open_rim(problem: Problem) -> np.ndarray:
    """The facets through which waves leave the physical region for good. Collective."""
    return rim(problem) & (problem._boundary.open | ~problem.domain.cells.exterior)


def one_side(problem: Problem, where: Where, out_of: Where = None) -> np.ndarray:
    """The facets `where`, each seen from one physical cell. Collective."""
    domain = problem.domain.with_markers([out_of], [where])
    cells, mask = domain.cells, rim(problem) if where is None else domain.facet_mask(where)
    mask = mask & ~problem._materials.absorbing[:, None]
    if out_of is not None:
        mask &= domain.cell_mask(out_of)[:, None]
    if not domain.comm.allreduce(int(mask.any())):
        raise InputError(f"{where!r} holds no facet of a physical cell. {domain.facet_labels.listing()}")
    if parallel.largest(domain.comm, cells.both_sides(mask.astype(float))) > 1:
        raise InputError(
            f"{where!r} lies inside the domain. In Python, `out_of` says which region the power leaves."
        )
    return mask


class Surface:
    """A solution on the facets of a (cells, dim + 1) mask. Construction and `integrals` are collective."""

    def __init__(self, solution: Solution, mask: np.ndarray) -> None:
        if solution._cell_traces is None:
            raise InputError("This needs the numerical flux, which only a solution from `solve` has.")
        self.problem, self.degree, self.mask = solution.problem, solution.degree, mask
        self._traces, cells = solution._cell_traces, solution.problem.domain.cells

        # The form's last row is -<flux, mu>, so this follows whoever changes the form.
        kernel, moments = hdg_kernel(cells, self.degree), np.zeros_like(self._traces)
        parts = solution._q.remainder(), solution._u.remainder(), self._traces
        touching = np.flatnonzero(mask.any(axis=1))
        step = max(1, ENTRIES // kernel.shape[0] ** 2)
        for index in (touching[start : start + step] for start in range(0, len(touching), step)):
            rows = cell_matrices(kernel, self.problem._materials, solution._tau, index)[:, kernel.rows[2]]
            unknowns = np.concatenate([part[index].reshape(len(index), -1) for part in parts], axis=1)
            moments[index] = -(rows @ unknowns[..., None]).reshape(len(index), cells.dim + 1, -1)
        self._fluxes = from_moments(cells, mask, moments, self.degree)

    def values(self, points: Points, scattered: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The pressure and the outward q.n."""
        problem, own = self.problem, (points.index, points.rule.facet)
        u, gradient = known_sum(problem._singular if scattered else problem._known, points)
        flux = -(gradient * points.normal).sum(axis=0) / problem._materials.medium_at(points)[0]
        return u + points.facet_values(self._traces[own]), flux + points.facet_values(self._fluxes[own])

    def points(self, exactness: int) -> Iterator[Points]:
        return facet_points(self.problem.domain.cells, exactness, self.mask)

    def integrals(self, densities: Callable[..., list[np.ndarray]], size: int) -> np.ndarray:
        """The integrals of `densities(points, pressure, outward velocity)`, adapted to the first."""
        cells = self.problem.domain.cells

        def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
            pressure, flux = self.values(points)
            values = np.array(
                np.broadcast_arrays(*densities(points, pressure, flux / (1j * self.problem.omega)))
            )
            return points.integral(values).T, points.integral(abs(values[0]))

        exactness = 2 * self.degree + cells.dim * (cells.geometric_order - 1) + 2
        integrals = integrate(
            cells, self.mask, integrand, size, exactness, singular=self.problem._poles, steer=1
        )
        return parallel.total(cells.comm, integrals.sum(axis=(0, 1)))

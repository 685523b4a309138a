"""The right-hand side: the problem's own data, and what its known fields leave for the remainder."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.projection import from_moments
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.quadrature import integrate, moments
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage


@dataclass(frozen=True)
class Datum:
    """A function, and the mask of the cells or facets where it is not zero."""

    where: np.ndarray
    values: Callable[[Points], np.ndarray]
    search: bool = False

    def within(self, cells: np.ndarray | None) -> "Datum":
        """Return the datum that is zero outside the cells of a mask, if there is one."""
        return self if cells is None else replace(self, where=(self.where.T & cells).T)


def source(problem: Problem) -> Datum:
    """f."""
    materials = problem._materials
    where = np.full(problem.domain.cells.count, bool(problem._sources))
    for known in problem._known:
        where |= known.foreign

    def values(points: Points) -> np.ndarray:
        terms = [field(points) for field in problem._sources]
        terms += [
            known.source(points, materials) for known in problem._known if known.foreign[points.index].any()
        ]
        return sum(terms, np.zeros(points.shape)) * materials.measure_factor(points)

    return Datum(where, values, any(field.varies for field in problem._sources))


def flux(problem: Problem) -> Datum:
    """g, which on an interior facet is one side's share in the jump of the flux."""
    boundary, materials = problem._boundary, problem._materials
    where = boundary.driven
    for known in problem._known:
        where |= known.cut

    def values(points: Points) -> np.ndarray:
        g = boundary.data(points) * materials.measure_factor(points)
        for known in problem._known:
            u, gradient = known(points, known.cut)
            g -= (gradient * points.normal).sum(axis=0) / materials.medium_at(points)[0]
            g -= boundary.admittance(points) * u
        return g

    meets_impedance = bool(problem._known) and any(field.varies for field in boundary.impedances.values())
    return Datum(where & ~boundary.dirichlet, values, boundary.varies or meets_impedance)


def shift(problem: Problem) -> Datum:
    """What a cell's trace has beyond the facet's unknown, which is zero on Dirichlet facets."""
    boundary = problem._boundary
    masks = [known.edge | (known.cut & boundary.dirichlet) for known in problem._known]

    def values(points: Points) -> np.ndarray:
        return boundary.data(points) - sum(
            known(points, mask)[0] for known, mask in zip(problem._known, masks)
        )

    return Datum(np.any([boundary.driven & boundary.dirichlet, *masks], axis=0), values, boundary.varies)


def datum_moments(problem: Problem, datum: Datum, degree: int) -> np.ndarray:
    """The integrals against the basis of each cell or facet. Collective."""
    cells = problem.domain.cells
    return integrate(
        cells,
        datum.where,
        lambda points: moments(datum.values(points), points, degree),
        reference.basis_size(cells.dim + 1 - datum.where.ndim, degree),
        2 * degree + 5,
        singular=problem._poles,
        search=datum.search,
    )


@dataclass(frozen=True, eq=False)
class Loads:
    """A right-hand side of the HDG equations.

    Attributes:
        f: The (cells, size) moments of the source, or None on all ranks if there is none.
        g: The (cells, dim + 1, size) moments of the flux data.
        shift: The coefficients of what each cell's trace has beyond the unknown, in the same shape.
    """

    f: np.ndarray | None
    g: np.ndarray
    shift: np.ndarray


def has_source(problem: Problem) -> bool:
    """Collective."""
    return bool(parallel.largest(problem.domain.comm, source(problem).where))


def loads_of(problem: Problem, degree: int, within: np.ndarray | None = None) -> Loads:
    """Integrate the problem's data, on all cells or on those of a mask. Collective."""
    cells = problem.domain.cells
    f, g, u = (datum(problem).within(within) for datum in (source, flux, shift))
    with stage("assemble"):
        return Loads(
            datum_moments(problem, f, degree) if parallel.largest(cells.comm, f.where) else None,
            datum_moments(problem, g, degree),
            from_moments(cells, u.where, datum_moments(problem, u, degree), degree),
        )

"""The right-hand side: the problem's own data, and what its known fields leave for the remainder."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.degrees import Degrees, as_degrees
from hdg_helmholtz.discretization.projection import DATA_TOLERANCE, moments_of, to_projection
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.timing import stage

OF_TOLERANCE = 1e-3  # Data are integrated to this share of a run's tolerance, by the cruder of two rules.


@dataclass(frozen=True, eq=False)
class Loads:
    """A right-hand side of the HDG equations: that of a problem, or the adjoint load of an output.

    Attributes:
        f: The (cells, size) moments of the source, or None on all ranks if there is none.
        g: The moments of the flux data, in the shape of the trace's layout.
        shift: The coefficients of what each cell's trace has beyond the unknown, in the same shape.
    """

    f: np.ndarray | None
    g: np.ndarray
    shift: np.ndarray

    def __add__(self, other: "Loads") -> "Loads":
        sources = [each.f for each in (self, other) if each.f is not None]
        return Loads(np.sum(sources, axis=0) if sources else None, self.g + other.g, self.shift + other.shift)

    def __sub__(self, other: "Loads") -> "Loads":
        return self + Loads(None if other.f is None else -other.f, -other.g, -other.shift)


@dataclass(frozen=True)
class Density:
    """A function to be integrated over some cells or facets.

    Attributes:
        where: The mask of the cells or facets on which it is not zero.
        search: Whether it comes from the user, and may have narrow features to be searched for. A part
            of such a density has its share of the search.
        tolerance: That of the adaptive quadrature.
    """

    where: np.ndarray
    values: Callable[[Points], np.ndarray]
    search: float = 0
    tolerance: float = DATA_TOLERANCE

    def within(self, cells: np.ndarray | None) -> "Density":
        """Return the density that is zero outside the cells of a mask, if there is one."""
        return self if cells is None else replace(self, where=(self.where.T & cells).T)

    def moments(self, on_mesh: ProblemOnMesh, degrees: Degrees) -> np.ndarray:
        """Integrate against the basis of each cell or facet. Collective."""
        size = reference.basis_size(on_mesh.cells.dim + 1 - self.where.ndim, degrees.highest)
        moments = np.zeros((*self.where.shape, size), dtype=complex)
        for degree, part in self.groups(degrees):
            own = moments_of(
                on_mesh.cells,
                part.where,
                self.values,
                degree,
                singular=on_mesh.poles,
                search=part.search,
                tolerance=self.tolerance,
            )
            moments[part.where, : own.shape[-1]] = own[part.where]
        return moments

    def projection(self, on_mesh: ProblemOnMesh, degrees: Degrees) -> np.ndarray:
        """Return the coefficients of the L2 projection on each cell or facet. Collective."""
        return to_projection(degrees, self.where, self.moments(on_mesh, degrees))

    def groups(self, degrees: Degrees) -> Iterator[tuple[int, "Density"]]:
        """Yield each degree with the part of the density on its cells, if there is one. Collective."""
        comm = degrees.cells.comm
        whole = comm.allreduce(int(self.where.sum()))
        for degree, where in degrees.groups(self.where) if whole else ():
            if count := comm.allreduce(int(where.sum())):
                yield degree, replace(self, where=where, search=self.search * count / whole)


def loads_of(
    on_mesh: ProblemOnMesh, degrees: int | Degrees, tol: float = 0, within: np.ndarray | None = None
) -> Loads:
    """Integrate a problem's data, on all cells or on those of a mask. Collective.

    Args:
        tol: The relative error that the solution may have, if there is one.
    """
    tolerance = max(DATA_TOLERANCE, OF_TOLERANCE * tol)
    f, g, u = (
        replace(density(on_mesh).within(within), tolerance=tolerance) for density in (source, flux, shift)
    )
    with stage("assemble"):
        degrees = as_degrees(on_mesh.cells, degrees)
        return Loads(
            f.moments(on_mesh, degrees) if parallel.anywhere(on_mesh.comm, f.where) else None,
            g.moments(on_mesh, degrees),
            u.projection(on_mesh, degrees),
        )


def source(on_mesh: ProblemOnMesh) -> Density:
    """Return f: the volume sources, and what a known field leaves in a medium that is not its own."""
    materials = on_mesh.materials
    where = np.full(on_mesh.cells.count, bool(on_mesh.sources))
    for known in on_mesh.known:
        where |= known.foreign

    def values(points: Points) -> np.ndarray:
        terms = [field(points) for field in on_mesh.sources]
        terms += [
            each.source(points, materials) for each in on_mesh.known if each.foreign[points.index].any()
        ]
        return sum(terms, np.zeros(points.shape)) * materials.measure_factor(points)

    return Density(where, values, any(field.varies for field in on_mesh.sources))


def flux(on_mesh: ProblemOnMesh) -> Density:
    """Return g, which on an interior facet is one side's share in the jump of the flux."""
    boundary, materials = on_mesh.boundary, on_mesh.materials
    where, jumps = boundary.driven, []
    for known in on_mesh.known:
        # Across a Transfer, a known field jumps only where it is split off on one side alone.
        jumps.append(boundary.transfer * (known.cells[:, None] - on_mesh.cells.neighbours(known.cells)))
        where |= known.cut | (jumps[-1] != 0)

    def values(points: Points) -> np.ndarray:
        g, own = boundary.data(points) * materials.measure_factor(points), (points.index, points.rule.facet)
        for known, jump in zip(on_mesh.known, jumps):
            u, slope = known.on_facets(points, known.cut)
            u = u * boundary.robin[own][:, None]
            if jump[own].any():
                u = u + jump[own][:, None] * known.on_facets(points, jump != 0)[0]
            g -= slope / materials.medium_at(points)[0] + boundary.admittance(points) * u
        return g

    meets_impedance = bool(on_mesh.known) and any(field.varies for field in boundary.impedances.values())
    return Density(where & ~boundary.dirichlet, values, boundary.varies or meets_impedance)


def shift(on_mesh: ProblemOnMesh) -> Density:
    """Return what a cell's trace has beyond the facet's unknown: Dirichlet data, less the known fields."""
    boundary = on_mesh.boundary
    masks = [known.edge | (known.cut & boundary.dirichlet) for known in on_mesh.known]

    def values(points: Points) -> np.ndarray:
        return boundary.data(points) - sum(
            known.on_facets(points, mask)[0] for known, mask in zip(on_mesh.known, masks)
        )

    return Density(np.any([boundary.driven & boundary.dirichlet, *masks], axis=0), values, boundary.varies)

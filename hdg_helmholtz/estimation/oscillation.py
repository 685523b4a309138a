"""The errors that eta does not see because they are made before the solve.

They come from data, media, walls and shapes that the mesh cannot represent. Each function returns the squared
error that each cell contributes, in the norm of eta. All but `of_data` do so for a field of unit energy
density. All are collective.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.loads import Density, Loads, flux, loads_of, shift, source
from hdg_helmholtz.discretization.projection import to_projection
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.curving import distances
from hdg_helmholtz.geometry.domain import Domain, Projection
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.geometry.projections import Cylinder, Sphere
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

QUADRATURE_TOLERANCE = 0.03  # The relative accuracy of the integrals, which suffices for an estimate.
EXTRA_DEGREE = 4  # The quadrature starts with so many degrees more than the polynomials need.
DATA_ROUND_OFF = 1e-16  # Of a datum's square: the quadrature does not chase a misfit below this.
ON_SHAPE = 1e-12  # Of the mesh's extent: it does not chase a gap below this either.
# A source far narrower than its cell acts over a length whose square is a multiple of its squared width: the
# first for any source, and the second on top for one with a net strength. In 2D that grows as a logarithm.
# They are the values for a Gaussian's Laplacian and for a Gaussian.
NEAR_FIELD, FAR_FIELD = 0.045, {2: 0.16, 3: 0.12}
NARROWEST = 1e-9  # Of the length that a cell resolves: the least width that a source is given.
# The first polynomial that a cell lacks is like a wave of the wavenumber WAVE_FACTOR (p + WAVE_OFFSET) / h.
WAVE_FACTOR, WAVE_OFFSET = 4, 1.5


class Oscillation(NamedTuple):
    """The squared errors of each cell, by their kind.

    Attributes:
        data: From the sources and the boundary data.
        walls: From impedances, for a field of unit energy density. Their integrals are exact, as the data's.
        model: The same from media and shapes, which the solve does not even integrate exactly.
    """

    data: np.ndarray
    walls: np.ndarray
    model: np.ndarray

    @classmethod
    def of(cls, on_mesh: ProblemOnMesh, degrees: Degrees, loads: Loads | None = None) -> Self:
        model = of_media(on_mesh, degrees) + of_shape(on_mesh.domain, degrees.of_cells)
        return cls(of_data(on_mesh, degrees, loads), of_walls(on_mesh, degrees), model)


class Misfit(NamedTuple):
    """How a function differs from its projection, on each cell or facet.

    Attributes:
        square: The integral of the squared difference.
        magnitude: The integral of the function's absolute value.
        net: The absolute value of the function's integral.
    """

    square: np.ndarray
    magnitude: np.ndarray
    net: np.ndarray


def of_data(on_mesh: ProblemOnMesh, degrees: Degrees, loads: Loads | None = None) -> np.ndarray:
    """Return the error from what these degrees miss of the source and of the boundary data.

    Args:
        loads: Those of the problem, if they have been integrated already.
    """
    dim, materials, loads = on_mesh.cells.dim, on_mesh.materials, loads or loads_of(on_mesh, degrees, tol=1)
    rho, length = np.abs(materials.density), _resolved_length(on_mesh.cells, degrees.of_cells)

    def misfit(density: Density, moments: np.ndarray) -> Misfit:
        return _misfit(on_mesh, density, degrees, to_projection(degrees, density.where, moments.copy()))

    f = misfit(source(on_mesh), np.zeros((on_mesh.cells.count, 0)) if loads.f is None else loads.f)
    g = misfit(flux(on_mesh), loads.g).square.sum(axis=1)
    u = _misfit(on_mesh, shift(on_mesh), degrees, loads.shift).square.sum(axis=1)

    width = (
        quotients(f.magnitude**2, f.square * on_mesh.cells.circumferences(on_mesh.cells.centres.T))
        ** (1 / dim)
        + NARROWEST * length
    )
    far_field = FAR_FIELD[dim] * (np.log1p(2 * length / width) if dim == 2 else 1)
    reach = np.minimum(length, width * np.sqrt(NEAR_FIELD + quotients(f.net, f.magnitude) ** 2 * far_field))
    return (rho * (reach**2 * f.square + length * g) + u / (rho * length)) * materials.decay() ** 2


def of_media(on_mesh: ProblemOnMesh, degrees: Degrees) -> np.ndarray:
    """Return the error from a density or a speed that varies within a cell."""
    materials = on_mesh.materials
    graded = materials.graded[materials.medium]

    def relative_misfit(coefficient: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        at_centres = coefficient(materials.density, materials.wavenumber)

        def relative(points: Points) -> np.ndarray:
            return coefficient(*materials.medium_at(points)) / at_centres[points.index, None]

        return _misfit(on_mesh, Density(graded, relative, search=True), degrees + 1).square

    # A thin heavy sheet blocks the flux across it, and a thin light one carries flux along it.
    of_density = np.maximum(relative_misfit(lambda rho, _: rho), relative_misfit(lambda rho, _: 1 / rho))
    kh = np.minimum(1, np.abs(materials.wavenumber) * on_mesh.cells.diameters)
    return (of_density + kh**2 * relative_misfit(lambda rho, k: k**2 / rho)) * materials.decay() ** 2


def of_walls(on_mesh: ProblemOnMesh, degrees: Degrees) -> np.ndarray:
    """Return the error from an impedance that varies within a facet.

    What the facet's polynomials miss of the admittance, times the pressure, is a flux that they miss.
    """
    boundary, materials = on_mesh.boundary, on_mesh.materials
    misfit = _misfit(on_mesh, Density(boundary.graded, boundary.admittance, search=True), degrees)
    rho, beta = np.abs(materials.density), materials.beta
    return (
        rho
        * _resolved_length(on_mesh.cells, degrees.of_cells)
        * misfit.square.sum(axis=1)
        / beta
        * materials.decay() ** 2
    )


def of_shape(domain: Domain, degrees: np.ndarray) -> np.ndarray:
    """Return the error from the gap between the mesh and a shape that is known."""
    cells = domain.cells

    def squared_gap(projection: Projection, points: Points) -> tuple[np.ndarray, np.ndarray]:
        integrals = points.integral(distances(points, projection) ** 2)
        return integrals[:, None], integrals + points.integral((ON_SHAPE * cells.extent) ** 2)

    gaps = np.zeros(cells.count)
    for where, projection in domain.projections:
        integrals = integrate(
            cells,
            domain.facet_mask(where),
            partial(squared_gap, projection),
            1,
            2 * cells.geometric_order + EXTRA_DEGREE,
            tolerance=QUADRATURE_TOLERANCE,
            search=not isinstance(projection, Sphere | Cylinder),
        )
        gaps += integrals.real.sum(axis=(1, 2))
    return gaps / _resolved_length(cells, np.minimum(degrees, cells.geometric_order))


def _resolved_length(cells: Cells, degrees: np.ndarray) -> np.ndarray:
    """Return one over the wavenumber of the first polynomial that each cell lacks."""
    return cells.diameters / (WAVE_FACTOR * (degrees + WAVE_OFFSET))


def _misfit(
    on_mesh: ProblemOnMesh, density: Density, degrees: Degrees, projected: np.ndarray | None = None
) -> Misfit:
    """Compare a function with its projection onto each cell's degree, which may be known already."""
    projected = density.projection(on_mesh, degrees) if projected is None else projected
    integrals = np.zeros((*density.where.shape, len(Misfit._fields)))
    for degree, part in density.groups(degrees):
        size = reference.basis_size(on_mesh.cells.dim + 1 - part.where.ndim, degree)
        integrals += np.abs(_misfit_at_one_degree(on_mesh, part, degree, projected[..., :size]))
    return Misfit(*np.moveaxis(integrals, -1, 0))


def _misfit_at_one_degree(
    on_mesh: ProblemOnMesh, density: Density, degree: int, projected: np.ndarray
) -> np.ndarray:
    def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
        values, facet = density.values(points), points.rule.facet
        if facet is None:
            fit = points.values(projected[points.index])
        else:
            fit = points.facet_values(projected[points.index, facet])
        square, whole = points.integral(np.array([squared(values - fit), squared(values)]))
        integrals = [square, points.integral(abs(values)), points.integral(values)]
        return np.column_stack(integrals), square + DATA_ROUND_OFF * whole

    return integrate(
        on_mesh.cells,
        density.where,
        integrand,
        len(Misfit._fields),
        2 * degree + EXTRA_DEGREE,
        tolerance=QUADRATURE_TOLERANCE,
        search=density.search,
        steer=1,
    )

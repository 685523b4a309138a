"""The errors that eta does not see because they are made before the solve: data and shapes that the mesh
cannot represent. Each function gives the squared error that a cell contributes, in the norm of eta.
"""

from collections.abc import Callable

import numpy as np

from hdg_helmholtz.discretization import loads
from hdg_helmholtz.discretization.projection import from_moments
from hdg_helmholtz.geometry.curving import distances
from hdg_helmholtz.geometry.domain import Projection
from hdg_helmholtz.geometry.points import Points, squared
from hdg_helmholtz.geometry.projections import Cylinder, Sphere
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.problem import Problem

ROUGHLY = 0.03  # The relative accuracy of the integrals, which suffices for an estimate.
ON_SHAPE = 1e-12  # Of the mesh's extent: the quadrature does not chase a gap below this, which is round-off.


def of_data(problem: Problem, degree: int) -> np.ndarray:
    """Of the source and the boundary data, less their projections onto this degree. Collective."""
    cells, materials = problem.domain.cells, problem._materials
    rho, length = np.abs(materials.density), _shortest_wave(problem, degree)
    f, size, net = _missed(problem, loads.source(problem), degree)
    g, u = (_missed(problem, datum(problem), degree)[0].sum(axis=1) for datum in (loads.flux, loads.shift))

    # A source much narrower than its cell acts over its own width, and farther if it has a net strength.
    # The constants are those of a Gaussian and its Laplacian.
    width = (size**2 / (f + 1e-300)) ** (1 / cells.dim) + 1e-9 * length
    spreading = 0.16 * np.log1p(2 * length / width) if cells.dim == 2 else 0.12
    reach = np.minimum(length, width * np.sqrt(0.045 + (net / (size + 1e-300)) ** 2 * spreading))
    return (rho * (reach**2 * f + length * g) + u / (rho * length)) * materials.decay() ** 2


def of_media(problem: Problem, degree: int) -> np.ndarray:
    """Of coefficients that vary within a cell, for a field of unit energy density. Collective."""
    materials = problem._materials
    where, k = materials.graded[materials.medium], np.abs(materials.wavenumber)

    def missed(coefficient: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        at_centres = coefficient(materials.density, materials.wavenumber)

        def relative(points: Points) -> np.ndarray:
            return coefficient(*materials.medium_at(points)) / at_centres[points.index, None]

        return _missed(problem, loads.Datum(where, relative, search=True), degree + 1)[0]

    # A thin heavy sheet blocks the flux across it, and a thin light one carries flux along it.
    of_density = np.maximum(missed(lambda rho, _: rho), missed(lambda rho, _: 1 / rho))
    reach = np.minimum(1, k * problem.domain.cells.diameters)
    return (of_density + reach**2 * missed(lambda rho, k: k**2 / rho)) * materials.decay() ** 2


def of_walls(problem: Problem, degree: int) -> np.ndarray:
    """Of impedances that vary within a facet, for a field of unit energy density. Collective.

    What the facet's polynomials miss of the admittance, times the pressure, is a flux that they miss.
    """
    boundary, materials = problem._boundary, problem._materials
    missed = _missed(problem, loads.Datum(boundary.graded, boundary.admittance, search=True), degree)[0]
    rho, beta = np.abs(materials.density), np.abs(materials.wavenumber**2 / materials.density)
    return rho * _shortest_wave(problem, degree) * missed.sum(axis=1) / beta * materials.decay() ** 2


def of_shape(problem: Problem, degree: int, energy: np.ndarray) -> np.ndarray:
    """Of the gap between the mesh and a known shape, for a field of this energy density. Collective."""
    domain, cells = problem.domain, problem.domain.cells
    gaps = np.zeros(cells.count)
    for where, projection in domain.projections:

        def squared_gap(points: Points, projection: Projection = projection) -> tuple[np.ndarray, np.ndarray]:
            integrals = points.integral(distances(points, projection) ** 2)
            return integrals[:, None], integrals + points.integral((ON_SHAPE * cells.extent) ** 2)

        exactness, smooth = 2 * cells.geometric_order + 4, isinstance(projection, Sphere | Cylinder)
        integrals = integrate(
            cells, domain.facet_mask(where), squared_gap, 1, exactness, tolerance=ROUGHLY, search=not smooth
        )
        gaps += integrals.real.sum(axis=(1, 2))
    return gaps * energy / _shortest_wave(problem, min(degree, cells.geometric_order))


def _shortest_wave(problem: Problem, degree: int) -> np.ndarray:
    """One over the wavenumber of the first polynomial that a cell lacks."""
    return problem.domain.cells.diameters / (4 * (degree + 1.5))


def _missed(problem: Problem, datum: loads.Datum, degree: int) -> np.ndarray:
    """On each cell or facet: the integral of |datum - projection|^2, of |datum|, and |that of datum|."""
    cells = problem.domain.cells
    projected = from_moments(cells, datum.where, loads.datum_moments(problem, datum, degree), degree)

    def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
        values, facet = datum.values(points), points.rule.facet
        if facet is None:
            fit = points.values(projected[points.index])
        else:
            fit = points.facet_values(projected[points.index, facet])
        missed, whole = points.integral(np.array([squared(values - fit), squared(values)]))
        integrals = [missed, points.integral(abs(values)), points.integral(values)]
        return np.column_stack(integrals), missed + 1e-16 * whole

    integrals = integrate(
        cells, datum.where, integrand, 3, 2 * degree + 4, tolerance=ROUGHLY, search=datum.search, steer=1
    )
    return np.moveaxis(np.abs(integrals), -1, 0)

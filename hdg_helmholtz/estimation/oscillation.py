"""The errors that eta does not see because they are made before the solve: data and shapes that the mesh
cannot represent. Each function gives the squared error that a cell contributes, in the norm of eta.
"""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import loads
from hdg_helmholtz.discretization.projection import from_moments
from hdg_helmholtz.geometry.curving import distances
from hdg_helmholtz.geometry.points import Points, facet_points, squared
from hdg_helmholtz.geometry.quadrature import integrate
from hdg_helmholtz.model.problem import Problem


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
    where, k = materials.graded[materials.medium] & ~materials.absorbing, np.abs(materials.wavenumber)

    def missed(which: int, at_centres: np.ndarray) -> np.ndarray:
        def relative(points: Points) -> np.ndarray:
            density, wavenumber = materials.medium_at(points)
            return (density, wavenumber**2 / density)[which] / at_centres[points.index, None]

        return _missed(problem, loads.Datum(where, relative, search=True), degree + 1)[0]

    reach = np.minimum(1, k * problem.domain.cells.diameters)
    return missed(0, materials.density) + reach**2 * missed(1, materials.wavenumber**2 / materials.density)


def of_shape(problem: Problem, degree: int, energy: np.ndarray) -> np.ndarray:
    """Of the gap between the mesh and a known shape, for a field of this energy density. Collective."""
    domain, cells = problem.domain, problem.domain.cells
    gaps = np.zeros(cells.count)
    with parallel.together(domain.comm):
        for where, projection in domain.projections:
            for points in facet_points(cells, 2 * cells.geometric_order + 4, domain.facet_mask(where)):
                gaps[points.index] += points.integral(distances(points, projection) ** 2)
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
        cells, datum.where, integrand, 3, 2 * degree + 4, tolerance=0.03, search=datum.search, steer=1
    )
    return np.moveaxis(np.abs(integrals), -1, 0)

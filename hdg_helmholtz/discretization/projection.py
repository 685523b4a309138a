"""L2 projections onto the polynomials of cells and facets."""

from collections.abc import Callable

import numpy as np

from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points, cell_points, facet_points
from hdg_helmholtz.geometry.quadrature import integrate

DATA_TOLERANCE = 1e-7
DATA_DEGREE = 5  # Before it adapts, the quadrature is exact for data of so many degrees more than the basis.


def moments_of(
    cells: Cells,
    where: np.ndarray,
    values: Callable[[Points], np.ndarray],
    degree: int,
    *,
    singular: np.ndarray | None = None,
    search: float = 0,
    tolerance: float = DATA_TOLERANCE,
) -> np.ndarray:
    """Integrate a function against the basis of each cell or facet of a mask, adaptively. Collective.

    Args:
        singular, search, tolerance: Those of `integrate`.
    """

    def integrand(points: Points) -> tuple[np.ndarray, np.ndarray]:
        found = values(points)
        return points.moments(found, degree), points.integral(np.abs(found))

    dim = cells.dim if where.ndim == 1 else cells.dim - 1
    size, exactness = reference.basis_size(dim, degree), 2 * degree + DATA_DEGREE
    return integrate(
        cells, where, integrand, size, exactness, singular=singular, search=search, tolerance=tolerance
    )


def from_moments(cells: Cells, where: np.ndarray, moments: np.ndarray, degree: int) -> np.ndarray:
    """Turn the moments on the cells or facets of a mask into coefficients, in place, and return them."""
    if not where.any():
        return moments
    exactness = 2 * degree + cells.measure_degree
    gauss_points = cell_points if where.ndim == 1 else facet_points
    for points in gauss_points(cells, exactness, where):
        own = points.index if points.rule.facet is None else (points.index, points.rule.facet)
        moments[own] = points.from_moments(moments[own], degree)
    return moments


def to_projection(degrees: Degrees, where: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Do the same for moments up to the degree of each cell."""
    for degree, own in degrees.groups(where):
        size = reference.basis_size(degrees.cells.dim + 1 - where.ndim, degree)
        from_moments(degrees.cells, own, moments[..., :size], degree)
    return moments


def fitted(values: np.ndarray, points: Points, degree: int) -> np.ndarray:
    """Project values at Gauss points in the reference cell, whose basis is orthonormal.

    On a curved cell that is a little off the L2 projection, but needs no mass matrix.

    Returns:
        The (cells, [components,] size) coefficients.
    """
    rule = points.rule
    values = np.broadcast_to(values, (*values.shape[:-2], *points.shape))
    return np.moveaxis(values @ (rule.weights[:, None] * rule.own_basis(degree)), -2, 0)

"""L2 projections onto the polynomials of cells and facets."""

import numpy as np

from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points, cell_points, facet_points


def from_moments(cells: Cells, where: np.ndarray, moments: np.ndarray, degree: int) -> np.ndarray:
    """The coefficients that have these moments, on the cells or facets of a mask. Overwrites them."""
    exactness = 2 * degree + cells.dim * (cells.geometric_order - 1)
    for points in (
        cell_points(cells, exactness, where) if where.ndim == 1 else facet_points(cells, exactness, where)
    ):
        rule = points.rule
        own = points.index if rule.facet is None else (points.index, rule.facet)
        if not points.curved:
            moments[own] /= points.stretch
            continue
        table = rule.basis(degree) if rule.facet is None else rule.facet_basis(degree)
        mass = table.T @ ((points.stretch * rule.weights)[..., None] * table)
        moments[own] = np.linalg.solve(mass, moments[own][..., None])[..., 0]
    return moments


def fitted(values: np.ndarray, points: Points, degree: int) -> np.ndarray:
    """(cells, [components,] size): the projection, in the reference cell, of values at Gauss points."""
    rule = points.rule
    table = rule.basis(degree) if rule.facet is None else rule.facet_basis(degree)
    values = np.broadcast_to(values, (*values.shape[:-2], *points.shape))
    return np.moveaxis(values @ (rule.weights[:, None] * table), -2, 0)

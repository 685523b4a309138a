"""The reference simplex: its orthonormal (Legendre) polynomials and its quadrature rules.

The polynomials are ordered by degree, so a lower degree's coefficients are a prefix of a higher one's.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import count
from math import comb, factorial

import basix
import numpy as np
from basix.polynomials import tabulate_polynomial_set

TABLE_ROUND_OFF = 1e-11  # A smaller coefficient of a basis function's derivative is an exact zero.
SIMPLEX = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def basis_size(dim: int, degree: int) -> int:
    return comb(degree + dim, dim)


def volume(dim: int) -> float:
    return 1 / factorial(dim)


def degree_of(dim: int, size: int) -> int:
    """Return the least degree whose basis has at least this size."""
    return next(degree for degree in count() if basis_size(dim, degree) >= size)


def corners(dim: int) -> np.ndarray:
    """Return the (dim + 1, dim) vertices of the reference simplex."""
    return np.vstack([np.zeros(dim), np.eye(dim)])


def barycentric(X: np.ndarray) -> np.ndarray:
    """Convert (..., dim) reference coordinates to (..., dim + 1) weights of the vertices."""
    return np.concatenate([1 - X.sum(axis=-1, keepdims=True), X], axis=-1)


def facet_vertices(dim: int) -> np.ndarray:
    """Return a table whose row i holds the vertices of facet i, which lies opposite vertex i."""
    return np.array([np.delete(np.arange(dim + 1), i) for i in range(dim + 1)])


@cache
def lattice(dim: int, order: int) -> np.ndarray:
    """Return the nodes of the equispaced Lagrange element, vertices first."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, SIMPLEX[dim], order, variant).points


def legendre(degree: int, X: np.ndarray, derivatives: int = 0) -> np.ndarray:
    """Return the basis at (..., dim) points, as (1, ..., size). `derivatives=1` appends the gradient."""
    dim = X.shape[-1]
    points = np.ascontiguousarray(X.reshape(-1, dim), dtype=float)
    table = tabulate_polynomial_set(SIMPLEX[dim], basix.PolysetType.standard, degree, derivatives, points)
    return table.transpose(0, 2, 1).reshape(len(table), *X.shape[:-1], table.shape[1])


@dataclass(eq=False)
class Rule:
    """Points in the reference cell or on one of its facets: one set for all cells, or one for each.

    Attributes:
        coordinates: (points, e) or (cells, points, e), in the cell (e = dim) or the facet (e = dim - 1).
        weights: Shaped like the points; only integration needs them.
        facet: The local facet, if the points lie on one.
    """

    coordinates: np.ndarray
    weights: np.ndarray = field(default_factory=lambda: np.ones(1))
    facet: int | None = None
    _tables: dict[tuple[int, str], np.ndarray] = field(default_factory=dict, repr=False)

    @cached_property
    def X(self) -> np.ndarray:
        """The points in the cell's reference coordinates."""
        if self.facet is None:
            return self.coordinates
        dim = self.coordinates.shape[-1] + 1
        return barycentric(self.coordinates) @ corners(dim)[facet_vertices(dim)[self.facet]]

    def basis(self, degree: int, derivative: int | None = None) -> np.ndarray:
        """Return the cell's basis, or its derivative along a reference axis, as (..., points, size)."""
        key = degree, "values" if derivative is None else "derivatives"
        if key not in self._tables:
            self._tables[key] = self._tabulated(degree, int(derivative is not None))
        return self._tables[key][0 if derivative is None else 1 + derivative]

    def own_basis(self, degree: int) -> np.ndarray:
        """Return the (..., points, size) basis of what holds the points: their facet, or else their cell."""
        if self.facet is None:
            return self.basis(degree)
        if (key := (degree, "facet")) not in self._tables:
            self._tables[key] = legendre(degree, self.coordinates)[0]
        return self._tables[key]

    def _tabulated(self, degree: int, derivatives: int) -> np.ndarray:
        return legendre(degree, self.X, derivatives)


class _Coefficients(Rule):
    def _tabulated(self, degree: int, derivatives: int) -> np.ndarray:
        dim = self.coordinates.shape[1]
        own = degree_of(dim, len(self.weights))
        rule = gauss(dim, 2 * own)
        tables = rule.basis(own).T @ (rule.weights[:, None] * legendre(degree, rule.X, derivatives))
        return np.where(np.abs(tables) < TABLE_ROUND_OFF, 0, tables)


@cache
def parseval(dim: int, degree: int) -> Rule:
    """Return a stand-in for a rule, whose "values" of a polynomial of this degree are its coefficients.

    The sum of their squares is the integral of the polynomial's square, with fewer terms than any rule has.
    That holds on straight cells, and for constant factors alone.
    """
    size = basis_size(dim, degree)
    return _Coefficients(np.tile(corners(dim).mean(axis=0), (size, 1)), np.ones(size))


@cache
def gauss(dim: int, degree: int, facet: int | None = None) -> Rule:
    """Return a rule that is exact to `degree`, in the cell or on one facet. Its weights are positive."""
    simplex = SIMPLEX[dim if facet is None else dim - 1]
    points, weights = basix.make_quadrature(simplex, degree)
    if weights.min() <= 0:
        points, weights = basix.make_quadrature(simplex, degree, basix.QuadratureType.gauss_jacobi)
    return Rule(points, weights, facet)


def pieces(dim: int, steps: int) -> np.ndarray:
    """Return the corners of the equal pieces of a line or a triangle, one piece after the other."""
    if dim == 1:
        return np.add.outer(np.arange(steps), [0, 1]).reshape(-1, 1) / steps
    halves = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 1]]])
    found = [half + np.array(corner) for corner in np.ndindex(steps, steps) for half in halves]
    return np.vstack([piece for piece in found if piece.sum(axis=1).max() <= steps]) / steps

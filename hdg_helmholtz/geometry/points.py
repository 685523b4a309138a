"""A rule's points in a set of cells: positions, Jacobians, normals, and polynomials evaluated there.

Arrays end in the axes (cells, points). On straight cells, what is constant has one point.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.reference import Rule

CHUNK = 2**16  # Points handled at once, so that the temporaries stay in cache.
# Of a cell's diameter. An axis of revolution counts as a rigid wire so thin, which keeps its traces defined.
AXIS_CIRCUMFERENCE = 1e-15


class Points:
    """The images of a rule's points in the cells `index`."""

    def __init__(self, cells: Cells, index: np.ndarray, rule: Rule) -> None:
        self.cells, self.index, self.rule, self.dim = cells, index, rule, cells.dim
        self.shape = len(index), rule.coordinates.shape[-2]
        self.curved = bool(cells.curved[index].any())

    @cached_property
    def x(self) -> np.ndarray:
        """(dim, cells, points) positions."""
        weights = reference.barycentric(self.rule.X)
        x = _contract(self.cells.vertices[self.index].transpose(0, 2, 1), weights)
        return x + self.values(self.cells.bend[self.index]) if self.curved else x

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The Jacobian of each cell's map, whose entry [i, k] is dx_i / dX_k."""
        vertices = self.cells.vertices[self.index].T
        affine = (vertices[:, 1:] - vertices[:, :1])[..., None]
        if not self.curved:
            return np.ascontiguousarray(affine)
        return affine + np.stack(self._derivatives(self.cells.bend[self.index]), axis=1)

    @cached_property
    def _adjugate(self) -> np.ndarray:
        J = self.jacobian
        if self.dim == 2:
            return np.array([[J[1, 1], -J[0, 1]], [-J[1, 0], J[0, 0]]])
        cycle = (1, 2), (2, 0), (0, 1)
        return np.array([[J[i, k] * J[j, m] - J[j, k] * J[i, m] for i, j in cycle] for k, m in cycle])

    @cached_property
    def determinant(self) -> np.ndarray:
        """The Jacobian's determinant, which has either sign, since the sorted frame has no orientation."""
        return (self._adjugate[0] * self.jacobian[:, 0]).sum(axis=0)

    @cached_property
    def inverse(self) -> np.ndarray:
        """The Jacobian's inverse, whose entry [k, i] is dX_k / dx_i."""
        return self._adjugate / self.determinant

    @cached_property
    def _conormal(self) -> np.ndarray:
        """Minus the gradient of the barycentric coordinate that vanishes on the facet."""
        assert self.rule.facet is not None
        return self.inverse.sum(axis=0) if self.rule.facet == 0 else -self.inverse[self.rule.facet - 1]

    @cached_property
    def normal(self) -> np.ndarray:
        """The unit normal that points out of the cell."""
        return self._conormal / np.linalg.norm(self._conormal, axis=0)

    @cached_property
    def measure_ratio(self) -> np.ndarray:
        """The measure of integration over that of the reference cell or facet.

        Every integral in the package takes its measure from here: through `dx`, or in the cell kernels.
        """
        volume = np.abs(self.determinant)
        if self.cells.radial is not None:
            least = AXIS_CIRCUMFERENCE * self.cells.diameters[self.index, None]
            volume = volume * np.maximum(self.cells.circumferences(self.x), least)
        return volume if self.rule.facet is None else volume * np.linalg.norm(self._conormal, axis=0)

    @cached_property
    def dx(self) -> np.ndarray:
        """The weight of each point in an integral over its cell or facet."""
        return self.measure_ratio * self.rule.weights

    def integral(self, values: np.ndarray | float) -> np.ndarray:
        """Integrate values over each cell or facet, which gives the shape (..., cells)."""
        return (values * self.dx).sum(axis=-1)

    def moments(self, values: np.ndarray, degree: int) -> np.ndarray:
        """Integrate (cells, points) values against the basis of each cell or facet, to (cells, size)."""
        table, weighted = self.rule.own_basis(degree), values * self.dx
        return weighted @ table if table.ndim == 2 else (weighted[:, None] @ table)[:, 0]

    def from_moments(self, moments: np.ndarray, degree: int) -> np.ndarray:
        """Return the coefficients of the polynomials that have these (..., cells, size) moments."""
        if self.measure_ratio.shape[-1] == 1:  # The basis is orthogonal for a uniform measure.
            return moments / self.measure_ratio
        table = self.rule.own_basis(degree)
        return np.linalg.solve(table.T @ (self.dx[..., None] * table), moments[..., None])[..., 0]

    def take(self, coefficients: np.ndarray, degree: int) -> np.ndarray:
        """Return these cells' rows of (cells, ..., size) coefficients, up to a degree."""
        return coefficients[self.index, ..., : reference.basis_size(self.dim, degree)]

    def put(self, coefficients: np.ndarray, rows: np.ndarray) -> None:
        """Set these cells' rows of (cells, ..., size) coefficients, from their start."""
        coefficients[self.index, ..., : rows.shape[-1]] = rows

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Evaluate polynomials with (cells, [components,] size) Legendre coefficients.

        Components come first.
        """
        degree = reference.degree_of(self.dim, coefficients.shape[-1])
        return _contract(coefficients, self.rule.basis(degree))

    def facet_values(self, coefficients: np.ndarray) -> np.ndarray:
        """Evaluate polynomials on the facet, given by their Legendre coefficients, as `values` does."""
        degree = reference.degree_of(self.dim - 1, coefficients.shape[-1])
        return _contract(coefficients, self.rule.own_basis(degree))

    def gradient(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the gradient of scalar polynomials."""
        first, *others = self._derivatives(coefficients)
        gradient = self.inverse[0] * first
        for row, derivative in zip(self.inverse[1:], others):
            gradient += row * derivative
        return gradient

    def _derivatives(self, coefficients: np.ndarray) -> list[np.ndarray]:
        degree = reference.degree_of(self.dim, coefficients.shape[-1])
        return [_contract(coefficients, self.rule.basis(degree, axis)) for axis in range(self.dim)]


def _contract(coefficients: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Multiply (cells, ..., size) coefficients by ([cells,] points, size), to (..., cells, points)."""
    if table.ndim == 2:
        return np.ascontiguousarray(np.moveaxis(coefficients, 0, -2)) @ table.T
    return (table @ np.moveaxis(coefficients, 0, -2)[..., None])[..., 0]


def chunks(cells: Cells, index: np.ndarray, rule: Rule) -> Iterator[Points]:
    """Yield a shared rule's points in the cells `index`, a few cells at a time, curved ones apart."""
    step = max(1, CHUNK // len(rule.coordinates))
    for part in index[~cells.curved[index]], index[cells.curved[index]]:
        for start in range(0, len(part), step):
            yield Points(cells, part[start : start + step], rule)


def cell_points(cells: Cells, degree: int, where: np.ndarray | None = None) -> Iterator[Points]:
    """Yield Gauss points in all cells, or in those of a mask, a few cells at a time."""
    index = np.arange(cells.count) if where is None else np.flatnonzero(where)
    return chunks(cells, index, reference.gauss(cells.dim, degree))


def facet_points(cells: Cells, degree: int, where: np.ndarray) -> Iterator[Points]:
    """Yield Gauss points on the facets of a (cells, dim + 1) mask, a few facets at a time."""
    for facet in range(cells.dim + 1):
        yield from chunks(cells, np.flatnonzero(where[:, facet]), reference.gauss(cells.dim, degree, facet))


def volumes(cells: Cells) -> np.ndarray:
    """Return the area or volume of each cell."""
    result = np.empty(cells.count)
    for points in cell_points(cells, max(1, cells.measure_degree)):
        result[points.index] = points.integral(1.0)
    return result


def squared(values: np.ndarray) -> np.ndarray:
    """Return |values|^2 at each point, summed over the components of a vector."""
    squares = values.real**2 + values.imag**2
    return squares.sum(axis=0) if squares.ndim == 3 else squares

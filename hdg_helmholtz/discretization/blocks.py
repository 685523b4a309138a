"""The matrices of a batch of cells, kept block by block as sums of terms.

A term is a weight times the pairing of a test basis with a trial basis. A weight that is constant in each
cell multiplies a reference tensor, and any other goes through quadrature. Either way the work is a matrix
product over the whole batch. Constant terms can be multiplied with each other before any matrix is formed.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from hdg_helmholtz.discretization.layout import side_size
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.reference import Rule

ASYMMETRY = 1e-9  # Of the size of a matrix. Round-off in condensation stays well below this.
WEIGHT_ROUND_OFF = 1e-14  # Weights that differ by a smaller share are one product, in another order.
TENSOR_ROUND_OFF = 1e-13  # Of a reference tensor's largest entry: smaller ones stand for exact zeros.


class Space(NamedTuple):
    """Polynomials on a cell: a "scalar", a "vector", or a "trace" with one polynomial on each facet."""

    kind: str
    degree: int

    def shape(self, dim: int) -> tuple[int, int]:
        """Return the number of components or facets, and of coefficients in each."""
        if self.kind == "trace":
            return dim + 1, side_size(dim, self.degree)
        return dim if self.kind == "vector" else 1, reference.basis_size(dim, self.degree)


class Basis(NamedTuple):
    """The basis of one component of a space, or its derivative along a reference axis."""

    space: Space
    derivative: int | None

    def table(self, rule: Rule) -> np.ndarray:
        """Return its (points, size) values."""
        if self.space.kind != "trace":
            return rule.basis(self.space.degree, self.derivative)
        if rule.facet is None or self.derivative is not None:
            raise NotImplementedError("A trace has values on facets only, and no derivatives.")
        return rule.own_basis(self.space.degree)


class Pairing(NamedTuple):
    """The integral of a test basis times a trial basis, over the reference cell or one of its facets."""

    rule: Rule
    test: Basis
    trial: Basis


# Each product of pairings with its (cells, 1) weights, or each single pairing with (cells, points) ones.
type Terms = dict[tuple[Pairing, ...], np.ndarray]


@dataclass(frozen=True, eq=False)
class Blocks:
    """One matrix for each of some cells.

    Attributes:
        shape: (cells, rows, columns).
        terms: Those of each block that is not zero, by its first row and its first column.
    """

    shape: tuple[int, int, int]
    terms: dict[tuple[int, int], Terms] = field(default_factory=dict)

    @property
    def constant(self) -> bool:
        """Whether no weight varies within a cell."""
        return all(weights.shape[1] == 1 for block in self.terms.values() for weights in block.values())

    def add(self, row: int, column: int, pairings: tuple[Pairing, ...], weights: np.ndarray) -> None:
        """Add a term to a block."""
        block = self.terms.setdefault((row, column), {})
        block[pairings] = block[pairings] + weights if pairings in block else weights

    def part(self, rows: slice, columns: slice) -> "Blocks":
        """Return the blocks in some rows and columns."""
        (top, bottom, _), (left, right, _) = rows.indices(self.shape[1]), columns.indices(self.shape[2])
        terms = {
            (row - top, column - left): dict(block)
            for (row, column), block in self.terms.items()
            if top <= row < bottom and left <= column < right
        }
        return Blocks((self.shape[0], bottom - top, right - left), terms)

    def within_cells(self) -> "Blocks":
        """Return the terms that are integrals over the cells, and not over their facets."""
        terms = {
            place: {
                pairings: weights for pairings, weights in block.items() if pairings[0].rule.facet is None
            }
            for place, block in self.terms.items()
        }
        return Blocks(self.shape, {place: block for place, block in terms.items() if block})

    def add_product(self, first: "Blocks", second: "Blocks") -> None:
        """Add the product of two constant matrices, whose terms are the products of theirs."""
        for (row, inner), left in first.terms.items():
            for (other, column), right in second.terms.items():
                if inner == other:
                    for ours, a in left.items():
                        for theirs, b in right.items():
                            self.add(row, column, ours + theirs, a * b)

    def transposed(self) -> "Blocks":
        terms = {
            (column, row): {
                tuple(Pairing(rule, trial, test) for rule, test, trial in reversed(pairings)): weights
                for pairings, weights in block.items()
            }
            for (row, column), block in self.terms.items()
        }
        return Blocks((self.shape[0], self.shape[2], self.shape[1]), terms)

    def has_weights_of(self, other: "Blocks") -> bool:
        """Tell whether the two differ in the degrees of their bases alone, but for round-off."""
        ours, theirs = _by_derivatives(self), _by_derivatives(other)
        if ours.keys() != theirs.keys():
            return False
        # A weight may be small by cancellation, so its round-off is that of the largest of its kind.
        sizes: dict[tuple, Any] = defaultdict(float)
        for key, weights in ours.items():
            sizes[_kind(key)] = np.maximum(sizes[_kind(key)], np.abs(weights).max(axis=1, keepdims=True))
        return all(
            (np.abs(ours[key] - theirs[key]) <= WEIGHT_ROUND_OFF * sizes[_kind(key)]).all() for key in ours
        )

    def matrices(self) -> np.ndarray:
        """Return the matrices, which are real if all weights are."""
        kinds = {weights.dtype for block in self.terms.values() for weights in block.values()}
        blocks = {place: _integrated(terms) for place, terms in self.terms.items()}
        if (0, 0) in blocks and blocks[0, 0].shape == self.shape:
            return blocks[0, 0]
        matrices = np.zeros(self.shape, dtype=np.result_type(float, *kinds))
        for (row, column), block in blocks.items():
            matrices[:, row : row + block.shape[1], column : column + block.shape[2]] = block
        return matrices

    def apply(self, vectors: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Multiply complex (columns, cells, count) vectors by the cells' matrices, without forming those."""
        result = np.zeros((self.shape[1], *vectors.shape[1:]), dtype=complex)
        products: dict[tuple, np.ndarray] = {}

        def applied(key: Any, matrix: np.ndarray, column: int) -> np.ndarray:
            if (key, column) not in products:
                products[key, column] = _times(matrix, vectors[column : column + matrix.shape[1]])
            return products[key, column]

        at_points: dict[tuple, Any] = defaultdict(float)
        for (row, column), terms in self.terms.items():
            for pairings, weights in terms.items():
                factor = weights[cells].T[..., None]
                if len(factor) == 1:
                    product = applied(pairings, _reference_tensor(pairings), column)
                    result[row : row + len(product)] += factor * product
                else:
                    ((rule, test, trial),) = pairings
                    at_points[row, rule, test] += factor * applied((rule, trial), trial.table(rule), column)
        for (row, rule, test), values in at_points.items():
            moments = _times(test.table(rule).T * rule.weights, values)
            result[row : row + len(moments)] += moments
        return result


def _by_derivatives(blocks: Blocks) -> dict[tuple, np.ndarray]:
    """Return all weights, each under a key that leaves out the degrees of its bases."""
    return {
        (place, *((rule, test.derivative, trial.derivative) for rule, test, trial in pairings)): weights
        for place, block in blocks.terms.items()
        for pairings, weights in block.items()
    }


def _kind(key: tuple) -> tuple:
    """Return such a key without the axes of its derivatives."""
    place, *pairings = key
    return place, *((rule, test is None, trial is None) for rule, test, trial in pairings)


def _integrated(terms: Terms) -> np.ndarray:
    """Return the sum of one block's terms, as (cells, test size, trial size)."""
    parts = []
    if constant := {pairings: weights for pairings, weights in terms.items() if weights.shape[1] == 1}:
        tensors, weights = _reference_tensors(tuple(constant)), np.hstack(list(constant.values()))
        parts.append((weights @ tensors.reshape(len(tensors), -1)).reshape(-1, *tensors.shape[1:]))
    varying = defaultdict(list)
    for ((rule, test, trial), *_), weights in terms.items():
        if weights.shape[1] > 1:
            varying[rule, test].append(((weights * rule.weights).T, trial.table(rule)))
    for (rule, test), pairs in varying.items():
        columns, tables = np.stack([each for each, _ in pairs], 2), np.stack([each for _, each in pairs], 1)
        # (points, cells, trial size). BLAS is slow at outer products.
        right = columns @ tables if len(pairs) > 1 else columns * tables
        parts.append(_times(test.table(rule).T, right).transpose(1, 0, 2))
    return reduce(np.add, parts)


def _times(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Multiply the first axis of an array by a real matrix."""
    return real_product(matrix, array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])


@cache
def _reference_tensors(products: tuple[tuple[Pairing, ...], ...]) -> np.ndarray:
    return np.array([_reference_tensor(pairings) for pairings in products])


@cache
def _reference_tensor(pairings: tuple[Pairing, ...]) -> np.ndarray:
    if len(pairings) > 1:
        return _reference_tensor(pairings[:1]) @ _reference_tensor(pairings[1:])
    ((rule, test, trial),) = pairings
    tensor = test.table(rule).T @ (rule.weights[:, None] * trial.table(rule))
    # Exact zeros make mass matrices diagonal, and keep constants out of the stiffness on tiny cells.
    tensor[np.abs(tensor) < TENSOR_ROUND_OFF * np.abs(tensor).max()] = 0
    return tensor


def is_symmetric(matrices: np.ndarray) -> bool:
    """Tell whether each of the (cells, size, size) matrices acts on some vector as its transpose does."""
    vector = np.cos(np.arange(matrices.shape[1]) ** 2)
    right, left = matrices @ vector, vector @ matrices
    return bool((np.abs(right - left).max(axis=1) <= ASYMMETRY * np.abs(right).max(axis=1)).all())


def real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ right, in real arithmetic if only `right` is complex."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return left @ right
    return (left @ np.ascontiguousarray(right).view(float)).view(complex)

"""A form's matrices on a batch of cells, in Legendre bases.

Terms that are constant in each cell multiply reference tensors; the others go through quadrature. Either
way the work is a matrix product over the whole batch.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hdg_helmholtz.discretization.integrands import Factor, integrands
from hdg_helmholtz.discretization.layout import side_size
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.reference import Rule

ASYMMETRY = 1e-9  # Of a matrix's largest entry. Round-off in condensation stays well below this.
COEFFICIENT_DEGREE = 2  # The rule is exact for coefficients of this degree, like a PML's stretch factors.
TENSOR_ROUND_OFF = 1e-13  # Of a reference tensor's largest entry: smaller ones stand for exact zeros.

type Coefficients = Callable[[Points], Mapping[str, np.ndarray]]


class Space(NamedTuple):
    """Polynomials on a cell: a "scalar", a "vector", or a "trace" with one polynomial on each facet."""

    kind: str
    degree: int

    def shape(self, dim: int) -> tuple[int, int]:
        """Return the number of components or facets, and of coefficients in each."""
        if self.kind == "trace":
            return dim + 1, side_size(dim, self.degree)
        return dim if self.kind == "vector" else 1, reference.basis_size(dim, self.degree)

    def table(self, rule: Rule, derivative: int | None) -> np.ndarray:
        """Return the basis, or its derivative along a reference axis, at a rule's points."""
        if self.kind != "trace":
            return rule.basis(self.degree, derivative)
        if rule.facet is None or derivative is not None:
            raise NotImplementedError("A trace has values on facets only, and no derivatives.")
        return rule.own_basis(self.degree)


class Kernel:
    """A form on given spaces.

    Args:
        coefficient_degree: The degree of a polynomial coefficient that must be integrated exactly.

    Attributes:
        rows, columns: The slice of the matrix that each test or trial space takes.
    """

    def __init__(
        self,
        form: Callable,
        cells: Cells,
        trials: Sequence[Space],
        tests: Sequence[Space],
        *options: Any,
        coefficient_degree: int = 0,
    ) -> None:
        self.cells, self.trials, self.tests = cells, trials, tests
        vectors = (tuple(space.kind == "vector" for space in spaces) for spaces in (trials, tests))
        self.integrands = integrands(form, cells.dim, *vectors, *options)
        self.rows, self.columns = _slices(tests, cells.dim), _slices(trials, cells.dim)
        self.shape = self.rows[-1].stop, self.columns[-1].stop
        self.degree = max(space.degree for space in trials) + max(space.degree for space in tests)
        self.degree += coefficient_degree

    def quadrature_degree(self, curved: bool) -> int:
        """Return the degree of the rule.

        With facet terms, the divergence theorem must hold exactly, or the system loses its symmetry.
        """
        if not self.integrands.facet:
            return self.degree
        of_geometry = (self.cells.dim - 1) * (self.cells.geometric_order - 1) if curved else 0
        return self.degree + max(COEFFICIENT_DEGREE, of_geometry)

    def __call__(
        self, index: np.ndarray, coefficients: Coefficients, facets: Sequence[int] = ()
    ) -> np.ndarray:
        """Return the (cells, rows, columns) matrices, which are real if all coefficients are.

        Args:
            facets: The local facets that dK covers. The default is all.
        """
        cells, blocks = self.cells, defaultdict(list)
        degree = self.quadrature_degree(bool(cells.curved[index].any()))
        domains: list[int | None] = [None] if self.integrands.cell else []  # None stands for the cell itself.
        if self.integrands.facet:
            domains += facets or range(cells.dim + 1)
        for facet in domains:
            points = Points(cells, index, reference.gauss(cells.dim, degree, facet))
            for (test, trial), value in self._reference_terms(points, coefficients(points)).items():
                place = (
                    _start(test, self.tests, self.rows, points),
                    _start(trial, self.trials, self.columns, points),
                )
                factors = (
                    (self.tests[test.part], test.derivative),
                    (self.trials[trial.part], trial.derivative),
                )
                blocks[place].append((value, points.rule, *factors))
        dtype = np.result_type(float, *{term[0].dtype for terms in blocks.values() for term in terms})
        matrices = np.zeros((len(index), *self.shape), dtype=dtype)
        for (row, column), terms in blocks.items():
            block = _integrate(terms)
            matrices[:, row : row + block.shape[1], column : column + block.shape[2]] = block
        return matrices

    def _reference_terms(self, points: Points, values: Mapping[str, np.ndarray]) -> dict:
        """Return the terms as they are on the reference cell, with its derivatives and its measure."""

        def pulled_back(factor: Factor) -> list[tuple[Factor, Any]]:
            if factor.derivative is None:
                return [(factor, 1.0)]
            return [
                (factor._replace(derivative=k), row[factor.derivative])
                for k, row in enumerate(points.inverse)
            ]

        terms: dict = defaultdict(float)
        for (test, trial), value in self.integrands.terms(points, values).items():
            if test is None or trial is None:
                raise NotImplementedError("Each term of a form needs a test and a trial function.")
            value = value * points.measure_ratio
            for left, a in pulled_back(test):
                for right, b in pulled_back(trial):
                    terms[left, right] = terms[left, right] + a * b * value
        return terms


def _slices(spaces: Sequence[Space], dim: int) -> list[slice]:
    ends = np.cumsum([0, *(np.prod(space.shape(dim)) for space in spaces)]).tolist()
    return [slice(start, stop) for start, stop in pairwise(ends)]


def _start(factor: Factor, spaces: Sequence[Space], slices: list[slice], points: Points) -> int:
    """Return the first row or column of the block that a test or trial function belongs to."""
    space = spaces[factor.part]
    block = (points.rule.facet or 0) if space.kind == "trace" else factor.component
    return slices[factor.part].start + block * space.shape(points.dim)[1]


def _integrate(terms: list[tuple]) -> np.ndarray:
    """Return the sum of one block's terms, as (cells, test size, trial size)."""
    block: Any = 0
    if constant := [term for term in terms if term[0].shape[1] == 1]:
        tensors = _reference_tensors(tuple(term[1:] for term in constant))
        values = np.concatenate([term[0] for term in constant], axis=1)
        block = (values @ tensors.reshape(len(tensors), -1)).reshape(-1, *tensors.shape[1:])
    varying = defaultdict(list)
    for value, rule, test, (space, derivative) in terms:
        if value.shape[1] > 1:
            varying[rule, test].append((value.T, space.table(rule, derivative) * rule.weights[:, None]))
    for (rule, (space, derivative)), pairs in varying.items():
        columns, tables = zip(*pairs)
        right = np.stack(columns, axis=2) @ np.stack(tables, axis=1)  # (points, cells, trial size)
        product = real_product(space.table(rule, derivative).T, right.reshape(len(right), -1))
        block = block + product.reshape(-1, *right.shape[1:]).transpose(1, 0, 2)
    return block


@cache
def _reference_tensors(terms: tuple[tuple[Rule, tuple, tuple], ...]) -> np.ndarray:
    tensors = np.array(
        [
            test.table(rule, left).T @ (rule.weights[:, None] * trial.table(rule, right))
            for rule, (test, left), (trial, right) in terms
        ]
    )
    # Exact zeros make mass matrices diagonal, and keep constants out of the stiffness on tiny cells.
    tensors[np.abs(tensors) < TENSOR_ROUND_OFF * np.abs(tensors).max(axis=(1, 2), keepdims=True)] = 0
    return tensors


def is_symmetric(matrices: np.ndarray) -> bool:
    """Tell whether each of the (cells, size, size) matrices equals its transpose, but for round-off."""
    asymmetry = np.abs(matrices - matrices.transpose(0, 2, 1)).max(axis=(1, 2))
    return bool((asymmetry <= ASYMMETRY * np.abs(matrices).max(axis=(1, 2))).all())


def real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ right, in real arithmetic if only `right` is complex."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return left @ right
    return (left @ np.ascontiguousarray(right).view(float)).view(complex)

"""A form on a batch of cells, in Legendre bases: from its UFL integrands to blocks of terms."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hdg_helmholtz.discretization.blocks import Basis, Blocks, Pairing, Space
from hdg_helmholtz.discretization.integrands import Factor, integrands
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points

COEFFICIENT_DEGREE = 2  # The rule is exact for coefficients of this degree, like a PML's stretch factors.

type Coefficients = Callable[[Points], Mapping[str, np.ndarray]]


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
        self.integrands = integrands(form, cells.dim, cells.radial, *vectors, *options)
        self.rows, self.columns = _slices(tests, cells.dim), _slices(trials, cells.dim)
        self.shape = self.rows[-1].stop, self.columns[-1].stop
        self.degree = max(space.degree for space in trials) + max(space.degree for space in tests)
        self.degree += coefficient_degree
        self._of_last_trial = trials[-1].degree + max(space.degree for space in tests)

    def quadrature_degree(self, curved: bool) -> int:
        """Return the degree of the rule.

        With facet terms, the divergence theorem must hold exactly, or the system loses its symmetry. Without
        them, no rule is exact on a curved cell, and that for the products of gradients suffices.
        """
        order = self.cells.geometric_order if curved else 1
        of_radius = 0 if self.cells.radial is None else order
        if not self.integrands.facet:
            return (max(self.degree - 2, self._of_last_trial) if curved else self.degree) + of_radius
        return self.degree + max(COEFFICIENT_DEGREE, (self.cells.dim - 1) * (order - 1) + of_radius)

    def __call__(self, index: np.ndarray, coefficients: Coefficients, facets: Sequence[int] = ()) -> Blocks:
        """Return the form's matrices on the cells `index`.

        Args:
            facets: The local facets that dK covers. The default is all.
        """
        cells, blocks = self.cells, Blocks((len(index), *self.shape))
        degree = self.quadrature_degree(bool(cells.curved[index].any()))
        domains: list[int | None] = [None] if self.integrands.cell else []  # None stands for the cell itself.
        if self.integrands.facet:
            domains += facets or range(cells.dim + 1)
        for facet in domains:
            points = Points(cells, index, reference.gauss(cells.dim, degree, facet))
            for (test, trial), weights in self._reference_terms(points, coefficients(points)).items():
                row, left = _placed(test, self.tests, self.rows, points)
                column, right = _placed(trial, self.trials, self.columns, points)
                blocks.add(row, column, (Pairing(points.rule, left, right),), weights)
        return blocks

    def _reference_terms(self, points: Points, values: Mapping[str, np.ndarray]) -> dict:
        """Return the terms as they are on the reference cell, with its derivatives and its measure."""

        def pulled_back(factor: Factor) -> list[tuple[Factor, Any]]:
            if factor.derivative is None:
                return [(factor, 1.0)]
            return [
                (Factor(factor.part, factor.component, k), row[factor.derivative])
                for k, row in enumerate(points.inverse)
            ]

        terms: dict = defaultdict(float)
        for (test, trial), value in self.integrands.terms(points, values).items():
            if test is None or trial is None:
                raise NotImplementedError("Each term of a form needs a test and a trial function.")
            value = value * points.measure_ratio
            for left, a in pulled_back(test):
                scaled = a * value
                for right, b in pulled_back(trial):
                    terms[left, right] = terms[left, right] + scaled * b
        return terms


def _slices(spaces: Sequence[Space], dim: int) -> list[slice]:
    ends = np.cumsum([0, *(np.prod(space.shape(dim)) for space in spaces)]).tolist()
    return [slice(start, stop) for start, stop in pairwise(ends)]


def _placed(
    factor: Factor, spaces: Sequence[Space], slices: list[slice], points: Points
) -> tuple[int, Basis]:
    """Return the first row or column of the block that a test or trial function belongs to, and its basis."""
    space = spaces[factor.part]
    block = (points.rule.facet or 0) if space.kind == "trace" else factor.component
    return slices[factor.part].start + block * space.shape(points.dim)[1], Basis(space, factor.derivative)

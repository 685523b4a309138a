"""A computed field: a broken polynomial remainder, plus the problem's known fields."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Self

import dolfinx
import numpy as np

from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.functions import to_coefficients, to_function
from hdg_helmholtz.discretization.projection import fitted
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.sources import Pole, Waves

type Pair = tuple[np.ndarray, np.ndarray]  # The values of a pressure and of its flux.
type Formulas = list[tuple[Waves | Pole, np.ndarray]]  # Of known fields, each with the mask of its cells.


def known_pair(on_mesh: ProblemOnMesh, points: Points) -> Pair:
    """Evaluate the sum of the known fields and its flux, in closed form."""
    u, gradient = known_sum(on_mesh.known, points)
    return u, gradient / -on_mesh.materials.medium_at(points)[0]


def known_parts(on_mesh: ProblemOnMesh, degrees: Degrees) -> Pair:
    """Return the coefficients of that pair, projected onto each cell."""
    u, q = degrees.zeros(), degrees.zeros(on_mesh.cells.dim)
    covered = np.any([known.cells for known in on_mesh.known], axis=0)
    for degree, points in degrees.points(lambda p: 2 * p + 2, covered):
        for coefficients, values in zip((u, q), known_pair(on_mesh, points)):
            points.put(coefficients, fitted(values, points, degree))
    return u, q


def mean_squares(cells: Cells, coefficients: np.ndarray) -> np.ndarray:
    """Return the mean of a field's square in each cell. The basis is orthonormal in the reference cell."""
    parts = coefficients.reshape(cells.count, math.prod(coefficients.shape[1:])).view(float)
    return np.einsum("ci,ci->c", parts, parts) / reference.volume(cells.dim)


class SplitField:
    """A total field: a remainder, and the projection of the known fields.

    The Function and the projection are made when they are first asked for, since most fields of an adaptive
    run never need them. From then on the Function holds the field.

    Args:
        held: The coefficients of the remainder, or a Function of the total field.
        project: Returns the coefficients of the known fields. It is None if there are none.
    """

    def __init__(
        self,
        domain: Domain,
        held: np.ndarray | dolfinx.fem.Function,
        project: Callable[[], np.ndarray] | None,
        name: str,
    ) -> None:
        self.domain, self._held, self._project, self._name = domain, held, project, name

    @cached_property
    def known(self) -> np.ndarray | None:
        return self._project() if self._project else None

    @property
    def function(self) -> dolfinx.fem.Function:
        """The total field. The first use is collective."""
        if isinstance(self._held, np.ndarray):
            self._held = to_function(self.domain, self.total(), self._name)
        return self._held

    def total(self) -> np.ndarray:
        """Return the Legendre coefficients of the total field, which must not be changed."""
        if not isinstance(self._held, np.ndarray):
            return to_coefficients(self.domain, self._held)
        return self._held if self.known is None else self._held + self.known

    def remainder(self) -> np.ndarray:
        """Return those of what the method computed, which must not be changed."""
        if isinstance(self._held, np.ndarray):
            return self._held
        return self.total() if self.known is None else self.total() - self.known


def split_pair(
    on_mesh: ProblemOnMesh,
    degrees: Degrees,
    u: np.ndarray | dolfinx.fem.Function,
    q: np.ndarray | dolfinx.fem.Function,
) -> tuple[SplitField, SplitField]:
    """Return a pressure and its flux with a problem's known fields, which are projected once for both."""
    parts = cache(partial(known_parts, on_mesh, degrees))
    of_u, of_q = (lambda: parts()[0], lambda: parts()[1]) if on_mesh.known else (None, None)
    return SplitField(on_mesh.domain, u, of_u, "u"), SplitField(on_mesh.domain, q, of_q, "q")


def split_pressure(on_mesh: ProblemOnMesh, degrees: Degrees, remainder: np.ndarray, name: str) -> SplitField:
    """Return a pressure with a problem's known fields."""
    project = (lambda: known_parts(on_mesh, degrees)[0]) if on_mesh.known else None
    return SplitField(on_mesh.domain, remainder, project, name)


@dataclass(frozen=True, eq=False)
class Pressure:
    """A pressure field that can be evaluated without its problem, with its known parts in closed form.

    Attributes:
        absorbing: The mask of the cells in a PML, where the field has no physical meaning.
    """

    split: SplitField
    known: Formulas
    absorbing: np.ndarray

    @classmethod
    def of(cls, on_mesh: ProblemOnMesh, split: SplitField) -> Self:
        return cls(split, formulas_of(on_mesh), on_mesh.materials.absorbing)

    @property
    def poles(self) -> list[np.ndarray]:
        """The positions of the point sources."""
        return [formula.position for formula, _ in self.known if isinstance(formula, Pole)]

    def evaluator(self, scattered: bool = False) -> Callable[[Points], np.ndarray]:
        """Return the function that gives the total pressure at points, or that less the incident waves."""
        remainder = self.split.remainder()

        def evaluate(points: Points) -> np.ndarray:
            return points.values(remainder[points.index]) + known_pressure(self.known, points, scattered)

        return evaluate


def formulas_of(on_mesh: ProblemOnMesh) -> Formulas:
    return [(field.formula, field.cells) for field in on_mesh.known]


def known_pressure(known: Formulas, points: Points, scattered: bool) -> np.ndarray:
    """Return what turns a remainder into the total pressure, or into that less the incident waves."""
    values = np.zeros(points.shape, dtype=complex)
    for formula, cells in known:
        factor = cells[points.index].astype(float)
        if scattered and isinstance(formula, Waves):
            factor -= 1
        rows = np.flatnonzero(factor)
        values[rows] += factor[rows, None] * formula(points.x[:, rows])[0]
    return values

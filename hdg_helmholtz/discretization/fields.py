"""A computed field: a broken polynomial remainder, plus the problem's known fields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import dolfinx
import numpy as np

from hdg_helmholtz.discretization.functions import to_coefficients, to_function
from hdg_helmholtz.discretization.projection import fitted
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import Points, cell_points
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.sources import Pole, Waves

type Pair = tuple[np.ndarray, np.ndarray]  # The values of a pressure and of its flux.


def known_pair(on_mesh: ProblemOnMesh, points: Points) -> Pair:
    """Evaluate the sum of the known fields and its flux, in closed form."""
    u, gradient = known_sum(on_mesh.known, points)
    return u, gradient / -on_mesh.materials.medium_at(points)[0]


def known_parts(on_mesh: ProblemOnMesh, degree: int) -> Pair | tuple[None, None]:
    """Return the coefficients of that pair, projected onto each cell, or None without known fields."""
    if not on_mesh.known:
        return None, None
    cells = on_mesh.cells
    size = reference.basis_size(cells.dim, degree)
    u = np.zeros((cells.count, size), dtype=complex)
    q = np.zeros((cells.count, cells.dim, size), dtype=complex)
    covered = np.any([known.cells for known in on_mesh.known], axis=0)
    for points in cell_points(cells, 2 * degree + 2, covered):
        u[points.index], q[points.index] = (
            fitted(part, points, degree) for part in known_pair(on_mesh, points)
        )
    return u, q


@dataclass(frozen=True, eq=False)
class SplitField:
    """A Function of the total field, together with the part of it that stands for the known fields.

    Attributes:
        known: The coefficients of the known fields' projection, or None if there are none.
    """

    domain: Domain
    function: dolfinx.fem.Function
    known: np.ndarray | None

    @classmethod
    def of(cls, domain: Domain, remainder: np.ndarray, known: np.ndarray | None, name: str) -> Self:
        """Make the Function from the coefficients of the two parts. Collective."""
        total = remainder if known is None else remainder + known
        return cls(domain, to_function(domain, total, name), known)

    def remainder(self) -> np.ndarray:
        """Return the Legendre coefficients of what the method computed."""
        coefficients = to_coefficients(self.domain, self.function)
        if self.known is not None:
            coefficients -= self.known
        return coefficients


@dataclass(frozen=True, eq=False)
class Pressure:
    """A pressure field that can be evaluated without its problem, with its known parts in closed form.

    Attributes:
        known: The formula of each known field, with the mask of the cells that it covers.
        absorbing: The mask of the cells in a PML, where the field has no physical meaning.
    """

    split: SplitField
    known: list[tuple[Waves | Pole, np.ndarray]]
    absorbing: np.ndarray

    @classmethod
    def of(cls, on_mesh: ProblemOnMesh, split: SplitField) -> Self:
        known = [(field.formula, field.cells) for field in on_mesh.known]
        return cls(split, known, on_mesh.materials.absorbing)

    @property
    def poles(self) -> list[np.ndarray]:
        """The positions of the point sources."""
        return [formula.position for formula, _ in self.known if isinstance(formula, Pole)]

    def evaluator(self, scattered: bool = False) -> Callable[[Points], np.ndarray]:
        """Return the function that gives the total pressure at points, or that less the incident waves."""
        remainder = self.split.remainder()

        def evaluate(points: Points) -> np.ndarray:
            values = points.values(remainder[points.index])
            for formula, cells in self.known:
                factor = cells[points.index].astype(float)
                if scattered and isinstance(formula, Waves):
                    factor -= 1
                rows = np.flatnonzero(factor)
                values[rows] += factor[rows, None] * formula(points.x[:, rows])[0]
            return values

        return evaluate

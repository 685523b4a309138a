"""A computed field: a broken polynomial remainder, plus the problem's known fields."""

import dolfinx
import numpy as np

from hdg_helmholtz.discretization.functions import to_coefficients, to_function
from hdg_helmholtz.discretization.projection import fitted
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import cell_points
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.problem import Problem


def known_parts(problem: Problem, degree: int) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """The coefficients of the known fields' q and u, projected onto each cell."""
    if not problem._known:
        return None, None
    cells = problem.domain.cells
    size = reference.basis_size(cells.dim, degree)
    q, u = (
        np.zeros((cells.count, cells.dim, size), dtype=complex),
        np.zeros((cells.count, size), dtype=complex),
    )
    for points in cell_points(
        cells, 2 * degree + 2, np.any([known.cells for known in problem._known], axis=0)
    ):
        values, gradient = known_sum(problem._known, points)
        u[points.index] = fitted(values, points, degree)
        density = problem._materials.medium_at(points)[0]
        q[points.index] = fitted(gradient * (-1 / density), points, degree)
    return q, u


class Split:
    """A Function that holds the total field, and the projected known part that it contains."""

    def __init__(self, domain: Domain, function: dolfinx.fem.Function, known: np.ndarray | None) -> None:
        self.domain, self.function, self.known = domain, function, known

    @classmethod
    def of(cls, domain: Domain, remainder: np.ndarray, known: np.ndarray | None, name: str) -> "Split":
        """Collective."""
        total = remainder if known is None else remainder + known
        return cls(domain, to_function(domain, total, name), known)

    def remainder(self) -> np.ndarray:
        """The Legendre coefficients of what the method computed."""
        coefficients = to_coefficients(self.domain, self.function)
        if self.known is not None:
            coefficients -= self.known
        return coefficients

"""An HDG solution."""

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.fields import Split, known_parts
from hdg_helmholtz.discretization.functions import broken_space, new_function, trace_function
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.projection import fitted
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.model.problem import Problem


class Solution:
    """The field u_h, the flux q_h and the trace, as DOLFINx Functions of the total field.

    `solve` returns one. To estimate the error of a pair from elsewhere, construct one. Collective.

    Args:
        u, q: A scalar and a vector Function on the problem's mesh. They are copied into broken spaces.

    Attributes:
        trace: On the mesh of all facets; None if the solution does not come from `solve`.
    """

    problem: Problem
    degree: int
    trace: dolfinx.fem.Function | None = None
    _cell_traces: np.ndarray | None = None  # (cells, dim + 1, size), of the remainder.
    _tau: np.ndarray
    _options: Options  # What `solve` was given.

    def __init__(self, problem: Problem, u: dolfinx.fem.Function, q: dolfinx.fem.Function) -> None:
        self.problem, self._options = checks.instance(problem, "problem", Problem), Options()
        domain = problem.domain
        with parallel.together(domain.comm):
            for function, name, shape in (u, "u", ()), (q, "q", (domain.cells.dim,)):
                space = checks.instance(function, name, dolfinx.fem.Function).function_space
                if (
                    space.mesh.topology._cpp_object is not domain.mesh.topology._cpp_object
                    or function.ufl_shape != shape
                ):
                    raise InputError(f"{name} must be a Function of shape {shape} on the problem's mesh.")
                if not np.isfinite(function.x.array).all():
                    raise InputError(f"{name} holds NaN or infinite values.")
        self.degree = max(1, *(function.ufl_element().embedded_superdegree for function in (u, q)))
        known_q, known_u = known_parts(problem, self.degree)
        self._q = Split(problem.domain, self._copied(q, "q"), known_q)
        self._u = Split(problem.domain, self._copied(u, "u"), known_u)

    def _copied(self, function: dolfinx.fem.Function, name: str) -> dolfinx.fem.Function:
        space = broken_space(self.problem.domain, self.degree, bool(function.ufl_shape))
        given = dolfinx.fem.Function(function.function_space, dtype=complex)
        copy = new_function(self.problem.domain, space, name)
        given.x.array[:] = function.x.array
        copy.interpolate(given)
        copy.x.scatter_forward()
        return copy

    @classmethod
    def _of(
        cls, problem: Problem, degree: int, q: np.ndarray, u: np.ndarray, traces: np.ndarray
    ) -> "Solution":
        """From the Legendre coefficients of the remainder."""
        solution = cls.__new__(cls)
        solution.problem, solution.degree, solution._cell_traces = problem, degree, traces
        known_q, known_u = known_parts(problem, degree)
        solution._q, solution._u = (
            Split.of(problem.domain, q, known_q, "q"),
            Split.of(problem.domain, u, known_u, "u"),
        )

        cells, total = problem.domain.cells, traces.copy() if problem._known else traces
        for known in problem._known:
            for points in facet_points(
                cells, 2 * degree + 2, known.cells[:, None] & np.ones_like(cells.exterior)
            ):
                total[points.index, points.rule.facet] += fitted(
                    known_sum([known], points)[0], points, degree
                )
        mean = cells.facet_sums(total * np.where(cells.exterior, 1.0, 0.5)[..., None])
        solution.trace = trace_function(problem.domain, mean)
        return solution

    @property
    def u(self) -> dolfinx.fem.Function:
        return self._u.function

    @property
    def q(self) -> dolfinx.fem.Function:
        return self._q.function

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self.problem.domain.cells.global_count

    @property
    def unknowns(self) -> int:
        """The size of the trace system, Dirichlet facets included."""
        cells = self.problem.domain.cells
        return cells.facet_map.size_global * reference.basis_size(cells.dim - 1, self.degree)

    def __repr__(self) -> str:
        return f"<Solution of degree {self.degree} on {self.cells} cells>"

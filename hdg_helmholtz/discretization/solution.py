"""An HDG solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.fields import SplitField, split_pair
from hdg_helmholtz.discretization.functions import broken_space, cell_function, new_function, trace_function
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.projection import fitted
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage


@dataclass(frozen=True, eq=False)
class Hybrid:
    """What a solve knows of a solution beyond u and q. The numerical flux follows from it.

    Attributes:
        traces: The remainder's trace on each cell, in the shape of the layout.
        tau: The stabilization of each cell.
        options: Those of the solve, which a verifying solve takes too.
    """

    layout: TraceLayout
    traces: np.ndarray
    tau: np.ndarray
    options: Options


class Solution:
    """The field u_h, the flux q_h and the trace, as DOLFINx Functions of the total field.

    `solve` returns one. To estimate the error of a pair from elsewhere, construct one. Collective.

    Args:
        u, q: A scalar and a vector Function on the problem's mesh. They are copied into broken spaces.
        hybrid: Only a solve gives this. Its u and q come split into a remainder and known fields.

    Attributes:
        degree: The highest degree of any cell, which is that of the Functions.
        cell_degrees: The degree of each cell, for the package's own use.
    """

    def __init__(
        self,
        problem: Problem,
        u: dolfinx.fem.Function | SplitField,
        q: dolfinx.fem.Function | SplitField,
        *,
        hybrid: Hybrid | None = None,
    ) -> None:
        self.problem, self.hybrid = checks.instance(problem, "problem", Problem), hybrid
        if hybrid:
            self.layout, self.split_u, self.split_q = hybrid.layout, u, q
        else:
            self.layout, self.split_u, self.split_q = _split_copies(problem.on_mesh, u, q)
        self.cell_degrees, self.degree = self.layout.degrees, self.layout.degrees.highest
        if not hybrid:
            self.complete()

    def complete(self) -> Self:
        """Make the Functions now, so that a user may look at them on one rank alone. Collective."""
        with stage("recover"):
            _ = self.u, self.q, self.trace, self.degrees
        return self

    @cached_property
    def trace(self) -> dolfinx.fem.Function | None:
        """A Function on the mesh of all facets, or None if the solution does not come from a solve.

        On an inner wall it is the mean of the two sides.
        """
        return _total_trace(self.problem.on_mesh, self.layout, self.hybrid.traces) if self.hybrid else None

    @cached_property
    def degrees(self) -> dolfinx.fem.Function:
        """The degree of each cell, as a DG0 Function."""
        return cell_function(self.problem.domain, self.cell_degrees.of_cells, "degrees")

    @property
    def u(self) -> dolfinx.fem.Function:
        return self.split_u.function

    @property
    def q(self) -> dolfinx.fem.Function:
        return self.split_q.function

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self.problem.domain.cells.global_count

    @property
    def unknowns(self) -> int:
        """The size of the trace system, Dirichlet facets included."""
        return self.layout.unknowns

    def __repr__(self) -> str:
        return f"<Solution of {self.cell_degrees} on {self.cells} cells>"


def _split_copies(
    on_mesh: ProblemOnMesh, u: dolfinx.fem.Function, q: dolfinx.fem.Function
) -> tuple[TraceLayout, SplitField, SplitField]:
    """Check a user's Functions, and copy them into broken spaces of one degree."""
    domain = on_mesh.domain
    with parallel.together(domain.comm):
        _require_usable(domain, u, "u", ())
        _require_usable(domain, q, "q", (domain.cells.dim,))
    degree = max(1, *(function.ufl_element().embedded_superdegree for function in (u, q)))
    degrees = Degrees(domain.cells, degree)
    copies = _copied(domain, u, degree, "u"), _copied(domain, q, degree, "q")
    return TraceLayout(degrees, on_mesh.boundary.inner), *split_pair(on_mesh, degrees, *copies)


def _require_usable(domain: Domain, function: dolfinx.fem.Function, name: str, shape: tuple) -> None:
    topology = checks.instance(function, name, dolfinx.fem.Function).function_space.mesh.topology
    if topology._cpp_object is not domain.mesh.topology._cpp_object or function.ufl_shape != shape:
        raise InputError(f"{name} must be a Function of shape {shape} on the problem's mesh.")
    if not np.isfinite(function.x.array).all():
        raise InputError(f"{name} holds NaN or infinite values.")


def _copied(domain: Domain, function: dolfinx.fem.Function, degree: int, name: str) -> dolfinx.fem.Function:
    as_complex = dolfinx.fem.Function(function.function_space, dtype=complex)
    as_complex.x.array[:] = function.x.array
    copy = new_function(domain, broken_space(domain, degree, function.ufl_shape), name)
    copy.interpolate(as_complex)
    copy.x.scatter_forward()
    return copy


def _total_trace(on_mesh: ProblemOnMesh, layout: TraceLayout, traces: np.ndarray) -> dolfinx.fem.Function:
    """Add the known fields to the remainder's traces, and make a Function on the facets."""
    total = traces.copy() if on_mesh.known else traces
    for known in on_mesh.known:
        for degree, points in layout.degrees.points(lambda p: 2 * p + 2, on_mesh.cells.sides_of(known.cells)):
            own = fitted(known.formula(points.x)[0], points, degree)
            total[points.index, points.rule.facet, : own.shape[1]] += own
    return trace_function(on_mesh.domain, layout.facet_means(total))

"""An HDG solution."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization.fields import SplitField, known_parts
from hdg_helmholtz.discretization.functions import broken_space, new_function, trace_function
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.projection import fitted
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Hybrid:
    """What a solve knows of a solution beyond u and q. The numerical flux follows from it.

    Attributes:
        traces: The remainder's trace on each cell, in the shape of the trace's layout.
        tau: The stabilization of each cell.
        options: Those of the solve, which a verifying solve takes too.
    """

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
        trace: A Function on the mesh of all facets, or None if the solution does not come from a solve.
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
        if not (isinstance(u, SplitField) and isinstance(q, SplitField)):
            u, q = _split_copies(problem.on_mesh, u, q)
        self.split_u, self.split_q = u, q
        self.degree: int = u.function.ufl_element().degree
        self.layout = TraceLayout(problem.domain.cells, self.degree)
        self.trace = _total_trace(problem.on_mesh, self.layout, hybrid.traces) if hybrid else None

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
        return f"<Solution of degree {self.degree} on {self.cells} cells>"


def _split_copies(
    on_mesh: ProblemOnMesh, u: dolfinx.fem.Function, q: dolfinx.fem.Function
) -> tuple[SplitField, SplitField]:
    """Check a user's Functions, and copy them into broken spaces of one degree."""
    domain = on_mesh.domain
    with parallel.together(domain.comm):
        _require_usable(domain, u, "u", ())
        _require_usable(domain, q, "q", (domain.cells.dim,))
    degree = max(1, *(function.ufl_element().embedded_superdegree for function in (u, q)))
    known_u, known_q = known_parts(on_mesh, degree)
    return (
        SplitField(domain, _copied(domain, u, degree, "u"), known_u),
        SplitField(domain, _copied(domain, q, degree, "q"), known_q),
    )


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
        for points in facet_points(on_mesh.cells, 2 * layout.degree + 2, on_mesh.cells.sides_of(known.cells)):
            total[points.index, points.rule.facet] += fitted(
                known.formula(points.x)[0], points, layout.degree
            )
    return trace_function(on_mesh.domain, layout.facet_means(total))

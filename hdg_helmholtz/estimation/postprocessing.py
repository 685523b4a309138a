"""The cell-wise problems that turn an HDG pair into a field of higher degree."""

from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.batches import VECTOR_ENTRIES, Batch, batches
from hdg_helmholtz.discretization.fields import SplitField, known_parts
from hdg_helmholtz.discretization.kernels import Kernel, Space, real_product
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import SolverError, warn

SIGNS = {"plus": 1, "minus": -1}
MOST_EXTRA_DEGREES = 4  # Of `galerkin` over the solution. The paper needs 2.


def checked_variant(solution: Solution, variant: Any) -> str:
    """Return the variant's name, and warn if the mesh is too coarse for it. Collective."""
    problem = checks.instance(solution, "solution", Solution).problem
    variant = checks.one_of(variant, "variant", SIGNS)
    sizes = np.abs(problem.on_mesh.materials.wavenumber) * problem.domain.cells.diameters
    if variant == "minus" and parallel.largest(problem.domain.comm, sizes) >= np.pi:
        warn('The "minus" variant is known to be well posed only for omega h < pi. Refine, or use "plus".')
    return variant


def solve_locally(
    solution: Solution, q: np.ndarray, u: np.ndarray, form: Callable, degrees: Sequence[int], variant: str
) -> tuple[list[np.ndarray], np.ndarray]:
    """Solve form(unknowns, q, u; tests) = 0 on each cell. Collective.

    Args:
        q, u: The solution's coefficients.
        degrees: Of the unknowns, and of the test functions.

    Returns:
        The unknowns' coefficients, and each cell's leading block as a quadratic form on the first of them.
    """
    materials, cells = solution.problem.on_mesh.materials, solution.problem.domain.cells
    spaces = [Space("scalar", degree) for degree in degrees]
    given = [Space("vector", solution.degree), Space("scalar", solution.degree)]
    kernel = Kernel(form, cells, spaces + given, spaces, SIGNS[variant])
    size, first = kernel.shape[0], kernel.rows[0]
    unknowns = [np.empty((cells.count, rows.stop - rows.start), dtype=complex) for rows in kernel.rows]
    energy = np.empty(cells.count)

    def work(batch: Batch) -> None:
        matrices = kernel(batch.shapes, materials.coefficients)
        for shapes, members in batch.runs(VECTOR_ENTRIES // size):
            A, B = matrices[shapes, :, :size], matrices[shapes, :, size:]
            pair = np.concatenate([q[members].reshape(*members.shape, -1), u[members]], axis=2)
            pair = pair.transpose(0, 2, 1)
            if 2 * members.shape[1] > B.shape[2]:  # Many cells of one shape share its solution operator.
                x = real_product(_solve(A, -B), pair)
            else:
                x = _solve(A, -real_product(B, pair))
            for unknown, rows in zip(unknowns, kernel.rows):
                unknown[members] = x[:, rows].transpose(0, 2, 1)
            weighted = real_product(A[:, first, first], x[:, first])
            energy[members] = np.einsum("cim,cim->cm", x[:, first].conj(), weighted).real

    with parallel.together(cells.comm):
        try:
            parallel.threaded(work, batches(materials, kernel))
            solved = bool(np.isfinite(energy).all())
        except np.linalg.LinAlgError:
            solved = False
        if not solved:
            raise SolverError(
                'The postprocessing is singular on a cell. Refine the mesh, or use variant="plus".'
            )
    return unknowns, energy


def _solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return A^-1 B, in real arithmetic if A is real."""
    # The equations for the means are (k h)^2 times smaller than the others; pivoting must not see that.
    scale = 1 / np.abs(A).max(axis=2, keepdims=True)
    A, B = A * scale, np.multiply(B, scale, order="C")
    if np.iscomplexobj(B) and not np.iscomplexobj(A):
        return np.linalg.solve(A, B.view(float)).view(complex)
    return np.linalg.solve(A, B)


def galerkin(
    solution: Solution, variant: str = "minus", *, degree: int | None = None
) -> dolfinx.fem.Function:
    """Return the Galerkin solution of b(theta, v) = g(v) on each cell. Collective.

    At the default degree p + 1, "minus" is the postprocessing of the paper's appendix B and "plus" is
    Stenberg's. At degree p + 2 it is the theta of the saturation assumption.
    """
    return galerkin_field(solution, variant, degree).function


def galerkin_field(solution: Solution, variant: str, degree: int | None) -> SplitField:
    """Return that solution together with its known part. Collective."""
    variant = checked_variant(solution, variant)
    degree = solution.degree + 1 if degree is None else degree
    degree = checks.whole(degree, "degree", 1, solution.degree + MOST_EXTRA_DEGREES)
    pair = solution.split_q.remainder(), solution.split_u.remainder()
    (theta,), _ = solve_locally(solution, *pair, forms.galerkin, [degree], variant)
    return SplitField.of(
        solution.problem.domain, theta, known_parts(solution.problem.on_mesh, degree)[0], "theta"
    )

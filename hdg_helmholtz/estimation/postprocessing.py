"""The cell-wise problems that turn an HDG pair into a field of higher degree."""

from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.batches import VECTOR_ENTRIES, Batch, batches
from hdg_helmholtz.discretization.blocks import Space
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.fields import SplitField, split_pressure
from hdg_helmholtz.discretization.kernels import Kernel
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.saddle_point import CellSolver, cell_solver
from hdg_helmholtz.exceptions import SolverError, warn
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.model.materials import Materials

SIGNS = {"plus": 1, "minus": -1}
MORE = 2, 1  # The degrees that r and nu have beyond that of their cell.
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
    solutions: Sequence[Solution], form: Callable, more: Sequence[int], variant: str
) -> tuple[list[np.ndarray], np.ndarray]:
    """Solve form(unknowns, q, u; tests) = 0 on each cell, for solutions of one operator. Collective.

    Args:
        more: The degrees that the unknowns, and the test functions, have beyond that of their cell.

    Returns:
        The (solutions, cells, size) coefficients of each unknown, and each cell's leading block as a
        quadratic form on the first of them, as (solutions, cells).
    """
    materials, degrees = solutions[0].problem.on_mesh.materials, solutions[0].cell_degrees
    cells, count = degrees.cells, len(solutions)
    pairs = [(each.split_q.remainder(), each.split_u.remainder()) for each in solutions]

    kernels = {degree: _kernel(cells, degree, form, more, variant) for degree in degrees.present}
    sizes = [rows.stop - rows.start for rows in kernels[degrees.highest].rows]
    unknowns = [np.zeros((count, cells.count, size), dtype=complex) for size in sizes]
    energy = np.empty((count, cells.count))

    def work(batch: Batch) -> None:
        kernel, n = kernels[batch.degree], reference.basis_size(cells.dim, batch.degree)
        solve, size = _local_solver(kernel, materials, batch.shapes), kernel.shape[0]
        for shapes, members in batch.runs(max(VECTOR_ENTRIES // size, len(batch.shapes))):
            given = np.empty((cells.dim + 1, n, len(members), count, members.shape[1]), dtype=complex)
            for i, (q, u) in enumerate(pairs):
                given[:-1, :, :, i] = q[members, :, :n].transpose(2, 3, 0, 1)
                given[-1, :, :, i] = u[members, :n].transpose(2, 0, 1)
            x, squares = solve(shapes, given.reshape((cells.dim + 1) * n, len(members), -1))
            x = x.reshape(len(members), size, count, -1).transpose(2, 0, 3, 1)
            for unknown, rows in zip(unknowns, kernel.rows):
                unknown[:, members, : rows.stop - rows.start] = x[..., rows]
            energy[:, members] = squares.reshape(len(members), count, -1).transpose(1, 0, 2)

    with parallel.together(cells.comm):
        try:
            parallel.threaded(work, batches(materials, degrees, kernels, lambda kernel: kernel.rows[0].stop))
            solved = bool(np.isfinite(energy).all())
        except np.linalg.LinAlgError:
            solved = False
        if not solved:
            raise SolverError(
                'The postprocessing is singular on a cell. Refine the mesh, or use variant="plus".'
            )
    return unknowns, energy


def nu_of_pairs(materials: Materials, index: np.ndarray, q: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return nu for many pairs in a few cells of one degree. All have the shape (cells, rows, pairs)."""
    cells = materials.domain.cells
    kernel = _kernel(cells, reference.degree_of(cells.dim, u.shape[1]), forms.minimum_residual, MORE, "plus")
    given = np.concatenate([q, u], axis=1).transpose(1, 0, 2).copy()
    return _local_solver(kernel, materials, index)(slice(None), given)[0][:, kernel.rows[1]]


def _kernel(cells: Cells, degree: int, form: Callable, more: Sequence[int], variant: str) -> Kernel:
    spaces = [Space("scalar", max(1, degree + extra)) for extra in more]
    given = [Space("vector", degree), Space("scalar", degree)]
    return Kernel(form, cells, spaces + given, spaces, SIGNS[variant])


def _local_solver(kernel: Kernel, materials: Materials, index: np.ndarray) -> CellSolver:
    """Return the solver for some of these cells, which takes q and u as (rows, cells, count)."""
    blocks, size = kernel(index, materials.coefficients), kernel.shape[0]
    solve, loading = cell_solver(blocks, kernel.rows[0]), blocks.part(slice(size), slice(size, None))
    return lambda some, given: solve(some, -loading.apply(given, some).transpose(1, 0, 2))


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
    (theta,), _ = solve_locally([solution], forms.galerkin, [degree - solution.degree], variant)
    degrees = np.maximum(1, solution.cell_degrees.of_cells + degree - solution.degree)
    on_mesh = solution.problem.on_mesh
    return split_pressure(on_mesh, Degrees(on_mesh.cells, degrees), theta[0], "theta")

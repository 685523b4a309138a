"""The solution of one degree more, from the factors at hand.

One degree more adds a few unknowns to each facet. Those are "new", and so are all that one of the facet's
cells did not see before. With the new ones last, the system is

    | oo  on | | old |
    | no  nn | | new |

The block nn is small, and is factored. The Schur complement oo - on nn^-1 no is the same method as the
factored system, only more accurate. So those factors precondition it well, whatever the shapes of the cells,
and GMRES takes a few steps. Smoothing the new unknowns facet by facet would stall on slivers.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.linear_solver import (
    UNPIVOTED,
    LinearSolver,
    ordering,
    shortcuts_for,
)
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.operator import CellOperator, FactoredOperator, Solved
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.timing import stage

REDUCTION = 0.02  # Of the difference between the two solutions: the iteration leaves at most this error.
LEAST_REDUCTION = 1e-8  # Beyond this, factors in single precision would keep it from converging.
ORDINARY_AMPLIFICATION = 2  # From a cell's trace to its field, away from its resonances.
ROUGH_ACCURACY = 1e-6  # The new unknowns are a small part of the solution, so single precision reaches this.
MOST_STEPS = 30  # After so many, factoring the whole system is cheaper.


def iterated_traces(first: Solved, fine: CellOperator, loads: Loads, accuracy: float) -> np.ndarray | None:
    """Return the traces of one degree more than a solution, or None if the iteration is slow. Collective.

    Args:
        accuracy: The relative error that the iteration may leave.
    """
    with ExitStack() as stack, stage("verify"):
        levels = _Levels(first, fine, stack, rough=accuracy >= ROUGH_ACCURACY)
        x = levels.embedded(first.x)
        residual = levels.summed(
            fine.residuals(loads, fine.condensed.layout.spread_to_sides(x) + loads.shift)
        )
        new, residual = levels.without_new(residual)
        # A cell that is near its own resonance turns a small error of its trace into a large one of u.
        caution = min(1, ORDINARY_AMPLIFICATION / fine.condensed.amplification())
        allowed = caution * accuracy * first.operator.linear.norm(first.x)
        change = _gmres(
            first.operator,
            levels.preconditioned_product,
            levels.coarse_solve(residual),
            caution * REDUCTION,
            allowed,
        )
        if change is None:
            return None
        old = levels.embedded(change)
        x += new + old - levels.new_solve(levels.product(old))
        return fine.condensed.layout.spread_to_sides(x) + loads.shift


class _Levels:
    """The fine system's product, and solves with its two blocks. All methods are collective.

    Fine vectors are not scaled. Coarse ones are scaled like the unknowns of the factored system.

    Args:
        rough: Whether single precision suffices for the new unknowns.
    """

    def __init__(self, first: Solved, fine: CellOperator, stack: ExitStack, rough: bool) -> None:
        self._coarse, self._fine, self._layout = first.operator, fine, fine.condensed.layout
        self._dirichlet, coarse_layout = fine.problem.on_mesh.boundary.dirichlet, self._coarse.system.layout
        new_layout = TraceLayout(fine.degrees, coarse_layout.split, skipped=coarse_layout.common_sizes())
        old_sizes = self._layout.facet_sizes - new_layout.facet_sizes
        self._old = self._layout.among_first(old_sizes)
        self._old_in_coarse = coarse_layout.among_first(old_sizes)
        self._scale = self._coarse.system.scale[self._old_in_coarse]

        storage = "sbaij" if fine.condensed.symmetric and fine.walls.symmetric else "aij"
        self._new_system = TraceSystem(new_layout, self._dirichlet, storage)
        stack.callback(self._new_system.destroy)
        self._new_system.assemble(fine.condensed, fine.walls)
        shortcuts = shortcuts_for(new_layout.cells.dim, new_layout.unknowns) if rough else UNPIVOTED
        self._new_factors = LinearSolver(
            self._new_system.matrix, ordering(new_layout.cells.dim), {}, shortcuts
        )
        stack.callback(self._new_factors.destroy)
        self._new_factors.factor()

    def summed(self, moments: np.ndarray) -> np.ndarray:
        moments[self._dirichlet] = 0
        return self._layout.sum_into_vector(moments)

    def product(self, x: np.ndarray) -> np.ndarray:
        return self.summed(self._fine.rows(self._layout.spread_to_sides(x)))

    def embedded(self, coarse: np.ndarray) -> np.ndarray:
        """Return the fine vector whose old unknowns are these, and whose new ones are zero."""
        x = np.zeros(len(self._old), dtype=complex)
        x[self._old] = coarse[self._old_in_coarse] * self._scale
        return x

    def coarse_solve(self, residual: np.ndarray) -> np.ndarray:
        """Apply the factors at hand to the old rows of a fine residual."""
        rows = np.zeros(len(self._old_in_coarse), dtype=complex)
        rows[self._old_in_coarse] = residual[self._old] * self._scale
        return self._coarse.linear.approximate(rows[None])[0] * self._old_in_coarse

    def new_solve(self, residual: np.ndarray) -> np.ndarray:
        """Return the fine vector of new unknowns that removes the new rows of a residual."""
        x, scale = np.zeros_like(residual), self._new_system.scale
        x[~self._old] = scale * self._new_factors.approximate((scale * residual[~self._old])[None])[0]
        return x

    def without_new(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those new unknowns, and the residual that they leave."""
        new = self.new_solve(residual)
        return new, residual - self.product(new)

    def preconditioned_product(self, coarse: np.ndarray) -> np.ndarray:
        """Multiply by the Schur complement, and apply the factors at hand."""
        return self.coarse_solve(self.without_new(self.product(self.embedded(coarse)))[1])


def _gmres(
    like: FactoredOperator,
    product: Callable[[np.ndarray], np.ndarray],
    b: np.ndarray,
    share: float,
    allowed: float,
) -> np.ndarray | None:
    """Solve with a matrix that is near the identity, for a vector like an operator's unknowns.

    Args:
        share, allowed: The residual may be at most this share of the solution, and at most this.
    """

    class Shell:
        def mult(self, _: Any, x: Any, y: Any) -> None:
            y.array[:] = product(x.array_r)

    if not np.isfinite(size := like.linear.norm(b)):
        return None
    with ExitStack() as stack:
        x, right = like.system.matrix.createVecs()
        matrix = PETSc.Mat().createPython(like.system.matrix.sizes, Shell(), x.comm)
        ksp = PETSc.KSP().create(x.comm)
        for each in matrix, ksp, x, right:
            stack.callback(each.destroy)

        def test(_: Any, steps: int, residual: float) -> int:
            solution = ksp.buildSolution(guess).norm() if steps else 0
            done = residual <= max(LEAST_REDUCTION * size, min(share * solution, allowed))
            return PETSc.KSP.ConvergedReason.CONVERGED_ATOL if done else PETSc.KSP.ConvergedReason.ITERATING

        stack.callback((guess := x.duplicate()).destroy)
        ksp.setOperators(matrix)
        ksp.setType("gmres")
        ksp.pc.setType("none")
        ksp.setTolerances(max_it=MOST_STEPS)
        ksp.setConvergenceTest(test)
        right.array[:] = b
        ksp.solve(right, x)
        return x.array_r.copy() if ksp.is_converged else None

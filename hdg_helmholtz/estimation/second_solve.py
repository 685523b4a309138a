"""The solve that verifies another: of one degree more, on a finer geometry, and with a stronger PML."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.degrees import as_degrees
from hdg_helmholtz.discretization.linear_solver import wants_own_solver
from hdg_helmholtz.discretization.loads import Loads, loads_of
from hdg_helmholtz.discretization.operator import RESIDUAL, CellOperator, FactoredOperator, Solved
from hdg_helmholtz.discretization.resonance import NearMode, nearest_mode
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.discretization.two_level import iterated_traces
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.sensitivity import change_with_stretch
from hdg_helmholtz.geometry.curving import raise_order
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.model.problem import Problem

# The second solve's PML is so many times as strong. By default it then reflects a hundredth of what the first
# one does, so their difference shows that reflection.
STRONGER = 1.2
ITERATION_ERROR = 0.02  # Of the tolerance. What the iteration leaves is rough, so outputs feel little of it.


@dataclass(frozen=True, eq=False)
class SecondSolve:
    """That solve, with what only its factors can tell.

    Attributes:
        traces: Those of its solution.
        mode: The nearest one, if any is near.
        stretch_change: The traces of S du/dS, where S is the length of a PML's stretch. None without a PML.
    """

    operator: CellOperator
    loads: Loads
    traces: np.ndarray
    estimate: Estimate
    mode: NearMode | None = None
    stretch_change: np.ndarray | None = None


def second_solve(
    first: Solution,
    solver: Solver,
    at_hand: Solved | None = None,
    tol: float = 0,
    with_factors: Callable[[FactoredOperator], None] | None = None,
) -> SecondSolve:
    """Solve again. Collective.

    Args:
        solver: It is left without factors.
        at_hand: The first solve, if its factors still exist. They may save a second factorization.
        tol: The relative error that is to be verified.
        with_factors: Is called with the new factors, if there are any, before they are freed.
    """
    problem = second_problem(first.problem)
    degrees = as_degrees(problem.domain.cells, first.cell_degrees) + 1
    loads, traces, mode, change = loads_of(problem.on_mesh, degrees, tol), None, None, None

    if at_hand and _may_iterate(at_hand):
        operator = solver.condense(problem, degrees)
        traces = iterated_traces(at_hand, operator, loads, ITERATION_ERROR * tol)
    if traces is None:
        solver.release()
        operator = factored = solver.factor(problem, degrees, sources=problem.on_mesh.materials.absorbing)
        (x,) = factored.solve([loads], RESIDUAL * tol)
        traces, mode = factored.system.cell_traces(x) + loads.shift, nearest_mode(factored, loads)
        change = change_with_stretch(factored, loads, traces, tol) if problem.pml else None
        if with_factors:
            with_factors(factored)
    solver.release()
    (estimate,) = estimates([operator.with_traces(problem, loads, traces)])
    return SecondSolve(operator, loads, traces, estimate, mode, change)


def second_problem(problem: Problem) -> Problem:
    """Return the problem on a finer geometry, and with stronger layers. Collective."""
    domain = raise_order(problem.domain, problem.domain.cells.geometric_order + 1)
    if domain is problem.domain and not problem.pml:
        return problem
    return problem.replace(domain=domain, pml=[scaled(pml, STRONGER) for pml in problem.pml])


def _may_iterate(first: Solved) -> bool:
    """Tell whether the first solve's factors can stand in for new ones. Collective.

    The sensitivity to a PML takes more steps than a factorization costs. Near a resonance, and on cells that
    are tiny beside the wavelength, a small residual may hide a large error.
    """
    operator, options = first.operator, first.operator.options
    if operator.problem.pml or options.out_of_core or wants_own_solver(options.petsc_options):
        return False
    if operator.is_ill_conditioned(operator.right_hand_side(first.loads), first.x):
        return False
    return nearest_mode(operator, first.loads) is None

"""What a case will take: `hdg-helmholtz check`, and the refusal of a job that cannot fit."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.adaptivity.tolerance import Tolerance
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.discretization.cost import Cost, basis_size
from hdg_helmholtz.discretization.memory import free_memory
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solver import require_room
from hdg_helmholtz.exceptions import SolverError, warn
from hdg_helmholtz.model.problem import Problem

PROGRAM_MEMORY = 0.15e9  # Bytes on each rank, for Python and the libraries.
LOWER = 0.8  # The step in the search for a frequency that fits.
LOWEST = 1e-6  # Of the case's frequency: that search ends here.


@dataclass(frozen=True)
class Plan:
    """The solve at a case's highest frequency.

    Attributes:
        degree: Where degrees vary, the typical one.
        cells: How many the last mesh is expected to have.
        cost: That of the largest solve, which is the verifying one if there is any.
    """

    problem: Problem
    degree: float
    cells: float
    cost: Cost


def planned(case: Case) -> Plan:
    """Plan the solve at the highest frequency, and refuse one that cannot fit in memory. Collective."""
    problem, method = case.at(int(np.argmax(case.frequencies))), case.method
    options, free = Options(**method.options), free_memory(case.comm)
    if not case.request:
        assert method.degree is not None
        dim, given = problem.domain.cells.dim, problem.domain.cells.global_count
        cells = max(given, method.limits.get("max_cells", 0))
        surely = given if "max_steps" in method.limits else cells
        require_room(Cost(dim, surely, method.degree, options=options), free)
        largest_degree = method.degree + 1 if method.assess else method.degree
        return Plan(problem, method.degree, cells, Cost(dim, cells, largest_degree, options=options))

    goal = case.request.goal(problem)
    plan = _for_tolerance(goal, problem)
    if not method.limits and not plan.cost.may_fit(free):
        raise SolverError(
            f"This job cannot fit: at {case.unit} = {max(case.frequencies):g} it needs about "
            f"{plan.cost.memory / 1e9:,.0f} GB of memory, and {free / 1e9:.1f} GB are free. "
            f"{_what_would_fit(case, goal, problem)} To run it as far as it goes, set "
            "max_memory, max_cells or max_seconds under [solver]."
        )
    if limit := goal.limits.exceeded(plan.cells, plan.degree, plan.cost.highest - 1):
        warn(f"The tolerance is unlikely to be met within {limit}.")
    return plan


def describe_case(case: Case) -> list[str]:
    """Return the lines that `check` prints. Collective."""
    plan, method = planned(case), case.method
    cells, resolution = plan.problem.domain.cells, Resolution(plan.problem.on_mesh.materials)
    if method.tolerance:
        how = f"to a tolerance of {method.tolerance:g}: at least {plan.cells:,.0f} cells, more at corners"
    elif method.limits:
        how = f"adaptively, to {plan.cells:,.0f} cells"
    else:
        how = f"once, on {plan.cells:,.0f} cells"
        resolution.warn_if_coarse(round(plan.degree))
    facets = cells.facet_map.size_global * plan.cells / cells.global_count
    unknowns, degree = facets * basis_size(cells.dim - 1, plan.degree), round(plan.degree)
    degrees = f"degree {degree}" if method.degree else f"degrees around {degree}"
    sampling = resolution.points_per_wavelength(degree)
    memory = plan.cost.memory + PROGRAM_MEMORY * case.comm.size
    return [
        f"{case.path} is valid. Frequencies: {len(case.frequencies)}. Cells: {cells.global_count:,}.",
        f"at {case.unit} = {max(case.frequencies):g}: solve at {degrees} {how}",
        f"unknowns: {unknowns:,.0f}",
        f"expected memory: {memory / 1e9:.1f} GB, of {free_memory(case.comm) / 1e9:.1f} GB free",
        f"points per wavelength: {sampling:.1f} in the mesh's worst cell",
        *["Sharp edges and resonances can take many times as many unknowns."] * bool(method.tolerance),
    ]


def _for_tolerance(goal: Tolerance, problem: Problem, share: float = 1) -> Plan:
    """Plan for a share of the problem's frequency."""
    cells, degree, highest = goal.sizing(problem).expected(Resolution(problem.on_mesh.materials, share))
    return Plan(problem, degree, cells, goal.limits.cost(cells, degree + 1, highest + 1))


def _what_would_fit(case: Case, goal: Tolerance, problem: Problem) -> str:
    """Return advice that names the highest frequency which fits, if any does."""
    share = LOWER
    while share > LOWEST:
        if _for_tolerance(goal, problem, share).cost.memory <= goal.limits.memory:
            lower, upper = problem.domain.users_bounds()
            advice = (
                f"It would fit up to about {case.unit} = {float(f'{share * max(case.frequencies):.2g}'):g}. "
                f"The mesh is {np.linalg.norm(upper - lower):.4g} m across."
            )
            if case.physics.scale == 1:
                advice += " If its unit is the millimetre, set scale = 0.001."
            if case.method.degree is not None:
                advice += " Without `degree`, each cell gets the one that it needs."
            return advice
        share *= LOWER
    return "No frequency would fit on this mesh at this tolerance. Start from a coarser mesh."

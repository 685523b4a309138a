"""Where errors matter to the outputs: the indicators of a few adjoint solutions.

A cell's share in an output's error is about its eta_K times that of the output's adjoint solution. Many
numbers share one adjoint solution, with phases at random. Its eta_K is then the root sum of their squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hdg_helmholtz.arithmetic import quotients, random_phases
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.operator import Solved
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.norms import mean_energy_densities
from hdg_helmholtz.estimation.readings import Readings
from hdg_helmholtz.estimation.smoothness import decay_rates
from hdg_helmholtz.model.problem import undriven
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.timing import stage

# At a singular edge each adjoint solution has one amplitude, and a single random sum of them may be small.
MOST_ADJOINTS = 3
RESIDUAL = 0.1  # Of the tolerance. A solution that only guides needs no smaller one.


@dataclass(frozen=True, eq=False)
class Adjoints:
    """What the indicators say of some adjoint solutions.

    Attributes:
        eta_K, energy: (adjoints, cells), their indicators and their mean energy densities.
        rates: The share of their indicators that one degree more would leave.
    """

    eta_K: np.ndarray
    energy: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, found: Sequence[Estimate]) -> Self:
        with stage("assess"):
            energy = np.array([mean_energy_densities(each.solution) for each in found])
            return cls(np.array([each.plain for each in found]), energy, decay_rates(found))


@dataclass(frozen=True, eq=False)
class Influence:
    """The adjoint solutions, scaled so that they give the relative errors of their most sensitive numbers.

    Attributes:
        adjoint, factors: For each number, the solution that it is part of, and what turns the relative error
            which that solution gives into the number's own, absolute one.
    """

    readings: Readings
    adjoints: Adjoints
    adjoint: np.ndarray
    factors: np.ndarray


def estimate_with_influence(
    first: Solved, outputs: Sequence[Output], tol: float
) -> tuple[Estimate, Influence]:
    """Solve the adjoint problems with the factors at hand, and estimate all solutions. Collective."""
    readings = Readings(outputs, first.solution)
    loads, adjoint, factors = adjoint_loads(first.solution, readings)
    at_rest = undriven(first.solution.problem)
    unknowns = first.operator.solve(loads, RESIDUAL * tol)
    solutions = [first.operator.recover(at_rest, *each) for each in zip(loads, unknowns)]
    estimate, *found = estimates([first.solution, *solutions])
    return estimate, Influence(readings, Adjoints.of(found), adjoint, factors)


def adjoint_loads(solution: Solution, readings: Readings) -> tuple[list[Loads], np.ndarray, np.ndarray]:
    """Return the loads of the adjoint solutions, with the `adjoint` and the `factors` of each number."""
    weights = quotients(1, readings.scales(readings.numbers))
    adjoint = np.arange(len(weights)) % MOST_ADJOINTS
    with stage("outputs"):
        sums = [
            _random_sum(solution, readings, np.where(adjoint == i, weights, 0)) for i in np.unique(adjoint)
        ]
    return [load for load, _ in sums], adjoint, np.sum([factors for _, factors in sums], axis=0)


def _random_sum(solution: Solution, readings: Readings, weights: np.ndarray) -> tuple[Loads, np.ndarray]:
    """Return the adjoint load of the numbers times their weights and random phases, and their `factors`.

    The numbers of one output have adjoint solutions of like sizes. So their sum is scaled to the size of the
    term that has the largest weight.
    """
    phases = random_phases(len(weights))
    zero, factors = solution.layout.zeros(), []
    loads = Loads(None, zero, zero)
    for output, own, own_phases in zip(readings.outputs, readings.split(weights), readings.split(phases)):
        factors.append(quotients(own > 0, own.max(initial=0)))
        if own.any():
            loads += output.adjoint_load(solution, own * own_phases * own.max() / np.linalg.norm(own))
    return loads, np.concatenate(factors)

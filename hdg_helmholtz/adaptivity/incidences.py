"""The goals for many angles of incidence, which share one mesh and its factors.

The mesh is adapted for the sum of a few of the waves, whose far field gets the full verification. Each
angle's own echo comes from the factors of both solves. Its error is the change between them, times as much
as the verification has added to the change of that sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from hdg_helmholtz import arithmetic
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import Goal
from hdg_helmholtz.adaptivity.output_tolerance import OutputTolerance
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.adaptivity.tolerance import UNVERIFIED
from hdg_helmholtz.discretization.operator import FactoredOperator, Solved
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation.assessment import Assessment
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.second_solve import SecondSolve, second_solve
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.model.sources import PlaneWave
from hdg_helmholtz.outputs.backscatter import Backscatter
from hdg_helmholtz.outputs.output import OutputValue
from hdg_helmholtz.reduction.band import spread

MOST_WAVES = 8  # In the sum. Each is evaluated all over the mesh.
OF_OTHERS = 0.3  # An angle's change may vanish by chance, so this share of the mean over all counts at least.


class IncidenceTolerance(OutputTolerance):
    """A relative error of each angle's echo. Its floor is a tenth of the mean size of F over the waves."""

    def __init__(
        self, output: Backscatter, tol: float, degree: int | None, limits: Limits, options: Options
    ) -> None:
        super().__init__([output], tol, degree, limits, options)
        self._output = output

    def start(self, problem: Problem, degrees: np.ndarray | int = 1) -> Problem:
        directions = -self._output.integral(problem).targets
        chosen = directions[spread(np.arange(len(directions)), MOST_WAVES)]
        amplitudes = arithmetic.random_phases(len(chosen)) / np.sqrt(len(chosen))
        waves = [PlaneWave(tuple(d), amplitude) for d, amplitude in zip(chosen, amplitudes.tolist())]
        return super().start(problem.replace(incident=waves), degrees)

    def _second_solve(self, first: Solved, solver: Solver) -> SecondSolve:
        def note_changes(operator: FactoredOperator) -> None:
            self._changes = abs(self._output.echoes(operator, self.tol) - self._echoes)

        second = second_solve(first.solution, solver, None, self.tol, with_factors=note_changes)
        self._of_sum = self._influence.readings.of(second.estimate)
        return second

    def _examined(self, first: Solved, estimate: Estimate, solver: Solver) -> Assessment:
        self._echoes = self._output.echoes(first.operator, self.tol)
        if (assessment := super()._examined(first, estimate, solver)) is UNVERIFIED:
            return assessment
        readings, self._reserve = self._influence.readings, None
        of_sum = np.linalg.norm(assessment.of_outputs[0] * readings.scales(self._of_sum))
        added = max(
            1, arithmetic.ratio(float(of_sum), float(np.linalg.norm(self._of_sum - readings.numbers)))
        )
        changes = np.maximum(self._changes, OF_OTHERS * np.sqrt(np.mean(self._changes**2)))
        errors = arithmetic.relative(added * changes, readings.scales(self._echoes))
        return replace(assessment, error=float(errors.max()), of_outputs=(errors,))

    def _values(self, estimate: Estimate) -> list[np.ndarray]:
        return [self._echoes]


@dataclass
class IncidenceSolve(Goal):
    """One solve for each angle, on the mesh as it is."""

    output: Backscatter
    degree: int
    solver: Solver

    def solve(self, problem: Problem, index: int) -> Estimate:
        Resolution(problem.on_mesh.materials).warn_if_coarse(self.degree)
        operator = self.solver.factor(problem, self.degree, self.output.count(problem))
        self._echoes = self.output.echoes(operator)
        return estimates([operator.solved(problem).solution])[0]

    def judge(self, estimate: Estimate, index: int) -> Verdict:
        found = OutputValue(self._echoes, np.full(len(self._echoes), np.nan))
        return Verdict(Status.FINISHED, "No tolerance was asked for.", outputs=(found,))

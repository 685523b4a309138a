"""The goal of a tolerance on outputs, which refines only what they feel."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.remedies import Outcome
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.adaptivity.sizing import Aim
from hdg_helmholtz.adaptivity.tolerance import UNVERIFIED, Tolerance
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.operator import Solved
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation.assessment import Assessment
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.influence import estimate_with_influence
from hdg_helmholtz.estimation.output_errors import assessed_outputs, shares_of_cells
from hdg_helmholtz.estimation.second_solve import SecondSolve, second_solve
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output, OutputValue

# The next mesh is built for this share of the tolerance. The last solve has measured the constant of the
# prediction, so that can be nearer than the field's, and nearer still if a near miss can be made up for.
TARGET, TARGET_WITH_RESERVE = 0.4, 0.7
NEAR_MISS = 1.3  # Of the tolerance. After a larger error, the second solve's own estimate is not relied on.
LEAST_REDUCTION = 2  # Each refinement aims at dividing the error by this at least, to be worth a solve.
# On the first mesh, a plane wave may have these multiples of the tolerance within a cell, and as pollution.
# Most cells harm an output by pollution alone, and a number may be a tenth of its typical size.
LOCAL_AIM, POLLUTION_AIM = 3, 0.1


class OutputTolerance(Tolerance):
    """A relative error of each number of some outputs."""

    ON_OUTPUTS = True

    def __init__(
        self, outputs: Sequence[Output], tol: float, degree: int | None, limits: Limits, options: Options
    ) -> None:
        super().__init__(tol, degree, limits, options)
        self.outputs = outputs

    def solve(self, problem: Problem, index: int) -> Estimate:
        """After a near miss, deliver the second solve if that meets the tolerance."""
        self._reserve: tuple[Estimate, Assessment] | None = None
        estimate = super().solve(problem, index)
        reserve, self._reserve, self._has_reserve = self._reserve, None, self._reserve is not None
        is_near_miss = not self._meets(self._assessment) and self._assessment.error < NEAR_MISS * self.tol
        if reserve and is_near_miss and self._meets(reserve[1]):
            estimate, self._assessment = reserve
        return estimate

    def _aim(self) -> Aim:
        return Aim(LOCAL_AIM * self.tol, POLLUTION_AIM * self.tol, TARGET * self.tol)

    def _estimated(self, first: Solved) -> Estimate:
        estimate, self._influence = estimate_with_influence(first, self.outputs, self.tol)
        return estimate

    def _examined(self, first: Solved, estimate: Estimate, solver: Solver) -> Assessment:
        """Verify every solution, since the indicators alone do not tell how much of their sum cancels."""
        self._obstacle = self.limits.obstacle_to_verification(first.solution.cell_degrees)
        if self._obstacle:
            return UNVERIFIED
        with Solver(self.options) as other:
            second = self._second_solve(first, other)
        self._shares = shares_of_cells(estimate, second.estimate, self._influence.adjoints, second.loads)
        self._squares = np.linalg.norm(self._shares.first, axis=0)
        self._cell_errors.append(parallel.norm(self.limits.comm, np.sqrt(self._squares)))
        assessment, of_second = assessed_outputs(first, estimate, second, self._influence, self._shares)
        if of_second and self.degree is None:
            self._reserve = second.estimate, of_second
        return assessment

    def _second_solve(self, first: Solved, solver: Solver) -> SecondSolve:
        return second_solve(first.solution, solver, first, self.tol)

    def _improved(self, estimate: Estimate) -> Outcome:
        if self._assessment is UNVERIFIED:
            return Verdict(Status.MISSED, f"Stopped at {self._obstacle}.")
        return super()._improved(estimate)

    def _forecast(self, estimate: Estimate) -> Forecast:
        return Forecast.of_outputs(estimate, self._shares, self._influence.adjoints)

    def _refined(self, estimate: Estimate) -> Outcome:
        """Refine until the cells' shares have fallen as much as the error must."""
        comm, wanted = self.limits.comm, TARGET_WITH_RESERVE if self._has_reserve else TARGET
        reduction = min(wanted * self.tol / self._assessment.error, 1 / LEAST_REDUCTION)
        target = reduction * comm.allreduce(self._squares.sum())
        narrow_data = comm.allreduce(np.linalg.norm(self._shares.of_data, axis=0).sum()) > target
        data_target = reduction * comm.allreduce(self._shares.data.sum()) if narrow_data else math.inf
        return self.remedies.refine(self.trial, self._forecast(estimate), target, data_target)

    def _ended(self, estimate: Estimate, verdict: Verdict) -> Verdict:
        """Give the last verdict the outputs' values too."""
        found, floors = [], self._influence.readings.split(self._influence.readings.floors)
        for i, (output, values) in enumerate(zip(self.outputs, self._values(estimate))):
            errors = (
                np.full(len(values), np.nan)
                if self._assessment is UNVERIFIED
                else self._assessment.of_outputs[i]
            )
            found.append(OutputValue.of(output, values, np.fmax(errors, verdict.error), floors[i]))
        return replace(super()._ended(estimate, verdict), outputs=tuple(found))

    def _values(self, estimate: Estimate) -> list[np.ndarray]:
        pressure = Pressure.of(estimate.solution.problem.on_mesh, estimate.split_nu)
        return [output.values(estimate.solution, pressure) for output in self.outputs]

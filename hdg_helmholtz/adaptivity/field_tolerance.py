"""The goal of a tolerance on the whole field."""

import math
from dataclasses import replace

import numpy as np

from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.remedies import TARGET, Outcome
from hdg_helmholtz.adaptivity.sizing import Aim
from hdg_helmholtz.adaptivity.tolerance import SAFETY, UNVERIFIED, Cause, Tolerance
from hdg_helmholtz.arithmetic import ratio
from hdg_helmholtz.discretization.operator import Solved
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation.assessment import Assessment, assessed
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.local import local_errors
from hdg_helmholtz.estimation.second_solve import second_solve
from hdg_helmholtz.estimation.sensitivity import FAULT, layer_squares

LEAST_REDUCTION = 2  # Each refinement aims at dividing the local error by this at least, to be worth a solve.


class FieldTolerance(Tolerance):
    """A relative error of nu and q_h, in the norm of `assess`."""

    ON_OUTPUTS = False
    _pollution = 0.0  # The error that is not local, over the square of the local one.

    def _aim(self) -> Aim:
        return Aim(TARGET * self.tol, TARGET * self.tol, TARGET * self.tol)

    def _estimated(self, first: Solved) -> Estimate:
        (estimate,) = estimates([first.solution])
        self._local = local_errors(estimate, first.loads)
        return estimate

    def _examined(self, first: Solved, estimate: Estimate, solver: Solver) -> Assessment:
        """Verify if the local error, with the pollution that it is known to cause, is small enough."""
        self._cell_errors.append(local := self._local.relative)
        may_suffice = SAFETY * math.hypot(local, self._pollution * local**2) <= self.tol
        return self._verified(estimate, solver, first) if may_suffice else UNVERIFIED

    def _verify_at_last(self, estimate: Estimate) -> None:
        if self._assessment is UNVERIFIED:
            with Solver(self.options) as solver:
                self._assessment = self._verified(estimate, solver)

    def _verified(self, estimate: Estimate, solver: Solver, first: Solved | None = None) -> Assessment:
        """Assess the error if the limits allow a second solve, and learn the pollution from it."""
        local, self._pollution = self._local.relative, 0.0
        if self.limits.obstacle_to_verification(estimate.solution.cell_degrees):
            return UNVERIFIED
        assessment = assessed(estimate, self._local, second_solve(estimate.solution, solver, first, self.tol))
        if assessment.error > local and self._cause(assessment) is Cause.CELLS:
            self._pollution = ratio(math.sqrt(assessment.error**2 - local**2), local**2)
        return assessment

    def _forecast(self, estimate: Estimate) -> Forecast:
        """What a PML reflects counts as a fault would, since it must not be able to hide one."""
        forecast = Forecast.of_field(estimate, self._local)
        return replace(forecast, squares=np.maximum(forecast.squares, FAULT**2 * layer_squares(estimate)))

    def _refined(self, estimate: Estimate) -> Outcome:
        """Refine to the local error s for which s^2 + (pollution s^2)^2 is the square of the target."""
        target = TARGET * self.tol
        if math.isfinite(self._pollution):
            target *= math.sqrt(2 / (1 + math.hypot(1, 2 * self._pollution * target)))
        squares = (min(target, self._local.relative / LEAST_REDUCTION) * self._local.field_norm) ** 2
        narrow_data = self._local.oscillation**2 > squares
        return self.remedies.refine(
            self.trial, self._forecast(estimate), squares, squares if narrow_data else math.inf
        )

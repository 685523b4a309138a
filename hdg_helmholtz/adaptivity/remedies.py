"""The ways in which a run to a tolerance improves its problem. There is one for each cause of error."""

from dataclasses import dataclass, replace

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity import grading
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.adaptivity.sizing import TARGET
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.estimation import oscillation
from hdg_helmholtz.estimation.blind_spots import Resonance
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.local import LocalErrors
from hdg_helmholtz.estimation.sensitivity import StretchDependence, layer_squares
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry.curving import raise_order
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

# Predicted errors are trusted until the mesh has grown by this factor, or has this many cells.
MOST_GROWTH, CHEAP_MESH = 12, 2000
STRENGTHENING = 3  # A PML's stretch becomes so many times as long, which cubes its reflection.
# A mode's detuning is made accurate to this share at least, and so many times as accurate as it was.
DETUNING_ERROR, DETUNING_GAIN = 0.05, 4

type Outcome = Problem | Verdict  # The next problem to be solved, or why there is none.


@dataclass(frozen=True)
class Remedies:
    """What can be done for one tolerance at one degree, within limits. All methods are collective."""

    degree: int
    tol: float
    limits: Limits

    def resolve_waves(self, problem: Problem) -> Problem:
        """Refine to a mesh that should do unless the field has singularities, and raise its order."""
        if problem.domain.cells.global_count > self.limits.fitting(self.degree):
            raise SolverError(
                f"One solve of degree {self.degree} on the given mesh needs more than the "
                f"{self.limits.memory / 1e9:.3g} GB of memory that are allowed or free. Start from a coarser "
                "mesh."
            )
        with stage("refine"):
            diameters = Resolution(problem.on_mesh.materials).diameters(self.degree, TARGET * self.tol)
            domain = raise_order(problem.domain, self.degree + 1)
            domain = grading.sized(
                problem.on_mesh, domain, diameters, self.limits.tightest(self.degree).cells
            )
        return problem if domain is problem.domain else problem.replace(domain=domain)

    def refine_field(self, estimate: Estimate, local: LocalErrors, target: float) -> Outcome:
        """Refine until the local errors are predicted to have the root sum of squares `target`."""
        problem = estimate.solution.problem
        most_cells = self._most_cells(problem)
        outcome = self._graded(problem, estimate, local, target)
        if isinstance(outcome, Verdict):
            return outcome
        with stage("refine"):
            for _ in range(grading.MOST_PASSES):  # Narrow data need many passes, but no solve between them.
                squares = oscillation.of_data(outcome.on_mesh, self.degree)
                nowhere = np.zeros_like(outcome.domain.cells.exterior)
                domain = grading.graded(outcome.domain, self.degree, squares, nowhere, target, most_cells)
                if domain is outcome.domain:
                    break
                outcome = outcome.replace(domain=domain)
        return outcome

    def refine_mode(self, problem: Problem, mode: Resonance) -> Outcome:
        """Refine for the shape of a mode, whose eigenvalue's error goes as the square of its own."""
        wanted = min(DETUNING_ERROR, TARGET * self.tol / mode.share, mode.detuning_error / DETUNING_GAIN)
        target = mode.local.total * np.sqrt(wanted / mode.detuning_error)
        return self._graded(problem, mode.estimate, mode.local, target)

    def strengthen_layers(self, problem: Problem) -> Outcome:
        """Lengthen the stretch of every PML, and resolve the steeper decay."""
        if (limit := self.limits.tightest(self.degree)).cells < problem.domain.cells.global_count:
            return Verdict(Status.MISSED, f"Stopped at {limit.name}.")
        return self.resolve_waves(problem.replace(pml=[scaled(pml, STRENGTHENING) for pml in problem.pml]))

    def refine_layers(
        self, estimate: Estimate, local: LocalErrors, stretch: StretchDependence, allowed: float
    ) -> Outcome:
        """Refine until the sensitivity to the stretch that comes from coarse cells is allowed."""
        squares = layer_squares(estimate)
        if stretch.error > 0:
            # The layers' own errors are too small to be the cause, so others are amplified.
            squares = np.maximum(squares, local.squares)
        total = parallel.norm(self.limits.comm, np.sqrt(squares))
        target = total * TARGET * allowed / stretch.worst_error
        return self.refine_field(estimate, replace(local, squares=squares), target)

    def _graded(self, problem: Problem, guide: Estimate, local: LocalErrors, target: float) -> Outcome:
        """Refine the problem's mesh by the local errors of a guide, which is its own solution or a mode."""
        with stage("refine"):
            singular, most_cells = grading.singular_vertices(guide, local), self._most_cells(problem)
            degree = guide.solution.degree
            domain = grading.graded(problem.domain, degree, local.squares, singular, target, most_cells)
            if domain is not problem.domain:
                return problem.replace(domain=domain)
        limit = self.limits.tightest(self.degree)
        at_limit = limit.cells < MOST_GROWTH * problem.domain.cells.global_count
        return Verdict(Status.MISSED, f"Stopped at {limit.name}." if at_limit else "Stopped at round-off.")

    def _most_cells(self, problem: Problem) -> float:
        trusted = max(MOST_GROWTH * problem.domain.cells.global_count, CHEAP_MESH)
        return min(self.limits.tightest(self.degree).cells, trusted)

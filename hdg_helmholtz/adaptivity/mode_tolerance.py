"""The goal of a tolerance on the frequencies of modes.

Each step finds the modes of the mesh, and again at one degree more, with a stronger PML. The second are
delivered. A frequency's error is what all further degrees would add to its change between the two. In case
that cancels by chance, it is no less than the indicators of its shape suggest.

tau is real, which puts the modes that it holds far above the range. Any mode that the first solve does not
have too counts as unverified.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import Goal
from hdg_helmholtz.adaptivity.remedies import TARGET, Outcome, Remedies, Trial
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.adaptivity.sizing import Aim, Sizing, within_limits
from hdg_helmholtz.adaptivity.tolerance import SAFETY, STALLED, converged, has_stalled
from hdg_helmholtz.arithmetic import quotients, random_phases
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.norms import mean_energy_densities
from hdg_helmholtz.estimation.output_errors import kept_shares
from hdg_helmholtz.estimation.second_solve import second_problem
from hdg_helmholtz.estimation.sensitivity import layer_squares
from hdg_helmholtz.estimation.smoothness import decay_rates
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.reduction.band import Band, with_enough_damping
from hdg_helmholtz.reduction.band_errors import OF_CHANGE
from hdg_helmholtz.reduction.eigenpairs import eigenpairs
from hdg_helmholtz.reduction.shapes import Shapes, estimated
from hdg_helmholtz.reduction.spectrum import Spectrum

# A frequency's error is about the square of its shape's. So the first mesh gives a plane wave the first
# multiple of the tolerance's root, and the reduction may make the second. Neither exceeds the third.
OF_WAVES, OF_REDUCTION, ROUGHEST = 0.5, 0.03, 0.02
LOWEST_DEGREE = 2  # At degree 1, a narrow neck could put a mode far out of the range.
OF_INDICATORS = 0.5  # A frequency's error is at least this times the square of its shape's relative eta.
UNMATCHED = 0.1  # The error that a mode is given if only the second solve has it.
# A mode is not a PML's own if its sensitivity to the stretch is below the first of these, or if one degree
# more has left less than the second share of it. For that to tell, the layer reflects at most the third.
INSENSITIVE, FALLING, MOST_REFLECTION = 0.005, 0.5, 1e-6
SAMPLES = 32  # The frequencies at which the basis is tried with random loads.
MARGIN = 0.04  # Modes are looked for this far beyond the range, since they may yet move into it.
SUMS, LEAST_REDUCTION = 3, 3  # So many random sums of shapes steer a refinement, which gains this at least.

type Choice = Callable[[np.ndarray], np.ndarray | None]


class ModeTolerance(Goal):
    """The problem must be undriven.

    Args:
        ends: The range of frequencies, in the unit of the spectrum.
        choose: Gives the places of the wanted modes among the real frequencies that were found, or None if
            the range is too narrow.

    Attributes:
        shapes, errors, chosen: The second solve's modes, their errors, and the places of the wanted ones.
    """

    def __init__(
        self,
        tol: float,
        spectrum: Spectrum,
        ends: tuple[float, float],
        choose: Choice,
        limits: Limits,
        options: Options,
    ) -> None:
        self.tol, self._spectrum, self._choose = tol, spectrum, choose
        self._limits, self._worst_errors = limits, list[float]()
        self._options = Options("paper", options.petsc_options, options.out_of_core)
        self.values = np.linspace((1 - MARGIN) * ends[0], (1 + MARGIN) * ends[1], SAMPLES)

    def start(self, problem: Problem) -> Problem:
        top = problem.replace(**{self._spectrum.unit: float(self.values[-1])})
        top, limits = with_enough_damping(top, self.values, self.tol), self._limits
        cells, resolution = top.domain.cells, Resolution(top.on_mesh.materials)
        local = min(OF_WAVES * np.sqrt(self.tol), ROUGHEST)
        # Pollution is the error of the wavenumber times the phase across the domain.
        aim = Aim(local, min(self.tol, ROUGHEST) * resolution.across, min(local**2, MOST_REFLECTION))
        highest = limits.highest_degree(cells.global_count)
        sizing = within_limits(Sizing(aim, min(LOWEST_DEGREE, highest), highest), resolution, limits)
        self._remedies = Remedies(self.tol, sizing, limits)
        self._trial = self._remedies.resolve_waves(Trial(top, np.ones(cells.count, dtype=int)))
        return self._trial.problem

    def solve(self, problem: Problem, index: int) -> Estimate:
        vars(self).pop("shapes", None)  # So that their memory is free for the new ones.
        self.shapes = second = self._shapes(second_problem(problem), self._trial.degrees + 1)
        self._first = first = self._shapes(problem, self._trial.degrees)
        self._partners, changes = _matched(first.pairs.values, second.pairs.values)
        self.errors = np.where(self._partners < 0, UNMATCHED, _errors(first, second, changes))

        # What coarse cells give a true mode of a sensitivity to the stretch falls with the degree.
        before = np.append(first.sensitivities, 0)[self._partners]
        true = np.flatnonzero(second.sensitivities < np.maximum(INSENSITIVE, FALLING * before))
        values, errors = second.pairs.values[true].real, SAFETY * self.errors[true]
        lower, chosen, higher = (self._choose(values * (1 + side * errors)) for side in (-1, 0, 1))
        self.chosen = None if chosen is None else true[chosen]
        # A mode that its error could bring among the chosen ones must be verified too.
        choices = [true[each] for each in (lower, chosen, higher) if each is not None and chosen is not None]
        self._judged = np.unique(np.concatenate([true[:0], *choices]))
        return replace(first.together, eta=parallel.norm(problem.domain.comm, first.together.plain))

    def judge(self, estimate: Estimate, index: int) -> Verdict:
        self._worst_errors.append(error := float(self.errors[self._judged].max(initial=0)))
        if SAFETY * error <= self.tol:
            outcome: Outcome = converged(self.tol)
        elif has_stalled(self._worst_errors):
            outcome = Verdict(Status.MISSED, f"{STALLED}.")
        else:
            outcome = self._refined(error)
        del self._first
        if isinstance(outcome, Verdict):
            return replace(outcome, error=error)
        self._trial = outcome
        return Verdict(Status.RUNNING, error=error)

    def refine(self, estimate: Estimate) -> Problem:
        return self._trial.problem

    def _shapes(self, top: Problem, of_cells: np.ndarray) -> Shapes:
        band, degrees = Band(top, self._spectrum, self.values), Degrees(top.domain.cells, of_cells)
        accuracy = min(OF_REDUCTION * np.sqrt(self.tol), ROUGHEST)
        return Shapes.of(eigenpairs(band, degrees, self._options, accuracy))

    def _refined(self, error: float) -> Outcome:
        """Refine for the first solve's shapes, each weighted by the error of its frequency."""
        pairs, comm = self._first.pairs, self._limits.comm
        matched, errors = self._judged[self._partners[self._judged] >= 0], np.zeros(len(pairs.values))
        errors[self._partners[matched]] = self.errors[matched]
        weights = np.sqrt(quotients(errors, parallel.total(comm, self._first.squares.sum(axis=1))))
        y = (random_phases(SUMS, len(weights)) * weights / abs(pairs.values)) @ pairs.y
        if not y.any():  # The mesh is too coarse to have the modes, so any of its fields must do.
            y = np.eye(SUMS, len(pairs.model.basis))
        forecast = Forecast.merged([_forecast(each) for each in estimated(pairs.model, y)])
        target = min(TARGET * self.tol / error, 1 / LEAST_REDUCTION) * comm.allreduce(forecast.squares.sum())
        return self._remedies.refine(self._trial, forecast, target)


def _errors(first: Shapes, second: Shapes, changes: np.ndarray) -> np.ndarray:
    """Return those of the second solve's frequencies, given how much they have changed. Collective."""
    kept = kept_shares(first.together, second.together)
    sums = np.array([second.squares @ (kept / (1 - kept)), second.squares.sum(axis=1)])
    further, squares = parallel.total(second.pairs.model.comm, sums)
    of_changes = np.maximum(quotients(further, squares), OF_CHANGE) * changes
    # At a singularity the indicators see little more than one degree's gain, so the further ones are added.
    return np.maximum(of_changes, OF_INDICATORS * (squares + further))


def _forecast(shape: Estimate) -> Forecast:
    squares = np.maximum(shape.eta_K**2, layer_squares(shape))
    return Forecast.of(shape, squares, mean_energy_densities(shape.solution), decay_rates([shape]))


def _matched(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place of each second frequency's own among the first, or -1, and its relative change."""
    from scipy.optimize import linear_sum_assignment  # It is slow to import.

    # Beyond a bound all distances count alike, or a mode without a partner would shift all the others along.
    distances = abs(second[:, None] - first) / abs(second[:, None])
    rows, columns = linear_sum_assignment(np.sqrt(np.minimum(distances, UNMATCHED)))
    partners, changes = np.full(len(second), -1), np.zeros(len(second))
    partners[rows], changes[rows] = columns, distances[rows, columns]
    return partners, changes

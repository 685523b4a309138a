"""The ways in which a run to a tolerance improves its problem. There is one for each cause of error."""

from dataclasses import dataclass, replace

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity import grading
from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.grading import Room
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.adaptivity.sizing import Sizing
from hdg_helmholtz.discretization.cost import work
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.estimation import oscillation
from hdg_helmholtz.estimation.blind_spots import Resonance
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.sensitivity import StretchDependence, layer_squares
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry.curving import raise_order
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.growing import stripped
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.timing import stage

# A new mesh is built for this share of the tolerance. That leaves room for the verification's safety factor,
# and for a prediction that is off by a factor of two.
TARGET = 0.3
# A forecast is trusted until the work has grown by this factor, or is that of so many cells of degree 8.
MOST_GROWTH, CHEAP_CELLS, CHEAP_DEGREE = 20, {2: 2000, 3: 200}, 8
SHAPE_ERROR = 0.03  # Of the tolerance: the geometric order is raised until the gap to a shape makes less.
THICK = 1.5  # A layer is grown anew if the cells before it are so many times as large as their waves allow.
STRENGTHENING = 3  # A PML's stretch becomes so many times as long, which cubes its reflection.
# A mode's detuning is made accurate to this share at least, and so many times as accurate as it was.
DETUNING_ERROR, DETUNING_GAIN = 0.05, 4


@dataclass(frozen=True, eq=False)
class Trial:
    """A problem to be solved, and the degree of each of its cells."""

    problem: Problem
    degrees: np.ndarray

    def on(self, domain: Domain, degrees: np.ndarray) -> "Trial":
        """Return the same problem on another mesh. Collective."""
        return Trial(
            self.problem if domain is self.problem.domain else self.problem.replace(domain=domain), degrees
        )


type Outcome = Trial | Verdict  # What is solved next, or why nothing is.


@dataclass(frozen=True)
class Remedies:
    """What can be done for one tolerance, within limits. All methods are collective."""

    tol: float
    sizing: Sizing
    limits: Limits

    def with_thin_layers(self, problem: Problem) -> Problem:
        """Grow the layers of open boundaries anew, after splitting cells that span many waves.

        A layer is as thick as its first cells are large, and every wave across it would have to be resolved.
        """
        if not problem.domain.layer_keys:
            return problem
        domain, resolution = problem.domain, Resolution(problem.on_mesh.materials)
        diameters = np.where(domain.grown, np.inf, self.sizing.diameters(resolution))
        at_front = domain.fronts().any(axis=1)
        if not parallel.anywhere(domain.comm, at_front & (domain.cells.diameters > THICK * diameters)):
            return problem
        with stage("refine"):
            most_cells = self.limits.most_cells(*self.sizing.expected(resolution)[1:])
            refined, _ = grading.sized(problem.on_mesh, np.ones(len(diameters)), diameters, [], most_cells)
            return problem.replace(domain=stripped(refined))

    def resolve_waves(self, trial: Trial, around_sources: bool = False) -> Trial:
        """Raise degrees and split cells as far as should do, unless the field has singularities.

        Args:
            around_sources: Whether the Functions must hold the fields of point sources too.
        """
        on_mesh, sizing = trial.problem.on_mesh, self.sizing
        if on_mesh.cells.global_count > self.limits.fitting(sizing.lowest):
            raise SolverError(
                f"One solve of degree {sizing.lowest} on the given mesh needs more than the "
                f"{self.limits.memory / 1e9:.3g} GB of memory that are allowed or free. Start from a coarser "
                "mesh."
            )
        with stage("refine"):
            resolution = Resolution(on_mesh.materials)
            most_cells = self.limits.most_cells(*sizing.expected(resolution)[1:])
            sources = on_mesh.singular if around_sources else []
            trial = trial.on(
                *grading.sized(on_mesh, trial.degrees, sizing.diameters(resolution), sources, most_cells)
            )
            return self._on_its_shapes(self._with_wave_degrees(trial))

    def refine(self, trial: Trial, forecast: Forecast, target: float, data_target: float = np.inf) -> Outcome:
        """Refine until the forecast's squares add up to `target`, and narrow data's to `data_target`."""
        dim, comm = self.limits.dim, self.limits.comm
        trusted = MOST_GROWTH * comm.allreduce(float(work(dim, trial.degrees).sum()))
        cheap = CHEAP_CELLS[dim] * work(dim, CHEAP_DEGREE)
        room = Room(self.limits, self.sizing.lowest == self.sizing.highest, max(trusted, cheap))
        with stage("refine"):
            domain, degrees = grading.graded(trial.problem.domain, forecast, target, room)
            if domain is trial.problem.domain and comm.allreduce(int((degrees != trial.degrees).sum())) == 0:
                return Verdict(Status.MISSED, f"Stopped at {room.obstacle or 'round-off'}.")
            # The geometry was part of the error, and may be amplified in a way that no cell shows.
            domain = raise_order(
                domain, min(domain.cells.geometric_order, Degrees(domain.cells, degrees).highest) + 1
            )
            following = self._with_wave_degrees(trial.on(domain, degrees))
            return self._resolve_data(following, data_target, replace(room, keeps_degrees=True))

    def refine_mode(self, trial: Trial, mode: Resonance) -> Outcome:
        """Refine for the shape of a mode, whose eigenvalue's error goes as the square of its own."""
        wanted = min(DETUNING_ERROR, TARGET * self.tol / mode.share, mode.detuning_error / DETUNING_GAIN)
        forecast = replace(Forecast.of_field(mode.estimate, mode.local), degrees=trial.degrees)
        return self.refine(trial, forecast, mode.local.total**2 * wanted / mode.detuning_error)

    def strengthen_layers(self, trial: Trial) -> Outcome:
        """Lengthen the stretch of every PML, and resolve the steeper decay."""
        room = Room(self.limits, keeps_degrees=True)
        if not room.admits(trial.degrees):
            return Verdict(Status.MISSED, f"Stopped at {room.obstacle}.")
        problem = trial.problem.replace(pml=[scaled(pml, STRENGTHENING) for pml in trial.problem.pml])
        return self.resolve_waves(Trial(problem, trial.degrees))

    def refine_layers(
        self, trial: Trial, estimate: Estimate, forecast: Forecast, stretch: StretchDependence, allowed: float
    ) -> Outcome:
        """Refine until the sensitivity to the stretch that comes from coarse cells is allowed."""
        squares = layer_squares(estimate)
        if stretch.error > 0:
            # The layers' own errors are too small to be the cause, so others are amplified.
            squares = np.maximum(squares, estimate.eta_K**2)
        target = self.limits.comm.allreduce(squares.sum()) * (TARGET * allowed / stretch.worst_error) ** 2
        return self.refine(trial, replace(forecast, squares=squares), target)

    def _with_wave_degrees(self, trial: Trial) -> Trial:
        """Give each cell at least the degree that its waves need, and a PML that of the cells beside it."""
        materials = trial.problem.on_mesh.materials
        degrees = np.maximum(trial.degrees, self.sizing.degrees(Resolution(materials)))
        beside = materials.domain.cells.neighbours(np.where(materials.absorbing, 0, degrees)).max(axis=1)
        return Trial(trial.problem, np.maximum(degrees, materials.absorbing * beside.astype(int)))

    def _on_its_shapes(self, trial: Trial) -> Trial:
        """Raise the geometric order while the gap to a known shape matters, up to one above the degrees."""
        domain, comm = trial.problem.domain, self.limits.comm
        highest = Degrees(domain.cells, trial.degrees).highest
        allowed = (SHAPE_ERROR * self.tol) ** 2 * comm.allreduce(volumes(domain.cells).sum())
        while domain.projections and domain.cells.geometric_order <= highest:
            if comm.allreduce(oscillation.of_shape(domain, trial.degrees).sum()) <= allowed:
                break
            if (raised := raise_order(domain, domain.cells.geometric_order + 1)) is domain:
                break
            domain = raised
        return trial.on(domain, trial.degrees)

    def _resolve_data(self, trial: Trial, target: float, room: Room) -> Trial:
        """Split cells around narrow data, which need many passes, but no solve between them."""
        for _ in range(grading.MOST_PASSES if np.isfinite(target) else 0):
            domain = trial.problem.domain
            squares = oscillation.of_data(trial.problem.on_mesh, Degrees(domain.cells, trial.degrees))
            forecast = Forecast.for_splitting(trial.problem.on_mesh, squares, trial.degrees)
            trial = trial.on(*grading.graded(domain, forecast, target, room))
            if trial.problem.domain is domain:
                break
        return trial

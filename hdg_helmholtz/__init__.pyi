from hdg_helmholtz.adaptivity.loop import Step as Step, adapt as adapt, mark as mark
from hdg_helmholtz.adaptivity.sweeps import sweep as sweep
from hdg_helmholtz.adaptivity.tolerance import Result as Result, solve_to_tolerance as solve_to_tolerance
from hdg_helmholtz.discretization.solution import Solution as Solution
from hdg_helmholtz.discretization.solver import solve as solve, solve_many as solve_many
from hdg_helmholtz.estimation.assessment import assess as assess
from hdg_helmholtz.estimation.errors import Errors as Errors, errors as errors, saturation as saturation
from hdg_helmholtz.estimation.indicators import Estimate as Estimate, estimate as estimate
from hdg_helmholtz.estimation.postprocessing import galerkin as galerkin
from hdg_helmholtz.exceptions import (
    AccuracyWarning as AccuracyWarning,
    InputError as InputError,
    SolverError as SolverError,
)
from hdg_helmholtz.geometry import shapes as shapes
from hdg_helmholtz.geometry.curving import curve as curve
from hdg_helmholtz.geometry.domain import Domain as Domain
from hdg_helmholtz.geometry.projections import Cylinder as Cylinder, Sphere as Sphere
from hdg_helmholtz.geometry.read import read_mesh as read_mesh
from hdg_helmholtz.geometry.refinement import refine as refine
from hdg_helmholtz.model import exact as exact
from hdg_helmholtz.model.conditions import Dirichlet as Dirichlet, Neumann as Neumann, Robin as Robin
from hdg_helmholtz.model.data import PerFrequency as PerFrequency
from hdg_helmholtz.model.layers import PML as PML
from hdg_helmholtz.model.materials import Medium as Medium
from hdg_helmholtz.model.problem import Problem as Problem
from hdg_helmholtz.model.sources import PlaneWave as PlaneWave, PointSource as PointSource
from hdg_helmholtz.results import plots as plots
from hdg_helmholtz.results.energy import (
    dissipation as dissipation,
    power as power,
    transmission_loss as transmission_loss,
)
from hdg_helmholtz.results.files import write_csv as write_csv
from hdg_helmholtz.results.paraview import write_vtu as write_vtu
from hdg_helmholtz.results.probes import probe as probe, sound_pressure_level as sound_pressure_level
from hdg_helmholtz.results.radiation import far_field as far_field, target_strength as target_strength
from hdg_helmholtz.results.snapshot import Snapshot as Snapshot
from hdg_helmholtz.results.storage import load as load, save as save
from hdg_helmholtz.timing import timings as timings

__version__: str

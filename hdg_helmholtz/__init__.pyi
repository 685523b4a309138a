from .adaptivity.fixed_degree import Step as Step, adapt as adapt, mark as mark
from .adaptivity.modes import modes as modes
from .adaptivity.result import Mode as Mode, Result as Result
from .adaptivity.sweeps import sweep as sweep
from .adaptivity.to_tolerance import solve_to_tolerance as solve_to_tolerance
from .discretization.solution import Solution as Solution
from .discretization.solving import solve as solve, solve_many as solve_many
from .estimation.assessment import assess as assess
from .estimation.errors import Errors as Errors, errors as errors, saturation as saturation
from .estimation.indicators import Estimate as Estimate, estimate as estimate
from .estimation.postprocessing import galerkin as galerkin
from .exceptions import (
    AccuracyWarning as AccuracyWarning,
    InputError as InputError,
    SolverError as SolverError,
)
from .geometry import shapes as shapes
from .geometry.curving import curve as curve
from .geometry.domain import Domain as Domain
from .geometry.projections import Cylinder as Cylinder, Sphere as Sphere
from .geometry.read import read_mesh as read_mesh
from .geometry.refinement import refine as refine
from .model import exact as exact, fluids as fluids
from .model.conditions import (
    Dirichlet as Dirichlet,
    Neumann as Neumann,
    Open as Open,
    Robin as Robin,
    Transfer as Transfer,
)
from .model.data import PerFrequency as PerFrequency
from .model.layers import PML as PML
from .model.materials import Medium as Medium
from .model.problem import Problem as Problem
from .model.sources import PlaneWave as PlaneWave, PointSource as PointSource
from .outputs.far_field import FarField as FarField
from .outputs.impedance import InputImpedance as InputImpedance
from .outputs.power import Power as Power
from .outputs.probes import Probes as Probes
from .outputs.reflection import (
    AbsorptionCoefficient as AbsorptionCoefficient,
    ReflectionCoefficient as ReflectionCoefficient,
)
from .outputs.transmission import TransmissionLoss as TransmissionLoss
from .results import plots as plots
from .results.files import write_csv as write_csv
from .results.paraview import write_vtu as write_vtu
from .results.quantities import (
    absorption_coefficient as absorption_coefficient,
    dissipation as dissipation,
    far_field as far_field,
    input_impedance as input_impedance,
    power as power,
    probe as probe,
    reflection_coefficient as reflection_coefficient,
    sound_pressure_level as sound_pressure_level,
    target_strength as target_strength,
    transmission_loss as transmission_loss,
)
from .results.snapshot import Snapshot as Snapshot
from .results.storage import load as load, save as save
from .timing import timings as timings

__version__: str

"""The public functions that give numbers of a computed field. Each evaluates one of the outputs."""

from typing import Any

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.adaptivity.result import Mode
from hdg_helmholtz.arithmetic import decibels
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.locate import agreed_positions, require_inside
from hdg_helmholtz.geometry.positions import padded
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.model.sources import strength
from hdg_helmholtz.outputs.balance import dissipated_power
from hdg_helmholtz.outputs.far_field import FarField, backward
from hdg_helmholtz.outputs.impedance import InputImpedance
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.power import Power
from hdg_helmholtz.outputs.probes import Probes, values_in_mesh
from hdg_helmholtz.outputs.reflection import AbsorptionCoefficient, ReflectionCoefficient
from hdg_helmholtz.outputs.transmission import TransmissionLoss
from hdg_helmholtz.results.snapshot import Computed, Snapshot, as_snapshot, solution_of

REFERENCE_PRESSURE = 20e-6  # In Pa, for levels in air.


def probe(
    field: dolfinx.fem.Function | Computed | Snapshot | Mode, points: Any, *, scattered: bool = False
) -> np.ndarray:
    """Return the values at (m, dim) points, the same on every rank. Collective.

    On a facet, where a broken field has several values, it gives their mean. A point just outside the mesh,
    such as one on the circle that a polygon stands for, gets the value of the nearest cell's polynomial.
    One beyond the open boundary gets the exterior field, unless `field` is a Function, a mode or loaded.

    Args:
        field: A Function; or an `Estimate`, a `Step` or a `Result`, which give nu; or a `Solution`.
        scattered: Leave out the incident wave.
    """
    if isinstance(field, Snapshot | Mode):
        snapshot = as_snapshot(field)
        return values_in_mesh(snapshot.pressure, agreed_positions(snapshot.domain, points), scattered)
    if not isinstance(field, dolfinx.fem.Function):
        return _values(Probes(points, scattered), field)
    if scattered:
        raise InputError("A Function does not know its incident wave. Probe the estimate or the result.")
    return _probe_function(field, points)


def sound_pressure_level(pressure: Any, reference: float = REFERENCE_PRESSURE) -> np.ndarray:
    """Return 20 log10(RMS / reference) in dB, for complex peak amplitudes. Under water, give 1e-6 Pa."""
    return decibels(np.abs(pressure) / np.sqrt(2) / checks.positive(reference, "The reference"))


def power(field: Computed, where: Where = None, *, out_of: Where = None) -> float:
    """Return the power that leaves through the facets `where`, in watts, or in 2D per metre. Collective.

    Args:
        where: None is the whole boundary of the physical region, its interface with a PML included.
        out_of: For facets inside the domain, the regions that the power leaves.
    """
    return float(_values(Power(where, out_of), field)[0])


def dissipation(field: Computed, where: Where = None) -> float:
    """Return the power that lossy media absorb in the regions `where`, or in all but the PML. Collective."""
    return dissipated_power(solution_of(field), where)


def transmission_loss(field: Computed, inlet: Where, outlet: Where) -> float:
    """Return 10 log10 of the inlet's incoming plane-wave power over what leaves the outlet. Collective.

    It warns if the wave at a port is not plane, or if the outlet is not anechoic.
    """
    return float(_values(TransmissionLoss(inlet, outlet), field)[0])


def input_impedance(field: Computed, where: Where) -> complex:
    """Return the pressure on a driven boundary over its velocity into the fluid, in Pa s/m. Collective."""
    return complex(_values(InputImpedance(where), field)[0])


def reflection_coefficient(field: Computed, inlet: Where) -> complex:
    """Return the plane wave that comes back to a duct's inlet, over that which enters there. Collective."""
    return complex(_values(ReflectionCoefficient(inlet), field)[0])


def absorption_coefficient(field: Computed, inlet: Where) -> float:
    """Return the share of the power entering a duct's inlet that does not come back. Collective."""
    return float(_values(AbsorptionCoefficient(inlet), field)[0])


def far_field(field: Computed, directions: Any) -> np.ndarray:
    """Return F in each of (m, dim) directions. Collective.

    The scattered field tends to F exp(-i k r) / r in 3D, and to F exp(-i k r) / sqrt(r) in 2D, with r
    measured from the origin. A PML or an open boundary must enclose all scatterers and sources, with
    the help of up to three mirrors.
    """
    return _values(FarField(directions), field)


def target_strength(field: Computed, directions: Any = None) -> np.ndarray | float:
    """Return 20 log10 |F / amplitude| of the one incident wave: in dB re 1 m^2, or re 1 m in 2D. Collective.

    Without directions it is one number, for the backscatter.
    """
    problem = solution_of(field).problem
    incident_amplitude(problem)
    levels = scattering_level(
        problem, far_field(field, backward(problem) if directions is None else directions)
    )
    return float(levels[0]) if directions is None else levels


def scattering_level(problem: Problem, F: np.ndarray) -> np.ndarray:
    """Return the target strengths of a problem's far field."""
    return decibels(F / incident_amplitude(problem))


def incident_amplitude(problem: Problem) -> complex:
    if len(problem.incident) != 1 or not (amplitude := strength(problem.incident[0], problem.frequency)):
        raise InputError("A target strength needs exactly one incident wave, with an amplitude.")
    return amplitude


def _values(output: Output, field: Computed) -> np.ndarray:
    return output.values(solution_of(field), as_snapshot(field).pressure)


def _probe_function(function: dolfinx.fem.Function, points: Any) -> np.ndarray:
    domain = Domain(function.function_space.mesh)
    hits = require_inside(domain, agreed_positions(domain, points), "The probe")
    values = np.zeros((len(hits.cell), *function.ufl_shape), dtype=function.x.array.dtype)
    with parallel.together(domain.comm):
        if len(values):
            positions = hits.positions(domain.cells, hits.X)
            values[:] = function.eval(padded(positions.T).T.copy(), hits.cell).reshape(values.shape)
    return hits.mean(domain.comm, values)

"""A computed field without its problem: all that probes, files and pictures need."""

import math
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np

from hdg_helmholtz.adaptivity.fixed_degree import Step
from hdg_helmholtz.adaptivity.result import Mode, Result, Status
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.functions import cell_values
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain

type Computed = Solution | Estimate | Step | Result

PANELS = "level", "real", "imag", "magnitude", "mesh", "degree"  # What a picture can show of a field.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What `load` returns. `probe`, `write_vtu` and `plots.field` take it like an estimate.

    Attributes:
        degree, degrees: The highest degree, and that of each cell as a DG0 Function.
        nu, indicators: None for a solution without an estimate.
        error: The estimated relative error; NaN if none was computed.
        pressure: nu if there is one, or else u, with the known fields in closed form.
        notes: Whatever was saved with it.
    """

    domain: Domain
    omega: float
    degree: int
    error: float
    u: dolfinx.fem.Function = field(repr=False)
    q: dolfinx.fem.Function = field(repr=False)
    nu: dolfinx.fem.Function | None = field(repr=False)
    indicators: dolfinx.fem.Function | None = field(repr=False)
    degrees: dolfinx.fem.Function = field(repr=False)
    pressure: Pressure = field(repr=False)
    notes: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def frequency(self) -> float:
        """The frequency in Hz."""
        return self.omega / (2 * np.pi)

    @property
    def cell_degrees(self) -> np.ndarray:
        """The degree of each of this rank's cells."""
        return cell_values(self.domain, self.degrees).astype(int)


@dataclass(frozen=True, eq=False)
class Marks:
    """What a picture shows beside a field.

    Attributes:
        sources, probes: Their positions in the mesh's coordinates; the probes by their names.
        caveat: Words on how far the field can be trusted, if it has not been verified.
        length: The unit on the axes, if there is one.
    """

    sources: np.ndarray
    probes: dict[str, np.ndarray] = field(default_factory=dict)
    caveat: str = ""
    length: str = ""


def caveat_for(status: str, error: float | None, on_outputs: bool) -> str:
    """Return what a picture must say of a result that has ended in this way."""
    size = "" if error is None or math.isnan(error) else f"estimated error {100 * error:.2g}%"
    if status in (Status.MISSED, Status.RUNNING):
        return ": ".join(filter(None, ["NOT CONVERGED", size]))
    if on_outputs:
        return "The outputs are verified, and this map is not."
    return "" if status == Status.CONVERGED else size or "Its accuracy has not been estimated."


def solution_of(computed: Any) -> Solution:
    """Return the solution itself, or that of an estimate, a step or a result."""
    if not isinstance(computed, Solution | Estimate | Step | Result):
        raise InputError(
            f"Expected a Solution, an Estimate, a Step or a Result, not {type(computed).__name__}."
        )
    return computed if isinstance(computed, Solution) else computed.solution


def as_snapshot(given: Any) -> Snapshot:
    """Return what probes, files and pictures need of a solution, an estimate, a step, a result or a mode."""
    if isinstance(given, Snapshot):
        return given
    if isinstance(given, Mode):
        (given,) = estimates([given.shape()])
    solution = solution_of(given)
    estimate = given.estimate if isinstance(given, Step | Result) else given
    estimated = isinstance(estimate, Estimate)
    return Snapshot(
        solution.problem.domain,
        solution.problem.omega,
        solution.degree,
        given.error if isinstance(given, Result) else math.nan,
        solution.u,
        solution.q,
        estimate.nu if estimated else None,
        estimate.indicators if estimated else None,
        solution.degrees,
        Pressure.of(solution.problem.on_mesh, estimate.split_nu if estimated else solution.split_u),
    )

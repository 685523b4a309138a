"""A case: everything that a run needs, validated before any work."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.fixed_degree import THETA, checked_theta
from hdg_helmholtz.adaptivity.to_tolerance import Request, checked_tolerance
from hdg_helmholtz.cli import asking, values
from hdg_helmholtz.cli.asking import OUTPUT_KEYS
from hdg_helmholtz.cli.document import REQUIRED, Table, read_toml
from hdg_helmholtz.cli.formulas import Formula
from hdg_helmholtz.cli.physics import Physics
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.loads import loads_of
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solving import checked_degree
from hdg_helmholtz.discretization.stabilization import Tau, stabilization
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.locate import agreed_positions
from hdg_helmholtz.model.problem import Problem, as_omega, in_hertz
from hdg_helmholtz.outputs.probes import Probes
from hdg_helmholtz.results.snapshot import Marks

TOP_KEYS = (
    "mesh facets scale fluid size axis frequency omega source medium boundary pml incident shape "
    "solver output"
)
SOLVER_KEYS = "tolerance goal degree max_cells max_steps theta variant assess max_memory max_seconds"
OPTION_KEYS = "tau petsc_options out_of_core"
DEFAULT_TOLERANCE = 1e-2
MAPPED = 0.2, 0.6, 1  # A long sweep gets pictures of its field at these shares of its way.
# A mesh that spans more wavelengths and more metres than these may be in millimetres, and draws a warning.
MANY_WAVELENGTHS, MANY_METRES = 100, 100


@dataclass(frozen=True)
class Method:
    """The [solver] table.

    Attributes:
        on_outputs: Whether the tolerance is on the outputs, and not on the whole field.
        limits: The arguments of `solve_to_tolerance` or, without a tolerance, of `adapt`.
        options: Those of `solve`.
        names_tolerance: Whether the tolerance is the file's, and not the default.
    """

    tolerance: float | None
    on_outputs: bool
    degree: int | None
    theta: float
    variant: str
    assess: bool
    limits: dict[str, Any]
    options: dict[str, Any]
    names_tolerance: bool


class Case:
    """A case file that has been read and validated, with its problem. Construction is collective.

    Attributes:
        unit, frequencies: "frequency" or "omega", and its values.
        problem: At the first of them.
        asked: The outputs that [output] asks for, by their names in the tables.
        given, resolved: The file's content, and the same with its defaults.
    """

    def __init__(self, path: Path, comm: MPI.Comm, needs_a_drive: bool = True) -> None:
        with parallel.together(comm):
            self.given = read_toml(path)
        self.path, self.comm, top = path, comm, Table(path, "", self.given, TOP_KEYS)
        solver, output = top.table("solver", f"{SOLVER_KEYS} {OPTION_KEYS}"), top.table("output", OUTPUT_KEYS)
        self.unit = "omega" if "omega" in top else "frequency"
        if self.unit == "omega":
            top.refuse("frequency", "beside omega")
        self.frequencies: list[float] = top.get(self.unit, values.frequencies, REQUIRED)

        self.physics = physics = Physics(top, [self.hertz(value) for value in self.frequencies], comm)
        # A formula there adds a group, which the problem must have.
        surfaces = asking.surfaces(output, physics)
        with top.blaming():
            if self.unit == "frequency" and not physics.arguments["media"]:
                raise InputError('A frequency in Hz needs a [[medium]], such as model = "air".')
            self.problem = Problem(physics.curved(), **{self.unit: self.frequencies[0]}, **physics.arguments)
            if needs_a_drive:
                _require_a_drive(self.problem)
            if physics.incidences and _has_own_drive(self.problem):
                raise InputError(
                    "With `angles`, the incident wave must be the only drive. Remove the others."
                )
        self.output = asking.settings(output, physics, self.problem, surfaces)
        wavenumber = parallel.largest(comm, np.abs(self.problem.on_mesh.materials.wavenumber))
        wavelengths = wavenumber * self.problem.domain.extent / (2 * np.pi)
        if wavelengths > MANY_WAVELENGTHS and self.problem.domain.extent > MANY_METRES:
            warn(f"The mesh spans {wavelengths:.0f} wavelengths. If it is in millimetres, set scale = 0.001.")
        self.method = self._method(solver)
        self.asked = asking.outputs(output, physics, self.problem, self.output)
        if self.method.on_outputs and not self.asked:
            with solver.blaming("goal"):
                raise InputError(
                    "[output] asks for no value. Add probes, power, transmission_loss or another "
                    'quantity there, or write goal = "field".'
                )
        self.resolved = top.resolved | {self.unit: self.frequencies}

    @property
    def listeners(self) -> list[list[float]]:
        """All points whose pressures are kept: the probes, and those of the directivity."""
        probes = [output for output in self.asked.values() if isinstance(output, Probes)]
        return [x for output in probes for x in np.asarray(output.points).tolist()]

    @cached_property
    def marks(self) -> Marks:
        """The sources and the probes, for pictures. The first use is collective."""
        probes = dict(
            zip(self.output.labelled_probes, agreed_positions(self.problem.domain, self.output.probes))
        )
        return Marks(self.problem.on_mesh.poles, probes, length="m" if self.unit == "frequency" else "")

    @cached_property
    def mapped(self) -> set[float]:
        """The frequencies that get a picture of their field: the nearest to those that were asked for."""
        output, every = self.output, np.sort(self.frequencies)
        if not output.pictures or self.physics.incidences:
            return set()
        if output.maps is None and (output.fields or len(every) == 1):
            return set(self.frequencies)
        wanted = np.quantile(every, MAPPED) if output.maps is None else output.maps
        return {float(every[abs(every - each).argmin()]) for each in wanted}

    @cached_property
    def request(self) -> Request | None:
        """The tolerance with all that goes with it, if the case has one."""
        method, outputs = self.method, list(self.asked.values()) if self.method.on_outputs else None
        if not method.tolerance:
            return None
        return Request(method.tolerance, outputs, method.degree, Options(**method.options), method.limits)

    def hertz(self, value: float) -> float:
        return in_hertz(self.unit, value)

    def omega(self, value: float) -> float:
        return as_omega(self.unit, value)

    def when(self, value: float) -> dict[str, float]:
        """Return the columns with which each row of a table states its frequency."""
        return {"frequency": self.hertz(value), "omega": self.omega(value)}

    def at(self, index: int) -> Problem:
        """Return the problem at the frequency with this index. Collective."""
        return self.problem.replace(**{self.unit: self.frequencies[index]}) if index else self.problem

    def _method(self, table: Table) -> Method:
        degree = table.get("degree", lambda value: checked_degree(self.problem, values.whole(value)))
        default = DEFAULT_TOLERANCE if degree is None else None
        tolerance = table.get("tolerance", lambda value: checked_tolerance(values.real(value)), default)
        if tolerance:
            table.refuse("max_steps theta variant assess", "with a tolerance; it needs `degree` alone")
        else:
            table.refuse("goal max_memory max_seconds", "without a `tolerance`")
            if "max_cells" not in table and "max_steps" not in table:
                table.refuse("theta", "without max_cells or max_steps")
        theta = table.get("theta", lambda value: checked_theta(values.real(value)))
        variant = table.get("variant", values.keyword(["plus", "minus"]))
        limits = table.given(
            max_cells=values.whole,
            max_steps=values.whole,
            max_memory=values.memory,
            max_seconds=values.positive,
        )
        options = table.given(tau=self._tau, petsc_options=_petsc_options, out_of_core=self._out_of_core)
        assess = bool(table.get("assess", values.switch))
        goals = ["outputs"] if self.physics.incidences else ["field", "outputs"]
        on_outputs = bool(tolerance) and (table.get("goal", values.keyword(goals)) or goals[0]) == "outputs"
        if self.physics.incidences and not tolerance:
            table.refuse(
                "max_cells max_steps variant assess", "with `angles` of incidence; give a `tolerance`"
            )
        return Method(
            tolerance,
            on_outputs,
            degree,
            theta or THETA,
            variant or "plus",
            assess,
            limits,
            options,
            "tolerance" in table,
        )

    def _tau(self, value: Any) -> Tau:
        """Read a name, a number, or a formula in the cell's size h, its wavenumber k and the degree p."""
        tau: Tau
        if not isinstance(value, str):
            tau = values.number(value)
        elif len(word := value.strip()) > 1 and word.isalpha():
            tau = word
        else:
            tau = partial(_tau_by_formula, Formula(value, ("h", "k", "p")))
        stabilization(self.problem.on_mesh.materials, tau, Degrees(self.problem.domain.cells, 1))
        return tau

    def _out_of_core(self, value: Any) -> bool | Path:
        return value if isinstance(value, bool) else self.physics.path(value)


def _has_own_drive(problem: Problem) -> bool:
    data = [getattr(condition, key, 0) for condition in problem.boundary for key in ("value", "velocity")]
    return bool(problem.source or any(data))


def _require_a_drive(problem: Problem) -> None:
    """Evaluate all data once, and refuse a case that has none."""
    loads_of(problem.on_mesh, 1)
    if not (problem.incident or _has_own_drive(problem)):
        raise InputError(
            "Nothing drives the field, so it would be zero. Add a [[source]], an [[incident]] wave, or a "
            "boundary with a value or a velocity."
        )


def _tau_by_formula(formula: Formula, h: np.ndarray, k: np.ndarray, degree: int) -> np.ndarray:
    return formula({"h": h, "k": k, "p": degree})


def _petsc_options(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or any(isinstance(item, dict | list) for item in value.values()):
        raise InputError(f'Expected a table such as {{pc_type = "lu"}}, not {value!r}.')
    return value

"""The [output] table of a case: where its results go, and the outputs that it asks for."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hdg_helmholtz.cli import directivity, values
from hdg_helmholtz.cli.directivity import Directivity
from hdg_helmholtz.cli.document import REQUIRED, Table
from hdg_helmholtz.cli.physics import Physics
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Where, as_list
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.backscatter import Backscatter
from hdg_helmholtz.outputs.balance import PowerBalance
from hdg_helmholtz.outputs.far_field import FarField, around, backward
from hdg_helmholtz.outputs.impedance import InputImpedance
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.power import Power
from hdg_helmholtz.outputs.probes import Probes
from hdg_helmholtz.outputs.reflection import AbsorptionCoefficient, ReflectionCoefficient
from hdg_helmholtz.outputs.transmission import TransmissionLoss
from hdg_helmholtz.results.quantities import REFERENCE_PRESSURE
from hdg_helmholtz.results.snapshot import PANELS

OUTPUT_KEYS = (
    "directory probes fields pictures scattered reference_pressure far_field power transmission_loss "
    "directivity input_impedance reflection maps cuts panels"
)
FAR_FIELD_DEGREES = np.arange(360)  # The angles in the x-y plane at which a run writes the far field.
FEW = 10  # Up to so many frequencies, each gets its field file and pictures by default.


@dataclass(frozen=True)
class OutputSettings:
    """The [output] table."""

    directory: Path
    probes: np.ndarray
    probe_names: list[str]
    fields: bool
    pictures: bool
    scattered: bool
    reference_pressure: float
    far_field: bool
    power: list[Where]
    transmission_loss: dict[str, Where]
    input_impedance: Where
    reflection: Where
    directivity: Directivity | None
    names_fields: bool
    maps: list[float] | None
    cuts: list[tuple[str, float]]
    panels: list[str] | None

    @property
    def labelled_probes(self) -> dict[str, list[float]]:
        labels = self.probe_names or [f"probe {i + 1}" for i in range(len(self.probes))]
        return dict(zip(labels, self.probes.tolist()))


def surfaces(table: Table, physics: Physics) -> dict[str, Any]:
    """Return those of the settings that name boundary groups."""
    ports = {}
    if "transmission_loss" in table:
        ends = table.table("transmission_loss", "inlet outlet")
        ports = {key: ends.get(key, physics.facets, REQUIRED) for key in ("inlet", "outlet")}
    found = {key: table.get(key, physics.facets) for key in ("input_impedance", "reflection")}
    return found | {"power": table.get("power", partial(_powers, physics)) or [], "transmission_loss": ports}


def settings(table: Table, physics: Physics, problem: Problem, groups: dict[str, Any]) -> OutputSettings:
    cells = problem.domain.cells
    arcs = table.table("directivity", directivity.KEYS) if "directivity" in table else None
    probes, names = table.get("probes", partial(_probes, cells), [])
    return OutputSettings(
        table.get("directory", physics.path, "results"),
        probes,
        names,
        table.get("fields", values.switch, len(physics.hertz) <= FEW and not physics.incidences),
        table.get("pictures", values.switch, True),
        table.get("scattered", values.switch, False),
        table.get("reference_pressure", values.positive, REFERENCE_PRESSURE),
        table.get("far_field", values.switch, False),
        directivity=Directivity(arcs, problem) if arcs else None,
        names_fields="fields" in table,
        maps=table.get("maps", lambda value: [] if value in ([], False) else values.frequencies(value)),
        cuts=table.get("cuts", partial(_cuts, problem.domain)) or [],
        panels=table.get("panels", lambda value: [values.keyword(PANELS)(each) for each in as_list(value)]),
        **groups,
    )


def _probes(cells: Cells, value: Any) -> tuple[np.ndarray, list[str]]:
    """Read points, or a table from names to points."""
    names = list(value) if isinstance(value, dict) else []
    points = values.vectors(list(value.values()) if isinstance(value, dict) else value, cells)
    if len(points) < len(names):
        raise InputError("Give each name a point, as in {desk = [1.0, 2.0, 1.2]}.")
    return np.array(points), names


def _cuts(domain: Domain, value: Any) -> list[tuple[str, float]]:
    """Read planes such as {z = 1.2}."""
    items = as_list(value)
    if domain.cells.dim == 2 or not all(isinstance(item, dict) for item in items):
        raise InputError("A cut needs a 3D model, and an axis with a position on it, as in {z = 1.2}.")
    cuts = [
        (values.keyword(["x", "y", "z"])(key), values.real(at)) for item in items for key, at in item.items()
    ]
    for axis, position in cuts:
        lower, upper = (corner["xyz".index(axis)] for corner in domain.users_bounds())
        if not lower <= position <= upper:
            raise InputError(f"The cut misses the model, which spans {axis} = {lower:g} to {upper:g}.")
    return cuts


def _powers(physics: Physics, value: Any) -> list:
    """Return the groups through which the power is wanted.

    True stands for the whole boundary of the physical region, and becomes None.
    """
    items = value if isinstance(value, list) else [value]
    return [
        key
        for item in items
        if item is not False
        for key in ([None] if item is True else physics.facets(item))
    ]


def outputs(table: Table, physics: Physics, problem: Problem, output: OutputSettings) -> dict[str, Output]:
    """Return the outputs by their names in the tables, if each has a meaning for the problem. Collective."""
    asked: list[tuple[str, str, Output]] = []  # Each with its key in the table, and its name.
    asked += [
        ("power", "power" if where is None else f"power_{where}", Power(where)) for where in output.power
    ]
    if None in output.power:
        asked.append(("power", "balance", PowerBalance()))
    if output.transmission_loss:
        asked.append(
            (
                "transmission_loss",
                "transmission_loss",
                TransmissionLoss(*output.transmission_loss.values()),
            )
        )
    if output.input_impedance:
        asked.append(("input_impedance", "input_impedance", InputImpedance(output.input_impedance)))
    if output.reflection:
        asked.append(("reflection", "reflection", ReflectionCoefficient(output.reflection)))
        asked.append(("reflection", "absorption", AbsorptionCoefficient(output.reflection)))
    if output.far_field:
        asked.append(("far_field", "far_field", FarField(around(np.radians(FAR_FIELD_DEGREES)))))
    if output.far_field and len(problem.incident) == 1:
        asked.append(("far_field", "target_strength", FarField(backward(problem))))
    if len(output.probes):
        asked.append(("probes", "probes", Probes(output.probes, output.scattered)))
    if arcs := output.directivity:
        asked.append(("directivity", "on_axis", Probes([arcs.on_axis], output.scattered)))
        asked.append(("directivity", "arcs", Probes(arcs.points, output.scattered)))
        asked.append(("directivity", "directivity_index", arcs.index))
    if incidences := physics.incidences:
        unused = [key for key, *_ in asked] + ["fields"] * output.fields
        table.refuse(" ".join(unused), "with `angles` of incidence, which give the target strengths alone")
        asked.append(("", "backscatter", Backscatter(-np.array(list(incidences.values())))))
    for key, _, each in asked:
        with table.blaming(key):
            each.check(problem)
    return {name: each for _, name, each in asked}

"""The tables of a case file that make its domain and its problem."""

import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.cli import materials, values
from hdg_helmholtz.cli.directivity import across, turned
from hdg_helmholtz.cli.document import REQUIRED, Table
from hdg_helmholtz.cli.formulas import NORMAL, POSITION, Formula
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.arrays import Key
from hdg_helmholtz.geometry.curving import curve
from hdg_helmholtz.geometry.projections import Cylinder, Sphere
from hdg_helmholtz.geometry.read import FLUIDS, read_mesh
from hdg_helmholtz.geometry.readers.meshing import OPEN
from hdg_helmholtz.geometry.revolution import RADIAL
from hdg_helmholtz.model.absorption import INCIDENCES
from hdg_helmholtz.model.conditions import Condition, Dirichlet, Neumann, Open, Robin, Transfer
from hdg_helmholtz.model.data import Datum, PerFrequency, at_frequency
from hdg_helmholtz.model.layers import PML
from hdg_helmholtz.model.materials import Medium
from hdg_helmholtz.model.sources import PlaneWave, PointSource

# Each type of boundary: its class, the keys that it may have, and the one that it must have.
BOUNDARY_TYPES: dict[str, tuple[Callable[..., Condition], str, str]] = {
    "dirichlet": (Dirichlet, "value", ""),
    "neumann": (Neumann, "value velocity", ""),
    "robin": (Robin, "value impedance", ""),
    "pressure": (Dirichlet, "value", "value"),
    "pressure-release": (Dirichlet, "", ""),
    "rigid": (Neumann, "", ""),
    "velocity": (Neumann, "velocity", "velocity"),
    "impedance": (Robin, "value impedance", "impedance"),
    "absorbing": (Robin, "value", ""),
    "absorber": (Robin, "absorption incidence", "absorption"),
    "transfer": (Transfer, "impedance", "impedance"),
    "open": (Open, "", ""),
}
DATA_KEYS = "value velocity impedance absorption incidence"
SAME_COORDINATE = 1e-9  # Of the mesh's extent: in a `where` formula, closer numbers compare as equal.


class Physics:
    """Reads the mesh, and then the arguments of `Problem`. All methods are collective.

    Attributes:
        incidences: If the incident wave has `angles`, its direction at each.
        scale: That of the domain as it was read.
    """

    def __init__(self, top: Table, hertz: list[float], comm: MPI.Comm) -> None:
        self.folder, self.hertz, self.comm = top.file.parent, hertz, comm
        self._per_frequency: list[PerFrequency] = []
        tables = {
            "medium": top.tables("medium", f"where speed density {materials.FLUID_KEYS}"),
            "boundary": top.tables("boundary", f"where type {DATA_KEYS}"),
            "pml": top.tables("pml", "where kind reflection"),
            "incident": top.tables("incident", "direction amplitude angles toward"),
            "shape": top.tables("shape", "where type radius centre axis order"),
        }
        mesh, facets = top.get("mesh", self.path, REQUIRED), top.get("facets", self.path)
        options = top.given(scale=values.positive, fluid=values.keyword(FLUIDS), size=values.positive)
        with top.blaming("mesh"):
            self.domain = read_mesh(mesh, comm, facets=facets, **options)
        self.scale = self.domain.scale

        def each(key: str, make: Callable[[Table], Any]) -> list:
            return [self._made(table, make) for table in tables[key]]

        self.arguments: dict[str, Any] = {
            "media": each("medium", self._medium),
            "boundary": each("boundary", self._condition),
            "pml": each("pml", self._pml),
            "incident": each("incident", self._wave),
            "source": self._sources(top),
            "axis": top.get("axis", values.keyword(RADIAL)),
        }
        self.incidences = self._incidences(tables["incident"])
        self._shapes = tables["shape"]

    def curved(self) -> Any:
        """Return the domain with its true shapes."""
        for table in self._shapes:
            kind = table.get("type", values.keyword(["circle", "sphere", "cylinder"]), REQUIRED)
            if kind != "cylinder":
                table.refuse("axis", f"to a {kind}")
            where = table.get("where", self.facets, {"formula": "0 == 0"})
            with table.blaming():
                shape = (Cylinder if kind == "cylinder" else Sphere)(
                    table.get("radius", values.positive, REQUIRED),
                    **table.given(centre=values.vector, axis=values.vector),
                )
                self.domain = curve(self.domain, where, shape, **table.given(order=values.whole))
        return self.domain

    def samples(self, hertz: list[float]) -> list[complex]:
        """Return what the data that depend on the frequency are at these, to tell a changed table."""
        with parallel.together(self.comm):
            return [number for datum in self._per_frequency for number in _numbers(datum, hertz)]

    def path(self, value: Any) -> Path:
        """Return a path from the case file, which is relative to that file's folder."""
        return values.path(value, self.folder)

    def regions(self, value: Any) -> list[Key]:
        """Return the keys of the regions that a `where` names."""
        return self._where(value, of_cells=True)

    def facets(self, value: Any) -> list[Key]:
        """Return the keys of the boundary groups that a `where` names."""
        return self._where(value, of_cells=False)

    def _where(self, value: Any, of_cells: bool) -> list[Key]:
        """Read names, numbers, or {formula = "..."}, which becomes a group named by its text."""
        if isinstance(value, list):
            if not value:
                raise InputError("The list is empty. Name a group, or leave the key out for all the rest.")
            return [key for item in value for key in self._where(item, of_cells)]
        labels = self.domain.cell_labels if of_cells else self.domain.facet_labels
        if isinstance(value, dict) and [key.lower() for key in value] == ["formula"]:
            text = str(*value.values())
            formula = Formula(text, POSITION, SAME_COORDINATE * self.domain.cells.extent)
            group = {text: lambda x: formula(dict(zip(POSITION, x)))}
            self.domain.add_groups(regions=group if of_cells else {}, boundaries={} if of_cells else group)
            return [text]
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise InputError(f'Expected a group\'s name or number, or {{formula = "x < 0"}}, not {value!r}.')
        if value not in labels.members:
            spelled = {
                unicodedata.normalize("NFC", str(key)): key
                for key in (*labels.numbers.values(), *labels.keys())
            }
            value = spelled.get(unicodedata.normalize("NFC", str(value).strip()), value)
        if value not in labels.members and {*"<>="} & {*str(value)}:
            raise InputError(f'No group has that name. Write a formula as {{formula = "{value}"}}.')
        if value not in labels.members and value == OPEN and self.domain.gap is not None:
            raise InputError('No face has that name. For the air around a body, set fluid = "outside".')
        labels.resolve(value)
        return [value]

    def _datum(self, *variables: str) -> Callable[[Any], Datum]:
        """Return the converter for a datum whose formula may use these variables."""

        def convert(value: Any) -> Datum:
            with parallel.together(self.comm):
                datum = values.datum(value, variables, self.folder)
                if isinstance(datum, PerFrequency):
                    _numbers(datum, self.hertz)  # It must have a value at each.
                    self._per_frequency.append(datum)
            return datum

        return convert

    def _made(self, table: Table, make: Callable[[Table], Any]) -> Any:
        """Return what `make` builds from a table, and blame that table for any refusal."""
        with table.blaming():
            return make(table)

    def _medium(self, table: Table) -> Medium:
        if "model" in table:
            table.refuse("speed density", "beside a `model`")
            return Medium(table.get("where", self.regions), fluid=materials.fluid(table))
        table.refuse(materials.FLUID_KEYS, 'without a model, such as model = "air"')
        speed = table.get("speed", self._datum(*POSITION), REQUIRED)
        return Medium(
            table.get("where", self.regions), speed=speed, **table.given(density=self._datum(*POSITION))
        )

    def _condition(self, table: Table) -> Condition:
        name = table.get("type", values.keyword(BOUNDARY_TYPES), REQUIRED)
        kind, allowed, needed = BOUNDARY_TYPES[name]
        others = [key for key in DATA_KEYS.split() if key not in allowed.split()]
        table.refuse(" ".join(others), f'to type = "{name}"')
        if needed:
            table.get(needed, str, REQUIRED)
        converters: dict[str, Callable] = dict.fromkeys(DATA_KEYS.split(), self._datum(*POSITION, *NORMAL))
        converters |= {"absorption": self._absorption, "incidence": values.keyword(INCIDENCES)}
        if modelled := self._modelled_impedance(table, kind is Transfer):
            del converters["impedance"]
        data = table.given(**converters) | modelled
        if name == "absorbing" and data.get("value", 0) != 0:
            warn(
                f"{table.file}: {table.name}.value: This makes the absorbing boundary a source: it sends a "
                "wave in, and does not set how much is absorbed. If you mean a source, write "
                'type = "robin". For a wall that absorbs in part, write type = "absorber" or "impedance".'
            )
        condition = kind(table.get("where", self.facets), **data)
        if (
            isinstance(condition, Robin)
            and condition.absorber
            and isinstance(condition.absorber.impedance, PerFrequency)
        ):
            self._per_frequency.append(condition.absorber.impedance)
        return condition

    def _absorption(self, value: Any) -> Any:
        with parallel.together(self.comm):
            return materials.absorption(value, self.folder)

    def _modelled_impedance(self, table: Table, is_transfer: bool) -> dict[str, Datum]:
        """Read an impedance that is a model's table, or a list of such parts behind each other."""
        if not table.has_tables("impedance"):
            return {}
        first, *others = (
            materials.impedance(part, is_transfer)
            for part in table.tables("impedance", materials.IMPEDANCE_KEYS)
        )
        return {"impedance": sum(others, first)}

    def _pml(self, table: Table) -> PML:
        kind = table.get("kind", values.keyword(["cartesian", "radial"]), "cartesian")
        return PML(
            table.get("where", self.regions, REQUIRED), kind, **table.given(reflection=values.positive)
        )

    def _wave(self, table: Table) -> PlaneWave:
        return PlaneWave(
            table.get("direction", values.vector, REQUIRED), table.get("amplitude", self._datum(), 1.0)
        )

    def _incidences(self, tables: list[Table]) -> dict[float, np.ndarray]:
        for table in tables:
            if "angles" not in table:
                table.refuse("toward", "without `angles`")
            elif len(tables) > 1 or self.arguments["axis"]:
                table.refuse("angles", "beside another incident wave, or to a body of revolution")
        if not tables or "angles" not in (table := tables[0]):
            return {}
        table.refuse("amplitude", "with `angles`, whose target strengths do not depend on it")
        direction = checks.direction(self.arguments["incident"][0].direction, "The direction")
        by_default = REQUIRED if direction[2] else np.cross([0, 0, 1], direction).tolist()
        dim, angles = self.domain.cells.dim, table.get("angles", values.angles)
        sideways = table.get(
            "toward", lambda value: across(direction, np.array(values.in_space(value, dim))), by_default
        )
        return dict(zip(angles, turned(direction, sideways, np.array(angles))))

    def _sources(self, top: Table) -> list:
        if not top.has_tables("source"):
            return list(top.given(source=self._datum(*POSITION)).values())
        return [
            self._made(table, self._source)
            for table in top.tables("source", "position amplitude volume_velocity value")
        ]

    def _source(self, table: Table) -> PointSource | Datum:
        if "value" in table:
            table.refuse("position amplitude volume_velocity", "to a source with a `value`")
            return table.get("value", self._datum(*POSITION))
        strength = table.given(amplitude=self._datum(), volume_velocity=self._datum())
        return PointSource(table.get("position", values.vector, REQUIRED), **strength)


def _numbers(datum: PerFrequency, hertz: list[float]) -> list[complex]:
    return [found for hz in hertz if not callable(found := at_frequency(datum, hz, "It"))]

"""The models and the absorption coefficients of a case file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from hdg_helmholtz.cli import values
from hdg_helmholtz.cli.document import REQUIRED, Table
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model import fluids
from hdg_helmholtz.model.absorption_tables import band_centre, read_bands
from hdg_helmholtz.model.fluids import Fluid, Impedance

# Each model: its function, the keys that it must have, and those that it may have.
FLUIDS: dict[str, tuple[Callable[..., Any], str, str]] = {
    "air": (lambda host: host, "", ""),
    "miki": (fluids.miki, "flow_resistivity", ""),
    "jca": (fluids.jca, "flow_resistivity porosity tortuosity viscous_length thermal_length", ""),
    "narrow": (fluids.narrow, "", "radius gap"),
}
MODELS = FLUIDS | {"perforate": (fluids.perforate, "hole_diameter thickness porosity", "")}
FLUID_KEYS = "model temperature flow_resistivity porosity tortuosity viscous_length thermal_length radius gap"
IMPEDANCE_KEYS = f"{FLUID_KEYS} hole_diameter thickness"


def fluid(table: Table) -> Fluid:
    """Return the fluid of a [[medium]] that names a model."""
    return _made(table, table.get("model", values.keyword(FLUIDS)), FLUID_KEYS)


def impedance(table: Table, is_transfer: bool) -> Impedance:
    """Return that of a perforate, or of a fluid's layer on a rigid wall."""
    name = table.get("model", values.keyword(["perforate"] if is_transfer else MODELS), REQUIRED)
    if name == "perforate":
        return _made(table, name, IMPEDANCE_KEYS)
    made = _made(table, name, f"{FLUID_KEYS} hole_diameter")
    return table.get("thickness", lambda value: made.layer(values.real(value)), REQUIRED)


def _made(table: Table, name: str, keys: str) -> Any:
    make, needed, optional = MODELS[name]
    own = f"model temperature {needed} {optional}".split()
    table.refuse(" ".join(key for key in keys.split() if key not in own), f'to model = "{name}"')
    numbers = {key: table.get(key, values.real, REQUIRED) for key in needed.split()}
    numbers |= table.given(**dict.fromkeys(optional.split(), values.real))
    with table.blaming():
        return make(**numbers, host=fluids.air(**table.given(temperature=values.real)))


def absorption(value: Any, folder: Path) -> Any:
    """Read one coefficient, a table of bands, the name of a table's file, or a formula in the frequency."""
    if isinstance(value, dict):
        bands = {band_centre(key): values.real(item) for key, item in _undotted(value)}
        if len(bands) < len(_undotted(value)):
            raise InputError("A band is given twice. Keep one.")
        return bands
    if isinstance(value, list):
        raise InputError("Name the band of each coefficient, as in {125 = 0.1, 250 = 0.2}.")
    file = values.table_file(value, folder)
    return read_bands(file) if file else values.datum(value, (), folder)


def _undotted(bands: dict[str, Any]) -> list[tuple[str, Any]]:
    """TOML reads the key 31.5 as a table 31 with the key 5."""
    pairs = [(key, item) for key, item in bands.items() if not isinstance(item, dict)]
    nested = [(key, item) for key, item in bands.items() if isinstance(item, dict)]
    return pairs + [(f"{key}.{decimals}", item) for key, inner in nested for decimals, item in inner.items()]

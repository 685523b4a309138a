"""Saved solutions and checkpoints. docs/results.md describes the format; every version must stay readable."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import Pressure, SplitField
from hdg_helmholtz.discretization.functions import cell_function, cell_values, to_coefficients, to_function
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.distribute import spread
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Labels
from hdg_helmholtz.geometry.skeleton import CellRecords, put_together
from hdg_helmholtz.model.sources import Pole, Waves
from hdg_helmholtz.results.files import PathLike, replacing, to_json
from hdg_helmholtz.results.snapshot import Computed, Snapshot, as_snapshot
from hdg_helmholtz.timing import stage

FORMAT, VERSION = "hdg-helmholtz solution", 3
MESH = "vertices", "nodes", "cell_labels", "facet_labels"
FIELDS = "u", "q", "nu", "known_part"  # Since version 2, each cell stores these up to its own degree.


def save(field: Computed | Snapshot, path: PathLike, *, notes: Mapping[str, Any] | None = None) -> None:
    """Save a solution with its mesh and groups, whole or not at all. Collective.

    Args:
        notes: Anything that JSON can hold; `load` gives it back.
    """
    snapshot = as_snapshot(field)
    domain, comm = snapshot.domain, snapshot.domain.comm
    with stage("write"), replacing(path, comm) as file:
        arrays = _packed(_arrays(snapshot), domain.cells.dim)
        archive = zipfile.ZipFile(file, "w")

        def add(block: int, arrays: dict[str, np.ndarray]) -> None:
            for name, array in arrays.items():
                with archive.open(f"{name}.{block}.npy", "w", force_zip64=True) as member:
                    np.save(member, array)

        try:
            parallel.in_turn(comm, arrays, add)
            with parallel.together(comm):
                header = {"format": FORMAT, "version": VERSION, "blocks": comm.size, "arrays": list(arrays)}
                header |= {"omega": snapshot.omega, "degree": snapshot.degree, "error": snapshot.error}
                header |= {"regions": _groups(domain.cell_labels), "boundaries": _groups(domain.facet_labels)}
                header |= {"radial": domain.cells.radial}
                header |= {"known": [_described(formula) for formula, _ in snapshot.pressure.known]}
                archive.writestr(
                    "header.json", to_json(header | {"notes": snapshot.notes if notes is None else notes})
                )
                archive.close()
        finally:
            with suppress(OSError, ValueError):
                archive.close()


def load(path: PathLike, comm: MPI.Comm = MPI.COMM_WORLD) -> Snapshot:
    """Load what `save` or a run's checkpoint wrote, on any number of ranks. Collective."""
    with parallel.together(comm), _opened(path) as (archive, header):
        own = range(comm.rank, header["blocks"], comm.size)
        blocks = [_block(archive, header, block) for block in own]
    arrays = {
        name: [block[name] for block in blocks] for name in comm.bcast(list(blocks[0]) if blocks else None)
    }
    empty = comm.bcast({name: own[0][:0] for name, own in arrays.items() if own})
    domain, data = _rebuilt(
        comm, header, {name: np.concatenate([empty[name], *arrays[name]]) for name in arrays}
    )

    u, q, nu = (to_function(domain, data[name], name) if name in data else None for name in ("u", "q", "nu"))
    known_part = data.get("known_part")
    best = SplitField(domain, u if nu is None else nu, None if known_part is None else lambda: known_part, "")
    known = [
        (_formula(entry, domain.cells.radial), data["known_cells"][:, i])
        for i, entry in enumerate(header["known"])
    ]
    return Snapshot(
        domain,
        header["omega"],
        header["degree"],
        math.nan if header["error"] is None else header["error"],
        u,
        q,
        nu,
        cell_function(domain, data["indicators"], "indicators") if "indicators" in data else None,
        cell_function(domain, data["degrees"], "degrees"),
        Pressure(best, known, data["absorbing"]),
        header["notes"],
    )


@contextmanager
def _opened(path: PathLike) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """Yield a saved file's archive and header, and turn failures to read them into an `InputError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
            if header["format"] != FORMAT or header["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {header['version']}. Upgrade hdg-helmholtz to read it."
                )
            yield archive, header
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, IndexError, EOFError) as error:
        raise InputError(f"{path} is damaged, or is not a saved solution ({error}).") from None


def _block(archive: zipfile.ZipFile, header: dict[str, Any], block: int) -> dict[str, np.ndarray]:
    """Return the arrays that one rank wrote, each with a full row for each cell."""
    arrays = {name: _member(archive, name, block) for name in header["arrays"]}
    count, _, dim = arrays["nodes"].shape
    if header["version"] == 1:  # It has one degree, and full rows.
        return arrays | {"degrees": np.full(count, header["degree"], dtype=np.int8)}
    for name in arrays.keys() & FIELDS:
        held = _held(arrays, name, dim, header["degree"])
        values, arrays[name] = arrays[name], np.zeros(held.shape, dtype=complex)
        arrays[name][held] = values
    return arrays


def _packed(arrays: dict[str, np.ndarray], dim: int) -> dict[str, np.ndarray]:
    """Return the arrays with only those coefficients of the fields that each cell has."""
    highest = reference.degree_of(dim, arrays["u"].shape[1])
    return arrays | {name: arrays[name][_held(arrays, name, dim, highest)] for name in arrays.keys() & FIELDS}


def _held(arrays: dict[str, np.ndarray], name: str, dim: int, highest: int) -> np.ndarray:
    """Return the mask of the coefficients that the cells have of a field."""
    more = int(name == "nu" or (name == "known_part" and "nu" in arrays))
    sizes = np.array([reference.basis_size(dim, degree + more) for degree in range(highest + 1)])
    held = np.arange(sizes[-1]) < sizes[arrays["degrees"], None]
    return np.repeat(held[:, None], dim, axis=1) if name == "q" else held


def _member(archive: zipfile.ZipFile, name: str, block: int) -> np.ndarray:
    with archive.open(f"{name}.{block}.npy") as member:
        return np.lib.format.read_array(member)  # type: ignore[arg-type]


def _arrays(snapshot: Snapshot) -> dict[str, np.ndarray]:
    """Return the arrays to be saved, each with a row for each cell of this rank."""
    domain = snapshot.domain
    vertices = domain.cells.vertex_numbers()
    arrays = dict(zip(MESH, (vertices, *CellRecords.of(domain).arrays)))
    arrays |= {"absorbing": snapshot.pressure.absorbing, "degrees": snapshot.cell_degrees.astype(np.int8)}
    functions = {"u": snapshot.u, "q": snapshot.q, "nu": snapshot.nu}
    arrays |= {name: to_coefficients(domain, f) for name, f in functions.items() if f is not None}
    if snapshot.indicators is not None:
        arrays["indicators"] = cell_values(domain, snapshot.indicators)
    if snapshot.pressure.split.known is not None:
        arrays["known_part"] = snapshot.pressure.split.known
        arrays["known_cells"] = np.column_stack([cells for _, cells in snapshot.pressure.known])
    return arrays


def _rebuilt(
    comm: MPI.Comm, header: dict, arrays: dict[str, np.ndarray]
) -> tuple[Domain, dict[str, np.ndarray]]:
    """Return the domain, and the other arrays in the order of its cells."""
    vertices, nodes, by_cell, by_facet = (arrays.pop(name) for name in MESH)
    dim, count = nodes.shape[2], int(parallel.largest(comm, vertices)) + 1
    share = -(-count // comm.size)
    numbers, first = np.unique(vertices, return_index=True)
    positions = parallel.exchange(comm, nodes[:, : dim + 1].reshape(-1, dim)[first], numbers // share)
    x = np.zeros((np.clip(count - share * comm.rank, 0, share), dim))
    x[parallel.exchange(comm, numbers % share, numbers // share)] = positions

    records = CellRecords(nodes, _labels(by_cell, header["regions"]), _labels(by_facet, header["boundaries"]))
    records = replace(records, extras=tuple(arrays.values()), radial=header.get("radial"))
    skeleton, records = spread(comm, vertices, x, records)
    return put_together(skeleton, records), dict(zip(arrays, records.extras))


def _groups(labels: Labels) -> list[dict[str, Any]]:
    """Describe the groups for the header. A marker's group has no key, but keeps its labels taken."""
    return [
        {
            "key": key if isinstance(key, str | int) else None,
            "number": labels.numbers.get(str(key)),
            "labels": sorted(members),
        }
        for key, members in labels.members.items()
    ]


def _labels(values: np.ndarray, groups: list[dict[str, Any]]) -> Labels:
    members = {(i,) if g["key"] is None else g["key"]: frozenset(g["labels"]) for i, g in enumerate(groups)}
    return Labels(values, members, {g["key"]: g["number"] for g in groups if g["number"] is not None})


def _described(formula: Waves | Pole) -> dict[str, Any]:
    """Describe a known field's formula for the header."""
    return {
        name: np.asarray(value, dtype=complex) for name, value in vars(formula).items() if name != "radial"
    }


def _formula(entry: dict[str, Any], radial: int | None) -> Waves | Pole:
    """Rebuild a known field's formula from its entry in the header."""
    values = {name: np.array(pairs) @ [1, 1j] for name, pairs in entry.items()}
    if "position" in values:
        return Pole(values["amplitude"], values["wavenumber"], values["position"].real, radial)
    return Waves(values["amplitudes"], values["wavevectors"])

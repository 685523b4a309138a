"""Salome's MED files, whose families give the groups."""

from pathlib import Path
from typing import Any

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.elements import unsupported
from hdg_helmholtz.geometry.readers.files import contents, scratch_copy
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged
from hdg_helmholtz.geometry.readers.tags import block_of

KINDS = {
    "vertex": "PO1",
    "line": "SE2 SE3",
    "triangle": "TR3 TR6",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
SHAPES = {kind: shape for shape, kinds in KINDS.items() for kind in kinds.split()}
UNITS = {b"m": 1.0, b"cm": 1e-2, b"mm": 1e-3}


def read(path: Path) -> RawMesh:
    import h5py

    with scratch_copy(contents(path), "mesh.med") as copy:
        try:
            file = h5py.File(copy)
        except OSError as error:
            raise damaged(str(error)) from None
        with file:
            if len(meshes := file["ENS_MAA"]) != 1:
                raise InputError(
                    f"it holds {len(meshes)} meshes ({', '.join(meshes)}). Export one to a file."
                )
            ((name, whole),) = meshes.items()
            return _mesh(whole, whole["FAS"] if "FAS" in whole else file.get(f"FAS/{name}", {}))


def _mesh(whole: Any, families: Any) -> RawMesh:
    step = whole if "NOE" in whole else whole[min(whole)]
    mesh = RawMesh(_rows(step["NOE/COO"]), [])
    mesh.unit = UNITS.get(next(iter(bytes(whole.attrs.get("UNI", b"")).lower().split()), b""))
    of_elements = _groups(families.get("ELEME", {}))
    for kind, elements in step["MAI"].items():
        if kind not in SHAPES:
            raise unsupported(kind)
        mesh.blocks.append(block := block_of(SHAPES[kind], _rows(elements["NOD"]) - 1))
        block.groups.update(_members(elements, of_elements).items())
    mesh.node_sets = _members(step["NOE"], _groups(families.get("NOEUD", {})))
    return mesh


def _rows(dataset: Any) -> np.ndarray:
    """MED keeps an array column by column."""
    return dataset[()].reshape(-1, dataset.attrs["NBR"]).T


def _groups(families: Any) -> dict[str, list[int]]:
    """Return the numbers of the families that make up each group."""
    groups: dict[str, list[int]] = {}
    for family in families.values():
        for letters in family["GRO/NOM"][()] if "GRO" in family else ():
            name = np.asarray(letters).tobytes().split(b"\0")[0].decode(errors="replace").strip()
            groups.setdefault(name, []).append(int(family.attrs["NUM"]))
    return groups


def _members(entities: Any, groups: dict[str, list[int]]) -> dict[str, np.ndarray]:
    numbers = entities["FAM"][()] if "FAM" in entities else []
    found = {name: np.flatnonzero(np.isin(numbers, own)) for name, own in groups.items()}
    return {name: rows for name, rows in found.items() if len(rows)}

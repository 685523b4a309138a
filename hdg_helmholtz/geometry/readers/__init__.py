"""Mesh files to plain arrays, on one rank.

Each format's module gives a `RawMesh`, the file as written; `assemble` checks and mends it. CAD files
and closed surfaces are meshed on the way.
"""

import os
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.arrays import MeshArrays
from hdg_helmholtz.geometry.readers import (
    abaqus,
    cad,
    comsol,
    med,
    medit,
    msh,
    nastran,
    netgen,
    others,
    vtu,
    xdmf,
)
from hdg_helmholtz.geometry.readers.assemble import assemble, is_surface
from hdg_helmholtz.geometry.readers.filling import filled
from hdg_helmholtz.geometry.readers.meshing import Meshing
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged
from hdg_helmholtz.geometry.readers.splitting import split

__all__ = ["is_geometry", "read_arrays"]

READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": msh.read,
    ".msh2": msh.read,
    ".msh4": msh.read,
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
    ".vtu": vtu.read,
    ".mesh": medit.read,
    ".meshb": medit.read_binary,
    ".inp": abaqus.read,
    ".vol": netgen.read,
    **dict.fromkeys((".nas", ".bdf", ".nastran", ".fem", ".dat"), nastran.read),
    ".med": med.read,
    ".unv": others.read_unv,
    ".vtk": others.read_vtk,
    ".mphtxt": comsol.read,
    ".stl": others.read_stl,
    ".obj": others.read_obj,
}
PLAUSIBLE = 0.01, 100  # In metres: the extents of the geometries that we mesh without a warning.
AS_IT_IS = Meshing()


def read_arrays(
    path: str | os.PathLike, *, facets: str | os.PathLike | None = None, meshing: Meshing = AS_IT_IS
) -> MeshArrays:
    """Return a file's mesh as triangles or tetrahedra in scaled units, with its groups.

    Args:
        path: The mesh file. Its extension tells the format.
        facets: A second file that holds the boundary groups. An XDMF mesh that has none looks for
            a sibling such as `mesh_tags.xdmf`.

    Raises:
        InputError: The file cannot be used.
    """
    path = Path(path)
    with _blaming(path):
        raw = _read(path, meshing)
    source = Path(facets) if facets is not None else None
    if source is None and READERS.get(_extension(path)) is xdmf.read:
        source = xdmf.facet_file(path, raw)
    if source is not None:
        with _blaming(source, "" if facets is not None else f" (taken for the facet tags of {path.name})"):
            raw.take_groups(_read(source, AS_IT_IS), source.name)
    with _blaming(path):
        raw = filled(raw, meshing) if is_surface(raw := split(raw)) else raw
        if not raw.is_made and (meshing.outside or meshing.size):
            raise InputError(
                "it is a mesh of the fluid already, and `fluid` and `size` apply to CAD files and closed "
                "surfaces. Leave them out."
            )
        mesh = assemble(raw)
    mesh.scale = meshing.scale or raw.unit or 1
    mesh.points, mesh.gap = mesh.scale * mesh.points, raw.gap and mesh.scale * raw.gap
    if meshing.scale is None and (raw.is_made or raw.unit):
        mesh.warnings += _doubts_of_size(float(np.linalg.norm(np.ptp(mesh.points, axis=0))), raw.unit)
    mesh.warnings = [f"{path.name}: {warning}" for warning in mesh.warnings]
    return mesh


def is_geometry(path: Path) -> bool:
    """Tell whether a file's format holds shapes or surfaces, and never a mesh of the fluid."""
    return _extension(path) in (*cad.FORMATS, ".stl", ".obj")


def _doubts_of_size(extent: float, unit: float | None) -> list[str]:
    if PLAUSIBLE[0] <= extent <= PLAUSIBLE[1]:
        return []
    declared = f"its numbers count in {unit:g} m, as it declares" if unit else "it declares no unit"
    return [
        f"it is {extent:.3g} m across, since {declared}. If that is not its size, give a scale: 1 if its "
        "numbers are metres, and 0.001 if they are millimetres."
    ]


def _extension(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _read(path: Path, meshing: Meshing) -> RawMesh:
    if not path.is_file():
        raise InputError("there is no such file. Check the path.")
    if (extension := _extension(path)) == ".geo":
        name, result = (shlex.quote(str(each)) for each in (path, path.with_suffix(".msh")))
        raise InputError(
            "a .geo file is a program, which is never run for you. If you trust it, mesh it with "
            f"`gmsh -3 -order 2 {name} -o {result}`, and read the result."
        )
    if extension not in READERS | cad.FORMATS:
        raise InputError(
            f"its extension is not that of a known format. Use {', '.join(cad.FORMATS | READERS)}."
        )
    if path.stat().st_size == 0:
        raise InputError("the file is empty. Export the mesh again.")
    try:
        return (
            READERS[extension](path)
            if extension in READERS
            else cad.read(path, cad.FORMATS[extension], meshing)
        )
    except (InputError, OSError, ImportError):
        raise
    except Exception as error:  # meshio meets bad input with any exception, failed assertions included
        raise damaged(f"{type(error).__name__}: {error}".rstrip(": ")) from error


@contextmanager
def _blaming(path: Path, role: str = "") -> Iterator[None]:
    """Put the file's name before each complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}{role}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(
            f"Cannot read {path}{role}: {error}. Check that it, and each file it refers to, is there, "
            "whole and readable."
        ) from error

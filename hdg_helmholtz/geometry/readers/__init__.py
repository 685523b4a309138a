"""Mesh files to plain arrays, on one rank.

Each format's module gives a `RawMesh`, the file as written; `assemble` checks and mends it.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.arrays import MeshArrays
from hdg_helmholtz.geometry.readers import abaqus, medit, msh, netgen, vtu, xdmf
from hdg_helmholtz.geometry.readers.assemble import assemble
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged

__all__ = ["read_arrays"]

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
}


def read_arrays(path: str | os.PathLike, *, facets: str | os.PathLike | None = None) -> MeshArrays:
    """Read a mesh of triangles or tetrahedra, with its groups.

    Args:
        path: The mesh file. Its extension tells the format.
        facets: A second file that holds the boundary groups. An XDMF mesh that has none looks for
            a sibling such as `mesh_tags.xdmf`.

    Raises:
        InputError: The file cannot be used.
    """
    path = Path(path)
    with _blaming(path):
        raw = _read(path)
    source = Path(facets) if facets is not None else None
    if source is None and READERS[_extension(path)] is xdmf.read:
        source = xdmf.facet_file(path, raw)
    if source is not None:
        with _blaming(source, "" if facets is not None else f" (taken for the facet tags of {path.name})"):
            raw.take_groups(_read(source), source.name)
    with _blaming(path):
        mesh = assemble(raw)
    mesh.warnings = [f"{path.name}: {warning}" for warning in mesh.warnings]
    return mesh


def _extension(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _read(path: Path) -> RawMesh:
    if not path.is_file():
        raise InputError("there is no such file. Check the path.")
    if _extension(path) not in READERS:
        raise InputError(f"its extension is not that of a known mesh format. Use {', '.join(READERS)}.")
    if path.stat().st_size == 0:
        raise InputError("the file is empty. Export the mesh again.")
    try:
        return READERS[_extension(path)](path)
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

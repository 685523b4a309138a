"""Gmsh files, versions 2 and 4, text and binary."""

import re
from collections.abc import Iterator
from pathlib import Path

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers import gmsh_process
from hdg_helmholtz.geometry.readers.assemble import is_surface
from hdg_helmholtz.geometry.readers.files import contents, decode, unix_lines
from hdg_helmholtz.geometry.readers.raw import RawMesh, damaged

KEPT = {b"MeshFormat", b"Entities", b"PartitionedEntities", b"Nodes", b"ParametricNodes", b"Elements"}
HEADER = re.compile(rb"\$MeshFormat\s+([24])(?:\.\d)?\s+([01])\s")
OPENING = re.compile(rb"^[ \t]*\$(?!End)(\w+)[ \t\r]*\n", re.MULTILINE)
NAME = re.compile(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', re.MULTILINE)


def read(path: Path) -> RawMesh:
    data = contents(path)
    header = HEADER.search(data)
    if header is None:
        raise InputError(
            "it is not a Gmsh mesh of version 2 or 4: it has no such $MeshFormat section. "
            "Mesh the geometry in Gmsh, and save the mesh as version 4.1 or 2.2."
        )
    version, binary = header[1].decode(), header[2] == b"1"
    data = data[header.start() :]
    sections = list(_sections(data if binary else unix_lines(data)))
    for name, body in sections:
        if not binary and name in (b"Nodes", b"Elements") and version == "2":
            _check_count(name.decode(), body)
    if not any(name == b"Elements" for name, _ in sections):
        raise damaged("it has no $Elements section")
    # Gmsh runs what it does not know as a script, and also a file `.opt` beside the mesh.
    # So it gets the mesh's own sections only, in an empty folder.
    clean = b"".join(b"$%b\n%b$End%b\n" % (name, body, name) for name, body in sections if name in KEPT)
    loaded = gmsh_process.loaded(clean, "mesh.msh", switched=version == "2")
    mesh = gmsh_process.mesh_of(loaded)
    names = decode(b"".join(body for name, body in sections if name == b"PhysicalNames"), mesh.warnings)
    mesh.names = {(int(dim), int(number)): name.strip() for dim, number, name in NAME.findall(names)}
    _check_partitions(loaded["partitions"], mesh)
    named = [name for (dim, _), name in mesh.names.items() if name and dim > 0]
    if named and not any(block.groups for block in mesh.blocks):
        mesh.warnings.append(
            f"no element belongs to the groups that it names ({', '.join(named)}). Mesh.SaveAll drops "
            "them from a file of version 2. Save it without Mesh.SaveAll, or as version 4.1."
        )
    if loaded["dim"] == 3 and mesh.dim == 2 and not is_surface(mesh):
        mesh.warnings.append(
            "the geometry has volumes but the file has no tetrahedra, so it was read as a 2D mesh. "
            "For a 3D one, mesh in 3D and put the volumes in a Physical Volume."
        )
    return mesh


def _sections(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the name and the body of each section of the file."""
    position = 0
    while opening := OPENING.search(data, position):
        name, position = opening[1], opening.end()
        end = data.find(b"$End" + name, position)
        if end >= 0:
            yield name, data[position:end].rstrip(b" \t")
            position = end
        elif name in KEPT or name == b"PhysicalNames":
            raise damaged(f"${name.decode()} has no $End{name.decode()}")


def _check_count(name: str, body: bytes) -> None:
    """Refuse a section with another number of lines than it announces.

    Gmsh would silently skip the lines beyond that number.
    """
    count, *lines = filter(bytes.strip, body.splitlines())
    if int(count) != len(lines):
        raise damaged(f"${name} announces {int(count)} lines and has {len(lines)}")


def _check_partitions(entities: list[tuple[int, int, bool, bool]], mesh: RawMesh) -> None:
    """Notice a file that holds one partition of a mesh.

    Args:
        entities: The dimension and partition of each entity, whether it has elements, and whether it should.
    """
    remedy = "Save the whole mesh in one file (in Gmsh, with Mesh.PartitionSplitMeshFiles = 0)."
    saved = {partition for dim, partition, filled, _ in entities if dim == mesh.dim and filled}
    expected = {partition for dim, partition, _, due in entities if dim == mesh.dim and due}
    if len(saved) != 1:
        return
    if expected - saved:
        raise InputError(
            f"it holds only partition {min(saved)} of a mesh that was split into files. {remedy}"
        )
    # Version 2 does not tell how many partitions there are.
    mesh.warnings.append(
        f"all its cells are in partition {min(saved)}, so it may be one part of a mesh that was split into "
        f"files, whose cuts would act as a boundary. {remedy}"
    )

"""Gmsh files, written by Gmsh or by hand."""

import signal

import basix
import gmsh
import numpy as np
import pytest

from hdg_helmholtz import InputError
from hdg_helmholtz.geometry.readers import read_arrays

pytestmark = pytest.mark.serial

# Gaps in the node numbers, an orphan, a clockwise cell, elements repeated for each group, groups that
# share an entity, a number used in two dimensions, an empty name and an interior facet.
SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
4
1 1 "côté sud"
1 2 "all walls"
2 1 "air"
2 2 ""
$EndPhysicalNames
$Nodes
5
7 9 9 9
10 0 0 0
2000000 1 0 0
30 1 1 0
40 0 1 0
$EndNodes
$Elements
8
1 15 2 9 1 7
2 1 2 1 1 10 2000000
3 1 2 2 1 10 2000000
4 1 2 2 1 2000000 30
5 1 2 3 2 10 30
6 2 2 1 1 10 2000000 30
7 2 2 1 1 10 40 30
8 2 2 2 1 10 40 30
$EndElements
"""


def read(tmp_path, text, name="mesh.msh"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_arrays(tmp_path / name)


def assert_square(mesh):
    assert mesh.points.shape == (4, 2)
    assert len(mesh.cells) == 2
    assert {key: list(rows) for key, rows in mesh.regions.items()} == {"air": [0, 1], 2: [1]}
    assert {key: mesh.points[f].mean(axis=1).tolist() for key, f in mesh.boundaries.items()} == {
        "côté sud": [[0.5, 0]],
        "all walls": [[1, 0.5], [0.5, 0]],
        3: [[0.5, 0.5]],
    }
    assert (mesh.region_numbers, mesh.boundary_numbers) == ({"air": 1}, {"côté sud": 1, "all walls": 2})


@pytest.fixture
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh.model
    gmsh.finalize()


def unit_box(model, dim):
    (model.occ.addBox(0, 0, 0, 1, 1, 1) if dim == 3 else model.occ.addRectangle(0, 0, 0, 1, 1))
    model.occ.synchronize()
    model.mesh.setSize(model.getEntities(0), 0.7)
    model.addPhysicalGroup(dim, [1], 1, "air")
    model.addPhysicalGroup(dim, [1], 5)
    model.addPhysicalGroup(dim - 1, [1], 1, "inlet")
    model.addPhysicalGroup(dim - 1, [1, 2], 2, "ends")
    model.mesh.generate(dim)


def save(path, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize(
    "data",
    [SQUARE, "\ufeff" + SQUARE.replace("\n", "\r\n"), SQUARE.encode("utf-16"), f"title\n{SQUARE}//+\n$x\n"],
    ids=["plain", "windows", "utf-16", "text around"],
)
def test_groups_survive_any_spelling(tmp_path, data, capfd):
    mesh = read(tmp_path, data, "Salle d'été 1.MSH")
    assert_square(mesh)
    assert mesh.warnings == []
    assert capfd.readouterr() == ("", "")


def test_names_in_a_code_page_are_read_with_a_warning(tmp_path):
    mesh = read(tmp_path, SQUARE.encode("cp1252"))
    assert_square(mesh)
    assert "Windows-1252" in mesh.warnings[0]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("order", "version", "binary"), [(1, 2.2, 1), (2, 4.1, 0), (3, 2.2, 0), (4, 4.1, 1)], ids=str
)
def test_nodes_are_in_the_order_of_basix(tmp_path, session, dim, order, version, binary):
    unit_box(session, dim)
    session.mesh.setOrder(order)
    mesh = read_arrays(save(tmp_path / "box.msh", MshFileVersion=version, Binary=binary))
    cell = basix.CellType.triangle if dim == 2 else basix.CellType.tetrahedron
    element = basix.create_element(basix.ElementFamily.P, cell, order, basix.LagrangeVariant.equispaced)
    x = mesh.points[mesh.cells]
    np.testing.assert_allclose(x, x[:, :1] + element.points @ (x[:, 1 : dim + 1] - x[:, :1]), atol=1e-9)
    assert len(mesh.regions["air"]) == len(mesh.regions[5]) == len(mesh.cells)
    assert len(mesh.boundaries["ends"]) == 2 * len(mesh.boundaries["inlet"]) > 0
    assert mesh.warnings == []


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_partitions_change_nothing(tmp_path, session, version):
    unit_box(session, 3)
    cells, inlet = (len(session.mesh.getElements(dim, 1)[1][0]) for dim in (3, 2))
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    session.mesh.partition(3)
    mesh = read_arrays(save(tmp_path / "box.msh", MshFileVersion=version))
    assert {key: len(rows) for key, rows in mesh.regions.items()} == {"air": cells, 5: cells}
    assert {key: len(rows) for key, rows in mesh.boundaries.items()} == {"inlet": inlet, "ends": 2 * inlet}
    assert mesh.warnings == []


@pytest.mark.parametrize(("dim", "binary", "ghosts"), [(2, 0, 0), (3, 1, 1)])
def test_one_file_of_a_split_mesh_is_noticed(tmp_path, session, dim, binary, ghosts):
    unit_box(session, dim)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", ghosts)
    session.mesh.partition(2)
    save(tmp_path / "old.msh", MshFileVersion=2.2, Binary=binary, PartitionSplitMeshFiles=1)
    save(tmp_path / "new.msh", MshFileVersion=4.1)
    for part in (1, 2):
        assert f"in partition {part}" in read_arrays(tmp_path / f"old_{part}.msh").warnings[0]
        with pytest.raises(InputError, match=f"only partition {part}.*PartitionSplitMeshFiles"):
            read_arrays(tmp_path / f"new_{part}.msh")


@pytest.mark.parametrize("binary", [0, 1])
def test_save_all_keeps_the_groups_in_version_4_only(tmp_path, session, binary):
    unit_box(session, 3)
    old = read_arrays(save(tmp_path / "old.msh", MshFileVersion=2.2, Binary=binary, SaveAll=1))
    assert "Mesh.SaveAll" in old.warnings[0]
    new = read_arrays(save(tmp_path / "new.msh", MshFileVersion=4.1))
    assert (set(new.regions), set(new.boundaries), new.warnings) == ({"air", 5}, {"inlet", "ends"}, [])


def test_a_running_session_is_left_alone(tmp_path, session):
    session.add("mine")
    unit_box(session, 2)
    before = session.list(), session.getEntities(), signal.getsignal(signal.SIGINT)
    assert_square(read(tmp_path, SQUARE))
    assert (session.list(), session.getEntities(), signal.getsignal(signal.SIGINT)) == before


def test_no_script_is_run(tmp_path):
    witness = tmp_path / "witness"
    script = f'Printf("ran") > "{witness}";\n'
    (tmp_path / "mesh.msh.opt").write_text(script)
    assert_square(read(tmp_path, script + SQUARE + script))
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        read(tmp_path, script)
    assert not witness.exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$EndElements\n", "", "truncated"),
        ("$Elements\n8", "$Elements\n6", "announces 6 lines and has 8"),
        ("10 40 30\n$", "10 41 30\n$", "damaged"),
        ("7 9 9 9", "10 9 9 9", "damaged"),
        ("30 1 1 0", "30 nan 1 0", "NaN"),
        ("30 1 1 0", "30 1 1 0.5", "surface mesh"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"mesh\.msh.*{message}"):
        read(tmp_path, SQUARE.replace(old, new))


def test_a_binary_file_with_a_hole_is_refused(tmp_path, session):
    unit_box(session, 3)
    data = save(tmp_path / "box.msh", Binary=1).read_bytes()
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, data[:-300] + data[-100:])


def test_parts_meshed_apart_along_a_curve_are_noticed(tmp_path, session):
    occ = session.occ
    occ.cut([(2, occ.addRectangle(-2, -2, 0, 4, 4))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
    occ.rotate([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 0, 0, 0, 1, 0.1)
    occ.synchronize()
    session.mesh.generate(2)
    (warning,) = read_arrays(save(tmp_path / "disk.msh")).warnings
    assert "touch without sharing nodes" in warning

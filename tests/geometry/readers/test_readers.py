"""The formats other than Gmsh's, and the checks that all formats share."""

import gzip
import re

import meshio
import numpy as np
import pytest
from dolfinx import io, mesh as dolfinx_mesh
from mpi4py import MPI

from hdg_helmholtz import InputError
from hdg_helmholtz.geometry.readers import read_arrays
from hdg_helmholtz.geometry.readers.topology import keys

pytestmark = pytest.mark.serial

POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])
LINES = np.array([[0, 1], [1, 2]])
SIDES = {1: [[0.5, 0]], 2: [[1, 0.5]]}


def write(path, points=POINTS, **cells):
    """Each keyword is a kind of element, with its nodes and, in a pair, its tags."""
    pairs = [value if isinstance(value, tuple) else (value, [1] * len(value)) for value in cells.values()]
    name = {".mesh": "medit:ref", ".meshb": "medit:ref", ".vol": "netgen:index"}.get(path.suffix, "tag")
    blocks = [(kind, np.array(nodes)) for kind, (nodes, _) in zip(cells, pairs)]
    meshio.write(path, meshio.Mesh(points, blocks, cell_data={name: [np.array(tags) for _, tags in pairs]}))
    return path


def read_text(path, text):
    path.write_text(text)
    return read_arrays(path)


def regions(mesh):
    return {key: rows.tolist() for key, rows in mesh.regions.items()}


def midpoints(mesh):
    return {key: sorted(mesh.points[f].mean(axis=1).round(9).tolist()) for key, f in mesh.boundaries.items()}


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".mesh", ".meshb", ".vol"])
def test_tags_become_groups_and_a_cut_file_is_refused(tmp_path, suffix, capfd):
    path = write(
        tmp_path / f"pièce 1{suffix}", POINTS[:, :2], triangle=(TRIANGLES, [3, 4]), line=(LINES, [1, 2])
    )
    if suffix == ".vol":  # meshio makes up names
        path.write_text(re.sub(r"cd\d_\d", "", path.read_text()))
    capfd.readouterr()
    mesh = read_arrays(path)
    assert (regions(mesh), midpoints(mesh), mesh.warnings) == ({3: [0], 4: [1]}, SIDES, [])
    path.write_bytes(path.read_bytes()[:-22])
    with pytest.raises(InputError, match=r"pièce 1.*truncated"):
        read_arrays(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".vol", ".inp"])
def test_quadratic_tetrahedra_are_in_the_order_of_basix(tmp_path, suffix):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    points = np.vstack([corners, corners[[(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]].mean(axis=1)])
    mesh = read_arrays(write(tmp_path / f"a{suffix}", points, tetra10=[range(10)]))
    x = mesh.points[mesh.cells[0]]
    np.testing.assert_allclose(x[4:], x[[(2, 3), (1, 3), (1, 2), (0, 3), (0, 2), (0, 1)]].mean(axis=1))


@pytest.mark.parametrize("scale", [1e-9, 1e6])
@pytest.mark.parametrize(
    ("axes", "note"), [([0, 1, 2], ""), ([0, 2, 1], "x-z plane"), ([2, 0, 1], "y-z plane")]
)
def test_a_flat_mesh_in_any_plane_and_unit(tmp_path, scale, axes, note):
    points = scale * (POINTS * [1, 2, 1] + [0, 0, 5])
    mesh = read_arrays(write(tmp_path / "a.vtu", points[:, axes], triangle=TRIANGLES))
    np.testing.assert_array_equal(mesh.points, points[:, :2])
    if note:
        (warning,) = mesh.warnings
        assert note in warning
    else:
        assert mesh.warnings == []


@pytest.mark.parametrize("scale", [1e-9, 1e6])
@pytest.mark.parametrize(
    ("size", "shift", "verbs"),
    [
        (1, [0, 0, 0], ["touch"]),
        (0.3, [0.1, 0.1, 0], ["touch"]),
        (0.1, [0.2, 0.2, 0.3], ["overlap"]),
        (1, [0, 0, -0.01], []),
    ],
    ids=["matching", "not matching", "inside", "apart"],
)
def test_parts_that_touch(tmp_path, scale, size, shift, verbs):
    upper = np.vstack([np.zeros(3), np.eye(3)])
    points = scale * np.vstack([upper, size * upper * [1, 1, -1] + shift])
    mesh = read_arrays(write(tmp_path / "a.vtu", points, tetra=[range(4), range(4, 8)]))
    assert re.findall(r"(\w+) without sharing nodes", " ".join(mesh.warnings)) == verbs


def test_a_tagged_element_that_is_no_facet_is_reported(tmp_path):
    mesh = read_arrays(write(tmp_path / "a.vtu", triangle=TRIANGLES, line=([[0, 1], [1, 3]], [1, 2])))
    assert midpoints(mesh) == {1: SIDES[1]}
    assert "1 of group 2" in mesh.warnings[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"triangle": [[0, 1, 2], [0, 2, 3], [0, 2, 4]]}, "not a manifold"),
        ({"triangle": [[0, 1, 9]]}, "node that is missing"),
        ({"triangle": [[0, 1, 2]], "triangle6": [[0, 2, 3, 1, 4, 5]]}, "different geometric orders"),
        ({"line": LINES}, "no triangles"),
        ({"polygon": [range(5)]}, "has polygon"),
    ],
)
def test_refusals(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        read_arrays(write(tmp_path / "a.vtu", np.vstack([POINTS, 2 * POINTS[2:]]), **cells))


def test_files_that_are_no_meshes(tmp_path):
    (tmp_path / "a.geo").write_text("Point(1) = {0, 0, 0};")
    for name in "a.msh", "a.xyz":
        (tmp_path / name).touch()
    for name, message in [
        ("a.geo", "is a program"),
        ("a.xyz", "extension"),
        ("a.msh", "empty"),
        ("b.msh", "no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_arrays(tmp_path / name)


def test_keys_do_not_overflow():
    top = 2**32 - 1
    first, second, third = keys(np.array([[0, 5, top], [1, 5, top], [top, 0, 5]]))
    assert first == third != second


def test_arrays_of_scikit_fem(tmp_path):
    data = {"skfem:s:top": [[0, 1]], "skfem:b:low": [[3, 0]], "skfem:b:left": [[0, 4]]}
    meshio.write_points_cells(tmp_path / "a.vtu", POINTS, [("triangle", TRIANGLES)], cell_data=data)
    mesh = read_arrays(tmp_path / "a.vtu")
    assert (regions(mesh), midpoints(mesh)) == (
        {"top": [1]},
        {"low": [[0.5, 0], [1, 0.5]], "left": [[0, 0.5]]},
    )


def test_no_guess_between_several_arrays(tmp_path):
    data = {"a": [[1, 2]], "b": [[7, 7]], "quality": [[0.5, 0.7]]}
    meshio.write_points_cells(tmp_path / "a.vtu", POINTS, [("triangle", TRIANGLES)], cell_data=data)
    mesh = read_arrays(tmp_path / "a.vtu")
    assert regions(mesh) == {"a=1": [0], "a=2": [1], "b=7": [0, 1]}
    assert "several arrays" in mesh.warnings[0]


def test_facet_tags_in_a_second_file(tmp_path):
    path = write(tmp_path / "room.xdmf", triangle=TRIANGLES)
    reordered = write(tmp_path / "other.xdmf", POINTS[::-1, :2], line=(3 - LINES, [1, 2]))
    assert read_arrays(path).boundaries == {}
    assert midpoints(read_arrays(path, facets=reordered)) == SIDES
    write(tmp_path / "room_facets.xdmf", line=(LINES, [1, 2]))
    assert midpoints(read_arrays(path)) == SIDES
    stale = write(tmp_path / "facet_room.xdmf", 2 * POINTS, line=LINES)
    assert "several files" in read_arrays(path).warnings[0]
    with pytest.raises(InputError, match=r"facet_room.*other points"):
        read_arrays(path, facets=stale)
    (tmp_path / "room.h5").unlink()
    with pytest.raises(InputError, match=r"room\.h5"):
        read_arrays(path)


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("second_file", [False, True])
def test_xdmf_of_dolfinx(tmp_path, encoding, second_file):
    cube = dolfinx_mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    cube.topology.create_connectivity(2, 3)

    def open_file(name):
        return io.XDMFFile(cube.comm, tmp_path / name, "w", io.XDMFFile.Encoding[encoding])

    def write_tags(file, dim, limit, value):
        entities = dolfinx_mesh.locate_entities(cube, dim, lambda x: x[0] < limit)
        tags = dolfinx_mesh.meshtags(cube, dim, entities, value)
        tags.name = f"tags{dim}"
        file.write_meshtags(tags, cube.geometry)

    with open_file("cube.xdmf") as file, open_file("cube_ft.xdmf" if second_file else "b.xdmf") as second:
        file.write_mesh(cube)
        write_tags(file, 3, 0.51, 5)
        write_tags(second if second_file else file, 2, 0.01, 7)
    mesh = read_arrays(tmp_path / "cube.xdmf")
    assert (len(mesh.cells), len(mesh.regions[5]), len(mesh.boundaries[7])) == (48, 24, 8)
    assert mesh.points[mesh.cells[mesh.regions[5]], 0].max() == 0.5
    assert mesh.points[mesh.boundaries[7], 0].max() == 0


def test_medit_in_free_layout(tmp_path):
    mesh = read_text(
        tmp_path / "a.MESH",
        "MeshVersionFormatted\n1\nDimension 2\nVertices 3 # three\n0 0 0\n1 0 0\n0 0.1 0\n"
        "RequiredEdges\n1\n1\nTetrahedra 0\nTriangles\n\n1\n1 2 3 8\nEnd\nnotes",
    )
    assert (regions(mesh), mesh.points[2, 1]) == ({8: [0]}, 0.1)


def test_netgen_names(tmp_path):
    text = write(
        tmp_path / "a.vol", POINTS[:, :2], triangle=(TRIANGLES, [1, 2]), line=(LINES, [1, 2])
    ).read_text()
    names = (
        "materials\n2\n1 air\n2 open foam\nbcnames\n2\n1 wall\n2 wall\nface_transparencies\n1\n1 1\nendmesh"
    )
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress(text.replace("endmesh", names).encode()))
    mesh = read_arrays(tmp_path / "a.vol.gz")
    assert (regions(mesh), midpoints(mesh)) == ({"air": [0], "open foam": [1]}, {"wall": SIDES[1] + SIDES[2]})
    assert (mesh.region_numbers, mesh.boundary_numbers) == ({"air": 1, "open foam": 2}, {})


NODES = "*Node, nset=all\n10, 0, 0\n20, 1, 0\n** a comment\n30, 1, 1\n*NODE, NSET=ALL\n40, 0, 1,\n"
ELEMENTS = "*Element, type=AC2D3\n5, 10, 20, 30\n*Element, type=CPE3,\n elset=foam\n9, 10, 30, 40\n"


def test_abaqus_sets_and_surfaces(tmp_path):
    (tmp_path / "nodes.inp").write_text(NODES)
    mesh = read_text(
        tmp_path / "a.inp",
        f"*Heading\nroom\n*Include, input=nodes.inp\n{ELEMENTS}*Elset, elset=air, generate\n1, 5\n"
        "*Elset, elset=both\nAIR, foam\n*Nset, nset=top\n30, 40\n*Nset, nset=corner\n10\n"
        "*Surface, name=right\nair, S2\n*Surface, name=skin\n9,\n*Node Print\nU\n",
    )
    assert regions(mesh) == {"foam": [1], "air": [0], "both": [0, 1]}
    assert midpoints(mesh) == {"top": [[0.5, 1]], "right": [[1, 0.5]], "skin": [[0, 0.5], [0.5, 1]]}


def test_abaqus_instances_are_placed(tmp_path):
    mesh = read_text(
        tmp_path / "a.inp",
        f"*Part, name=P\n{NODES}{ELEMENTS}*End Part\n*Assembly\n*Instance, name=A, part=P\n*End Instance\n"
        "*Instance, name=B, part=P\n5, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
        "*Elset, elset=_s, internal, instance=B\n5,\n*Surface, name=inlet\n_s, S1\n*End Assembly\n",
    )
    assert (regions(mesh), midpoints(mesh)["inlet"]) == ({"A.foam": [1], "B.foam": [3]}, [[0, 5.5]])


def test_a_node_set_of_walls_takes_no_corner_of_the_end(tmp_path):
    cube = dolfinx_mesh.create_unit_cube(MPI.COMM_SELF, 3, 3, 3)
    x = cube.geometry.x
    walls = np.flatnonzero(np.isclose(abs(x[:, :2] - 0.5), 0.5).any(axis=1))
    cells = [("tetra", cube.geometry.dofmaps[0])]
    meshio.write(tmp_path / "a.inp", meshio.Mesh(x, cells, point_sets={"walls": walls}))
    assert len(read_arrays(tmp_path / "a.inp").boundaries["walls"]) == 4 * 18


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES + ELEMENTS[:-5], "truncated"),
        (NODES + ELEMENTS[:-2], "node 4, which is missing"),
        (NODES + ELEMENTS.replace("CPE3", "C3D27"), "has C3D27"),
        (NODES + ELEMENTS + "*ELGEN\n5, 2\n", "ELGEN is not supported"),
        ("*INCLUDE, INPUT=a.inp\n", "includes itself"),
    ],
    ids=["cut", "cut in a number", "hexahedra", "generated", "endless"],
)
def test_abaqus_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a.inp", text)

"""Nastran's and COMSOL's text formats, and cells that have to be split."""

import cases
import meshio
import numpy as np
import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz.geometry.readers import read_arrays

pytestmark = pytest.mark.serial

NASTRAN = """SOL 103
CEND
BEGIN BULK
$ small, large and free fields
GRID           1              0.      0.      0.
GRID*                 20                2.00000000000E-1              0.*A
*A                    0.
GRID,3,,0.,30.-2,
GRID\t4\t\t0.\t0.\t4.D-1
CTETRA         1       5       1      20       3       4
ctria3,2,9,1,20,3
PSOLID         5       1
ENDDATA
"""
COMSOL = """# Created by COMSOL Multiphysics.
0 1
2 # number of tags
5 mesh1
4 sel1
2
3 obj
3 obj
0 0 1
4 Mesh # class
4 # version
2 # sdim
5 # number of mesh vertices
0 # lowest mesh vertex index
0 0\n1 0\n0 1\n1 1\n2 0
3 # number of element types
3 edg\n2\n2\n0 1\n1 4\n2\n0\n3
4 quad\n4\n1\n0 1 2 3\n1\n1
3 tri\n3\n1\n1 4 3\n1\n2
0 0 1
9 Selection # class
0 # version
8 floor #1 # label
5 mesh1
1 # dimension
2\n0\n3
"""


def read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_arrays(tmp_path / name)


@pytest.mark.parametrize("content", [NASTRAN, NASTRAN.replace("\n", "\r\n").encode("utf-16")])
def test_nastrans_fields(tmp_path, content):
    mesh = read(tmp_path, "a.nas", content)
    assert mesh.points[mesh.cells[0]] == pytest.approx(np.eye(4, 3, -1) * [0.2, 0.3, 0.4])
    assert (list(mesh.regions), mesh.boundaries[9].tolist()) == ([5], [[0, 1, 2]])


def test_comsols_numbers_and_selections(tmp_path):
    mesh = read(tmp_path, "a.mphtxt", COMSOL.replace("\n", "\r\n"))
    assert {key: len(cells) for key, cells in mesh.regions.items()} == {1: 2, 2: 1}
    assert {key: len(facets) for key, facets in mesh.boundaries.items()} == {1: 1, 4: 1, "floor #1": 2}
    assert cases.measure(hdg.read_mesh(tmp_path / "a.mphtxt")) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nas", NASTRAN.replace("0.      0.      0.", "0. 1.234567 2.5"), "parts of two numbers"),
        ("a.nas", NASTRAN[:-30], "no ENDDATA"),
        ("a.nas", NASTRAN.replace("GRID,3,,", "GRID,3,2,"), "node 3 is in a coordinate system"),
        ("a.nas", NASTRAN.replace("      20       3", "      21       3"), "node that is missing"),
        ("a.mphtxt", COMSOL[: COMSOL.index("3 tri")], "truncated"),
        ("a.stl", "solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\n", "truncated"),
        ("a.med", "no HDF5", "damaged"),
        ("a.unv", "    -1\n  2411\n", "truncated"),
    ],
    ids=lambda value: value[:8],
)
def test_damaged_files_are_refused(tmp_path, name, content, message):
    with pytest.raises(hdg.InputError, match=message):
        read(tmp_path, name, content)


@pytest.mark.parametrize("seed", range(5))
def test_a_cube_under_a_pyramid_beside_a_prism_fits_however_it_is_numbered(tmp_path, seed):
    cube = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
    points, numbers = (
        np.array([*cube, [0.5, 0.5, 2], [2, 0, 0], [2, 1, 0]]),
        np.random.default_rng(seed).permutation(11),
    )
    cells = {
        "hexahedron": range(8),
        "pyramid": [4, 5, 6, 7, 8],
        "wedge": [1, 9, 5, 2, 10, 6],
        "quad": range(4),
    }
    blocks = [(kind, numbers[[list(nodes)]]) for kind, nodes in cells.items()]
    tags = {"tag": [np.array([i]) for i in range(1, 5)]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points[np.argsort(numbers)], blocks, cell_data=tags))
    domain = hdg.read_mesh(tmp_path / "a.vtu")
    assert cases.measure(domain) == pytest.approx(1 + 1 / 3 + 1 / 2)
    assert [len(own) for own in (*domain.regions.values(), domain.boundaries[4])] == [6, 2, 3, 2]
    assert domain.cells.exterior.sum() == 8 + 4 + 6


def test_a_quadrilateral_that_is_not_convex_is_split_within_itself(tmp_path):
    points = np.array([[0, 0, 0], [3, 0, 0], [1, 1, 0], [0, 3, 0]], dtype=float)
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points[[1, 2, 3, 0]], [("quad", [range(4)])]))
    assert cases.measure(hdg.read_mesh(tmp_path / "a.vtu")) == pytest.approx(3)


def test_an_abaqus_surface_names_a_side_of_a_hexahedron(tmp_path):
    nodes = "".join(
        f"{i + 1}, {x}, {y}, {z}\n"
        for i, (z, (x, y)) in enumerate((z, xy) for z in (0, 1) for xy in [(0, 0), (1, 0), (1, 1), (0, 1)])
    )
    deck = f"*NODE\n{nodes}*ELEMENT, TYPE=AC3D8, ELSET=air\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
    mesh = read(tmp_path, "a.inp", deck + "*SURFACE, NAME=end\nair, S4\n*SURFACE, NAME=skin\nair\n")
    assert (mesh.points[mesh.boundaries["end"]][..., 0] == 1).all()
    assert [len(mesh.boundaries[name]) for name in ("end", "skin")] == [2, 12]

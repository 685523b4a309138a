"""What Abaqus allows in an input file, on a unit square of two triangles."""

import pytest
from test_readers import midpoints, read_text, regions

from hdg_helmholtz import InputError

pytestmark = pytest.mark.serial

NODES = "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"
ELEMENTS = "*ELEMENT, TYPE=AC2D3\n1, 1, 2, 3\n5, 1, 3, 4\n"
SQUARE = NODES + ELEMENTS
BOTTOM, RIGHT, TOP, LEFT = [0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5]


@pytest.fixture
def read(tmp_path):
    return lambda text: read_text(tmp_path / "a.inp", text)


@pytest.mark.parametrize(
    "text",
    [
        SQUARE + "*els, e=foam, g\n1, 5, 2\n",
        SQUARE + " * El Set , EL SET = foam , Gene rate\n1, 5\n",
        SQUARE + "*ELSET, ELSET=foam, \n** a comment\n GEN\n1, 5,\n",
        SQUARE + '*ELSET, ELSET="foam",\n1\n*ELSET, ELSET=F OAM\n5\n',
        SQUARE + '*ELSET, ELSET="a, b", INT\n1, 5\n*ELSET, ELSET=foam\n"A, B"\n',
        "*ELSET, ELSET=foam, GENERATE\n1, 5\n" + ELEMENTS + NODES,
        NODES + "*Elem, ty=ac2d3, els=foam\n1, 1, 2,\n3\n5, 1, 3, 4\n*Element Output\nS\n*END\n",
    ],
)
def test_spellings_of_one_set(read, text):
    mesh = read(text)
    assert (regions(mesh), mesh.warnings) == ({"foam": [0, 1]}, [])


def test_spellings_of_numbers(read):
    mesh = read("*NODE\n1\n2, 10.D-1\n3, .1+1, 100-2, 0, 0, 0, 1\n4, , 1d0\n" + ELEMENTS)
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]


def test_an_unknown_parameter_is_reported(read):
    assert "GENERATED" in read(SQUARE + "*ELSET, ELSET=a, GENERATED\n1, 5\n").warnings[0]


def test_data_in_other_files(read, tmp_path):
    (tmp_path / "some nodes.txt").write_text("1, 0, 0\n2, 1, 0")
    (tmp_path / "more.txt").write_text("3, 1, 1\n")
    assert len(read('*NODE, INP="some nodes.txt"\n*INC, I=more.txt\n4, 0, 1\n' + ELEMENTS).points) == 4


@pytest.mark.parametrize("kind", ["ASI2", "ASI2D2", "ACIN2D2", "AC1D2", "R2D2", "B21"])
def test_lines_are_boundaries(read, kind):
    assert midpoints(read(f"{SQUARE}*ELEMENT, TYPE={kind}, ELSET=e\n9, 2, 3\n")) == {"e": [RIGHT]}


@pytest.mark.parametrize("kind", ["ASI3D3", "ACIN3D3", "S3R"])
def test_triangles_are_boundaries_in_3d(read, kind):
    solid = "*NODE\n9, 0, 0, 1\n*ELEMENT, TYPE=AC3D4\n1, 1, 2, 4, 9\n"
    mesh = read(f"{NODES}{solid}*ELEMENT, TYPE={kind}, ELSET=e\n2, 1, 2, 4\n")
    assert mesh.boundaries["e"].tolist() == [[0, 1, 2]]


def test_combined_surfaces(read):
    mesh = read(
        f"{SQUARE}*SURF, N=a\n1, S1\n1, S2\n*SURF, N=b, TY=EL\n1, S2\n5, S2\n*SURF, N=all\n,\n"
        "*SURF, N=or, COM=UN\na\nB\n*SURF, N=and, COM=INTER\na, b\n*SURF, N=rest, COM=DIFF\nall, or\n"
        "*SURF, N=p, TY=N\n1\n2\n3\n*SURF, N=q, TY=NODE\n1\n*SURF, N=r, COMBINE=DIFFERENCE\np, q\n"
    )
    found = midpoints(mesh)
    assert [found[name] for name in ("or", "and", "rest", "r")] == [
        [BOTTOM, TOP, RIGHT],
        [RIGHT],
        [LEFT],
        [RIGHT],
    ]


def test_a_set_takes_what_another_holds_so_far(read):
    mesh = read(f"{SQUARE}*ELSET, ELSET=a\n1\n*ELSET, ELSET=b\na\n*ELSET, ELSET=a\n5\n")
    assert regions(mesh) == {"a": [0, 1], "b": [0]}


def test_the_assembly_has_names_of_its_own(read):
    mesh = read(
        f"*Part, n=P\n{SQUARE}*Elset, elset=x\n1\n*Surface, name=s\nx, S1\n*Nset, nset=n\n2, 3\n*EndPart\n"
        '*Assem, n=Whole\n*Inst, n="I 1", p=p\n*Elset, elset=own\n5\n*End Inst\n'
        '*Elset, elset=X\n"I 1".own\n*Surface, name=S\nx, S2\n*Nset, nset=n, inst="I 1"\n1, 4\n'
        '*Surface, name=both, combine=union\ns, "I 1.s"\n*End Assembly\n*Elset, elset=y\nWhole."I 1".1\n'
    )
    assert regions(mesh) == {"I 1.x": [0], "own": [1], "X": [1], "y": [0]}
    assert midpoints(mesh) == {
        "I 1.s": [BOTTOM],
        "S": [TOP],
        "both": [BOTTOM, TOP],
        "I 1.n": [RIGHT],
        "n": [LEFT],
    }


def test_the_nodes_of_a_thin_region_are_no_boundary(read):
    assert read(f"{SQUARE}*ELSET, ELSET=a\n1\n*NSET, NSET=a\n1, 2, 3\n").boundaries == {}


def test_a_surface_and_a_set_that_differ_under_one_name(read):
    text = f"{SQUARE}*ELEMENT, TYPE=T2D2, ELSET=a\n9, 1, 2\n*SURFACE, NAME=a\n"
    assert read(text + "1, S1\n").warnings == []
    assert "both named a" in read(text + "1, S2\n").warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*ELSET, ELSET=a, IN\n1\n", "may mean INSTANCE or INTERNAL"),
        ("*SURFACE, NAME=a, CROP\nb\n", "CROP is not supported"),
        ("*NODE\n7, <width>, 0\n", "PARAMETER is not supported"),
        ("*NG\n1, 4\n", "NGEN is not supported"),
        ("*INSTANCE, INSTANCE=old, LIBRARY=job\n*END INSTANCE\n", "imported instances"),
    ],
)
def test_what_is_not_supported_is_not_called_damaged(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(SQUARE + text)
    assert "truncated" not in str(refusal.value)

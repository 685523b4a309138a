"""Directivity and angles of incidence, from case files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from command_cases import DEMOS, run, summary, table
from scipy import special

import hdg_helmholtz as hdg

pytestmark = pytest.mark.serial


@pytest.fixture(autouse=True)
def meshes(in_a_folder):
    """A cylinder, and the unit square as two triangles."""
    shutil.copy(DEMOS / "meshes" / "cylinder.msh", ".")
    cells = "Vertices\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\nTriangles\n2\n1 2 3 1\n1 3 4 1"
    Path("square.mesh").write_text(f"MeshVersionFormatted 2\nDimension 2\n{cells}\nEnd\n")


# A ring on a baffle.
RING = """
mesh = "square.mesh"
axis = "y"
frequency = 150
medium = {speed = 343, density = 1.2}
source = {position = [0.3, 0], volume_velocity = 1e-3}
boundary = [{where = {formula = "y == 0"}, type = "rigid"}, {type = "open"}]
solver = {tolerance = 0.003, goal = "outputs"}

[output]
directivity = {distance = 500, step = 30}
"""


def check_the_ring(rows):
    for row in rows:
        omega, angle = float(row["omega"]), np.radians(float(row["angle_degrees"]))
        ka, every = omega / 343 * 0.3, np.linspace(0, np.pi / 2, 2001)
        on_axis = hdg.sound_pressure_level(omega * 1.2e-3 / (2 * np.pi * 500))
        relative = 20 * np.log10(abs(special.j0(ka * np.sin(angle))))
        index = -10 * np.log10(np.trapezoid(special.j0(ka * np.sin(every)) ** 2 * np.sin(every), every) / 2)
        found = [float(row[key]) for key in ("on_axis_db", "relative_db", "spl_db", "directivity_index_db")]
        assert found == pytest.approx([on_axis, relative, on_axis + relative, index], abs=0.03)
        assert float(row["error"]) < 0.003


def test_the_directivity_of_a_ring_at_one_frequency_and_then_over_a_band():
    assert run(RING) == 0
    assert [float(row["angle_degrees"]) for row in table("directivity.csv")] == [*range(-90, 91, 30)]
    columns = list(table("directivity.csv")[0])[-5:]
    assert columns == ["error", "on_axis_db", "directivity_index_db", "magnitude", "floor"]
    assert Path("results/directivity.png").exists()
    assert "revolved once around its axis. They leave out its mirror images" in summary()["conventions"]
    assert run(RING.replace("= 150", "= {start = 100, stop = 250, step = 10}"), "--resume") == 0
    check_the_ring(rows := table("directivity.csv"))
    assert len(rows) == 7 * 16
    assert summary()["bands"][0]["verified"] >= 13


def test_a_mirror_along_the_direction_is_a_plane_of_symmetry_and_another_direction_is_solved_anew():
    """A line source in a rigid corner has three images."""
    case = RING.replace('axis = "y"', "").replace('"y == 0"', '"y == 0"}, {formula = "x == 0"')
    case = case.replace("where = {", "where = [{").replace('"}, type', '"}], type') + "pictures = false\n"
    every, ka = np.linspace(0, np.pi, 2001), 2 * np.pi * 150 / 343 * 0.3
    mean = np.trapezoid(np.cos(ka * np.cos(every)) ** 2, every) / (2 * np.pi)
    for direction, factor, angles, flags in (
        ("[0, 1]", 1 / mean, range(-90, 91, 30), []),
        ("[1, 1]", 2 * np.cos(ka / np.sqrt(2)) ** 2 / mean, range(-30, 31, 30), ["--resume"]),
    ):
        assert run(case.replace("step = 30", f"step = 30, direction = {direction}"), *flags) == 0
        rows = table("directivity.csv")
        assert [float(row["angle_degrees"]) for row in rows] == list(angles)
        assert float(rows[0]["directivity_index_db"]) == pytest.approx(10 * np.log10(factor), abs=0.03)


def test_the_loss_to_another_outlet_is_solved_anew():
    """The groups 2 and 3 are the halves of the open end."""
    vertices = "Vertices\n6\n0 0 0\n1 0 0\n1 0.5 0\n1 1 0\n0 1 0\n0 0.5 0"
    cells = "Triangles\n4\n1 2 3 1\n1 3 6 1\n6 3 4 1\n6 4 5 1\nEdges\n2\n2 3 2\n3 4 3"
    Path("duct.mesh").write_text(f"MeshVersionFormatted 2\nDimension 2\n{vertices}\n{cells}\nEnd\n")
    case = """
        mesh = "duct.mesh"
        omega = 1
        boundary = [
            {where = {formula = "x == 0"}, type = "velocity", velocity = 1},
            {where = [2, 3], type = "open"},
            {type = "rigid"},
        ]
        solver.degree = 8
        output.pictures = false
        output.transmission_loss = {inlet = {formula = "x < 1e-6"}, outlet = OUTLET}
    """
    for outlet, loss in ("[2, 3]", 0), ("2", 3.0103):
        assert run(case.replace("OUTLET", outlet), "--resume") == 0
        assert float(table("response.csv")[0]["transmission_loss_db"]) == pytest.approx(loss, abs=1e-3)


# Each angle has the same echo, but for the mesh.
ANGLES = """
mesh = "cylinder.msh"
frequency = 1000
medium = {speed = 343, density = 1.2}
incident = {direction = [1, 0], angles = {start = -20, stop = 160, step = 10}}
boundary = [{where = "cylinder", type = "pressure-release"}, {type = "open"}]
shape = {where = "cylinder", type = "circle", radius = 0.1, order = 4}
solver = {tolerance = 1e-5}
"""


@pytest.mark.parametrize("solver", ["tolerance = 1e-5", "degree = 7"])
def test_each_angle_of_incidence_has_its_echo(solver):
    assert run(ANGLES.replace("tolerance = 1e-5", solver)) == 0
    rows, right = (
        table("backscatter.csv"),
        hdg.exact.cylinder(2000 * np.pi / 343, 0.1, "soft").far_field(np.pi)[0],
    )
    assert [float(row["angle_degrees"]) for row in rows] == [*range(-20, 161, 10)]
    errors = np.array([abs(complex(float(row["real"]), float(row["imag"])) / right - 1) for row in rows])
    assert errors.max() < 1e-5
    assert float(rows[0]["target_strength_db"]) == pytest.approx(20 * np.log10(abs(right)), abs=1e-3)
    if "tolerance" in solver:
        assert errors.max() < 1.5 * summary()["error"] <= 1e-5
    assert sorted(path.stem for path in Path("results").glob("*.png") if path.stem != "history") == [
        "backscatter",
        "model",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (RING.replace("step = 30", "step = 0"), "directivity.step: The step is in degrees"),
        (RING.replace("step = 30", "direction = [0, -1]"), "directivity.direction: It points through a wall"),
        (RING.replace("step = 30", 'planes = ["xz"]'), "directivity.planes: The plane xz does not hold"),
        (RING.replace("step = 30", "planes = [[0, 2, 0]]"), "span no plane"),
        (RING.replace('type = "rigid"', 'type = "impedance", impedance = 900'), "must be mirrors"),
        (RING.replace('axis = "y"', ""), "directivity.direction: This key is missing"),
        (ANGLES + "[output]\nfar_field = true", "output.far_field: This key does not apply with `angles`"),
        (ANGLES + "source = {position = [0.2, 0]}", "must be the only drive"),
        (ANGLES.replace("step = 10", "step = 0.001"), "from 1 to 3,601 angles"),
        (ANGLES.replace("1e-5", '1e-5, goal = "field"'), "solver.goal"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_mistakes_are_named(text, words, capfd):
    assert run(text, command="check") == 2
    assert words in capfd.readouterr().err

"""The command, as a user calls it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import cases
import numpy as np
import pytest
from command_cases import CASE, DEMOS, probed, run, summary, table, under_mpirun

import hdg_helmholtz as hdg
from hdg_helmholtz.cli.main import main

pytestmark = [pytest.mark.serial, pytest.mark.usefixtures("in_a_folder")]
SWEEP = CASE.replace("= 200", "= [100, 200]").replace("pictures = false", "")
BROKEN_PICTURES = """
import sys
from hdg_helmholtz.cli.main import main
from hdg_helmholtz.results import plots, sections
from mpi4py import MPI

def fail(*_):
    raise ZeroDivisionError("no ink")
if MPI.COMM_WORLD.rank == 1:
    sections.at_hits = plots.Picture = fail
sys.exit(main(["run", "case.toml"]))
"""
KILLED_WHILE_DRAWING = """
import os
from hdg_helmholtz.cli.main import main
from hdg_helmholtz.results import plots

plots.marked_field = lambda *_, **__: os.kill(os.getpid(), 9)
main(["run", "case.toml"])
"""
EXPECTED = (2 + 1j) * np.exp(-2j * np.pi * 200 / 343 * 1.5)


def test_one_solve(capsys):
    assert run() == 0
    assert probed() == pytest.approx([EXPECTED], rel=1e-8)
    assert float(table("probes.csv")[0]["phase_degrees"]) == pytest.approx(np.angle(EXPECTED, deg=True))
    assert summary()["verdict"] == "No estimate of the relative error was computed."
    assert summary()["case"]["scale"] == 1
    assert summary()["seconds"]["factor"] > 0
    assert hdg.probe(hdg.load("results/checkpoint.npz"), [1.5, 0.3]) == pytest.approx(probed(), rel=1e-13)
    assert "\r" not in capsys.readouterr().out


@pytest.mark.parametrize(
    "saved",
    [
        CASE.replace("\n", "\r\n").encode("utf-8-sig"),
        CASE.encode("utf-16"),
        ("# Größe\n" + CASE).encode("cp1252"),
        CASE.replace('"robin"', '"Robin"').replace("[solver]", "[Solver]").replace("speed", "SPEED"),
        *(
            CASE.replace('"2 + 1j"', value)
            for value in ('"2+1i"', "[2, 1]", '"2 + 1 I"', '"2+j1"', '"sqrt(-1) + 2^1"')
        ),
        *(CASE.replace('"inlet"', where) for where in ("1", '"1"', '["inlet"]', '{formula = "x == 0"}')),
        CASE.replace('"bend.msh"', "'.\\bend.msh'").replace("[[1.5, 0.3]]", "[1.5, 0.3, 0]"),
        CASE.replace("frequency = 200", 'omega = "400 * pi"').replace("[[medium]]", "[medium]"),
    ],
    ids=lambda _: "",
)
def test_other_spellings_give_the_same_result(saved):
    assert run(saved) == 0
    assert probed() == pytest.approx([EXPECTED], rel=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("degree", "degre", "solver.degre: Unknown key. Did you mean 'degree'?"),
        (
            '"inlet"',
            '"inlte"',
            "boundary[1].where: The mesh has no boundary group 'inlte'. Did you mean 'inlet'?",
        ),
        ('"robin"', '"robn"', "boundary[2].type: 'robn' is not known. Did you mean 'robin'?"),
        ('"robin"', '"rigid"', "boundary[2].value: This key does not apply"),
        ("degree = 5", "degree = 40", "solver.degree: The degree in 2D must be"),
        ("degree = 5", "tolerance = 0.1\nmax_steps = 3", "solver.max_steps: This key does not apply"),
        ("speed = 343", 'speed = "343,5"', "medium[1].speed: Cannot read"),
        ("speed = 343", "speed = -343", "positive real part"),
        ("speed = 343", "", "medium[1].speed: This key is missing"),
        ("= 200", "= nan", "frequency: The value must be a finite"),
        ("= 200", "= {start = 1, stop = 1e9, step = 1e-9}", "frequency: A sweep takes from 1 to 100,000"),
        ("= 200", "= 200\nomega = 3", "frequency: This key does not apply"),
        ("[[1.5, 0.3]]", "[[0.5, 1.2]]", "output.probes: The probe at (0.5, 1.2) is outside"),
        ("pictures = false", "far_field = true", "output.far_field: A far field needs"),
        ("bend.msh", "gone.msh", "mesh: Cannot read gone.msh"),
        ('"2 + 1j"', "2 + 1j", "not valid TOML"),
        ('"2 + 1j"', '"1 / x"', "NaN or infinite"),
        ('"2 + 1j"', "\"__import__('os').mkdir('hacked')\"", "boundary[1].value: Cannot read"),
        ('"2 + 1j"', '"x.real"', "boundary[1].value: Cannot read"),
        ('"2 + 1j"', '"sine(x)"', "Did you mean 'sin'?"),
        ('"2 + 1j"', '"9^9^9^9"', "must be a finite number"),
        ('"2 + 1j"', f'"{"-" * 5000}1"', "nested more than"),
        ('"2 + 1j"', f'"{"(" * 900}1{")" * 900}"', "boundary[1].value: "),
        ('"2 + 1j"', "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named_before_any_work(old, new, message, capsys):
    assert run(CASE.replace(old, new, 1)) == 2
    said = capsys.readouterr().err
    assert said.startswith("error: case.toml")
    assert message in said
    assert sorted(os.listdir()) == ["bend.msh", "case.toml"]


def test_exit_codes_tell_failures_apart(capsys):
    assert run(CASE.replace("degree = 5", "tolerance = 1e-9\ndegree = 1\nmax_cells = 300")) == 4
    assert "300 cells" in capsys.readouterr().out
    assert summary()["converged"] is False
    stalled = 'degree = 1\npetsc_options = {pc_type = "none", ksp_max_it = 1}'
    assert run(CASE.replace("degree = 5", stalled), "--overwrite") == 3
    assert run(CASE.replace("degree = 5", "degree = 5\nmax_cells = 1e12"), "--overwrite") == 3
    assert "GB are free" in capsys.readouterr().err


def test_earlier_results_are_kept(capsys):
    assert run() == 0
    Path("results/notes.txt").write_text("mine")
    changed = CASE.replace("= 200", "= 100")
    assert (run(changed), run(changed, "--resume")) == (2, 2)
    assert "frequency changed" in capsys.readouterr().err
    assert run(CASE + "# a remark", "--resume") == 0
    assert probed() == pytest.approx([EXPECTED], rel=1e-8)
    Path("bend.msh").write_text(Path("bend.msh").read_text().replace("\n2 1.5 0\n", "\n2 1.51 0\n"))
    assert run(CASE, "--resume") == 2
    assert run(changed, "--overwrite") == 0
    assert Path("results/notes.txt").read_text() == "mine"


def test_power_and_warnings_of_each_frequency():
    text = CASE.replace("= 200", "= [100, 3000, 3100]").replace("degree = 5", "degree = 3")
    assert run(text + 'fields = false\npower = [true, "inlet"]') == 0
    rows = table("response.csv")
    assert ["too coarse" in row["warnings"] for row in rows] == [False, True, True]
    assert float(rows[0]["power_inlet"]) == pytest.approx(-0.7 * 5 / (2 * 1.2 * 343), rel=1e-6)
    assert abs(float(rows[0]["power"])) < 1e-14


def test_the_power_of_a_piston_is_not_netted():
    """Below its cut-on, the duct takes all that the piston puts in to the open end."""
    boundaries = CASE[CASE.index('type = "dirichlet"') : CASE.index("[solver]")]
    piston = 'type = "velocity"\nvelocity = -0.01\n[[boundary]]\nwhere = "walls"\ntype = "rigid"\n'
    text = CASE.replace(boundaries, piston + '[[boundary]]\ntype = "absorbing"\n').replace("= 200", "= 1")
    assert run(text + "power = true") == 0
    (row,) = table("response.csv")
    assert abs(float(row["power"])) < 1e-10
    for column in "input_power", "radiated_power":  # At 1 Hz the bend does not reflect.
        assert float(row[column]) == pytest.approx(1.2 * 343 * 0.01**2 * 0.7 / 2, rel=1e-3)


def test_an_absorbing_boundary_with_a_value_is_a_source(capsys):
    assert run(CASE.replace('"robin"', '"absorbing"')) == 0
    assert probed() == pytest.approx([EXPECTED], rel=1e-8)
    (warning,) = summary()["warnings"]
    assert all(part in warning for part in ("boundary[2].value", "a source", 'type = "robin"'))
    assert warning in capsys.readouterr().err
    assert run(CASE, "--overwrite") == 0
    assert summary()["warnings"] == []


def test_pictures_that_fail_on_one_rank_cost_nothing_else():
    Path("case.toml").write_text(SWEEP)
    Path("broken.py").write_text(BROKEN_PICTURES)
    subprocess.run([*cases.mpirun(2), "broken.py"], check=True, timeout=120)
    assert probed()[1] == pytest.approx(EXPECTED, rel=1e-8)
    assert [warning.split()[0] for warning in summary()["warnings"]] == [
        "field_100Hz.png",
        "field_200Hz.png",
        "response.png",
    ]
    assert [row["warnings"] for row in table("response.csv")] == ["", ""]
    assert Path("results/field_200Hz.vtu").exists()


def test_a_run_that_is_killed_while_drawing_keeps_its_numbers():
    text = CASE.replace('"dirichlet"', '"robin"').replace("pictures = false", "far_field = true")
    text = text.replace('"2 + 1j"', '"(2 + i) * 2 * i * omega / 343 / 1.2"')
    Path("case.toml").write_text(text)
    Path("killed.py").write_text(KILLED_WHILE_DRAWING)
    assert subprocess.run([sys.executable, "killed.py"], timeout=120).returncode == -9
    assert probed() == pytest.approx([EXPECTED], rel=1e-8)
    assert summary()["finished"]
    assert main(["run", "case.toml", "--resume"]) == 0
    assert {"field.png", "far_field.png", "far_field.csv", "field.vtu"} <= set(os.listdir("results"))
    assert len(table("history.csv")) == 1


def test_a_folder_that_cannot_be_written(capsys):
    assert run(CASE + 'directory = "bend.msh/results"') == 2
    assert "Cannot write" in capsys.readouterr().err


def test_a_sweep_to_a_tolerance():
    text = CASE.replace("= 200", "= {start = 100, stop = 300, step = 100}").replace(
        "degree = 5", "tolerance = 1e-5"
    )
    assert run(text.replace("pictures = false", "fields = false")) == 0
    assert probed() == pytest.approx(
        (2 + 1j) * np.exp(-2j * np.pi * np.array([100, 200, 300]) / 343 * 1.5), rel=1e-5
    )
    assert summary()["verdict"].startswith("The estimated relative error is")
    assert Path("results/response.png").exists()


def test_a_tolerance_on_outputs_gives_each_value_its_error(capsys):
    text = CASE.replace("degree = 5", 'tolerance = 1e-3\ngoal = "Outputs"').replace(
        "0.3]]", "0.3], [0.2, 0.1]]"
    )
    assert run(text + 'power = [true, "inlet"]\nfields = false') == 0
    right = (2 + 1j) * np.exp(-2j * np.pi * 200 / 343 * np.array([1.5, 0.2]))
    stated = [float(row["error"]) for row in table("probes.csv")]
    assert stated == pytest.approx(abs(probed() / right - 1), rel=0.5)
    (row,) = table("response.csv")
    assert float(row["power_inlet"]) == pytest.approx(-0.7 * 5 / (2 * 1.2 * 343), rel=1e-3)
    powers = "power", "power_inlet", "dissipation", "input_power", "radiated_power"
    assert float(row["error"]) == max(stated + [float(row[f"{name}_error"]) for name in powers]) < 1e-3
    assert "error of the worst output" in capsys.readouterr().out


def test_a_far_field_and_a_target_strength_have_their_errors():
    shutil.copy(DEMOS / "meshes" / "cylinder.msh", ".")
    text = (DEMOS / "cylinder.toml").read_text().replace("meshes/", "").replace("results/cylinder", "results")
    assert run(text.replace("1e-6", '1e-3\ngoal = "outputs"') + "pictures = false\nfields = false") == 0
    rows, exact = table("far_field.csv"), hdg.exact.cylinder(2 * np.pi * 2500 / 343, 0.1)
    found = np.array([float(row["real"]) + 1j * float(row["imag"]) for row in rows])
    right = exact.far_field(np.radians(np.arange(360)))
    true = abs(found - right) / np.maximum(abs(right), 0.1 * np.sqrt(np.mean(abs(right) ** 2)))
    assert max(float(row["error"]) for row in rows) == pytest.approx(true.max(), rel=0.5)
    (row,) = table("response.csv")
    assert float(row["target_strength_db"]) == pytest.approx(20 * np.log10(abs(right[180])), abs=0.01)
    assert float(row["target_strength_error"]) < 1e-3


@pytest.mark.parametrize(
    ("solver", "output", "message"),
    [
        ('goal = "outputs"', "", r"solver\.goal: \[output\] asks for no value"),
        ('goal = "output"', "probes = [1.5, 0.3]", "Did you mean 'outputs'"),
        ('degree = 2\ngoal = "outputs"', "probes = [1.5, 0.3]", "without a `tolerance`"),
    ],
)
def test_a_goal_that_cannot_apply_is_refused(solver, output, message, capsys):
    assert run(CASE.replace("degree = 5", solver).replace("probes = [[1.5, 0.3]]", output)) == 2
    assert re.search(message, capsys.readouterr().err)


def test_from_a_mesh_alone_to_a_picture(capsys):
    shutil.copy(DEMOS / "meshes" / "room.msh", "my room.msh")
    assert main(["info", "my room.msh"]) == 0
    assert "volume: 54\n" in capsys.readouterr().out
    assert [main(["init", "my room.msh"]) for _ in range(2)] == [0, 2]
    assert main(["check", "case.toml"]) == 0
    assert "points per wavelength" in capsys.readouterr().out
    assert run(re.sub(r"(?m)^frequency = .*", "frequency = 60", Path("case.toml").read_text())) == 0
    assert {"field.png", "field.vtu", "report.html", "probes.csv", "history.csv"} <= set(
        os.listdir("results")
    )


def test_help_does_not_load_the_solver():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hdg_helmholtz", "--help"], capture_output=True
    )
    assert b"init" in imports.stdout
    assert b"dolfinx.fem" not in imports.stderr


def test_under_mpirun_a_mistake_is_told_once():
    Path("case.toml").write_text(CASE.replace("inlet", "nowhere"))
    done = subprocess.run(under_mpirun(2, "run", "case.toml"), capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("error:"), "Traceback" in done.stderr) == (2, 1, False)


def test_a_job_that_cannot_fit_is_refused_at_once(capsys):
    huge = CASE.replace("degree = 5", "tolerance = 0.01").replace("= 200", "= [200, 2e7]")
    assert (run(huge, command="check"), run(huge)) == (3, 3)
    said = capsys.readouterr()
    assert "valid" not in said.out
    assert not Path("results").exists()
    fitting = re.search(r"cannot fit.*up to about frequency = ([\d.e+]+)\. ", said.err)[1]
    assert run(huge.replace("2e7", str(0.9 * float(fitting))), command="check") == 0
    assert "unlikely" not in capsys.readouterr().err
    assert run(huge.replace("tolerance", "max_cells = 200\ndegree = 1\ntolerance")) == 4


def test_tau_may_be_a_formula():
    def eta(tau):
        assert run(CASE.replace("degree = 5", f'degree = 2\ntau = "{tau}"'), "--overwrite") == 0
        return summary()["results"][0]["eta"]

    assert eta("i * k / 1.2") == pytest.approx(eta("upwind"), rel=1e-9)
    assert eta("p^2 / h") != pytest.approx(eta("upwind"), rel=1e-2)

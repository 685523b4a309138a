"""Runs that go on from a checkpoint, on other ranks and from earlier formats."""

import shutil
import subprocess
from pathlib import Path

import cases
import numpy as np
import pytest
from command_cases import probed, run, table, under_mpirun

import hdg_helmholtz as hdg
from hdg_helmholtz.cli.main import main

pytestmark = [pytest.mark.serial, pytest.mark.usefixtures("in_a_folder")]

DOOMED = """
import logging, os
from hdg_helmholtz.cli.main import main
from mpi4py import MPI

solves = []
def count(record):
    if record.getMessage() == "condense":
        solves.append(record)
    if len(solves) == 6 and MPI.COMM_WORLD.rank == 1:
        os.kill(os.getpid(), 9)
logging.getLogger("hdg_helmholtz").addFilter(count)
main(["run", "case.toml"])
"""


def test_a_killed_run_resumes_on_other_ranks():
    """Plaza breaks ties between longest edges by the partition, so the mesh has none."""
    mesh = cases.distorted(2, 4)
    points, cells = mesh.geometry.x, mesh.geometry.dofmaps[0] + 1
    lines = [f"{x:.17g} {y:.17g} 0" for x, y, _ in points], [f"{a} {b} {c} 1" for a, b, c in cells]
    Path("square.mesh").write_text(
        "MeshVersionFormatted 2\nDimension 2\nVertices\n{}\n{}\nTriangles\n{}\n{}\nEnd\n".format(
            *(part for block in lines for part in (len(block), "\n".join(block)))
        )
    )
    case = (
        'mesh = "square.mesh"\nomega = 9\nsource = "exp(-50 * (x - 0.3)^2)"\n[[boundary]]\ntype = "robin"\n'
    )
    case += "[solver]\ndegree = 2\nmax_steps = 16\n[output]\npictures = false\nprobes = [[0.4, 0.7]]\n"
    assert run(case + 'directory = "whole"') == 0

    Path("case.toml").write_text(case)
    # The last rank kills itself within the sixth solve.
    Path("doomed.py").write_text(DOOMED)
    killed = subprocess.run([*cases.mpirun(2), "doomed.py"], capture_output=True, timeout=120)
    assert killed.returncode != 0
    assert len(table("history.csv")) == 5

    subprocess.run(under_mpirun(3, "run", "case.toml", "--resume"), check=True, timeout=120)
    whole, resumed = (table("history.csv", folder) for folder in ("whole", "results"))
    assert [(row["step"], row["cells"]) for row in resumed] == [(row["step"], row["cells"]) for row in whole]
    assert float(resumed[-1]["eta"]) == pytest.approx(float(whole[-1]["eta"]), rel=1e-9)
    assert probed() == pytest.approx(probed("whole"), rel=1e-11)


def test_a_case_and_a_checkpoint_of_format_1_resume():
    """The checkpoint was left after the second of three frequencies."""
    shutil.copytree(cases.HERE / "stored" / "run_v1", ".", dirs_exist_ok=True)
    assert main(["run", "case.toml", "--resume"]) == 0
    assert probed() == pytest.approx(np.exp(-2j * np.pi * np.array([50, 75, 100]) / 343 * 1.5), rel=1e-3)
    assert [row["frequency"] for row in table("history.csv")] == ["50.0", "75.0", "100.0"]


def test_a_checkpoint_of_format_3_resumes_on_other_ranks():
    """It was left after the first step: a ring of radius 0.3 on a baffle, with an axis and a grown layer."""
    shutil.copytree(cases.HERE / "stored" / "run_v3", ".", dirs_exist_ok=True)
    saved, k = hdg.load("results/checkpoint.npz"), 2 * np.pi * 150 / 343
    distances = np.hypot(0.3, np.array([0.5, 3]))
    on_axis = 2j * np.pi * 150 * 1.2e-3 * np.exp(-1j * k * distances) / (2 * np.pi * distances)
    assert hdg.probe(saved, [[0, 0.5]]) == pytest.approx(on_axis[0], rel=1e-2)
    subprocess.run(under_mpirun(3, "run", "case.toml", "--resume"), check=True, timeout=120)
    assert probed() == pytest.approx(on_axis, rel=1e-4)
    before, after, *_ = table("history.csv")
    assert (after["step"], after["cells"]) == ("1", before["cells"])


def test_a_checkpoint_of_format_2_resumes_on_other_ranks():
    """It was left on 2 ranks within a run for some probes, after a step with several degrees."""
    shutil.copytree(cases.HERE / "stored" / "run_v2", ".", dirs_exist_ok=True)
    saved = hdg.load("results/checkpoint.npz")
    assert saved.degrees.x.array.real.min() < saved.degree
    subprocess.run(under_mpirun(3, "run", "case.toml", "--resume"), check=True, timeout=120)
    assert run(Path("case.toml").read_text() + 'directory = "whole"') == 0
    assert probed() == pytest.approx(probed("whole"), rel=2e-4)
    before, after, *_ = table("history.csv")
    assert (after["step"], after["unknowns"]) == ("1", before["unknowns"])

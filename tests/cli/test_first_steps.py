"""What a new user meets: `info`, `init`, the terminal, the pictures and the report."""

import html
import os
import pty
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from command_cases import CASE, DEMOS, run, table, under_mpirun
from matplotlib.image import imread

import hdg_helmholtz as hdg
from hdg_helmholtz.cli import answers
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal
from hdg_helmholtz.cli.main import main
from hdg_helmholtz.results.picture import Picture

pytestmark = [pytest.mark.serial, pytest.mark.usefixtures("in_a_folder")]

TO_TOLERANCE = CASE.replace("degree = 5", 'tolerance = 1e-3\ngoal = "outputs"')


def test_info_measures_and_draws_the_groups(capsys):
    assert main(["info", str(DEMOS / "cad" / "living_room.step"), "--picture", "groups.png"]) == 0
    assert re.search(r'"window": \d+ facets, area 9, centre \(0, 1.8, 1.25\)', capsys.readouterr().out)
    pixels = imread("groups.png")
    assert (pixels[..., 0] > pixels[..., 1] + 0.3).mean() > 0.02


def test_info_draws_regions_too(monkeypatch):
    monkeypatch.setattr(
        Picture, "saved", lambda self, *_: titles.extend(each.get_title() for each in self.axes)
    )
    titles = []
    assert main(["info", str(DEMOS / "meshes" / "silencer.msh"), "--picture", "groups.png"]) == 0
    assert any(title.startswith("region lining") for title in titles)


def test_a_job_too_large_gets_no_advice_on_a_scale_that_it_has(capsys):
    assert main(["init", str(DEMOS / "cad" / "living_room.step")]) == 0
    case = re.sub(r"frequency = \{.*", "frequency = 20000", Path("case.toml").read_text())
    assert run(case, command="check") == 3
    assert "The mesh is 6.354 m across. To run it" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "flags", "types", "output"),
    [
        ("cad/living_room.step", [], ["absorber"], "probes"),
        ("meshes/bend.msh", [], ["velocity", "absorbing", "rigid"], "transmission_loss"),
        ("meshes/room.msh", ["--job", "duct"], ["velocity", "absorbing", "rigid"], "transmission_loss"),
        ("cad/cabinet.step", ["--fluid", "outside"], ["velocity", "open", "rigid"], "directivity"),
        ("cad/living_room.step", ["--job", "scatterer"], ["open", "rigid"], "far_field"),
    ],
)
def test_init_fits_the_job(file, flags, types, output):
    assert main(["init", str(DEMOS / file), *flags]) == 0
    case = tomllib.loads(Path("case.toml").read_text())
    assert [each["type"] for each in case["boundary"]] == types
    assert (case["solver"]["goal"], list(case["output"])) == ("outputs", ["directory", output])
    assert main(["check", "case.toml"]) == 0


def test_without_names_the_piston_moves_and_not_its_rim(capsys):
    Path("cabinet.step").write_text((DEMOS / "cad" / "cabinet.step").read_text().replace("'piston'", "''"))
    assert main(["init", "cabinet.step", "--job", "radiator"]) == 0
    area = re.search(r"with area ([\d.]+), .* moves. Check it", capsys.readouterr().err)[1]
    assert float(area) == pytest.approx(np.pi * 0.05**2, rel=0.01)


def test_a_room_whose_file_declares_the_wrong_unit_gets_its_scale(capsys):
    Path("room.step").write_text((DEMOS / "cad" / "living_room.step").read_text().replace(".MILLI.", "$"))
    assert main(["init", "room.step"]) == 0
    assert "With scale = 0.001, it is 6.35 m across" in capsys.readouterr().out
    assert tomllib.loads(Path("case.toml").read_text())["frequency"] == {"start": 20, "stop": 200, "step": 1}


def test_a_run_ends_with_its_answer_and_names_stay_text(capsys):
    name = "<script>alert(1)</script> $x_$ & é"
    case = TO_TOLERANCE.replace("[[1.5, 0.3]]", f'{{"{name}" = [1.5, 0.3]}}').replace("pictures = false", "")
    assert run(case.replace("= 200", "= [150, 200]")) == 0
    said = capsys.readouterr()
    level = f"{hdg.sound_pressure_level(abs(2 + 1j)):.2f} ± 0.01 dB"
    assert f"{name}: highest {level}" in said.out
    assert said.out.endswith("report.html.\n")
    assert said.err == ""
    assert table("probes.csv")[0]["name"] == name
    page = Path("results/report.html").read_text()
    assert (page.count("<script>"), page.count("data:image/png")) == (1, 3)
    assert f"{html.escape(name)}</td><td>highest {level}" in page
    assert "Verified: every value" in page
    assert not re.search(r"https?:", page)


def test_the_error_band_of_a_quiet_probe_refers_to_its_floor():
    """Between two waves the pressure has a null, of which a relative error says nothing."""
    phase = "(omega / 343 * (x - 1.5))"
    standing = re.sub(
        r'"\(2 \+ i.*', f'"omega / 343 / 1.2 * (nx * cos{phase} + i * sin{phase})"', TO_TOLERANCE
    )
    assert run(standing.replace('"2 + 1j"', f'"sin{phase}"')) == 0
    (row,) = table("probes.csv")
    assert float(row["floor"]) == pytest.approx(0.1 / np.sqrt(2), rel=0.1)
    journal = Journal(**hdg.load("results/checkpoint.npz").notes)
    (curve,) = answers.charts(
        Case(Path("case.toml"), hdg.load("results/checkpoint.npz").domain.comm), journal
    )["response"].curves
    highest = float(row["magnitude"]) + float(row["error"]) * float(row["floor"])
    assert curve.high == pytest.approx(hdg.sound_pressure_level(highest))


def test_a_missed_tolerance_shows_in_the_report():
    assert run(TO_TOLERANCE.replace("1e-3", "1e-9\ndegree = 1\nmax_cells = 200")) == 4
    page = Path("results/report.html").read_text()
    assert "Not verified: 1 of 1" in page
    assert "(tolerance missed)" in page


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_one_bar_with_the_time_left(ranks):
    Path("case.toml").write_text(CASE.replace("= 200", "= {start = 100, stop = 200, step = 10}"))
    command = (
        under_mpirun(2, "run", "case.toml")
        if ranks > 1
        else [sys.executable, "-m", "hdg_helmholtz", "run", "case.toml"]
    )
    screen, device = pty.openpty()
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=device, stderr=device, env=environment
    ) as process:
        os.close(device)
        with open(screen, "rb", buffering=0) as file, pytest.raises(OSError, match="Input/output"):
            while part := file.read(4096):
                shown += part
    assert process.returncode == 0
    assert re.search(r"\r *\d+%\|.*about \d\d:\d\d left", shown.decode())
    assert shown.count(b"\n") < 8


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cuts = {z = 1}", "needs a 3D model"),
        ('panels = ["loud"]', "is not known"),
        ("maps = -3", "positive"),
    ],
)
def test_bad_pictures_are_refused_before_any_work(line, message, capsys):
    assert run(CASE + line, command="check") == 2
    assert message in capsys.readouterr().err

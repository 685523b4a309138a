"""Sweeps and modes, as a user of the command meets them."""

import os
import subprocess
from pathlib import Path

import cases
import numpy as np
import pytest
from command_cases import probed, run, summary, table, under_mpirun

import hdg_helmholtz as hdg
from hdg_helmholtz.cli import report, values
from hdg_helmholtz.cli.journal import Journal

pytestmark = [pytest.mark.serial, pytest.mark.usefixtures("in_a_folder", "a_tube")]
C, RHO, LENGTH, IMPEDANCE = 343, 1.2, 1.0, 2e6

# A piston drives a tube whose end all but closes it, so its resonances are 0.02 Hz wide.
TUBE = f"""
mesh = "tube.mesh"
frequency = {{start = 20, stop = 600, step = 20}}

[[medium]]
speed = {C}
density = {RHO}

[[boundary]]
where = {{formula = "x == 0"}}
type = "velocity"
velocity = -0.01

[[boundary]]
where = {{formula = "x == 1"}}
type = "impedance"
impedance = {IMPEDANCE}

[[boundary]]
type = "rigid"

[solver]
tolerance = 1e-3
goal = "outputs"

[output]
pictures = false
probes = [[0.2, 0.05]]
"""


@pytest.fixture
def a_tube(in_a_folder):
    mesh = cases.block([0, 0], [LENGTH, 0.1], [6, 1])
    points = "\n".join(f"{x:.17g} {y:.17g} 0" for x, y, _ in mesh.geometry.x)
    cells = "\n".join(f"{a} {b} {c} 1" for a, b, c in mesh.geometry.dofmaps[0] + 1)
    Path("tube.mesh").write_text(
        f"MeshVersionFormatted 2\nDimension 2\nVertices\n14\n{points}\nTriangles\n12\n{cells}\nEnd\n"
    )


def pressure(hz, x):
    k = 2 * np.pi * np.asarray(hz) / C
    back = (IMPEDANCE - RHO * C) / (IMPEDANCE + RHO * C) * np.exp(-2j * k * LENGTH)
    return RHO * C * 0.01 / (1 - back) * (np.exp(-1j * k * x) + back * np.exp(1j * k * x))


def column(name, file="response.csv"):
    return np.array([float(row[name]) for row in table(file)])


@pytest.mark.parametrize("goal", ["outputs", "field"])
def test_a_band_with_its_peaks_and_dips(goal, capsys):
    assert run(TUBE.replace('"outputs"', f'"{goal}"').replace("pictures = false", "power = true")) == 0
    hertz = np.arange(20, 601, 20)
    assert probed() == pytest.approx(pressure(hertz, 0.2), rel=2e-3)
    assert column("input_power") == pytest.approx(
        0.1 * abs(pressure(hertz, 1)) ** 2 / (2 * IMPEDANCE), rel=2e-3
    )
    assert np.isnan(column("eta")).all()
    assert summary()["method"] == "Reduced models gave the frequencies: 30 from 20 to 600 Hz."
    assert summary()["method"] in capsys.readouterr().out
    assert {"response.png", "checkpoint.npz"} <= set(os.listdir("results"))

    rows = [row for row in table("peaks.csv") if row["quantity"] == "probe"]
    peaks, dips = (
        [float(row["frequency"]) for row in rows if row["kind"] == kind] for kind in ("peak", "dip")
    )
    assert peaks == pytest.approx(C / (2 * LENGTH) * np.arange(1, 4), abs=0.01)
    fine = np.arange(20, 600, 0.002)
    lowest = fine[1:-1][np.diff(np.sign(np.diff(abs(pressure(fine, 0.2))))) > 0]
    assert dips == pytest.approx(lowest, rel=1e-3)  # The third is a shallow one, and the others are zeros.
    assert np.delete(dips, 2) == pytest.approx(C / (4 * 0.8) * np.array([1, 3, 5]), abs=0.01)
    first = next(row for row in rows if row["kind"] == "peak")
    assert float(first["value"]) == pytest.approx(hdg.sound_pressure_level(pressure(C / 2, 0.2)), abs=0.05)


def test_peaks_between_frequencies_that_are_solved_one_at_a_time():
    assert (
        run(
            TUBE.replace('tolerance = 1e-3\ngoal = "outputs"', "degree = 6").replace("step = 20", "step = 10")
        )
        == 0
    )
    peaks = [row for row in table("peaks.csv") if row["kind"] == "peak"]
    assert [float(row["frequency"]) for row in peaks] == pytest.approx(C / 2 * np.arange(1, 4), abs=10 / 2)
    assert {row["found_by"] for row in peaks} == {"parabola"}


def test_a_run_goes_on_to_more_frequencies_probes_and_settings():
    assert run(TUBE) == 0
    first, steps = table("probes.csv"), len(table("history.csv"))
    assert run(TUBE + "reference_pressure = 2e-4", "--resume") == 0
    assert len(table("history.csv")) == steps
    assert column("spl_db", "probes.csv") == pytest.approx([float(row["spl_db"]) - 20 for row in first])

    longer = TUBE.replace("stop = 600, step = 20", "stop = 700, step = 10")
    Path("case.toml").write_text(longer)
    subprocess.run(under_mpirun(2, "run", "case.toml", "--resume"), check=True, timeout=120)
    hertz = np.arange(20, 701, 10)
    assert table("probes.csv")[:60:2] == first
    assert probed() == pytest.approx(pressure(hertz, 0.2), rel=2e-3)
    assert len([row for row in table("peaks.csv") if row["kind"] == "peak"]) == 4

    assert run(longer.replace("[[0.2, 0.05]]", "[[0.9, 0.05], [0.2, 0.05]]\npower = true"), "--resume") == 0
    assert table("probes.csv")[1:120:4] == first
    assert probed()[::2] == pytest.approx(pressure(hertz, 0.9), rel=1e-2)
    assert column("input_power") == pytest.approx(
        0.1 * abs(pressure(hertz, 1)) ** 2 / (2 * IMPEDANCE), rel=2e-3
    )
    assert summary()["converged"]


def test_a_range_that_does_not_nest_keeps_what_is_done_and_a_shorter_one_is_refused(capsys):
    once = TUBE.replace('tolerance = 1e-3\ngoal = "outputs"', "degree = 5")
    assert run(once.replace("{start = 20, stop = 600, step = 20}", "100")) == 0
    assert run(once.replace("stop = 600, step = 20", "stop = 150, step = 60"), "--resume") == 0
    assert column("frequency").tolist() == [20, 80, 100, 140]
    assert {"field_100Hz.vtu", "field_20Hz.vtu"} <= set(os.listdir("results"))
    assert len(table("history.csv")) == 4
    assert run(once.replace("stop = 600", "stop = 120"), "--resume") == 2
    assert "span the finished ones" in capsys.readouterr().err


def test_a_changed_table_is_noticed_when_the_range_grows(capsys):
    Path("end.csv").write_text("0,900,0\n1000,900,0\n")
    case = TUBE.replace(f"impedance = {IMPEDANCE}", 'impedance = "end.csv"').replace(
        "stop = 600", "stop = 60"
    )
    assert run(case) == 0
    Path("end.csv").write_text("0,900,0\n1000,950,0\n")
    assert run(case.replace("stop = 60", "stop = 80"), "--resume") == 2
    assert "the mesh or a table changed" in capsys.readouterr().err


def test_a_run_that_is_killed_within_a_band_goes_on_from_its_mesh(monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(report, "record_frequency", killed)
        run(TUBE)
    done = table("history.csv")
    assert run(TUBE, "--resume") == 0
    assert [row["step"] for row in table("history.csv")] == [str(i) for i in range(len(done) + 2)]
    assert probed() == pytest.approx(pressure(np.arange(20, 601, 20), 0.2), rel=2e-3)


def test_a_long_sweep_is_not_saved_after_every_frequency(monkeypatch):
    """The clock is replaced: a frequency takes one tick, and a save one for each ten that are done."""
    ticks, written, save, record = [0.0], [], Journal.save, report.record_frequency

    def saving(journal, *arguments):
        written.append(len(journal.results))
        ticks[0] += written[-1] / 10
        save(journal, *arguments)

    def recording(*arguments):
        ticks[0] += 1
        record(*arguments)

    monkeypatch.setattr("hdg_helmholtz.cli.running.perf_counter", lambda: ticks[0])
    monkeypatch.setattr(Journal, "save", saving)
    monkeypatch.setattr(report, "record_frequency", recording)
    once = TUBE.replace('tolerance = 1e-3\ngoal = "outputs"', "degree = 2")
    assert run(once.replace("stop = 600, step = 20", "stop = 139.5, step = 0.5")) == 0
    assert written[-1] == len(table("response.csv")) == 240
    assert sum(written) < 5 * 240


@pytest.mark.parametrize(
    ("spacing", "expected"),
    [
        ({"start": 100, "stop": 400, "per_octave": 2}, [100, 141.42, 200, 282.84, 400]),
        ({"start": 10, "stop": 1100, "per decade": 1}, [10, 100, 1000]),
        ({"start": 63, "stop": 250, "octave_fraction": 1}, [63.096, 125.89, 251.19]),
        ({"start": 800, "stop": 1600, "octave_fraction": 3}, [794.33, 1000, 1258.9, 1584.9]),
        ({"start": 900, "stop": 1100, "octave_fraction": 6}, [944.06, 1059.3]),
    ],
)
def test_logarithmic_ranges(spacing, expected):
    """The centres of the bands are those of IEC 61260-1's tables."""
    assert values.frequencies(spacing) == pytest.approx(expected, rel=1e-4)


def test_a_finer_logarithmic_range_holds_the_coarser_one():
    coarse, fine = (values.frequencies({"start": 20, "stop": 2e4, "per_octave": count}) for count in (3, 24))
    assert set(coarse) < set(fine)


@pytest.mark.parametrize(
    "keys", ["start stop", "start stop step per_octave", "start per_octave step", "start stop count"]
)
def test_a_range_needs_one_spacing(keys):
    with pytest.raises(hdg.InputError, match="one of step, per_octave"):
        values.frequencies(dict.fromkeys(keys.split(), 10))


def test_the_modes_of_a_case(capsys):
    case = TUBE.replace("pictures = false", "").replace("tolerance = 1e-3", "tolerance = 1e-6")
    assert run(case, command="modes") == 0
    right = C / (2 * np.pi * LENGTH) * (np.pi * np.arange(1, 4) + 1j * np.arctanh(RHO * C / IMPEDANCE))
    found = column("frequency", "modes.csv") + 1j * column("frequency_imag", "modes.csv")
    assert found == pytest.approx(right, rel=1e-6)
    assert column("quality", "modes.csv") == pytest.approx(right.real / (2 * right.imag), rel=1e-2)
    assert {"mode_001.png", "mode_003.png", "mode_003.vtu"} <= set(os.listdir("results"))
    assert "Mode 2: 343 Hz" in capsys.readouterr().out

    undriven = TUBE.replace('type = "velocity"\nvelocity = -0.01', 'type = "rigid"')
    assert run(undriven, "--count", "1", command="modes") == 2
    assert run(undriven, "--count", "1", "--overwrite", command="modes") == 0
    assert sorted(os.listdir("results")) == ["mode_001.vtu", "modes.csv"]
    assert run(TUBE.replace(f"= {IMPEDANCE}", '= "400 + i * f"'), "--overwrite", command="modes") == 2
    assert "depends on the frequency" in capsys.readouterr().err

"""The demos and the README's example run as they are, and their numbers are right."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import cases
import numpy as np
import open_cases
import pytest
from matplotlib.image import imread

import hdg_helmholtz as hdg

pytestmark = pytest.mark.serial
ROOT = cases.HERE.parent
PUBLISHED = {row["frequency_khz"]: row for row in cases.reference("sphere_backscatter")}


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "demos", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("results"))
    monkeypatch.chdir(tmp_path)


def python(*arguments):
    done = subprocess.run([*cases.mpirun(2), *arguments], capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def results(name, pictures=0):
    path = Path("results", name)
    drawn = [picture for picture in path.parent.glob("*.png") if picture.stem != "model"]
    assert sum(imread(picture).std() > 0.05 for picture in drawn) == pictures
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [
        {key: float(text) if re.fullmatch(r"[-+.\de]+", text) else text for key, text in row.items()}
        for row in rows
    ]


def case_file(name, frequency):
    Path(name).write_text(re.sub(r"(?m)^frequency = .*", f"frequency = {frequency}", Path(name).read_text()))
    return python("-m", "hdg_helmholtz", "run", name)


def test_the_readmes_example():
    Path("example.py").write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    )
    estimated, true = map(float, re.findall(r"\d\.\de-\d\d", python("example.py"))[:2])
    assert true < 1e-4
    assert estimated == pytest.approx(true, rel=0.3)


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "python.md").read_text()
    assert "solve" in hdg.__all__
    assert [name for name in hdg.__all__ if not re.search(rf"`{name}\b", text)] == []


def test_adapt_mesh():
    python("adapt_mesh.py", "--quick")
    rows = results("demo/history.csv", pictures=1)
    rate = np.log(rows[0]["eta"] / rows[-1]["eta"]) / np.log(rows[-1]["cells"] / rows[0]["cells"])
    assert rate > 1  # Uniform refinement would give 1/3 at this corner.


def test_plane_wave():
    python("plane_wave.py", "--quick")
    found = {
        (r["omega"], r["degree"], r["n"], r["variant"]): r for r in results("plane_wave/plane_wave.csv", 4)
    }
    expected = {(r["omega"], r["degree"], r["n"], r["variant"]): r for r in cases.reference("plane_wave_2d")}
    assert len(common := found.keys() & expected.keys()) >= 12
    assert [found[key]["total"] for key in common] == pytest.approx(
        [expected[key]["total"] for key in common], rel=1e-5
    )


def test_l_shape():
    python("l_shape.py", "--quick")
    rows = results("l_shape/l_shape.csv", pictures=4)
    last = {(row["degree"], row["theta"]): row["total"] for row in rows}
    assert last[3, 0.5] < last[3, 1] / 20
    assert all(0.3 < row["effectivity"] < 0.8 for row in rows)


def test_three_d():
    python("three_d.py", "--quick")
    found = {(row["degree"], row["cells"]): row["eta"] for row in results("three_d/cube.csv", pictures=2)}
    assert found[1, 384] == pytest.approx(cases.reference("plane_wave_3d")[2]["eta"], rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "tol"), [(["--quick"], 1e-3), pytest.param([], 1e-6, marks=pytest.mark.slow)]
)
def test_cylinder(flags, tol):
    python("cylinder.py", *flags)
    (row,) = results("cylinder_series/errors.csv", pictures=2)
    assert max(row["true_error"], row["far_field_error"]) < tol


@pytest.mark.parametrize(
    ("flags", "count", "db"), [(["--quick"], 1, 0.3), pytest.param([], 12, 0.1, marks=pytest.mark.slow)]
)
def test_spheres(flags, count, db):
    python("spheres.py", *flags)
    rows = results("spheres/target_strengths.csv")
    assert len(rows) == count
    for row in rows:
        assert row["db"] == pytest.approx(PUBLISHED[row["khz"]][row["sphere"]], abs=db)
        assert row["series_db"] == pytest.approx(PUBLISHED[row["khz"]][row["sphere"]], abs=0.006)


def test_the_cylinder_case():
    case_file("cylinder.toml", 1000)
    series = hdg.exact.cylinder(2000 * np.pi / 343, 0.1)
    rows = results("cylinder/probes.csv", pictures=3)
    assert rows
    for row in rows:
        assert row["real"] + 1j * row["imag"] == pytest.approx(
            series.u(np.array([[row["x"]], [row["y"]], [0]])), abs=1e-6
        )
    backscatter = results("cylinder/response.csv", pictures=3)[0]["target_strength_db"]
    assert backscatter == pytest.approx(20 * np.log10(abs(series.far_field(np.pi)[0])), abs=1e-5)


def test_the_muffler_case():
    """At low frequencies the plane-wave theory of an expansion chamber holds."""
    case_file("muffler.toml", [40, 160, 280])
    rows = results("muffler/response.csv", pictures=5)
    assert [row["frequency"] for row in rows] == [40, 160, 280]
    for row in rows:
        theory = 10 * np.log10(1 + ((4 - 1 / 4) / 2 * np.sin(row["omega"] / 343 * 0.3)) ** 2)
        assert row["transmission_loss_db"] == pytest.approx(theory, abs=0.4)


def test_the_silencer_case():
    """What the inlet does not get back is passed on, or absorbed by the pipe's holes and by the lining."""
    case_file("silencer.toml", [100, 1500])
    low, high = rows = results("silencer/response.csv", pictures=6)
    for row in rows:
        passed = 10 ** (-row["transmission_loss_db"] / 10) / row["absorption"]
        assert passed == pytest.approx(row["radiated_power"] / row["input_power"], rel=1e-3)
        assert row["power_perforated pipe"] > 0
        assert row["power"] == pytest.approx(-row["dissipation"], rel=1e-3)
    # At long waves it is an expansion chamber, in whose wool the air is between adiabatic and isothermal.
    ratios = (45**2 + np.array([1, 1.4]) * (80**2 - 45**2)) / 25**2
    least, most = 10 * np.log10(1 + ((ratios - 1 / ratios) / 2 * np.sin(low["omega"] / 343.2 * 0.26)) ** 2)
    assert least < low["transmission_loss_db"] < most < high["transmission_loss_db"]


def test_the_resonator_case():
    """Its frequency lies between those for small end corrections, and for a baffle at each end."""
    said = case_file("resonator.toml", "{start = 200, stop = 300, step = 10}")
    assert re.search(r"peaks of transmission loss: over [4-9]\d dB at 24", said)
    (peak,) = results("resonator/peaks.csv", pictures=2)
    lengths = 0.04 + np.array([2 * 0.8216 * 0.012, 0.012])
    low, high = 343.2 / (2 * np.pi) * np.sqrt(0.012**2 / (0.04**2 * 0.08 * lengths))
    assert 0.97 * low < peak["frequency"] < high
    for row in results("resonator/response.csv", pictures=2)[::10]:  # A side branch of that frequency.
        compliance = (
            np.pi * 0.04**2 * 0.08 * row["omega"] / 343.2 / (1 - (row["frequency"] / peak["frequency"]) ** 2)
        )
        assert row["transmission_loss_db"] == pytest.approx(
            10 * np.log10(1 + (compliance / 0.005) ** 2), abs=0.5
        )


def test_the_tube_case():
    """Kirchhoff's losses lower its second peak from 3 c / 4 L by about their share, which sets its height."""
    case_file("tube.toml", "{start = 500, stop = 650, step = 5}")
    (peak,) = results("tube/peaks.csv", pictures=4)
    share = np.sqrt(1.506e-5 / (2 * peak["omega"])) / 0.00195 * (1 + 0.4 / np.sqrt(0.71))
    assert peak["frequency"] == pytest.approx(0.75 * 343.2 / 0.4372 / (1 + share), rel=2e-3)
    assert peak["value"] == pytest.approx(413.3 / (share * 1.5 * np.pi), rel=0.04)


def test_the_room_case():
    """The first mode, along the 5 m side, has its peak at 343 / 10 Hz and its node at the centre."""
    case_file("room.toml", "{start = 29, stop = 39, step = 1}")
    rows = results("room/probes.csv", pictures=4)
    peak = max(rows[::2], key=lambda row: row["spl_db"])
    assert peak["frequency"] == pytest.approx(34.3, abs=1.5)
    assert rows[rows.index(peak) + 1]["spl_db"] < peak["spl_db"] - 10


def test_the_loudspeaker_case():
    """At long waves its mean level is a monopole's, rho a S / (4 pi r) for the cone's acceleration a."""
    case = Path("loudspeaker.toml")
    case.write_text(case.read_text().replace("distance = 1", "distance = 100"))
    case_file("loudspeaker.toml", "[20, 4000]")
    rows = results("loudspeaker/directivity.csv", pictures=4)
    low, high = rows[: len(rows) // 2], rows[len(rows) // 2 :]

    def mean_level(rows):
        angles, levels = np.transpose(
            [(np.radians(row["angle_degrees"]), row["spl_db"]) for row in rows[36:]]
        )
        return 10 * np.log10(np.trapezoid(10 ** (levels / 10) * np.sin(angles), angles) / 2)

    monopole = hdg.sound_pressure_level(1.2 * 100 * np.pi * 0.05**2 / (4 * np.pi * 100))
    assert mean_level(low) == pytest.approx(monopole, abs=0.05)
    assert low[0]["directivity_index_db"] == pytest.approx(0, abs=0.05)
    # So far away, the index is also the level on the axis over that mean.
    assert high[0]["directivity_index_db"] == pytest.approx(
        high[0]["on_axis_db"] - mean_level(high), abs=0.05
    )


@pytest.mark.parametrize("soft", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_spheroid_case(soft):
    case = Path("spheroid.toml")
    case.write_text(case.read_text().replace('"rigid"', '"pressure-release"', soft))
    case_file("spheroid.toml", 38000)
    found = np.array([row["target_strength_db"] for row in results("spheroid/backscatter.csv", pictures=1)])
    F, misfit = open_cases.spheroid_echoes(2 * np.pi * 38000 / 1477.3, np.arange(0, 91, 2), soft)
    series = 20 * np.log10(abs(F))
    assert misfit < 1e-4
    assert found[series > -58] == pytest.approx(series[series > -58], abs=0.12)
    assert found == pytest.approx(series, abs=1)

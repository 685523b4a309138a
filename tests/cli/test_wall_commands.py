"""Materials, inner walls and their outputs, from case files."""

import re
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from command_cases import DEMOS, run, summary, table
from wall_cases import AIR, RHO, C, of_fluid, through

import hdg_helmholtz as hdg
from hdg_helmholtz.cli import report

pytestmark = pytest.mark.serial


@pytest.fixture(autouse=True)
def meshes(in_a_folder):
    for name in "tube", "silencer":
        shutil.copy(DEMOS / "meshes" / f"{name}.msh", ".")


def tube(end, medium='model = "air"'):
    return f"""
mesh = "tube.msh"
scale = 0.001
frequency = [200, 700]
medium = {{{medium}}}
boundary = [{{where = "inlet", type = "pressure", value = 1}}, {{where = "end", {end}}}, {{type = "rigid"}}]
solver = {{tolerance = 1e-4, goal = "outputs"}}
output = {{input_impedance = "inlet", reflection = "inlet", pictures = false, fields = false}}
"""


def column(name):
    return np.array([float(row[name]) for row in table("response.csv")])


@pytest.mark.parametrize("given", ["{31.5 = 0.3, 400 = 0.3, 0.5k = 0.6}", '"wool.csv"'])
def test_an_absorber_absorbs_what_its_data_sheet_says(given, capsys):
    Path("wool.csv").write_text("31,5;400;500\n0,3;0,3;0,6\n")
    assert run(case := tube(f'type = "absorber", absorption = {given}, incidence = "normal"')) == 0
    assert column("absorption") == pytest.approx([0.3, 0.6], rel=1e-4)
    assert 0 < column("absorption_error").max() < 1e-4
    assert list(table("response.csv")[0])[-4] == "warnings"  # The three floors come after it.
    said = capsys.readouterr().out
    assert "held at 0.6 above 500 Hz" in said
    assert "phase" in said
    (wall,) = summary()["absorbers"]
    assert wall["values"][-1]["impedance"] == pytest.approx(RHO * C * (1 + 0.4**0.5) / (1 - 0.4**0.5))

    Path("wool.csv").write_text("31,5;400;500\n0,3;0,3;0,7\n")
    assert run(case, "--resume") == (2 if "csv" in given else 0)


def test_a_peak_between_the_frequencies_is_stated_with_its_height(capsys):
    case = tube('type = "pressure-release"', 'model = "narrow", radius = 2e-3')
    assert run(case.replace("[200, 700]", "{start = 100, stop = 300, step = 20}")) == 0
    said = re.search(r"peaks of input impedance: (\d+) ± \S+ Pa s/m at (\S+) Hz", capsys.readouterr().out)
    hertz, pipe = np.arange(180, 200, 0.01), hdg.fluids.narrow(2e-3)
    right = np.abs([through(0, 0.436, hz, *of_fluid(pipe, hz)) for hz in hertz])
    assert [float(each) for each in said.groups()] == pytest.approx(
        [right.max(), hertz[right.argmax()]], 5e-4
    )
    page = Path("results/report.html").read_text()
    assert f"<td>180 Hz</td><td>{right[0]:.4g} ± " in page
    assert "<td>the remaining fluid: narrow</td>" in page


def test_models_take_their_numbers_from_the_case():
    parts = (
        '{model = "perforate", hole_diameter = 1e-3, thickness = 2e-3, porosity = 0.03}, '
        '{model = "miki", flow_resistivity = 2e4, thickness = 0.05}'
    )
    assert (
        run(
            tube(
                f'type = "impedance", impedance = [{parts}]', 'model = "narrow", gap = 2e-3, temperature = 60'
            )
        )
        == 0
    )
    end = hdg.fluids.perforate(1e-3, 2e-3, 0.03) + hdg.fluids.miki(2e4, host=AIR).layer(0.05)
    slit = hdg.fluids.narrow(gap=2e-3, host=hdg.fluids.air(60))
    right = [through(end.function(hz), 0.436, hz, *of_fluid(slit, hz)) for hz in (200, 700)]
    assert column("input_impedance_real") + 1j * column("input_impedance_imag") == pytest.approx(
        right, rel=1e-4
    )


@pytest.mark.parametrize(
    ("end", "medium", "message"),
    [
        ('type = "absorber", absorption = -0.1', "speed = 343", "boundary[2]: absorption must be"),
        ('type = "absorber"', "speed = 343", "boundary[2].absorption: This key is missing"),
        ('type = "rigid", absorption = 0.1', "speed = 343", 'does not apply to type = "rigid"'),
        ('type = "transfer", impedance = {model = "miki"}', 'model = "air"', "perforate"),
        (
            'type = "impedance", impedance = {model = "air"}',
            'model = "air"',
            "thickness: This key is missing",
        ),
        (
            'type = "rigid"',
            'model = "miki", flow_resistivity = 2e4, porosity = 1',
            "porosity: This key does not",
        ),
        ('type = "rigid"', "speed = 343, temperature = 20", "without a model"),
        ('type = "rigid"', 'model = "air", speed = 343', "beside a `model`"),
    ],
)
def test_bad_materials_are_refused_by_their_key(end, medium, message, capsys):
    assert run(tube(end, medium), command="check") == 2
    assert message in capsys.readouterr().err


def test_an_inner_group_without_a_condition_is_mentioned(capsys):
    case = (DEMOS / "silencer.toml").read_text().replace("meshes/", "")
    assert run(case, command="check") == 0
    assert "sound passes through it" not in capsys.readouterr().out
    start, end = case.index("[[boundary]]"), case.index('[[boundary]]\nwhere = "inlet"')
    assert run(case[:start] + case[end:].replace('"perforated pipe", ', ""), command="check") == 0
    assert "'perforated pipe' lies inside the fluid and has no condition" in capsys.readouterr().out


def test_a_run_with_an_inner_wall_goes_on_from_its_checkpoint(monkeypatch):
    case = re.sub(r"frequency = .*", "frequency = 900", (DEMOS / "silencer.toml").read_text())
    case = case.replace("meshes/", "").replace('directory = "results/silencer"', "pictures = false")
    case = case.replace("tolerance = 0.01", "tolerance = 0.001")
    assert run(case) == 0
    whole, steps = column("transmission_loss_db"), len(table("history.csv"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(report, "write_tables", Mock(side_effect=KeyboardInterrupt))
        run(case, "--overwrite")
    assert steps > hdg.load("results/checkpoint.npz").notes["steps"] == 1
    assert run(case, "--resume") == 0
    assert column("transmission_loss_db") == pytest.approx(whole, abs=0.02)

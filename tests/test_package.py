"""Importing the package on machines that lack something."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz import runtime

pytestmark = pytest.mark.serial
SOLVE = (
    "print(hdg.estimate(hdg.solve(hdg.Problem(hdg.shapes.disc(), 1, source=1, boundary=hdg.Robin()), 2)).eta)"
)


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )


def test_dolfinx_imports_after_the_package():
    assert (
        python("import hdg_helmholtz, dolfinx; print(dolfinx.default_scalar_type.__name__)").stdout
        == "complex128\n"
    )


def test_a_missing_dolfinx_gets_its_remedy():
    hidden = "import sys; sys.modules['dolfinx'] = None; "
    said = python(hidden + "from hdg_helmholtz.cli.main import main; sys.exit(main(['info', 'a.msh']))")
    assert said.returncode == 1
    assert said.stderr.count("\n") == 1
    assert 'pip install "hdg-helmholtz[dolfinx]"' in said.stderr


def test_a_solve_needs_no_compiler_and_no_cache(tmp_path):
    said = python("import hdg_helmholtz as hdg; " + SOLVE, CC="/no/compiler", XDG_CACHE_HOME=str(tmp_path))
    assert 0 < float(said.stdout) < 1e-3
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.parametrize("version", ["0.10.0", "0.12.0", "0.12.0.dev0", "0.110.0", "1.11.0", "unknown"])
def test_other_series_of_dolfinx_are_refused(version, monkeypatch):
    monkeypatch.setattr("dolfinx.__version__", version)
    with pytest.raises(ImportError, match=f"needs DOLFINx 0.11, and found {version}"):
        runtime.require_dolfinx.__wrapped__()


@pytest.mark.parametrize("version", ["0.11.0", "0.11.0.post0", "0.11.2.dev0"])
def test_the_whole_tested_series_is_admitted(version, monkeypatch):
    monkeypatch.setattr("dolfinx.__version__", version)
    runtime.require_dolfinx.__wrapped__()


def test_imports_point_only_backwards():
    order = [
        "geometry",
        "model",
        "discretization",
        "outputs",
        "estimation",
        "reduction",
        "adaptivity",
        "results",
        "cli",
    ]
    root = Path(hdg.__file__).parent
    assert {path.parent.name for path in root.glob("*/__init__.py")} == set(order)
    for position, folder in enumerate(order):
        text = "".join(path.read_text() for path in (root / folder).rglob("*.py"))
        imported = set(re.findall(r"(?:from|import) hdg_helmholtz(?:\.| import )(\w+)", text))
        assert folder in imported
        assert not imported & set(order[position + 1 :]), folder


def test_every_public_name_loads():
    assert len(hdg.__all__) > 40
    assert python("import hdg_helmholtz as hdg; [getattr(hdg, name) for name in hdg.__all__]").returncode == 0

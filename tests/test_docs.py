"""The code in the manual runs as it stands, and the tutorial's report works in a browser."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import cases
import pytest
from command_cases import table

from hdg_helmholtz.cli.main import main

pytestmark = pytest.mark.serial

ROOT = cases.HERE.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
POINTER = """<script>onload = () => {
const svg = document.querySelector(".chart svg"), box = svg.getBoundingClientRect();
svg.dispatchEvent(new PointerEvent("pointermove", {clientX: box.right - 1}));
const output = document.querySelector(".chart output");
document.title = JSON.stringify([
  getComputedStyle(output).visibility, output.textContent, [...document.images].map((i) => i.naturalWidth),
]);
}</script>"""


@pytest.fixture(autouse=True)
def beside_the_demos(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "demos", tmp_path / "demos", ignore=shutil.ignore_patterns("results"))
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def having(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


def output_of(command):
    environment = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    }
    done = subprocess.run(command, capture_output=True, text=True, timeout=280, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


@having("python")
def test_the_python_of_a_page_runs_from_top_to_bottom(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    output_of([*cases.mpirun(2), "-W", "error::UserWarning", "page.py"])


@having("toml")
def test_each_case_and_each_part_of_one_is_valid(page):
    """A part takes the place of its keys in the last whole case before it, or in the tutorial's."""
    whole = tomllib.loads(blocks(TUTORIAL, "toml")[0])
    for case in map(tomllib.loads, blocks(page, "toml")):
        whole = case if {"mesh", "boundary"} <= case.keys() else whole
        Path("case.toml").write_text(
            "\n".join(f"{key} = {as_toml(item)}" for key, item in (whole | case).items())
        )
        assert main(["check", "case.toml"]) == 0, case


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text())
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


def test_the_tutorial_leads_to_a_report_that_works_in_a_browser():
    for line in "".join(blocks(TUTORIAL, "sh")).splitlines():
        if " check " in line:  # By now the reader has edited the case.
            Path("case.toml").write_text(blocks(TUTORIAL, "toml")[0])
        said = output_of(shlex.split(line, comments=True))
    for name, level in re.findall(r"level, (\w+): highest ([\d.]+)", blocks(TUTORIAL, "text")[-1]):
        assert float(re.search(rf"{name}: highest ([\d.]+)", said)[1]) == pytest.approx(float(level), abs=0.1)

    # The report is alone in its folder, and a script moves the pointer to the right end of its first chart.
    Path("sent.html").write_text(Path("results/report.html").read_text() + POINTER)
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser, "This test needs Chromium."
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync dump-dom"
    )
    flags += " disable-component-update user-data-dir=profile" + " no-sandbox" * (os.geteuid() == 0)
    page = output_of(
        [browser, *(f"--{flag}" for flag in flags.split()), Path("sent.html").absolute().as_uri()]
    )
    visibility, text, widths = json.loads(html.unescape(re.search(r"<title>(.*)</title>", page)[1]))
    last = table("probes.csv")[-1]
    assert visibility == "visible"
    assert re.search(rf"{last['name']}: {float(last['spl_db']):.2f} ± 0\.\d\d dB at 200 Hz", text)
    assert len(widths) == 4
    assert min(widths) > 500

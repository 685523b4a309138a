"""A case file, and how the tests of the command run one and read its results."""

import csv
import json
from pathlib import Path

import cases
import numpy as np

from hdg_helmholtz.cli.main import main

DEMOS = cases.HERE.parent / "demos"

# A plane wave along x, with its own data on the whole boundary.
CASE = """
mesh = "bend.msh"
frequency = 200

[[medium]]
speed = 343
density = 1.2

[[boundary]]
where = "inlet"
type = "dirichlet"
value = "2 + 1j"

[[boundary]]
type = "robin"
value = "(2 + i) * exp(-i * omega / 343 * x) * i * omega / 343 * (1 - nx) / 1.2"

[solver]
degree = 5

[output]
probes = [[1.5, 0.3]]
pictures = false
"""


def run(text=CASE, *flags, command="run"):
    Path("case.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return main([command, "case.toml", *flags])


def table(name, folder="results"):
    with open(Path(folder, name), newline="") as file:
        return list(csv.DictReader(file))


def probed(folder="results"):
    return np.array([float(row["real"]) + 1j * float(row["imag"]) for row in table("probes.csv", folder)])


def summary():
    return json.loads(Path("results/summary.json").read_text())


def under_mpirun(ranks, *arguments):
    return [*cases.mpirun(ranks), "-m", "hdg_helmholtz", *arguments]

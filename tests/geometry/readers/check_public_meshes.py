"""Public meshes match their manifest. `make test-meshes PUBLIC_MESHES=folder` runs this file."""

import csv
import math
import os
import re
import warnings
from pathlib import Path

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg

FOLDER = Path(os.environ.get("PUBLIC_MESHES", cases.HERE.parents[1] / "shared" / "meshes"))
with (FOLDER / "manifest.tsv").open(encoding="utf-8") as manifest:
    ROWS = {row["file"]: row for row in csv.DictReader(manifest, delimiter="\t", quoting=csv.QUOTE_NONE)}
REFUSED = [name for name in ROWS if name.startswith("refuse_")]
READABLE = [name for name in ROWS if name not in REFUSED]

# Sizes of regions and of boundaries, where the manifest gives them in the format's own terms.
GROUPS = {
    "ngsolve_pml_cavity.vol.gz": ({"inner": 1110, "pml": 1128}, {1: 72, 2: 50, 3: 76}),
    "sfepy_unit_ball.mesh": ({1: 1110}, {}),
    "sfepy_abaqus_tet.inp": ({"MAT1": 9, "MAT2": 5, "EB1": 14}, {"NS1": 6}),
    "skfem_step.vtu": ({"domain": 4218}, {"ceiling": 180, "inlet": 5, "floor": 185}),
}
WARNINGS = {"bempp_screen_xz_bin22.msh": "x-z plane"}


def expected_groups(name):
    if name in GROUPS:
        return GROUPS[name]
    row = ROWS[name]
    column = next(value for key, value in row.items() if key.startswith("groups"))
    found = re.findall(r'(\d)D:(\d+)(?:="(.*?)")?\((\d+)\)', column)
    dim = int(row["dimension"][0])
    return tuple(
        {title or int(tag): int(n) for d, tag, title, n in found if int(d) == k} for k in (dim, dim - 1)
    )


@pytest.mark.parametrize("name", READABLE)
def test_it_matches_the_manifest_and_solves(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        row, domain = ROWS[name], hdg.read_mesh(FOLDER / name)
    if name in WARNINGS:
        (warning,) = caught
        assert WARNINGS[name] in str(warning.message)
    else:
        assert caught == []
    dim, corners, total = int(row["dimension"][0]), domain.cells.vertices, cases.COMM.allreduce
    measure = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / math.factorial(dim)
    assert total(len(corners)) == int(row["n_cells_distinct"])
    assert total(measure) == pytest.approx(float(row["total_measure_straight"]), rel=1e-8)
    sizes = [
        {key: total(len(own)) for key, own in groups.items()}
        for groups in (domain.regions, domain.boundaries)
    ]
    assert tuple(sizes) == expected_groups(name)

    omega = 2 / domain.extent
    wave = hdg.exact.plane_wave(omega, cases.DIRECTION[dim])
    problem = hdg.Problem(domain, omega, boundary=hdg.Robin(value=wave.robin(omega)))
    assert cases.errors_of(problem, wave, 2)[1].relative < 3e-3


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(name):
    with pytest.raises(hdg.InputError, match="surface mesh" if "surface" in name else "has quadrilateral"):
        hdg.read_mesh(FOLDER / name)


def test_the_curved_sphere_adapts_and_keeps_its_volume():
    problem = hdg.Problem(
        hdg.read_mesh(FOLDER / "skfem_sphere_tet10.msh"), 5.0, source=1, boundary=hdg.Robin()
    )
    steps = list(hdg.adapt(problem, 2, max_steps=4))
    volumes = [cases.measure(step.solution.problem.domain) for step in steps]
    assert volumes == pytest.approx([volumes[0]] * 4, rel=1e-13)
    assert volumes[0] == pytest.approx(np.pi / 6, rel=1e-3)
    assert steps[-1].estimate.eta < 0.7 * steps[0].estimate.eta

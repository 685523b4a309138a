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
from hdg_helmholtz.cli.inspection import size_and_centre

FOLDER = Path(os.environ.get("PUBLIC_MESHES", cases.HERE.parents[1] / "shared" / "meshes"))
SHAPES = FOLDER.with_name("geometry")


def manifest_of(folder):
    with (folder / "manifest.tsv").open(encoding="utf-8") as manifest:
        return {row["file"]: row for row in csv.DictReader(manifest, delimiter="\t", quoting=csv.QUOTE_NONE)}


ROWS = manifest_of(FOLDER)
READABLE = [name for name in ROWS if not name.startswith("refuse_")]
MEASURES = {SHAPES / name: float(row["measure_in_file_units"]) for name, row in manifest_of(SHAPES).items()}
MEASURES[FOLDER / "refuse_skfem_mixed_tri_quad.msh"] = 0.3864440765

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
    assert error_of_a_wave(domain) < 3e-3


def error_of_a_wave(domain):
    omega = 2 / domain.extent
    wave = hdg.exact.plane_wave(omega, cases.DIRECTION[domain.cells.dim])
    problem = hdg.Problem(domain, omega, boundary=hdg.Robin(value=wave.robin(omega)))
    return cases.errors_of(problem, wave, 2)[1].relative


@pytest.mark.parametrize("path", MEASURES, ids=lambda path: path.name)
def test_it_has_its_measure_and_solves(path):
    domain = hdg.read_mesh(path, scale=1)
    assert cases.measure(domain) == pytest.approx(MEASURES[path], rel=0.01 if domain.gap else 1e-7, abs=0)
    assert error_of_a_wave(domain) < 0.01


def test_the_surface_of_a_rib_cage_is_filled():
    domain = hdg.read_mesh(FOLDER / (name := "refuse_optimus_ribcage_surface.msh"), scale=1)
    area, _ = size_and_centre(domain, domain.cells.exterior)
    assert area == pytest.approx(float(ROWS[name]["total_measure_straight"]), rel=1e-8)


def test_the_curved_sphere_adapts_and_keeps_its_volume():
    problem = hdg.Problem(
        hdg.read_mesh(FOLDER / "skfem_sphere_tet10.msh"), 5.0, source=1, boundary=hdg.Robin()
    )
    steps = list(hdg.adapt(problem, 2, max_steps=4))
    volumes = [cases.measure(step.solution.problem.domain) for step in steps]
    assert volumes == pytest.approx([volumes[0]] * 4, rel=1e-13)
    assert volumes[0] == pytest.approx(np.pi / 6, rel=1e-3)
    assert steps[-1].estimate.eta < 0.7 * steps[0].estimate.eta

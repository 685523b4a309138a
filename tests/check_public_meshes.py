"""Public meshes against their manifest: `PUBLIC_MESHES=folder pytest tests/check_public_meshes.py`."""

import csv
import math
import os
import re
from pathlib import Path

import numpy as np
import pytest

from hdg_helmholtz import InputError
from hdg_helmholtz.geometry.readers import read_arrays

FOLDER = Path(os.environ.get("PUBLIC_MESHES", Path(__file__).parents[2] / "shared" / "meshes"))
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
def test_arrays_match_the_manifest(name):
    row, mesh = ROWS[name], read_arrays(FOLDER / name)
    dim = int(row["dimension"][0])
    corners = mesh.points[mesh.cells[:, : dim + 1]]
    measure = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / math.factorial(dim)
    assert len(mesh.cells) == int(row["n_cells_distinct"])
    assert measure == pytest.approx(float(row["total_measure_straight"]), rel=1e-8)
    sizes = tuple(
        {key: len(rows) for key, rows in groups.items()} for groups in (mesh.regions, mesh.boundaries)
    )
    assert sizes == expected_groups(name)
    assert [WARNINGS.get(name, "no warning") in text for text in mesh.warnings] == [True] * (name in WARNINGS)


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(name):
    with pytest.raises(InputError, match="surface mesh" if "surface" in name else "has quadrilateral"):
        read_arrays(FOLDER / name)

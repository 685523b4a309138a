"""The files in `data`, as their programs wrote them. Netgen's own loader gave the counts of its files."""

import gzip

import cases
import numpy as np
import pytest

from hdg_helmholtz import InputError
from hdg_helmholtz.geometry.readers import read_arrays

pytestmark = pytest.mark.serial

DATA = cases.HERE / "data"
SAMPLES = {
    "netgen_2608_2d.vol": (76, {"air": 26, "foam": 50}, {"inlet": 3, "outlet": 3, "wall": 9, "wall2": 14}),
    "netgen_2608_3d.vol": (51, {"air": 23, "foam": 28}, {"inlet": 6, "outlet": 6, "wall": 30, "wall2": 32}),
    "netgen_2608_descriptors.vol": (2, {"air": 1, "foam": 1}, {"inlet": 1, "wall": 3}),
    "netgen_2608_ball.vol.gz": (7, {"air": 7}, {"rim": 12}),
    "netgen_2608_disc.vol.gz": (6, {"air": 6}, {"rim": 6}),
    "netgen_2604_disc.vol.gz": (6, {"air": 6}, {"rim": 6}),
    "gen.inp": (32, {"FOAM": 16}, {}),
    "same_name.inp": (32, {"Part-1-1.Set-1": 16, "Set-1": 4}, {"Set-1": 4}),
    "cae_edge_set.inp": (32, {"inlet": 4}, {"inlet": 4}),
    "nset_from_elset.inp": (32, {}, {"e": 1, "in": 1}),
    "combine.inp": (32, {}, {"a": 1, "b": 1, "c": 2}),
    "asi2d2.inp": (32, {}, {"e": 1}),
    "d_exponent.inp": (32, {}, {}),
    "dolfinx.vtu": (18, {}, {}),
    "lz4.vtu": (117, {1: 117}, {2: 23}),
    "o2.xdmf": (117, {1: 117}, {2: 23}),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_cells_and_groups(name):
    mesh = read_arrays(DATA / name)
    sizes = [{key: len(rows) for key, rows in groups.items()} for groups in (mesh.regions, mesh.boundaries)]
    assert (len(mesh.cells), *sizes) == SAMPLES[name]
    assert mesh.warnings == []


@pytest.mark.parametrize("name", ["netgen_2608_2d.vol", "netgen_2608_3d.vol"])
def test_netgen_groups_lie_where_they_were_drawn(tmp_path, name):
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress((DATA / name).read_bytes()))
    mesh = read_arrays(tmp_path / "a.vol.gz")
    x = mesh.points[:, 0]
    assert x[mesh.boundaries["inlet"]] == pytest.approx(0)
    assert x[mesh.boundaries["outlet"]] == pytest.approx(x.max())
    assert x[mesh.cells[mesh.regions["air"]]].max() == pytest.approx(1)


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith("disc.vol.gz")])
def test_second_order_triangles_of_netgen_follow_the_circle(name):
    mesh = read_arrays(DATA / name)
    x = mesh.points[mesh.cells]
    midpoints = x[:, [(1, 2), (0, 2), (0, 1)]].mean(axis=2)
    # Only the six sides of the hexagon bulge, each by the sagitta of 60 degrees.
    bulges = np.sort(np.linalg.norm(x[:, 3:] - midpoints, axis=2).ravel())
    assert bulges == pytest.approx([0] * 12 + [1 - np.cos(np.pi / 6)] * 6, abs=1e-3)


def test_fortran_exponents():
    assert set(read_arrays(DATA / "d_exponent.inp").points[:, 0]) == {0, 0.25, 0.5, 0.75, 1}


def test_text_without_a_precision_is_double():
    x = read_arrays(DATA / "dolfinx_ascii.xdmf").points[:, 0]
    assert (x.min(), x.max()) == pytest.approx((500000, 500001.1), abs=1e-9, rel=0)


def test_gmsh_files_that_have_lost_something():
    with pytest.raises(InputError, match="only partition 1"):
        read_arrays(DATA / "half_1.msh")
    (warning,) = read_arrays(DATA / "save_all.msh").warnings
    assert "Mesh.SaveAll" in warning

"""What the warnings say of parts that share no nodes is what the solver does with them."""

import numpy as np
import pytest
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI
from test_readers import write

import hdg_helmholtz as hdg

pytestmark = pytest.mark.serial

OMEGA = 2.0


def square_and(path, corners, n):
    """The unit square and a rectangle of n by n boxes, in one file."""
    first = dolfinx_mesh.create_unit_square(MPI.COMM_SELF, 3, 3).geometry
    second = dolfinx_mesh.create_rectangle(MPI.COMM_SELF, np.array(corners, dtype=float), [n, n]).geometry
    cells = np.vstack([first.dofmaps[0], second.dofmaps[0] + len(first.x)])
    return write(path / "a.vtu", np.vstack([first.x, second.x]), triangle=cells)


def field(domain, x):
    """The field along a duct with rigid walls that has the value 1 at x = 0."""
    boundary = [hdg.Dirichlet(lambda x: np.isclose(x[0], 0), 1), hdg.Neumann()]
    solution = hdg.solve(hdg.Problem(domain, OMEGA, boundary=boundary), 6)
    return hdg.probe(solution, [[position, 0.45] for position in x])


def standing_wave(x):
    """The field in a duct that is closed at x = 1."""
    return np.cos(OMEGA * (1 - x)) / np.cos(OMEGA)


def test_no_wave_crosses_a_seam(tmp_path):
    with pytest.warns(hdg.AccuracyWarning, match="touch without sharing nodes.*No wave crosses"):
        domain = hdg.read_mesh(square_and(tmp_path, [[1, 0], [2, 1]], 4))
    assert field(domain, [0.9, 1.1]) == pytest.approx([standing_wave(0.9), 0], abs=1e-6)


def test_a_wave_passes_through_a_part_that_overlaps(tmp_path):
    with pytest.warns(hdg.AccuracyWarning, match="overlap without sharing nodes.*passes through"):
        domain = hdg.read_mesh(square_and(tmp_path, [[0.3, 0.1], [0.6, 0.9]], 4))
    assert field(domain, [0.2, 0.9]) == pytest.approx(standing_wave(np.array([0.2, 0.9])), abs=1e-6)


@pytest.mark.parametrize(
    ("corners", "n"), [([[0.34, 0.35], [0.36, 0.37]], 8), ([[0, 0], [1, 1]], 3)], ids=["tiny", "twice"]
)
def test_overlaps_that_are_easily_missed(tmp_path, corners, n):
    with pytest.warns(hdg.AccuracyWarning, match="overlap without sharing nodes"):
        hdg.read_mesh(square_and(tmp_path, corners, n))

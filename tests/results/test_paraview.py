"""VTK finds the right field in the files for ParaView."""

from xml.etree import ElementTree

import cases
import numpy as np
import pytest
import pyvista
from solved_cases import cubic, scattering, with_degrees

import hdg_helmholtz as hdg

COMM = cases.COMM


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("make", [cubic, with_degrees])
def test_vtk_interpolates_the_file_at_full_order(make, dim, folder):
    estimate, exact = make(dim)
    hdg.write_vtu(estimate, folder / "field.vtu")
    grid = pyvista.read(folder / "field.vtu")
    for cell in map(grid.GetCell, range(grid.n_cells)):
        weights, x, nodes = np.zeros(cell.GetNumberOfPoints()), np.zeros(3), cell.GetPointIds()
        cell.EvaluateLocation(pyvista._vtk.reference(0), [0.13, 0.31, 0.22 if dim == 3 else 0], x, weights)
        own = [nodes.GetId(i) for i in range(len(weights))]
        assert weights @ (grid["nu_real"] + 1j * grid["nu_imag"])[own] == pytest.approx(exact.u(x), abs=1e-11)
        assert weights @ grid["q_real"][own] == pytest.approx(-exact.grad_u(x).real.ravel(), abs=1e-10)
    sizes = grid.compute_cell_sizes()["Area" if dim == 2 else "Volume"]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(1)
    assert grid['region <a & "b">'].sum() == COMM.allreduce(
        len(estimate.solution.problem.domain.regions['<a & "b">'])
    )
    assert ElementTree.parse(folder / "field.vtu").getroot().tag == "VTKFile"
    assert set(grid["degree"]) == ({3} if make is cubic else {3, 4, 5})
    again = hdg.read_mesh(folder / "field.vtu")
    assert (again.cells.global_count, set(again.regions)) == (grid.n_cells, {'<a & "b">', 7})
    assert again.cells.facet_map.size_global == estimate.solution.problem.domain.cells.facet_map.size_global


def test_a_curved_file_holds_both_fields(folder):
    hdg.write_vtu(estimate := scattering(), folder / "field.vtu", scattered=True)
    grid = pyvista.read(folder / "field.vtu")
    assert grid["nu_real"] - grid["scattered_real"] == pytest.approx(np.cos(2 * grid.points[:, 0]), abs=1e-12)
    assert np.linalg.norm(grid["indicators"]) == pytest.approx(estimate.eta)
    assert grid.compute_cell_sizes()["Area"].sum() == pytest.approx(np.pi * 2.5**2, rel=2e-3)

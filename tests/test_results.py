"""Probes, files and pictures."""

import csv
import json
import zipfile
from xml.etree import ElementTree

import cases
import known_cases
import numpy as np
import pytest
import pyvista
from matplotlib.image import imread
from mpi4py import MPI

import hdg_helmholtz as hdg

COMM = cases.COMM
POINTS = np.random.default_rng(1).uniform(0.02, 0.98, (20, 3))


def cubic(dim):
    """An estimate whose nu and q_h are exact."""
    names = {'<a & "b">': lambda x: x[0] < 0.5, 7: lambda x: x[1] < 0.5}
    problem, exact = cases.polynomial(cases.distorted(dim, 2), 2.0, 3)
    domain = hdg.Domain(
        problem.domain.mesh, regions=names, boundaries={"wände": lambda x: np.isclose(x[0], 1)}
    )
    return hdg.estimate(hdg.solve(problem.replace(domain=domain), 3)), exact


def scattering():
    problem = known_cases.scatterer(2, "fluid", 2.0, size=1, order=3)[0]
    return hdg.estimate(hdg.solve(problem.replace(source=hdg.PointSource((1.2, 0.3))), 2))


@pytest.mark.parametrize("dim", [2, 3])
def test_probes(dim):
    estimate, exact = cubic(dim)
    x = np.vstack([POINTS, [0, 0, 0], [1, 1, 1], [0.5, 1, 0.5]])
    for field in estimate, estimate.nu, estimate.solution:
        assert hdg.probe(field, x[:, :dim]) == pytest.approx(exact.u(x.T), abs=1e-12)
    assert hdg.probe(estimate.solution.q, x[:, :dim]) == pytest.approx(-exact.grad_u(x.T)[:dim].T, abs=1e-11)
    assert hdg.probe(estimate, []).shape == (0,)


def test_the_trace_is_an_ordinary_function():
    estimate, exact = cubic(3)
    trace = estimate.solution.trace
    assert trace.x.array == pytest.approx(
        exact.u(trace.function_space.tabulate_dof_coordinates().T), abs=1e-12
    )


def test_probes_where_the_field_means_nothing():
    estimate = scattering()
    with pytest.warns(hdg.AccuracyWarning, match="inside a PML"):
        hdg.probe(estimate, [2, 0])
    with pytest.raises(hdg.InputError, match="infinite"):
        hdg.probe(estimate, [1.2, 0.3])


@pytest.mark.parametrize("dim", [2, 3])
def test_vtk_interpolates_the_file_at_full_order(dim, folder):
    estimate, exact = cubic(dim)
    hdg.write_vtu(estimate, folder / "field.vtu")
    grid = pyvista.read(folder / "field.vtu")
    for cell in map(grid.GetCell, range(grid.n_cells)):
        weights, x, nodes = np.zeros(cell.GetNumberOfPoints()), np.zeros(3), cell.GetPointIds()
        cell.EvaluateLocation(pyvista._vtk.reference(0), [0.13, 0.31, 0.22 * (dim == 3)], x, weights)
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


def test_a_curved_file_holds_both_fields(folder):
    hdg.write_vtu(estimate := scattering(), folder / "field.vtu", scattered=True)
    grid = pyvista.read(folder / "field.vtu")
    assert grid["nu_real"] - grid["scattered_real"] == pytest.approx(np.cos(2 * grid.points[:, 0]), abs=1e-12)
    assert np.linalg.norm(grid["indicators"]) == pytest.approx(estimate.eta)
    assert grid.compute_cell_sizes()["Area"].sum() == pytest.approx(np.pi * 2.5**2, rel=2e-3)


@pytest.mark.parametrize("make", [scattering, lambda: cubic(3)[0], lambda: cubic(2)[0].solution])
def test_a_saved_solution_loads_on_any_number_of_ranks(make, folder):
    field = make()
    domain = getattr(field, "solution", field).problem.domain
    x = POINTS[:, : domain.mesh.topology.dim]
    expected, sizes = (
        hdg.probe(field, x, scattered=True),
        {k: COMM.allreduce(len(v)) for k, v in domain.boundaries.items()},
    )
    hdg.save(field, folder / "many.npz", notes={"who": "Zoë"})
    alone = hdg.load(folder / "many.npz", MPI.COMM_SELF)
    hdg.save(alone, folder / f"one{COMM.rank}.npz")
    COMM.barrier()
    for loaded in alone, hdg.load(folder / "many.npz"), hdg.load(folder / "one0.npz"):
        assert hdg.probe(loaded, x, scattered=True) == pytest.approx(expected, abs=1e-12)
        assert {
            key: loaded.domain.comm.allreduce(len(v)) for key, v in loaded.domain.boundaries.items()
        } == sizes
        assert loaded.notes == {"who": "Zoë"}


def test_files_of_format_1_open():
    """Written on 2 ranks: a hard cylinder of radius 1 at k = 1, to a tolerance of 0.01."""
    loaded, x = hdg.load(cases.HERE / "stored" / "solution_v1.npz"), np.array([[1.2, 0.1, 0], [-0.3, 1.1, 0]])
    when_written = [-0.375825640394547 - 0.807226162961828j, 1.182196501038384 + 0.710716630503472j]
    assert hdg.probe(loaded, x) == pytest.approx(when_written, abs=1e-13)
    assert hdg.probe(loaded, x) == pytest.approx(hdg.exact.cylinder(1, 1).u(x.T), abs=0.01)
    assert hdg.probe(loaded.q, x) == pytest.approx(-hdg.exact.cylinder(1, 1).grad_u(x.T)[:2].T, abs=2e-2)
    assert (set(loaded.domain.boundaries), loaded.omega) == ({"inner", "interface 1", "outer"}, 1)
    assert 0 < loaded.error < 0.01


@pytest.mark.serial
def test_damaged_and_future_files(folder):
    hdg.save(cubic(2)[0], path := folder / "a.npz")
    whole = path.read_bytes()
    for content in whole[:-100], whole[:300] + b"x" + whole[301:], b"":
        path.write_bytes(content)
        with pytest.raises(hdg.InputError, match="damaged"):
            hdg.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "hdg-helmholtz solution", "version": 99}))
    with pytest.raises(hdg.InputError, match="Upgrade"):
        hdg.load(path)


@pytest.mark.parametrize("write", [hdg.save, hdg.write_vtu])
def test_a_full_disk_leaves_the_old_file(write, folder):
    estimate, path = cubic(2)[0], folder / "field"
    write(estimate, path)
    before = path.read_bytes()
    if COMM.rank == 0:
        (folder / ".field.partial").symlink_to("/dev/full")
    with pytest.raises(hdg.InputError, match="No space left"):
        write(estimate, path)
    COMM.barrier()
    assert path.read_bytes() == before
    assert list(folder.iterdir()) == [path]


def test_text_stays_text_in_tables(folder):
    hdg.write_csv(
        [{"name": "=1+1", "value": -1.5}, {"name": 'a,"b"\n', "value": float("nan")}], folder / "t.csv"
    )
    with (folder / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["name", "value"], ["'=1+1", "-1.5"], ['a,"b"\n', ""]]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.many_steps
def test_a_picture_shows_the_field(dim, folder):
    estimate, exact = cubic(dim)
    picture = hdg.plots.field(estimate, folder / "field.png", plane=("z", 0.3))
    pixels = picture.axes[0].images[0].get_array()
    y, x = (np.indices(pixels.shape).reshape(2, -1) + 0.5) / len(pixels)
    assert np.abs(pixels.ravel() - exact.u(np.array([x, y, 0.3 + 0 * x])).real).max() < 1e-11
    assert imread(folder / "field.png").std() > 0.05
    assert picture._repr_png_().startswith(b"\x89PNG")

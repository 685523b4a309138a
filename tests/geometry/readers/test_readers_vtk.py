"""VTU and XDMF files as VTK, DOLFINx, meshio and this package write them."""

import basix
import cases
import meshio
import numpy as np
import pytest
import pyvista
import ufl
from basix.ufl import element
from dolfinx import io, mesh as dolfinx_mesh
from mpi4py import MPI
from test_readers import LINES, POINTS, SIDES, TRIANGLES, midpoints, regions, write
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import hdg_helmholtz as hdg
from hdg_helmholtz.geometry.readers import read_arrays

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
@pytest.mark.parametrize(("header", "order"), [("UInt32", "BigEndian"), ("UInt64", "LittleEndian")])
def test_each_encoding_of_vtk(tmp_path, compressor, mode, header, order):
    grid = pyvista.UnstructuredGrid([2, 0, 1, 3, 0, 1, 2, 3, 0, 2, 3, 2, 1, 2], [3, 5, 5, 3], POINTS)
    grid.cell_data["tag"] = [1, 3, 4, 2]
    grid.cell_data["remark"] = ["a", "b", "c", "d"]
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.SetBlockSize(40)  # So that an array takes several blocks.
    writer.SetEncodeAppendedData(mode != "Raw")
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    getattr(writer, f"SetHeaderTypeTo{header}")()
    getattr(writer, f"SetByteOrderTo{order}")()
    writer.Write()
    mesh = read_arrays(tmp_path / "a.vtu")
    assert (regions(mesh), midpoints(mesh), mesh.warnings) == ({3: [0], 4: [1]}, SIDES, [])


def test_what_is_not_supported_is_named(tmp_path):
    path = write(tmp_path / "a.vtu", triangle=TRIANGLES)
    path.write_text(path.read_text().replace("ZLib", "Zstd"))
    with pytest.raises(hdg.InputError, match="vtkZstdDataCompressor is not supported"):
        read_arrays(path)
    with pytest.raises(hdg.InputError, match="has polygon"):
        read_arrays(write(tmp_path / "b.vtu", polygon=[[0, 1, 2, 3, 0]]))


def test_a_piece_of_a_parallel_file_is_noticed(tmp_path):
    path = write(tmp_path / "a_p0.vtu", triangle=TRIANGLES)
    (tmp_path / "a.pvtu").write_text('<Piece Source="a_p0.vtu"/><Piece Source="a_p1.vtu"/>')
    assert "one piece" in read_arrays(path).warnings[0]


@pytest.mark.parametrize("name", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("suffix", [".xdmf", ".vtu"])
def test_curved_cells_of_dolfinx(tmp_path, name, order, suffix):
    dim = len(basix.topology(basix.CellType[name])) - 1
    shape = element("Lagrange", name, order, basix.LagrangeVariant.equispaced, shape=(dim,))
    x = shape.basix_element.points + 0.1 * shape.basix_element.points[:, ::-1] ** 2
    cell = dolfinx_mesh.create_mesh(MPI.COMM_SELF, np.arange(len(x))[None], ufl.Mesh(shape), x)
    if suffix == ".vtu":
        with io.VTKFile(cell.comm, tmp_path / "a.pvd", "w") as file:
            file.write_mesh(cell)
    else:
        with io.XDMFFile(cell.comm, tmp_path / "a.xdmf", "w", io.XDMFFile.Encoding.ASCII) as file:
            file.write_mesh(cell)
    (path,) = tmp_path.rglob(f"*{suffix}")
    mesh = read_arrays(path)
    # The map is quadratic, so a VTU file may come back at that order.
    X = basix.create_element(
        basix.ElementFamily.P, basix.CellType[name], 2 if suffix == ".vtu" else order, shape.lagrange_variant
    ).points
    np.testing.assert_allclose(mesh.points[mesh.cells[0]], X + 0.1 * X[:, ::-1] ** 2, atol=1e-14)
    assert mesh.warnings == []


@pytest.mark.parametrize("storage", ["XML", "Binary", "HDF"])
def test_a_mixed_topology_with_points(tmp_path, storage):
    cells = [("vertex", [[0], [3]]), ("line", LINES), ("triangle", TRIANGLES)]
    source = meshio.Mesh(POINTS, cells, cell_data={"tag": [[8, 9], [1, 2], [3, 4]]})
    meshio.write(tmp_path / "a.xdmf", source, data_format=storage)
    mesh = read_arrays(tmp_path / "a.xdmf")
    assert (regions(mesh), midpoints(mesh)) == ({3: [0], 4: [1]}, SIDES)


@pytest.mark.parametrize(
    ("shape", "order", "degree"), [("disc", 1, 1), ("disc", 3, 9), ("disc", 6, 2), ("ball", 2, 3)]
)
def test_our_own_field_is_its_mesh(tmp_path, shape, order, degree):
    domain = getattr(hdg.shapes, shape)([0.5, 1.0], size=1.0, order=order)
    solution = hdg.solve(hdg.Problem(domain, 1.0, source=1, boundary=hdg.Robin()), degree)
    hdg.write_vtu(hdg.estimate(solution), tmp_path / "field.vtu")
    again = hdg.read_mesh(tmp_path / "field.vtu")
    assert again.cells.geometric_order == order
    assert again.cells.exterior.sum() == domain.cells.exterior.sum()
    assert len(domain.regions) == 2
    assert {key: len(cells) for key, cells in again.regions.items()} == {
        key: len(cells) for key, cells in domain.regions.items()
    }
    other = hdg.solve(hdg.Problem(again, 1.0, source=1, boundary=hdg.Robin()), degree)
    point = [[0.11, 0.62, 0.0][: domain.cells.dim]]
    assert hdg.probe(other, point) == pytest.approx(hdg.probe(solution, point), rel=1e-4)


def test_our_own_field_keeps_a_wall_of_no_thickness(tmp_path):
    """Two triangles lie side by side without sharing a vertex, so all six edges are boundary."""
    points = np.array([[0.0, 0], [1, 0], [0, 1], [1, 0], [0, 1], [1, 1]])
    problem = hdg.Problem(
        cases.mesh_of(points, np.arange(6).reshape(2, 3)), 1.0, source=1, boundary=hdg.Robin()
    )
    hdg.write_vtu(hdg.solve(problem, 2), tmp_path / "field.vtu")
    with pytest.warns(hdg.AccuracyWarning, match="touch"):
        assert hdg.read_mesh(tmp_path / "field.vtu").cells.exterior.sum() == 6

"""CAD files and closed surfaces, against the volumes and the areas of their shapes."""

import re
from unittest.mock import Mock

import cases
import gmsh
import numpy as np
import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz.cli.inspection import size_and_centre
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.geometry.readers import cad, gmsh_process

pytestmark = pytest.mark.serial

occ = gmsh.model.occ
CYLINDER = np.pi * 20**2 * 80


@pytest.fixture
def saved(tmp_path):
    """Writes what has been drawn, in millimetres."""

    def save(name):
        occ.synchronize()
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield save
    gmsh.finalize()


def box_and_cylinder():
    occ.addBox(0, 0, 0, 100, 100, 100)
    occ.addCylinder(100, 50, 50, 80, 0, 0, 20)


def area(domain, key):
    return size_and_centre(domain, domain.facet_mask(key))[0]


def edited(path, *changes):
    text = path.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    path.write_text(text)
    return path


@pytest.mark.parametrize(("name", "scale"), [("a.step", None), ("a.iges", None), ("a.brep", 1e-3)])
def test_touching_solids_are_joined_and_come_in_metres(saved, name, scale):
    box_and_cylinder()
    domain = hdg.read_mesh(saved(name), scale=scale)
    assert list(domain.regions) == [1, 2]
    assert 1e9 * cases.measure(domain) == pytest.approx(1e6 + CYLINDER, rel=5e-4)
    outside = size_and_centre(domain, domain.cells.exterior)[0]
    assert 1e6 * outside == pytest.approx(6e4 + 2 * np.pi * 20 * 80, rel=1e-3)
    assert domain.cells.global_count < 1000


def test_the_distance_from_the_shape_is_that_of_the_mesh(saved):
    occ.addSphere(0, 0, 0, 100)
    coarse, fine = (hdg.read_mesh(saved("a.step"), size=size) for size in (None, 0.03))
    for domain in coarse, fine:
        radii = [
            np.linalg.norm(each.x, axis=0) for each in facet_points(domain.cells, 9, domain.cells.exterior)
        ]
        assert domain.gap == pytest.approx(max(abs(each - 0.1).max() for each in radii), rel=0.3)
    assert fine.gap < coarse.gap / 5 < 2e-4


def test_names_become_groups_however_windows_saved_the_file(saved):
    box_and_cylinder()
    names = (
        ("ADVANCED_FACE(''", r"ADVANCED_FACE('T\X2\00FC\X0\r; ''A'''"),
        ("SOLID_BREP(''", "SOLID_BREP('box'"),
    )
    path = edited(saved("a.step"), *names)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    inside, outside = (hdg.read_mesh(path, fluid=fluid) for fluid in ("inside", "outside"))
    assert size_and_centre(inside, inside.cell_mask("box"))[0] == pytest.approx(1e-3)
    assert [area(each, "Tür; 'A'") for each in (inside, outside)] == pytest.approx([0.01, 0.01])
    assert area(outside, "box") == pytest.approx(0.06 - np.pi * 0.02**2, rel=1e-3)
    assert area(outside, "open") == pytest.approx(2 * 0.19**2 + 4 * 0.19 * 0.27)
    assert 1e9 * cases.measure(outside) == pytest.approx(270 * 190**2 - 1e6 - CYLINDER, rel=1e-3)


def test_a_brep_file_may_have_the_lines_that_opencascades_own_program_adds(saved):
    occ.addBox(0, 0, 0, 4, 3, 2)
    path = saved("a.brep")
    path.write_text(f"DBRep_DrawableShape\n{path.read_text()}\n0\n\n")
    assert cases.measure(hdg.read_mesh(path)) == pytest.approx(24)


def test_a_mesh_of_many_cells_and_the_right_volume_is_not_made_again(saved, monkeypatch):
    """The holes are too small for the first attempt to follow them closely."""
    holes = [(3, occ.addCylinder(20 + 40 * i, 50, 0, 0, 0, 100, 1.5)) for i in range(10)]
    occ.cut([(3, occ.addBox(0, 0, 0, 400, 100, 100))], holes)
    monkeypatch.setattr(gmsh_process, "run", attempts := Mock(wraps=gmsh_process.run))
    with pytest.warns(hdg.AccuracyWarning, match="coarse beside the curved face"):
        domain = hdg.read_mesh(saved("a.step"))
    assert attempts.call_count < len(cad.ATTEMPTS)
    assert 1e9 * cases.measure(domain) == pytest.approx(4e6 - 1000 * np.pi * 1.5**2, rel=1e-3)


def test_a_point_may_lie_on_the_shape_but_not_beyond_it(saved):
    occ.addSphere(0, 0, 0, 1000)
    problem = hdg.Problem(hdg.read_mesh(saved("a.step")), 1.0, boundary=hdg.Dirichlet(value=1))
    *_, refined = hdg.adapt(problem, 2, max_steps=2)
    directions = np.random.default_rng(0).normal(size=(200, 3))
    on_shape = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert hdg.probe(refined, on_shape) == pytest.approx(1, abs=0.01)
    with pytest.raises(hdg.InputError, match="behind a wall"):
        hdg.probe(refined, [0.6, 0.6, 0.58])
    with pytest.raises(hdg.InputError, match=r"point source .* outside the mesh by 0.03"):
        problem.replace(source=hdg.PointSource([1.033, 0, 0]))


def test_a_scale_multiplies_the_files_own_numbers(saved):
    occ.addBox(0, 0, 0, 4, 3, 2)
    path = saved("a.step")
    with pytest.warns(hdg.AccuracyWarning, match="0.00539 m across"):
        assert hdg.read_mesh(path).gap == 0
    assert cases.measure(hdg.read_mesh(path, scale=1)) == pytest.approx(24)
    inch = "CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9002) );\n"
    inch += "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9003);\n"
    inch += "#9002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#9003 = ( LENGTH_UNIT()"
    edited(path, ("LENGTH_UNIT()", inch))
    assert cases.measure(hdg.read_mesh(path)) == pytest.approx(24 * 0.0254**3)
    assert cases.measure(hdg.read_mesh(path, scale=2)) == pytest.approx(24 * 8)


def test_a_sheet_in_a_solid_is_an_inner_group(saved):
    occ.addBox(0, 0, 0, 100, 100, 100)
    for z in 50, 150:
        occ.addDisk(50, 50, z, 30, 30)
    with pytest.warns(hdg.AccuracyWarning, match="1 loose faces"):
        domain = hdg.read_mesh(saved("a.step"))
    inner = domain.facet_mask(list(domain.boundaries)) & ~domain.cells.exterior
    assert size_and_centre(domain, inner)[0] == pytest.approx(np.pi * 0.03**2, rel=1e-3)


def test_a_shell_within_a_shell_is_a_hole_but_a_solid_within_a_solid_is_fluid(saved):
    occ.addBox(0, 0, 0, 400, 300, 200)
    occ.addBox(100, 100, 50, 100, 100, 100)
    assert cases.measure(hdg.read_mesh(saved("a.iges"))) == pytest.approx(0.023)
    with pytest.warns(hdg.AccuracyWarning, match="solids overlap"):
        assert cases.measure(hdg.read_mesh(saved("a.step"))) == pytest.approx(0.024)


def test_a_line_in_a_flat_face_is_an_inner_group(saved):
    occ.addRectangle(0, 0, 0, 400, 300)
    occ.addLine(occ.addPoint(200, 0, 0), occ.addPoint(200, 100, 0))
    domain = hdg.read_mesh(saved("a.step"))
    inner = domain.facet_mask(list(domain.boundaries)) & ~domain.cells.exterior
    assert size_and_centre(domain, inner)[0] == pytest.approx(0.1)


def test_fillets_take_few_cells(saved):
    occ.fillet([occ.addBox(0, 0, 0, 200, 300, 250)], list(range(1, 13)), [5])
    volume, domain = occ.getMass(3, 1), hdg.read_mesh(saved("a.step"))
    assert 1e9 * cases.measure(domain) == pytest.approx(volume, rel=3e-4)
    assert domain.cells.global_count < 3000


@pytest.mark.many_steps
def test_cells_that_cross_are_made_again(saved):
    occ.cut([(3, occ.addSphere(0, 0, 0, 100))], [(3, occ.addSphere(0, 0, 0, 96))])
    volume = 4 / 3 * np.pi * (0.1**3 - 0.096**3)
    assert cases.measure(hdg.read_mesh(saved("a.step"))) == pytest.approx(volume, rel=0.01)


def test_flat_faces_give_a_2d_mesh(saved):
    occ.addDisk(0, 0, 0, 100, 100)
    inside, outside = (
        cases.measure(hdg.read_mesh(saved("a.step"), fluid=each)) for each in ("inside", "outside")
    )
    assert (inside, outside) == pytest.approx((np.pi / 100, 0.09 - np.pi / 100), rel=1e-3)


def test_damaged_shapes_are_refused_with_their_place(saved):
    box_and_cylinder()
    path = edited(saved("a.step"), ("= ADVANCED_FACE", "= NO_FACE"))
    with pytest.raises(hdg.InputError, match=r"is open: 4 edges .* around \(0, "):
        hdg.read_mesh(path)
    occ.remove([(3, 1), (3, 2)])
    occ.remove([(2, 1)])
    with pytest.raises(hdg.InputError, match=r"is open: 4 edges .* around \(0, "):
        hdg.read_mesh(saved("a.iges"))
    for name in "b.step", "b.iges", "b.brep":
        path = saved(name)
        path.write_bytes(path.read_bytes()[:-300])
        with pytest.raises(hdg.InputError, match="truncated"):
            hdg.read_mesh(path)


@pytest.mark.parametrize(
    ("program", "message"),
    [("while True: pass", "did not finish within 1 s"), ("import os; os.abort()", "signal 6")],
)
def test_gmsh_can_neither_hang_nor_crash_the_run(program, message, tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(program)
    monkeypatch.setattr(gmsh_process, "SECONDS", 1 if "while" in program else 30)
    assert message in gmsh_process.run(str(tmp_path / "script.py"), 0)["failure"]


@pytest.mark.parametrize(("name", "binary"), [("a.stl", 0), ("a.stl", 1), ("a.msh", 0), ("a.bdf", 0)])
def test_a_closed_surface_is_filled_around_what_it_holds(saved, name, binary):
    occ.addBox(0, 0, 0, 4, 3, 2)
    occ.addBox(1, 1, 0.5, 1, 1, 1)
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.model.mesh.generate(2)
    domain = hdg.read_mesh(path := saved(name))
    assert cases.measure(domain) == pytest.approx(23)
    assert sorted(area(domain, key) for key in domain.boundaries) == pytest.approx(
        [1] * 6 + [6, 6, 8, 8, 12, 12]
    )
    if binary:
        around = hdg.read_mesh(path, fluid="outside")
        assert (cases.measure(around), area(around, "open")) == pytest.approx((6 * 5 * 4 - 24, 148))


def test_an_open_or_crossing_surface_is_refused_with_its_place(tmp_path):
    corners = "".join(f"v {x + d} {y + d} {z + d}\n" for d in (0, 0.2) for x, y, z in np.eye(4, 3, -1))
    faces = [
        f"f {a + n} {b + n} {c + n}\n"
        for n in (0, 4)
        for a, b, c in [(1, 3, 2), (1, 2, 4), (2, 3, 4), (1, 4, 3)]
    ]
    path = tmp_path / "a.obj"
    path.write_text(corners + "".join(faces[:4]))
    assert cases.measure(hdg.read_mesh(path)) == pytest.approx(1 / 6)
    path.write_text(corners + "".join(faces[:3]))
    with pytest.raises(hdg.InputError, match=r"open at 3 edges, such as that around \(0, "):
        hdg.read_mesh(path)
    path.write_text(corners + "".join(faces))
    with pytest.raises(hdg.InputError, match=r"cross.*around \(0\.\d"):
        hdg.read_mesh(path)


def test_a_script_is_refused_with_the_command_that_meshes_it():
    with pytest.raises(hdg.InputError, match=re.escape("gmsh -3 -order 2")):
        hdg.read_mesh(cases.HERE.parent / "demos" / "meshes" / "room.geo")
    with pytest.raises(hdg.InputError, match="mesh of the fluid already"):
        hdg.read_mesh(cases.HERE.parent / "demos" / "meshes" / "room.msh", fluid="outside")


@pytest.mark.parametrize("name", ["a.unv", "a.vtk", "a.med", "a.msh", "a.inp", "a.bdf"])
def test_hexahedra_and_prisms_are_split_so_that_they_fit(saved, name):
    """Gmsh writes the file. If two cells did not fit, the boundary would be larger than the box's."""
    geo = gmsh.model.geo
    side = geo.extrude([(0, geo.addPoint(0, 0, 0))], 1, 0, 0, [2])[1]
    squares = geo.extrude([side], 0, 1, 0, [2], recombine=True)
    triangles = geo.extrude([squares[0]], 0, 1, 0, [2])
    geo.extrude([squares[1], triangles[1]], 0, 0, 1, [2], recombine=True)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], 1, "air")
    gmsh.model.addPhysicalGroup(2, [squares[1][1]], 7, "floor")
    gmsh.model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
    gmsh.option.setNumber("Mesh.SaveGroupsOfElements", -1110 if name == "a.inp" else 1)
    domain = hdg.read_mesh(saved(name))
    assert cases.measure(domain) == pytest.approx(2)
    assert size_and_centre(domain, domain.cells.exterior)[0] == pytest.approx(10)
    assert area(domain, "floor" if "floor" in domain.boundaries else 7) == pytest.approx(1)

"""Layers that grow from open boundaries, and the walls that run into them."""

import cases
import known_cases
import numpy as np
import pytest
from cases import COMM, at
from open_cases import monopoles

import hdg_helmholtz as hdg
from hdg_helmholtz.geometry.growing import stripped
from hdg_helmholtz.geometry.points import volumes

TURN = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3


def turned(mesh):
    mesh.geometry.x[:] = mesh.geometry.x @ (
        TURN if mesh.topology.dim == 3 else [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]]
    )
    return mesh


def cylinder(lower):
    mesh = cases.block([lower, lower, -1], [1, 1, 1], [2 - 2 * lower, 2 - 2 * lower, 2])
    heights = mesh.geometry.x[:, 2].copy()
    mesh.geometry.x[:, 2] = 0
    cases.rounded(mesh).geometry.x[:, 2] = heights
    return mesh


# Each has the source at (0.2, 0.1, 0.3). The walls are x = 0, which is rigid, and y = 0, which is soft.
SHAPES = {
    "square": (lambda: cases.box(2, 2, -1, 1), 0),
    "turned square": (lambda: turned(cases.box(2, 2, -1, 1)), 0),
    "disc": (lambda: hdg.shapes.disc(1.0), 0),
    "refined polygon": (lambda: hdg.refine(cases.rounded(cases.box(2, 4, -1, 1))), 0),
    "quarter of a square": (lambda: cases.box(2, 2), 2),
    "quarter of a disc": (lambda: cases.rounded(cases.box(2, 3)), 2),
    "quarter of a box": (lambda: cases.block([0, 0, -1], [1, 1, 1], [1, 1, 2]), 2),
    "quarter of a ball": (lambda: cases.rounded(cases.block([0, 0, -1], [1, 1, 1], [2, 2, 4])), 2),
    "quarter of a cylinder": (lambda: cylinder(0), 2),
    "turned cylinder": (lambda: turned(cylinder(-1)), 0),
}
SLOW = "turned cylinder", "quarter of a ball"


def with_source(name, k=2.0):
    make, walls = SHAPES[name]
    domain = make()
    dim = getattr(domain, "mesh", domain).topology.dim
    source = np.array([0.2, 0.1, 0.3])[:dim]
    boundary, sources = [hdg.Open()], [(1, source)]
    if walls:
        boundary += [hdg.Neumann(at(0, 0)), hdg.Dirichlet(at(1, 0))]
        sources = [(y, source * [x, y, 1][:dim]) for x in (1, -1) for y in (1, -1)]
    return hdg.Problem(domain, k, source=hdg.PointSource(source), boundary=boundary), sources


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * (each in SLOW)) for each in SHAPES]
)
def test_a_source_sounds_as_in_free_space_within_the_mesh_and_beyond(name):
    problem, sources = with_source(name)
    dim = problem.domain.cells.dim
    x = np.array([[0.5, 0.4, -0.2], [1.05, 0.3, 0.1], [0.3, 2, 1.5], [40, 30, -20]])[:, :dim]
    found = hdg.probe(hdg.estimate(hdg.solve(problem, 8 if dim == 2 else 4)), x)
    assert found == pytest.approx(monopoles(2.0, x, sources), rel=1e-4 if dim == 2 else 1e-2)


@pytest.mark.many_steps
@pytest.mark.parametrize(("shape", "k"), [("square", 0.01), ("square", 40.0), ("disc", 40.0)])
def test_the_tolerance_covers_the_layer_at_any_size(shape, k):
    problem, sources = with_source(f"quarter of a {shape}", k)
    x = np.array([[0.5, 0.9], [1 + 3e-6, 0.3], [1.01, 1.01], [300, 400]])
    result = hdg.solve_to_tolerance(problem, 1e-3, outputs=hdg.Probes(x, floor=0))
    assert result.converged
    assert result.outputs[0].value == pytest.approx(monopoles(k, x, sources), rel=1e-3)
    assert result.solution.problem.domain.cells.upper[0] < (1.5 if k > 1 else 2)


def test_a_duct_has_a_layer_at_each_end_whichever_way_it_lies():
    along = np.array([0.8, 0.6])
    mesh = turned(cases.block([0, 0], [2, 0.3], [6, 1]))
    ends = [lambda x, end=end: np.isclose(along @ x[:2], end) for end in (0, 2)]
    source = hdg.PointSource(along + np.array([-0.09, 0.12]))
    problem = hdg.Problem(mesh, 2.0, source=source, boundary=[hdg.Open(ends), hdg.Neumann()])
    solution = hdg.solve(problem, 8)
    assert len(problem.pml) == 2
    assert hdg.probe(solution, [0.1 * along, 1.9 * along]) == pytest.approx(
        np.exp(-1.8j) / (4j * 0.3), rel=1e-4
    )
    assert hdg.power(solution, lambda x: np.isclose(along @ x[:2], 2)) == pytest.approx(1 / 9.6, rel=1e-4)
    with pytest.raises(hdg.InputError, match=r"outside the mesh.*must be mirrors"):
        hdg.probe(solution, [3 * along])


def test_the_tilted_facets_of_a_round_pipe_are_no_slant():
    """Each ring of vertices is turned against the last, as in an unstructured mesh."""
    mesh = cylinder(-1)
    x = mesh.geometry.x
    around = (x[:, 0] + 1j * x[:, 1]) * np.exp(-0.2j * x[:, 2])
    x[:, 0], x[:, 1] = around.real, around.imag
    boundary = [hdg.Neumann(at(2, -1), velocity=-1), hdg.Open(at(2, 1)), hdg.Neumann()]
    solution = hdg.solve(hdg.Problem(mesh, 1.0, boundary=boundary), 4)
    assert hdg.probe(solution, [0, 0, 0.5]) == pytest.approx(np.exp(-1.5j), abs=0.03)


def test_walls_and_interfaces_go_on_as_they_do_in_a_drawn_layer():
    def field(length, **outside):
        problem = hdg.Problem(
            cases.block([0, 0], [length, 1], [4 * length, 4]),
            3.0,
            media=[
                hdg.Medium(lambda x: x[1] < 0.5, speed=0.8 + 0.05j, density=2),
                hdg.Medium(speed=1, density=1),
            ],
            source=hdg.PointSource((0.4, 0.7)),
            boundary=[hdg.Robin(at(1, 0), impedance=2 - 1j), *outside.get("open", []), hdg.Neumann()],
            pml=outside.get("pml"),
        )
        solution = hdg.solve(problem, 7)
        return [
            *hdg.probe(solution, [[0.9, 0.2], [0.95, 0.9]]),
            hdg.dissipation(solution, problem.media[0].where if length == 1 else None),
        ]

    assert field(1, open=[hdg.Open(at(0, 1))]) == pytest.approx(
        field(2, pml=hdg.PML(lambda x: x[0] > 1)), rel=1e-4
    )


def test_a_changed_problem_keeps_its_layer_or_loses_it():
    problem, _ = with_source("quarter of a box")
    assert problem.replace(omega=3.0).domain is problem.domain
    refined = problem.replace(domain=hdg.refine(problem.domain))
    assert refined.domain.cells.global_count == 8 * problem.domain.cells.global_count
    closed = refined.replace(boundary=hdg.Neumann())
    assert (closed.pml, closed.domain.cells.global_count) == ((), 8 * 12)
    assert COMM.allreduce(volumes(stripped(refined.domain).cells).sum()) == pytest.approx(2)
    assert list(refined.domain.regions) == list(refined.domain.boundaries) == []


def test_files_and_pictures_show_the_users_domain_alone(folder):
    problem, sources = with_source("quarter of a square")
    estimate = hdg.estimate(hdg.solve(problem, 6))
    hdg.write_vtu(estimate, folder / "field.vtu")
    hdg.save(estimate, folder / "field.npz")
    written, loaded = hdg.read_mesh(folder / "field.vtu"), hdg.load(folder / "field.npz")
    assert (written.cells.global_count, written.extent) == (8, pytest.approx(np.sqrt(2)))
    assert hdg.plots.field(loaded).axes[0].get_xlim() == pytest.approx((0, 1))
    x = np.array([[0.9, 0.8]])
    assert hdg.probe(loaded, x) == pytest.approx(monopoles(2.0, x, sources), rel=1e-3)
    with pytest.raises(hdg.InputError, match="outside the mesh"):
        hdg.probe(loaded, [[1.3, 0.5]])
    again = problem.replace(domain=loaded.domain)
    assert hdg.probe(hdg.estimate(hdg.solve(again, 6)), x) == pytest.approx(hdg.probe(loaded, x), rel=1e-4)


@pytest.mark.many_steps
def test_the_modes_of_a_drop_leak_into_open_space():
    """A slow sphere of radius 1 has its first mode where K cot K = -i k, with K = 4 k inside."""
    problem = known_cases.revolved_sphere("fluid", 0.4)[0]
    media = [hdg.Medium(problem.media[0].where, speed=0.25, density=1), problem.media[1]]
    (mode,) = hdg.modes(problem.replace(media=media), between=(0.3, 0.5))
    assert mode.omega == pytest.approx((np.pi / 2 + 1j * np.arctanh(0.25)) / 4, rel=1e-4)


def sheared():
    mesh = cases.box(2, 3)
    mesh.geometry.x[:, 1] += 0.1 * mesh.geometry.x[:, 0]
    return mesh


def on_hole(x):
    return np.linalg.norm(x, axis=0) < 1.01


@pytest.mark.parametrize(
    ("make", "where", "others", "words"),
    [
        (lambda: hdg.shapes.l_shape(2), ["outer", "re-entrant"], {}, "No layer can grow.*sides of a box"),
        (lambda: hdg.shapes.annulus([1, 2]), on_hole, {}, "fluid must lie inside"),
        (sheared, at(0, 1), {}, "crosses the open boundary at a slant of 5.7 degrees"),
        (lambda: cases.box(2, 2), at(0, 1), {"source": hdg.PointSource((1, 0.5))}, "on the open boundary"),
        (lambda: cases.box(2, 2), at(0, 1), {"source": hdg.PointSource((1.3, 0.5))}, "outside the mesh"),
        (lambda: cases.box(2, 2, 0.1, 1), at(0, 0.1), {"axis": "y"}, "must not face the axis"),
        (lambda: cases.box(2, 2, 5, 6), at(0, 5), {"axis": "y"}, "must not face the axis"),
    ],
)
def test_what_cannot_be_open_is_refused(make, where, others, words):
    with pytest.raises(hdg.InputError, match=words):
        hdg.Problem(make(), 1.0, boundary=[hdg.Open(where), hdg.Neumann()], **others)


@pytest.mark.parametrize(("wall", "sign"), [(hdg.Neumann, 1), (hdg.Dirichlet, -1)])
def test_an_incident_wave_gets_its_image_unless_it_has_it(wall, sign):
    """Nothing scatters here, so the field is that of the waves. The ground is at y = -1."""
    down, up, k = np.array([0.6, -0.8]), np.array([0.6, 0.8]), 2.0
    reflected = sign * np.exp(-1.6j * k)
    x = np.array([[0.3, 0.2], [5.0, 3.0]])
    right = np.exp(-1j * k * x @ down) + reflected * np.exp(-1j * k * x @ up)
    halves, image = [hdg.PlaneWave(down, 0.5)] * 2, hdg.PlaneWave(up, reflected)
    for waves in [hdg.PlaneWave(down)], [hdg.PlaneWave(down), image], halves, [*halves, image]:
        problem = hdg.Problem(
            cases.box(2, 2, -1, 1), k, incident=waves, boundary=[wall(at(1, -1)), hdg.Open()]
        )
        solution = hdg.solve(problem, 5)
        assert hdg.probe(solution, x) == pytest.approx(right, abs=1e-10)
    with pytest.raises(hdg.InputError, match="behind a wall"):
        hdg.probe(solution, [[5.0, -3.0]])


def test_a_probe_in_a_drawn_layer_or_beyond_it_gets_the_exterior_field():
    problem, exact = known_cases.scatterer(2, "hard", 2)
    solution, x = hdg.solve(problem, 7), np.array([[1.51, 0, 0], [0, -2, 0], [7, 3, 0]])
    assert hdg.probe(solution, x) == pytest.approx(exact.u(x.T), rel=1e-4)
    with pytest.raises(hdg.InputError, match="outside the mesh"):
        hdg.probe(solution, [0.2, 0.1])  # Within the cylinder.


@pytest.mark.parametrize("outer", [hdg.Open, hdg.Robin])
def test_an_absorbing_body_is_no_part_of_the_enclosure(outer):
    """The body sends out the wave of a line source, of which an absorbing boundary reflects about 1%."""
    wave = hdg.exact.point_source(10.0, (0, 0))
    boundary = [hdg.Robin("inner", wave.robin(10.0)), outer("outer")]
    solution = hdg.solve(hdg.Problem(hdg.shapes.annulus([0.5, 3], size=0.5), 10.0, boundary=boundary), 7)
    assert hdg.far_field(solution, [[4, 3]]) == pytest.approx(
        np.exp(-1j * np.pi / 4) / np.sqrt(80 * np.pi), rel=1e-3 if outer is hdg.Open else 2e-2
    )


def test_no_field_lies_beyond_an_absorbing_boundary():
    problem = hdg.Problem(cases.box(2, 3), 2.0, boundary=[hdg.Open(at(0, 1)), hdg.Robin()])
    with pytest.raises(hdg.InputError, match=r"outside the mesh.*an absorbing one reflects"):
        hdg.Probes([[3, 0.5]]).check(problem)


def test_a_soft_wall_that_ends_before_a_drawn_layer_is_no_mirror():
    problem = hdg.Problem(
        cases.block([-2, 0], [2, 2], [8, 4]),
        2.0,
        source=hdg.PointSource((0.2, 0.3)),
        boundary=hdg.Dirichlet(lambda x: at(1, 0)(x) & (abs(x[0]) < 1.01)),
        pml=hdg.PML(lambda x: abs(x).max(axis=0) > 1),
    )
    with pytest.raises(hdg.InputError, match="must be mirrors"):
        hdg.FarField([[0, 1]]).check(problem)

"""Points in coarse curved cells, and points just outside the mesh."""

import cases
import dolfinx
import numpy as np
import pytest

import hdg_helmholtz as hdg

COMM = cases.COMM
ANGLES = np.radians(np.arange(0, 360, 5))
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def polygon(sides=12):
    """A fan of triangles in the unit circle."""
    angles = 2 * np.pi * np.arange(sides) / sides
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    return cases.mesh_of(points, np.array([[i, (i + 1) % sides, sides] for i in range(sides)]))


def directions(dim):
    vectors = np.random.default_rng(2).normal(size=(400, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def quadratic(x):
    return 1 + x[0] * x[1] - 2 * x[1] + x[0] ** 2 + 3 * x[2]


def holding_the_quadratic(domain):
    """With omega = 1, a solve of degree 2 gives it to round-off on straight cells."""
    boundary = hdg.Dirichlet(value=quadratic)
    return hdg.solve(hdg.Problem(domain, 1.0, source=lambda x: -2 - quadratic(x), boundary=boundary), 2)


def exact(x):
    return quadratic(np.pad(x, [(0, 0), (0, 3 - x.shape[1])]).T)


def position_function(mesh):
    """x + 2 y, which the mesh's own element holds exactly."""
    space = dolfinx.fem.functionspace(mesh, ("P", mesh.geometry.cmaps[0].degree))
    function = dolfinx.fem.Function(space)
    function.interpolate(lambda x: x[0] + 2 * x[1])
    return function


@pytest.mark.parametrize(("dim", "order"), [(2, 2), (2, 4), (3, 2), (3, 3)])
def test_points_throughout_coarse_curved_cells(dim, order):
    domain = (hdg.shapes.annulus if dim == 2 else hdg.shapes.shell)([1, 1.5], size=2, order=order)
    x = directions(dim) * np.linspace(1.03, 1.45, 400)[:, None]
    assert hdg.probe(position_function(domain.mesh), x) == pytest.approx(x[:, 0] + 2 * x[:, 1], abs=1e-8)


def test_a_picture_of_curved_cells_has_no_holes_and_no_spill():
    domain = hdg.shapes.annulus([1, 1.5], size=2)
    solution = hdg.solve(hdg.Problem(domain, 1.0, source=1, boundary=hdg.Robin()), 1)
    pixels = hdg.plots.field(solution, show="real").axes[0].images[0]
    blank, (left, right, bottom, top) = np.ma.getmaskarray(pixels.get_array()), pixels.get_extent()
    rows, columns = np.indices(blank.shape) + 0.5
    r = np.hypot(
        left + columns / blank.shape[1] * (right - left), bottom + rows / len(blank) * (top - bottom)
    )
    assert not blank[abs(r - 1.25) < 0.249].any()
    assert blank[abs(r - 1.25) > 0.251].all()


def test_probes_on_the_circle_of_a_polygon():
    solution = holding_the_quadratic(polygon())
    for field in solution, solution.u, holding_the_quadratic(hdg.refine(polygon())):
        assert hdg.probe(field, CIRCLE) == pytest.approx(exact(CIRCLE), abs=1e-11)


def test_probes_on_the_sphere_of_a_polyhedron():
    solution, x = holding_the_quadratic(hdg.shapes.ball(size=0.5, order=1)), directions(3)
    assert hdg.probe(solution, x) == pytest.approx(exact(x), abs=1e-11)


def test_probes_on_the_sphere_of_curved_cells():
    domain, x = hdg.shapes.ball(size=1, order=2), directions(3)
    assert hdg.probe(position_function(domain.mesh), x) == pytest.approx(x[:, 0] + 2 * x[:, 1], abs=1e-8)


def test_refinement_refuses_no_probe_and_no_source():
    domain = polygon()
    for _ in range(4):
        domain = hdg.refine(domain)
    with pytest.warns(hdg.AccuracyWarning, match="taken nearer to the boundary"):
        values = hdg.probe(holding_the_quadratic(domain), CIRCLE)
    assert values == pytest.approx(exact(CIRCLE), abs=0.1)  # The gap of 0.034, times the slope.
    hdg.Problem(domain, 1.0, source=hdg.PointSource(CIRCLE[3]), boundary=hdg.Robin())


@pytest.mark.parametrize(
    ("x", "distance"),
    [((1.1, 0.4), "0.1"), ((1.3, -0.4), "0.5"), ((0.3, 0.4, 1.2), "0.2"), ((4, 0.3, 5), "5")],
)
def test_the_error_says_how_far_outside(x, distance):
    with pytest.raises(hdg.InputError, match=f"outside the mesh by {distance};"):
        hdg.probe(position_function(cases.box(len(x), 2)), x)


def test_the_sides_of_a_thin_wall_are_kept_apart():
    """Two squares with a gap of 0.02 hold the constants 1 and 2."""
    square, halves = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]]), np.array([[0, 1, 2], [0, 2, 3]])
    mesh = cases.mesh_of(np.vstack([square, square + np.array([1.02, 0])]), np.vstack([halves, halves + 4]))
    sides = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    sides.interpolate(lambda x: np.where(x[0] < 1.01, 1, 2))
    x = [[position, 0.3] for position in (0.9999, 1, 1.009, 1.011, 1.02, 1.0201)]
    assert hdg.probe(sides, x) == pytest.approx([1, 1, 1, 2, 2, 2])
    with pytest.raises(hdg.InputError, match="midway between the two sides"):
        hdg.probe(sides, [1.01, 0.3])


def test_a_source_on_the_circle_moves_onto_the_polygon():
    """Midway between two corners, the nearest point is the middle of their edge."""
    mesh, given = polygon(), CIRCLE[3]
    outside, on_the_edge = (
        hdg.solve(hdg.Problem(mesh, 1.0, source=hdg.PointSource(position), boundary=hdg.Neumann()), 3)
        for position in (given, np.cos(np.pi / 12) * given)
    )
    assert hdg.probe(outside, [0.1, 0.2]) == pytest.approx(hdg.probe(on_the_edge, [0.1, 0.2]), rel=1e-9)
    with pytest.raises(hdg.InputError, match="on a point source"):
        hdg.probe(outside, given)

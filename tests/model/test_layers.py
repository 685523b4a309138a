"""Walls, interfaces and data that run into a PML."""

import cases
import numpy as np
import pytest
from cases import at
from scipy import optimize, special

import hdg_helmholtz as hdg
from hdg_helmholtz.model import layers, materials

pytestmark = pytest.mark.many_steps
C, RHO = 343, 1.2
AIR = hdg.Medium(speed=C, density=RHO)


def lined_duct(dim, z=1 - 3j, hz=500, height=0.1):
    """The duct's own mode has ky tan(ky H) = i k / z. Returns the problem, points, and the mode there."""
    k = 2 * np.pi * hz / C
    ky = optimize.newton(lambda t: t * np.tan(t * height) - 1j * k / z, np.sqrt(1j * k / z / height))

    def mode(x):
        return np.cos(ky * (height - x[1])) * np.exp(-1j * np.sqrt(k**2 - ky**2) * x[0])

    problem = hdg.Problem(
        cases.block([0] * dim, [1, height, height][:dim], [10, 1, 1][:dim]),
        frequency=hz,
        media=AIR,
        boundary=[hdg.Dirichlet(at(0, 0), mode), hdg.Robin(at(1, 0), impedance=z * RHO * C), hdg.Neumann()],
        pml=hdg.PML(lambda x: x[0] > 0.5),
    )
    points = np.random.default_rng(0).uniform(0, [0.5, height, height][:dim], (100, dim))
    return problem, points, mode(points.T)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_lining_is_stretched_with_the_layer(dim):
    problem, points, mode = lined_duct(dim)
    result = hdg.solve_to_tolerance(problem, 1e-3)
    assert result.converged
    assert cases.distance(hdg.probe(result, points), mode) < 1e-3


@pytest.mark.parametrize("kind", ["cartesian", "radial"])
@pytest.mark.parametrize(("dim", "degree", "limit"), [(2, 6, 1e-4), (3, 3, 5e-3)])
def test_a_source_over_an_absorbing_ground(kind, dim, degree, limit):
    """Where du/dz = a u, the source has a mirror image, and below that a line of images -2 a exp(-a s).

    The source is on the z axis, so the rigid planes through that axis only multiply it.
    """
    k, impedance, height = 2.0, 1 + 1j, 0.3
    mesh = cases.block([0] * dim, [2] * dim, [8 if dim == 2 else 4] * dim)
    norm = np.inf if kind == "cartesian" else 2
    problem = hdg.Problem(
        cases.rounded(mesh) if kind == "radial" else mesh,
        k,
        source=hdg.PointSource(height * np.eye(dim)[-1], 0.5 ** (dim - 1)),
        boundary=[hdg.Robin(at(dim - 1, 0), impedance=impedance), hdg.Neumann()],
        pml=hdg.PML(lambda x: np.linalg.norm(x, norm, axis=0) > 0.99, kind, reflection=1e-6),
    )
    points = np.random.default_rng(0).uniform(0.1, 0.5, (20, dim))

    def green(z):
        r = np.hypot(np.linalg.norm(points[:, :-1], axis=1), points[:, -1] - z)
        return special.hankel2(0, k * r) / 4j if dim == 2 else np.exp(-1j * k * r) / (4 * np.pi * r)

    a, (nodes, weights) = 1j * k / impedance, np.polynomial.legendre.leggauss(400)
    depths = 15 * (nodes + 1)
    line = 15 * (weights * np.exp(-a * depths)) @ green(-height - depths[:, None])
    found = hdg.probe(hdg.estimate(hdg.solve(problem, degree)), points)
    assert cases.distance(found, green(height) + green(-height) - 2 * a * line) < limit


def test_a_moving_wall_and_a_source_are_stretched_too():
    """A floor that moves as a whole sends out a plane wave, and f = 1 adds the constant -1 / k^2."""
    with pytest.warns(hdg.AccuracyWarning, match="boundary of the PML"):
        problem = hdg.Problem(
            cases.block([0, 0], [2, 2], [8, 8]),
            2.0,
            source=1,
            boundary=[hdg.Neumann(at(1, 0), velocity=-1), hdg.Neumann()],
            pml=hdg.PML(lambda x: x.max(axis=0) > 1),
        )
    assert hdg.probe(hdg.solve(problem, 7), [0.8, 0.3]) == pytest.approx(np.exp(-0.6j) - 0.25, rel=1e-5)


def sloping(dim, degrees, level=0):
    """A box whose plane y = level is tilted, within a cartesian layer at its sides and top."""
    mesh = cases.block([-1.5, 0, 0][:dim], [1.5, 3, 1][:dim], [12, 12, 2][:dim])
    x, slope = mesh.geometry.x, np.tan(np.radians(degrees))
    x[:, 1] += slope * x[:, 0] * np.interp(x[:, 1], [0, level, 2.5], [level == 0, 1, 0])
    return mesh, slope, hdg.PML(lambda x: (abs(x[0]) > 1) | (x[1] > 2.5))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degrees", [2, 20])
def test_a_sloping_ground_is_refused(dim, degrees):
    mesh, _, layer = sloping(dim, degrees)
    with pytest.raises(hdg.InputError, match=f"slant of {degrees} degrees.*Turn the model"):
        hdg.Problem(mesh, 2.0, boundary=hdg.Neumann(), pml=layer)


def test_a_sloping_interface_is_refused_if_the_media_differ():
    mesh, slope, layer = sloping(2, 10, level=1)

    def two_media(density):
        below = hdg.Medium(lambda x: x[1] < 1 + slope * x[0], speed=1, density=density)
        return hdg.Problem(
            mesh, 2.0, media=[below, hdg.Medium(speed=1, density=1)], boundary=hdg.Neumann(), pml=layer
        )

    assert len(two_media(1).media) == 2
    with pytest.raises(hdg.InputError, match="slant of 10 degrees"):
        two_media(3)


def test_a_ground_off_the_centre_of_a_radial_layer_is_refused():
    mesh = cases.rounded(cases.block([-2, 0], [2, 2], [16, 8]))
    x = mesh.geometry.x
    radii, angles = np.hypot(x[:, 0], x[:, 1]), np.arctan2(x[:, 1], x[:, 0])
    lowest = -np.arcsin(0.2 * np.minimum(radii, 1) / np.maximum(radii, 1))
    angles = lowest + angles * (np.pi - 2 * lowest) / np.pi
    x[:, :2] = (radii * [np.cos(angles), np.sin(angles)]).T
    with pytest.raises(hdg.InputError, match="Move the layer's centre"):
        hdg.Problem(
            mesh, 2.0, boundary=hdg.Neumann(), pml=hdg.PML(lambda x: np.hypot(x[0], x[1]) > 1, "radial")
        )


def test_refining_a_polygon_does_not_move_the_centre_of_its_layer():
    """The source is at the corner of a quarter of space, which makes its field four times as large."""
    domain = hdg.Domain(
        cases.rounded(cases.block([0, 0], [2, 2], [4, 4])),
        regions={"pml": lambda x: np.hypot(x[0], x[1]) > 1},
    )
    for _ in range(3):
        domain = hdg.refine(domain, domain.cells.centres[:, 1] < 0.4)
    problem = hdg.Problem(
        domain, 2.0, source=hdg.PointSource((0, 0)), boundary=hdg.Neumann(), pml=hdg.PML("pml", "radial")
    )
    assert hdg.probe(hdg.solve(problem, 8), [0.3, 0.4]) == pytest.approx(special.hankel2(0, 1) / 1j, rel=1e-5)


def test_the_flat_facets_of_a_round_pipe_are_no_slant():
    mesh = cases.block([0, -1, -1], [8, 1, 1], [8, 4, 4])
    x = mesh.geometry.x
    turned = (x[:, 1] + 1j * x[:, 2]) * np.exp(0.1j * (np.rint(x[:, 0]) % 2))
    turned *= abs(x[:, 1:]).max(axis=1) / np.maximum(abs(turned), 1e-9)
    x[:, 1], x[:, 2] = turned.real, turned.imag
    boundary = [hdg.Dirichlet(at(0, 0), 1), hdg.Neumann()]
    problem = hdg.Problem(mesh, 0.5, boundary=boundary, pml=hdg.PML(lambda x: x[0] > 4))
    assert hdg.probe(hdg.solve(problem, 2), [2, 0, 0]) == pytest.approx(np.exp(-1j), rel=0.02)
    for _ in range(2):  # The children of a facet keep its tilt, and lie in one plane.
        problem = problem.replace(domain=hdg.refine(problem.domain))
    assert problem.domain.cells.global_count == 64 * 768


@pytest.mark.parametrize("across", [1, 2])
def test_a_sheared_duct_is_refused_however_coarse(across):
    mesh = cases.block([0, 0, 0], [3, 0.4, 0.4], [9, across, across])
    mesh.geometry.x[:, 1] += np.tan(np.radians(15)) * mesh.geometry.x[:, 0]
    with pytest.raises(hdg.InputError, match="slant of 15 degrees"):
        hdg.Problem(mesh, 3.0, boundary=hdg.Neumann(), pml=hdg.PML(lambda x: x[0] > 2))


def test_a_layer_with_a_round_back_is_strengthened():
    """At its corners it is thin."""
    mesh = cases.block([-2, -2], [2, 2], [12, 12])
    x = mesh.geometry.x
    depth = np.maximum(abs(x).max(axis=1, keepdims=True) - 1, 0)
    x[:] += depth * (cases.rounded(cases.block([-2, -2], [2, 2], [12, 12])).geometry.x - x)
    layer, source = hdg.PML(lambda x: abs(x).max(axis=0) > 1), hdg.PointSource((0.1, 0.2))
    result = hdg.solve_to_tolerance(hdg.Problem(mesh, 3.0, source=source, pml=layer), 1e-2)
    exact = hdg.exact.point_source(3.0, source.position)
    assert result.converged
    assert hdg.errors(result.estimate, exact.u, exact.grad_u).relative < 1e-2


def test_the_verification_sees_a_lining_that_is_not_stretched(monkeypatch):
    monkeypatch.setattr(layers.Layer, "area_factor", lambda *_: 1)
    problem, points, mode = lined_duct(2, z=20 + 3j, hz=30)
    result = hdg.solve_to_tolerance(problem, 2e-2)
    assert not result.converged
    assert "stretch" in result.reason
    assert 0.02 < cases.distance(hdg.probe(result, points), mode) < result.error
    assert "stretch" in hdg.solve_to_tolerance(problem, 2e-2, outputs=hdg.Probes(points[:3])).reason


def test_the_verification_sees_a_sloping_ground(monkeypatch):
    """The right field is that of the source and its mirror image."""
    monkeypatch.setattr(materials, "require_alignment", lambda *_: None)
    mesh, slope, layer = sloping(2, 20)
    source = 0.2 * np.array([-slope, 1]) / np.hypot(slope, 1)
    problem = hdg.Problem(mesh, 1.8, boundary=hdg.Neumann(), pml=layer, source=hdg.PointSource(source))
    points = np.random.default_rng(0).uniform([-1, 0.4], [1, 2.5], (100, 2))
    right = sum(special.hankel2(0, 1.8 * np.hypot(*(points - s).T)) / 4j for s in (source, -source))
    result = hdg.solve_to_tolerance(problem, 2e-2)
    assert not result.converged
    assert 0.02 < cases.distance(hdg.probe(result, points), right) < 1.5 * result.error
    assert not hdg.solve_to_tolerance(problem, 2e-2, outputs=hdg.Probes(points[:3])).converged


@pytest.mark.parametrize("changing", ["medium", "impedance"])
def test_data_that_change_along_the_stretch_are_not_called_converged(changing):
    problem = lined_duct(2, hz=200)[0]
    if changing == "medium":
        problem = problem.replace(media=hdg.Medium(speed=lambda x: C * (1 + x[0]), density=RHO))
    else:
        lining = hdg.Robin(at(1, 0), impedance=lambda x: 300 * np.exp(4 * x[0]))
        problem = problem.replace(boundary=[problem.boundary[0], lining, hdg.Neumann()])
    for outputs in None, hdg.Probes([[0.3, 0.05]]):
        result = hdg.solve_to_tolerance(problem, 1e-3, outputs=outputs)
        assert not result.converged
        assert "stretch" in result.reason


@pytest.mark.parametrize("hz", [2, 20, 200])
@pytest.mark.parametrize(("across", "degree"), [(1, 3), (2, 1), (2, 2), (2, 4), (4, 2), (4, 4)])
def test_a_coarse_layer_gets_a_warning_and_a_fine_one_none(hz, across, degree, recwarn):
    """A line source radiates omega rho Q^2 / 8."""
    problem = hdg.Problem(
        cases.block([-0.7, -0.7], [0.7, 0.7], [7 * across] * 2),
        frequency=hz,
        media=AIR,
        pml=hdg.PML(lambda x: abs(x).max(axis=0) > 0.5),
        source=hdg.PointSource([0.12, 0.05], volume_velocity=1),
    )
    miss = abs(hdg.power(hdg.solve(problem, degree)) / (2 * np.pi * hz * RHO / 8) - 1)
    warned = any("PML is too coarse" in str(warning.message) for warning in recwarn)
    assert miss > 0.01 if warned else miss < 0.1

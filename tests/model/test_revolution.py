"""Bodies of revolution, against closed forms in 3D."""

import cases
import numpy as np
import open_cases
import pytest
from cases import at
from scipy import integrate, special

import hdg_helmholtz as hdg
from hdg_helmholtz.model.green import free_field


def bessel_beam(across, along):
    def u(x):
        return special.j0(across * x[0]) * np.exp(-1j * along * x[1])

    def grad_u(x):
        return np.array(
            [-across * special.j1(across * x[0]) * np.exp(-1j * along * x[1]), -1j * along * u(x), 0 * x[0]]
        )

    return hdg.exact.Exact(u, grad_u)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_the_order_is_full_up_to_the_axis(degree):
    beam, found = bessel_beam(3, 4), []
    on_axis = np.column_stack([np.zeros(50), np.linspace(0.01, 0.99, 50), np.zeros(50)])
    for n in 6, 12:
        boundary = [hdg.Dirichlet(at(1, 0), beam.u), hdg.Robin(value=beam.robin(5.0))]
        estimate, errors = cases.errors_of(
            hdg.Problem(cases.box(2, n), 5.0, boundary=boundary, axis="y"), beam, degree
        )
        miss = abs(hdg.probe(estimate, on_axis) - beam.u(on_axis.T)).max()
        found.append([errors.u_l2, errors.q_l2, errors.nu_l2, miss])
        assert 0.2 < errors.effectivity < 1.5
    rates = np.log2(np.divide(*found))
    assert (rates > degree + np.array([0.8, 0.8, 1.7, 0.8])).all(), rates
    assert errors.relative < 0.1**degree


@pytest.mark.parametrize("k", [0.1, 20, 3 - 0.5j])
@pytest.mark.parametrize("d", [1e-6, 0.03, 0.5, 2])
def test_the_field_of_a_ring_is_the_mean_of_its_points(k, d):
    x = np.array([1 + 0.6 * d, 0.8 * d])

    def of_point(phi):
        R = np.sqrt(d**2 + 4 * x[0] * np.sin(phi / 2) ** 2)
        G = np.exp(-1j * k * R) / (4 * np.pi * R)
        return G * np.array(
            [1, *(-(1j * k + 1 / R) / R * np.array([0.6 * d + 2 * np.sin(phi / 2) ** 2, x[1]]))]
        )

    right = integrate.quad_vec(of_point, 0, np.pi, points=np.geomspace(1e-7, 3, 30))[0] / np.pi
    u, gradient = free_field(k, x[:, None], np.array([[1.0], [0]]), 0)
    assert u[0] == pytest.approx(right[0], rel=3e-8)
    assert cases.distance(gradient[:, 0], right[1:]) < 3e-8


@pytest.mark.parametrize(("axis", "side"), [("y", 1), ("x", -1)])
@pytest.mark.parametrize("radius", [0, 0.4])
def test_a_point_or_a_ring_on_a_baffle_radiates_as_in_3d(axis, side, radius):
    """The baffle doubles the pressure. A ring is 64 points here."""

    def placed(r, along, z=0):
        return [side * r, along, z] if axis == "y" else [along, side * r, z]

    mesh = cases.block([0, 0], [1, 1], [3, 3])
    mesh.geometry.x[:, "yx".index(axis)] *= side
    problem = hdg.Problem(
        mesh,
        2.0,
        source=hdg.PointSource(placed(radius, 0)),
        boundary=[hdg.Neumann(at("xy".index(axis), 0)), hdg.Open()],
        axis=axis,
    )
    phi = 2 * np.pi * np.arange(64) / 64
    ring = [(2 / 64, placed(radius * np.cos(each), 0, radius * np.sin(each))) for each in phi]
    x = np.array([placed(0, 0.7), placed(-0.5, 0.5, 0.3), placed(1.02, 0.2), placed(3, 4, 5)])
    solution = hdg.solve(problem, 8)
    assert hdg.probe(solution, x) == pytest.approx(open_cases.monopoles(2.0, x, ring), rel=1e-4)
    F = special.j0(2 * radius * 0.6) / (2 * np.pi)
    assert hdg.far_field(solution, [placed(0, 0.8, 0.6)]) == pytest.approx(F, rel=1e-4)
    power = integrate.quad(lambda t: special.j0(2 * radius * np.sin(t)) ** 2 * np.sin(t), 0, np.pi / 2)[0]
    assert hdg.power(solution) == pytest.approx(power / (4 * np.pi), rel=1e-4)


def test_the_modes_of_a_drum_of_air():
    found = hdg.modes(hdg.Problem(cases.box(2, 2), 4.0, boundary=hdg.Neumann(), axis="y"), between=(1, 6.5))
    first = special.jn_zeros(1, 1)[0]
    right = [np.pi, first, np.hypot(first, np.pi), 2 * np.pi]
    assert [mode.omega for mode in found] == pytest.approx(right, rel=1e-4)


@pytest.mark.many_steps
def test_the_end_correction_of_an_unflanged_pipe():
    """Its limit for long waves is a known integral, which is 0.613 radii."""

    def integrand(x):
        return -np.log(2 * special.ive(1, x) * special.kve(1, x)) / (np.pi * x**2)

    limit = integrate.quad(integrand, 0, 1)[0] + integrate.quad(integrand, 1, np.inf)[0]
    assert limit == pytest.approx(0.613, abs=5e-4)
    result = hdg.solve_to_tolerance(open_cases.unflanged_pipe(0.01), 3e-4, outputs=hdg.Probes([[0.5, -3]]))
    assert result.converged
    assert np.arctan(result.outputs[0].value[0].imag) / 0.01 - 3 == pytest.approx(limit, abs=1.2e-3)


@pytest.mark.many_steps
@pytest.mark.parametrize(
    ("dim", "ka", "tol"),
    [
        (2, 1, 1e-3),
        (2, 10, 1e-3),
        *(pytest.param(2, ka, 1e-3, marks=pytest.mark.slow) for ka in (0.05, 3)),
        *(pytest.param(3, ka, 1e-2, marks=pytest.mark.slow) for ka in (0.05, 1, 3, 10)),
    ],
)
def test_a_baffled_piston(dim, ka, tol):
    rayleigh = open_cases.Rayleigh(dim)
    result = hdg.solve_to_tolerance(open_cases.piston(dim, ka), tol, outputs=rayleigh.outputs)
    assert result.converged
    assert rayleigh.errors(result).max() < tol


@pytest.mark.parametrize(
    ("mesh", "others", "words"),
    [
        (lambda: cases.box(3, 1), {}, "this one is 3D"),
        (lambda: cases.box(2, 2, -1, 1), {}, "both sides of the y axis"),
        (lambda: cases.box(2, 2), {"axis": "z"}, "axis"),
        (
            lambda: cases.box(2, 2),
            {"incident": hdg.PlaneWave((1, 1))},
            "must travel along it, in the direction y",
        ),
    ],
)
def test_what_has_no_such_symmetry_is_refused(mesh, others, words):
    with pytest.raises(hdg.InputError, match=words):
        hdg.Problem(mesh(), 1.0, boundary=hdg.Robin(), **({"axis": "y"} | others))

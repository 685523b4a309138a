"""Cases in which two solves on a coarse mesh agree with each other, and are both wrong."""

import cases
import dolfinx
import numpy as np
import output_cases
import pytest
from scipy import special

import hdg_helmholtz as hdg

pytestmark = pytest.mark.many_steps
PI = np.pi


@pytest.fixture(params=["field", "outputs"])
def solve(request):
    """A run to a tolerance on the field, or on the pressure at some points."""

    def run(problem, tol, points):
        outputs = hdg.Probes(points) if request.param == "outputs" else None
        result = hdg.solve_to_tolerance(problem, tol, outputs=outputs)
        assert result.converged, result.reason
        return result

    return run


def assert_met(solve, problem, exact, tol):
    expected = output_cases.pressures(problem, exact, 3)
    result = solve(problem, tol, expected.output.points)
    if result.outputs:
        assert output_cases.true_error(result, [expected]) < tol
    else:
        assert hdg.errors(result.estimate, exact.u, exact.grad_u).relative < tol


def modes(*terms):
    """A sum of c cos(m pi x) cos(n pi y), and minus its Laplacian."""

    def parts(x):
        return [(c, m * PI, n * PI, np.cos(m * PI * x[0]), np.cos(n * PI * x[1])) for c, m, n in terms]

    def grad_u(x):
        return -sum(
            c * np.array([a * np.sin(a * x[0]) * Y, b * X * np.sin(b * x[1])]) for c, a, b, X, Y in parts(x)
        )

    exact = hdg.exact.Exact(lambda x: sum(c * X * Y for c, _, _, X, Y in parts(x)), grad_u)
    return exact, lambda x: sum(c * (a**2 + b**2) * X * Y for c, a, b, X, Y in parts(x))


def test_a_faintly_excited_resonance(solve):
    omega, (exact, laplacian) = PI * 13**0.5 * (1 + 1e-7), modes((1, 1, 0), (1, 3, 2))
    problem = hdg.Problem(
        cases.box(2, 2), omega, source=lambda x: laplacian(x) - omega**2 * exact.u(x), boundary=hdg.Neumann()
    )
    assert_met(solve, problem, exact, 0.1)


def test_a_faintly_excited_resonance_at_a_corner(solve):
    """The source is a multiple of the detuning from the first eigenvalue, so the mode's size stays."""

    def mode_at(detuning):
        square = 9.6397238440219 * (1 + detuning)

        def source(x):
            return (2 * PI**2 - square) * np.sin(PI * x[0]) * np.sin(PI * x[1]) + 5 * detuning

        problem = hdg.Problem(hdg.shapes.l_shape(2), square**0.5, source=source, boundary=hdg.Dirichlet())
        return hdg.probe(solve(problem, 0.03, [-0.5, -0.5]), [-0.5, -0.5])[0].real - 1

    assert abs(mode_at(1e-2)) > 0.5
    assert mode_at(1e-4) == pytest.approx(mode_at(1e-2), rel=0.08)


@pytest.mark.parametrize("ratio", [0.999, 1.001, 1.02])
def test_a_duct_mode_near_its_cut_on(solve, ratio):
    along = np.conj(np.sqrt(PI**2 * (ratio**2 - 1) + 0j))

    def u(x):
        return np.cos(PI * x[1]) * np.exp(-1j * along * x[0])

    exact = hdg.exact.Exact(u, lambda x: [-1j * along * u(x), -PI * np.tan(PI * x[1]) * u(x)])
    problem = hdg.Problem(
        dolfinx.mesh.create_rectangle(cases.COMM, [[0, 0], [1.5, 1]], [3, 2]),
        ratio * PI,
        pml=hdg.PML(lambda x: x[0] > 1),
        boundary=[hdg.Dirichlet(lambda x: np.isclose(x[0], 0), u), hdg.Neumann()],
    )
    assert_met(solve, problem, exact, 0.02)


def test_a_narrow_piston(solve):
    piston = hdg.Neumann(value=lambda x: 1.0 * (x[1] < 1e-9) * (abs(x[0] - 0.37) < 0.01))
    result = solve(hdg.Problem(cases.box(2, 2), 2.0, boundary=piston), 1e-2, [0.2, 0.6])
    m = np.arange(30)
    gamma = np.sqrt((m * PI) ** 2 - 4 + 0j)
    loads = (2 - (m == 0)) * 0.02 * np.sinc(0.01 * m) * np.cos(0.37 * m * PI)
    expected = loads * np.cos(0.2 * m * PI) * np.cosh(0.4 * gamma) / (gamma * np.sinh(gamma))
    assert hdg.probe(result, [0.2, 0.6]) == pytest.approx(expected.sum(), rel=1e-2)


def test_a_narrow_inclusion(solve):
    """A wave that crosses a thin slab of strength s is multiplied by 1 / (1 + i k s / 2)."""
    width, k = 4e-4, 5.0
    medium = hdg.Medium(
        speed=lambda x: (1 + 0.2 / width / PI**0.5 * np.exp(-(((x[0] - 0.37) / width) ** 2))) ** -0.5
    )
    ends = [
        hdg.Robin(lambda x: np.isclose(x[0], 0), 2j * k),
        hdg.Robin(lambda x: np.isclose(x[0], 1)),
        hdg.Neumann(),
    ]
    strip = dolfinx.mesh.create_rectangle(cases.COMM, [[0, 0], [1, 0.05]], [4, 1])
    result = solve(hdg.Problem(strip, k, media=medium, boundary=ends), 0.02, [0.9, 0.02])
    assert hdg.probe(result, [0.9, 0.02]) == pytest.approx(np.exp(-0.9j * k) / (1 + 0.1j * k), rel=0.02)


@pytest.mark.parametrize(("contrast", "degree"), [(30, 3), (160, 1), (160, 2)])
def test_media_that_meet_crosswise(contrast, degree):
    """Kellogg's solution, with a Bessel function for its power of r."""
    s = 4 / PI * np.arctan(contrast**-0.5)

    def light(x):
        return x[0] * x[1] > 0

    def field(x):
        r, phi = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]) % (2 * PI)
        quadrant = (phi // (PI / 2)).astype(int) % 4
        angle, sign = s * (phi - (quadrant + 0.5) * PI / 2), np.array([1, -1, -1, 1])[quadrant]
        shape = sign * np.where(light(x), np.cos(angle), np.sin(angle) * contrast**0.5)
        slope = sign * s * np.where(light(x), -np.sin(angle), np.cos(angle) * contrast**0.5)
        gradient = (2 * special.jvp(s, 2 * r) * shape + 1j * special.jv(s, 2 * r) * slope / r) * np.exp(
            1j * phi
        )
        return special.jv(s, 2 * r) * shape, np.array([gradient.real, gradient.imag])

    exact = hdg.exact.Exact(lambda x: field(x)[0], lambda x: field(x)[1])
    problem = hdg.Problem(
        dolfinx.mesh.create_rectangle(cases.COMM, [[-1, -1], [1, 1]], [4, 4]),
        2.0,
        media=[hdg.Medium(light, speed=1, density=1), hdg.Medium(speed=1, density=contrast)],
        boundary=hdg.Dirichlet(value=exact.u),
    )
    estimate, errors = cases.errors_of(problem, exact, degree)
    with pytest.warns(hdg.AccuracyWarning, match="crosswise"):
        assert 1 / 1.5 < hdg.assess(estimate) / errors.relative < 1.5

"""The power that is put in and the power that is radiated, against closed forms."""

import cases
import dolfinx
import known_cases
import numpy as np
import pytest
from acoustic_cases import lined_box, tube
from cases import at
from scipy import special

import hdg_helmholtz as hdg
from hdg_helmholtz.outputs.balance import input_power, radiated_power

C, RHO, HERTZ, WIDTH, SPEED = 343, 1.2, 400, 0.25, 0.01
Z0, OMEGA = RHO * C, 2 * np.pi * HERTZ
K = OMEGA / C


def inlet(x):
    return np.isclose(x[0], 0)


def outlet(x):
    return np.isclose(x[0], 1)


def powers(problem, degree=6):
    solution = hdg.solve(problem, degree)
    return input_power(solution), radiated_power(solution)


def duct(*boundary, speed=C, **sources):
    """Of length 1, with rigid sides."""
    mesh = dolfinx.mesh.create_rectangle(cases.COMM, [[0, 0], [1, WIDTH]], [8, 2])
    medium = hdg.Medium(speed=speed, density=RHO)
    return hdg.Problem(mesh, frequency=HERTZ, media=medium, boundary=[*boundary, hdg.Neumann()], **sources)


def watts(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-13)


@pytest.mark.parametrize("end", [None, Z0, 700 + 300j, 200j])
def test_a_piston_in_a_duct(end):
    """A transmission line. An impedance wall absorbs, so only the open end radiates."""
    Z, tangent = end or Z0, np.tan(K)
    supplied = (Z0 * (Z + 1j * Z0 * tangent) / (Z0 + 1j * Z * tangent)).real * SPEED**2 * WIDTH / 2
    problem = duct(hdg.Neumann(inlet, velocity=-SPEED), hdg.Robin(outlet, impedance=end))
    assert powers(problem) == watts((supplied, 0 if end else supplied))


def test_a_pressure_drives_a_lossy_duct():
    c = C + 20j
    supplied = (1 / (RHO * c)).real * WIDTH / 2
    problem = duct(hdg.Dirichlet(inlet, 1), hdg.Robin(outlet), speed=c)
    assert powers(problem) == watts((supplied, supplied * np.exp(2 * (OMEGA / c).imag)))


def test_an_open_boundary_sends_a_wave_in_and_lets_its_echo_out():
    """The wave has the amplitude 1, and an end of 3 rho c reflects a quarter of its power."""
    problem = duct(hdg.Robin(inlet, 2j * OMEGA / Z0), hdg.Robin(outlet, impedance=3 * Z0))
    assert powers(problem) == watts((WIDTH / (2 * Z0), WIDTH / (8 * Z0)))


def test_a_driven_impedance_wall_counts_with_what_it_delivers():
    """The source's velocity divides between its own 3 rho c and the duct's rho c."""
    problem = duct(hdg.Robin(inlet, 1j * OMEGA * SPEED, impedance=3 * Z0), hdg.Robin(outlet))
    assert powers(problem) == watts([Z0 * (0.75 * SPEED) ** 2 * WIDTH / 2] * 2)


def test_a_volume_source():
    """Before a rigid end, f = 1 sends out the amplitude rho sin(k) / k^2."""
    problem = duct(hdg.Robin(outlet), source=1)
    assert powers(problem) == watts([(RHO * np.sin(K) / K**2) ** 2 * WIDTH / (2 * Z0)] * 2)


def test_a_line_source_in_free_space():
    """The power is rho omega |Q|^2 / 8, where omega = 2 pi and Q = 1 / (i omega)."""
    problem = known_cases.point_source(2, 2, n=12)[0]
    assert powers(problem, 5) == pytest.approx([1 / (16 * np.pi)] * 2, rel=1e-4)


def test_a_hard_cylinder_scatters_what_it_takes_from_a_wave():
    """The cross section is 4 / k times the sum of the squared coefficients. Here k = 2 and rho c = 1."""
    orders = np.arange(-15, 16)
    cross_section = 2 * np.sum(np.abs(special.jvp(orders, 2) / special.h2vp(orders, 2)) ** 2)
    problem = hdg.Problem(
        hdg.shapes.annulus([1, 1.5, 2.5], size=0.5),
        2.0,
        boundary=hdg.Neumann("inner"),
        incident=hdg.PlaneWave((1, 0)),
        pml=hdg.PML(2, "radial"),
    )
    assert powers(problem, 5) == pytest.approx([cross_section / 2] * 2, rel=1e-3)


def test_power_balance():
    solution = hdg.solve(lined_box(velocity=lambda x: 0.01 * x[1]), 2)
    supplied, through_wall, in_foam = (
        -hdg.power(solution, at(0, 0)),
        hdg.power(solution, at(1, 1)),
        hdg.dissipation(solution),
    )
    assert min(through_wall, in_foam) > 0.1 * supplied > 0
    assert supplied == pytest.approx(through_wall + in_foam, rel=1e-12)


def test_power_and_level_of_a_plane_wave():
    estimate = hdg.estimate(hdg.solve(tube(2, impedance=RHO * C)[0], 5))
    assert hdg.power(estimate, at(0, 1)) == pytest.approx(RHO * C * 0.01**2 / 2 / 4)
    level = hdg.sound_pressure_level(hdg.probe(estimate, [0.4, 0.1]))
    assert level == pytest.approx(20 * np.log10(RHO * C * 0.01 / np.sqrt(2) / 2e-5))

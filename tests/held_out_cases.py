"""Problems with known solutions on which no constant of the solver was fitted.

The list and its tolerances were fixed before the solver first ran on them. A case is never dropped or
retuned because the solver does badly on it. One that is used to fit a constant moves to the battery in
`known_cases.py`, and a new one takes its place.
"""

from functools import partial

import cases
import numpy as np
from cases import at
from known_cases import Case, Known, multipole, sectoral_wave, wedge
from scipy import optimize, special

import hdg_helmholtz as hdg
from hdg_helmholtz import exact

UNIT_MEDIUM = hdg.Medium(speed=1, density=1)


def lined_duct(k: float, impedance: complex) -> Known:
    """One mode runs along a lined floor and into a PML. It has ky tan(ky H) = i k / Z."""
    height, admittance = 0.5, 1j * k / impedance
    ky = optimize.newton(lambda t: t * np.tan(t * height) - admittance, np.sqrt(admittance / height))
    kx = np.sqrt(k**2 - ky**2)

    def u(x: np.ndarray) -> np.ndarray:
        return np.cos(ky * (height - x[1])) * np.exp(-1j * kx * x[0])

    def grad_u(x: np.ndarray) -> np.ndarray:
        across = ky * np.sin(ky * (height - x[1])) * np.exp(-1j * kx * x[0])
        return np.array([-1j * kx * u(x), across, 0 * across])

    problem = hdg.Problem(
        cases.block([0, 0], [3, height], [6, 1]),
        k,
        media=UNIT_MEDIUM,
        boundary=[hdg.Dirichlet(at(0, 0), u), hdg.Robin(at(1, 0), impedance=impedance), hdg.Neumann()],
        pml=hdg.PML(lambda x: x[0] > 2),
    )
    return problem, exact.Exact(u, grad_u)


def duct_modes(dim: int, k: float, orders: list[tuple[int, int]]) -> Known:
    """A rigid duct of width 1 carries these modes into a PML. Those above k / pi are evanescent."""

    def mode(x: np.ndarray, ky: float, kz: float) -> np.ndarray:
        """Return u, and below it the gradient."""
        kx = np.conj(np.sqrt(k**2 - ky**2 - kz**2 + 0j))
        Y, Z = np.cos(ky * x[1]), np.cos(kz * x[2])
        parts = [Y * Z, -1j * kx * Y * Z, -ky * np.sin(ky * x[1]) * Z, -kz * Y * np.sin(kz * x[2])]
        return np.array(parts) * np.exp(-1j * kx * x[0])

    def field(x: np.ndarray) -> np.ndarray:
        return sum(mode(x, np.pi * m, np.pi * n) for m, n in orders)

    modes = exact.Exact(lambda x: field(x)[0], lambda x: field(x)[1:])
    problem = hdg.Problem(
        cases.block([0, 0, 0][:dim], [2, 1, 1][:dim], [4, 2, 2][:dim]),
        k,
        boundary=[hdg.Dirichlet(at(0, 0), modes.u), hdg.Neumann()],
        pml=hdg.PML(lambda x: x[0] > 1),
    )
    return problem, modes


def turning_wave(omega: float) -> Known:
    """With 1 / c^2 = 1 - 3 x / 4, an oblique wave turns back at x = 7 / 12, as an Airy function."""
    along, scale = 0.75 * omega, np.cbrt(0.75 * omega**2)

    def field(x: np.ndarray) -> np.ndarray:
        """Return u, and below it the gradient."""
        airy, slope, _, _ = special.airy(scale * (x[0] - 7 / 12))
        return np.array([airy, scale * slope, -1j * along * airy, 0 * airy]) * np.exp(-1j * along * x[1])

    wave = exact.Exact(lambda x: field(x)[0], lambda x: field(x)[1:])
    medium = hdg.Medium(speed=lambda x: (1 - 0.75 * x[0]) ** -0.5, density=1)
    boundary = hdg.Robin(value=wave.robin(omega), impedance=1)
    return hdg.Problem(cases.box(2, 2), omega, media=medium, boundary=boundary), wave


def lossy_medium(omega: float, speed: complex) -> Known:
    """The field of a source just outside the square dies away within a small part of it."""
    green = exact.point_source(omega / speed, (-0.1, 0.35))
    medium = hdg.Medium(speed=speed, density=1)
    return hdg.Problem(cases.box(2, 2), omega, media=medium, boundary=hdg.Dirichlet(value=green.u)), green


def bessel_mode(dim: int, order: int, k: float, impedance: complex) -> Known:
    """A driven impedance wall keeps up a wave that circles within the unit disc or ball."""
    mode = sectoral_wave(dim, order, k, special.jv)
    wall = hdg.Robin(value=mode.robin(k / impedance), impedance=impedance)
    domain = hdg.shapes.disc(size=0.5) if dim == 2 else hdg.shapes.ball(size=0.5)
    return hdg.Problem(domain, k, media=UNIT_MEDIUM, boundary=wall), mode


def source_in_a_rigid_corner(k: float) -> Known:
    """A floor and a wall run into a Cartesian PML, so the source has three mirror images."""
    images = [exact.point_source(k, (x, y)) for x in (0.3, -0.3) for y in (0.45, -0.45)]
    problem = hdg.Problem(
        cases.block([0, 0], [1.6, 1.6], [4, 4]),
        k,
        source=hdg.PointSource((0.3, 0.45)),
        boundary=hdg.Neumann(),
        pml=hdg.PML(lambda x: x.max(axis=0) > 1.2),
    )
    return problem, exact.Exact(
        lambda x: sum(each.u(x) for each in images), lambda x: sum(each.grad_u(x) for each in images)
    )


def multipole_in_a_ball(order: int, k: float) -> Known:
    """A sphere of radius 1/2 radiates one multipole, and the outer sphere has that wave's Robin data."""
    wave = sectoral_wave(3, order, k, special.hankel2)
    boundary = [hdg.Neumann("inner", wave.neumann), hdg.Robin(value=wave.robin(k))]
    return hdg.Problem(hdg.shapes.shell([0.5, 1], size=0.6), k, boundary=boundary), wave


def flat_cells(omega: float) -> Known:
    """A plane wave crosses a distorted cube that is sheared, and flattened to a twentieth of its height."""
    mesh = cases.distorted(3, 3)
    mesh.geometry.x[:] = mesh.geometry.x @ np.array([[1, 0, 0], [0.6, 1, 0], [0, 0, 0.05]])
    wave = exact.plane_wave(omega, (3, -2, 1))
    return hdg.Problem(mesh, omega, boundary=hdg.Robin(value=wave.robin(omega))), wave


HELD_OUT = [
    Case(partial(lined_duct, 6.0, 2 - 1j), "lined duct into a PML", 1e-4, quick=True),
    Case(partial(turning_wave, 40.0), "turning wave in a graded medium", 1e-5, quick=True),
    Case(
        partial(duct_modes, 2, 8.0, [(0, 0), (1, 0), (2, 0), (3, 0), (6, 0)]),
        "duct modes in 2D",
        1e-5,
        quick=False,
    ),
    Case(partial(duct_modes, 3, 3.8, [(0, 0), (1, 0), (1, 1)]), "duct modes in 3D", 3e-2, quick=False),
    Case(partial(wedge, 5, "soft", 7.0), "wedge of 225 degrees with one soft side", 3e-3, quick=False),
    Case(partial(multipole, 2, 20.0), "quadrupole at a high frequency", 1e-5, quick=False),
    Case(partial(lossy_medium, 40.0, 1 + 0.7j), "strongly lossy medium", 1e-4, quick=False),
    Case(partial(bessel_mode, 2, 9, 14.0, 3 - 2j), "Bessel mode in a disc", 1e-6, quick=False),
    Case(partial(bessel_mode, 3, 2, 4.0, 2 + 1j), "Bessel mode in a ball", 1e-2, quick=False),
    Case(partial(flat_cells, 9.0), "flat, distorted cells in 3D", 1e-3, quick=False),
    Case(partial(source_in_a_rigid_corner, 7.0), "source in a rigid corner", 2e-4, quick=False),
    Case(partial(duct_modes, 2, 0.2, [(0, 0), (1, 0)]), "duct at a low frequency", 1e-3, quick=False),
    Case(partial(multipole_in_a_ball, 1, 3.0), "dipole in a ball", 3e-2, quick=False),
]

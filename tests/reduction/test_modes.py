"""Modes against closed forms and published values."""

import itertools
from functools import partial

import cases
import numpy as np
import pytest
from cases import at
from scipy import optimize, special

import hdg_helmholtz as hdg

pytestmark = pytest.mark.many_steps
AIR = hdg.Medium(speed=343, density=1.2)


def require_match(found, right, tol):
    """The same modes, each within the tolerance, and with a stated error that does not flatter it."""
    omegas, stated = np.array([mode.omega for mode in found]), np.array([mode.error for mode in found])
    assert len(omegas) == len(right)
    true = abs(omegas / right - 1)
    assert true.max() <= tol
    assert stated.max() <= tol
    assert (true <= 2 * stated + tol / 100).all()


def box_modes(sides, count):
    indices = np.array(list(itertools.product(range(12), repeat=len(sides))))
    return np.sort(np.pi * np.linalg.norm(indices / sides, axis=1))[1 : count + 1]


@pytest.mark.parametrize("tol", [1e-4, 5e-9])
def test_the_l_shape(tol):
    """The eighth and the ninth are a double. Half the tolerance on omega is that on its square."""
    found = hdg.modes(hdg.Problem(hdg.shapes.l_shape(2), 1, boundary=hdg.Dirichlet()), 10, tol)
    require_match(found, np.sqrt([row["k_squared"] for row in cases.reference("l_shape_eigenvalues")]), tol)
    assert {mode.quality for mode in found} == {np.inf}


@pytest.mark.parametrize(
    "sides",
    [
        (1, 1),
        pytest.param((1, 1, 1), marks=pytest.mark.slow),
        pytest.param((1, 0.8, 0.55), marks=pytest.mark.slow),
    ],
)
def test_battery_of_the_first_fifty_modes_of_a_rigid_box(sides):
    """Those of the cube come in groups of up to six."""
    problem = hdg.Problem(cases.block([0] * len(sides), sides, [1] * len(sides)), 0.1, boundary=hdg.Neumann())
    require_match(hdg.modes(problem, 50), box_modes(sides, 50), 1e-4)


def test_the_nearest_modes_and_those_of_a_range_in_hertz():
    problem = hdg.Problem(
        cases.block([0, 0], [4, 3], [2, 2]), frequency=200, media=AIR, boundary=hdg.Neumann()
    )
    every = 343 * box_modes((4, 3), 60)
    nearest = np.sort(every[np.argsort(abs(every - 400 * np.pi))[:5]])
    require_match(hdg.modes(problem, 5), nearest, 1e-4)
    within = every[(200 * np.pi < every) & (every < 360 * np.pi)]
    found = hdg.modes(problem.replace(domain=problem.domain), between=(100, 180))
    require_match(found, within, 1e-4)
    assert found[0].frequency == pytest.approx(within[0] / (2 * np.pi), rel=1e-4)
    assert hdg.modes(problem, between=(0, 40)) == []


@pytest.mark.parametrize("zeta", [5, 0.2, 2 - 3j])
def test_the_damped_modes_of_a_tube(zeta):
    """With a rigid start and the impedance zeta rho c at its end, tan(k L) = i / zeta."""
    boundary = [
        hdg.Robin(at(0, 2), impedance=zeta * 343 * 1.2),
        hdg.Neumann(at(0, 0), velocity=1),
        hdg.Neumann(),
    ]
    problem = hdg.Problem(cases.block([0, 0], [2, 0.1], [8, 1]), frequency=100, media=AIR, boundary=boundary)
    right = 343 / 2 * (np.arctan(1j / zeta + 0j) + np.pi * np.arange(-1, 12))
    right = right[(2 * np.pi * 30 < right.real) & (right.real < 2 * np.pi * 600)]
    found = hdg.modes(problem, tol=1e-7, between=(30, 600))
    require_match(found, right, 1e-7)
    assert found[0].quality == pytest.approx(right[0].real / (2 * right[0].imag), rel=1e-5)

    x = np.linspace(0, 2, 9)
    shape = hdg.probe(found[2], np.column_stack([x, 0 * x + 0.03]))
    assert shape / shape[0] == pytest.approx(np.cos(right[2] / 343 * x), abs=1e-3)
    assert 0.9 < abs(shape).max() < 1.05


def test_a_lossy_medium_damps_every_mode_alike():
    problem = hdg.Problem(cases.box(2, 2), 1, media=hdg.Medium(speed=1 + 0.05j), boundary=hdg.Neumann())
    require_match(hdg.modes(problem, 8, 1e-5), (1 + 0.05j) * box_modes((1, 1), 8), 1e-5)


def test_a_slow_cylinder_in_a_layer_has_its_resonances_and_no_others():
    """They are the zeros of a determinant of Bessel functions. All but those of order 0 are double."""
    speed, density, (low, high) = 0.4, 3, (0.8, 2.3)

    def determinant(k, n):
        inner, outer = special.jvp(n, k / speed) / (speed * density), special.h2vp(n, k)
        return inner * special.hankel2(n, k) - special.jv(n, k / speed) * outer

    right = []
    for n in range(8):
        starts = np.linspace(0.5, 2.6, 12) + 0.1j
        roots = np.array([optimize.newton(determinant, k, args=(n,), disp=False, tol=1e-13) for k in starts])
        roots = roots[(abs(determinant(roots, n)) < 1e-9) & (low < roots.real) & (roots.real < high)]
        right += [*np.unique(roots[2 * roots.imag < roots.real].round(9))] * (2 if n else 1)
    problem = hdg.Problem(
        hdg.shapes.disc([1, 1.5, 2.5], size=0.7),
        1,
        media=[hdg.Medium(1, speed=speed, density=density), hdg.Medium(speed=1, density=1)],
        pml=hdg.PML(3, "radial"),
    )
    assert len(right) > 6
    require_match(hdg.modes(problem, tol=1e-3, between=(low, high)), np.sort(right), 1e-3)


def test_the_resonances_of_a_rigid_cylinder_leak_fast_and_are_found():
    """They are the zeros of the derivatives of Hankel functions, with qualities from 1.2 to 1.8."""
    right = [optimize.newton(partial(special.h2vp, n), n - 0.5 + 1j, tol=1e-12) for n in (3, 3, 4, 4, 5, 5)]
    domain = hdg.shapes.annulus([1, 1.5, 2.5], size=0.7)
    problem = hdg.Problem(domain, 3, boundary=hdg.Neumann("inner"), pml=hdg.PML(2, "radial"))
    require_match(hdg.modes(problem, tol=1e-2, between=(2, 4.8)), right, 1e-2)


def test_an_open_duct_has_no_modes():
    """The layer has many, and some lie close to the real axis, just above the frequency of cut-on."""
    layer = hdg.PML(lambda x: x[0] > 2)
    problem = hdg.Problem(cases.block([0, 0], [3, 1], [6, 2]), 3, boundary=hdg.Neumann(), pml=layer)
    assert hdg.modes(problem, between=(1.5, 5)) == []


def test_a_missed_tolerance_is_said():
    problem = hdg.Problem(hdg.shapes.l_shape(2), 1, boundary=hdg.Dirichlet())
    with pytest.warns(hdg.AccuracyWarning, match="miss the tolerance.*limit of 30 cells"):
        (mode,) = hdg.modes(problem, 1, 1e-9, max_cells=30)
    assert 0.3 < mode.error / abs(mode.omega / np.sqrt(9.639723844021946) - 1) < 3


def test_files_and_pictures_take_a_mode(folder):
    (mode,) = hdg.modes(hdg.Problem(cases.block([0, 0], [2, 1], [2, 1]), 1, boundary=hdg.Neumann()), 1)
    hdg.write_vtu(mode, folder / "mode.vtu")
    hdg.plots.field(mode, folder / "mode.png")
    assert abs(hdg.probe(mode, [[0, 0.5], [0.5, 0.2], [1, 1]])) == pytest.approx([1, 0.5**0.5, 0], abs=1e-2)
    assert (folder / "mode.vtu").stat().st_size > 1000


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"boundary": hdg.Robin(impedance=hdg.PerFrequency(lambda hz: 500 + hz))}, {}, "impedance of Robin"),
        ({"media": hdg.Medium(speed=hdg.PerFrequency(lambda hz: 343))}, {}, "speed of Medium"),
        ({}, {"between": (200, 100)}, "upper end must be above"),
        ({}, {"between": 100}, "two ends"),
        ({}, {"between": (10, 1e5)}, "holds about"),
        ({}, {"count": 0}, "count must be"),
        ({}, {"degree": 3}, "takes no degree"),
        ({}, {"petsc_options": {"pc_type": "ilu"}}, "MUMPS"),
        ({"pml": hdg.PML(lambda x: x[0] > 0.5)}, {"between": (10, 200)}, "factor of 5"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(changes, arguments, message):
    problem = hdg.Problem(cases.box(2, 2), frequency=100, media=AIR, boundary=hdg.Neumann())
    with pytest.raises(hdg.InputError, match=message):
        hdg.modes(problem.replace(**changes), **arguments)

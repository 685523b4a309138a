"""The choices of tau: its names, a number and a function."""

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg


@pytest.mark.parametrize("tau", ["local", "upwind", 3.0, 2j])
def test_other_taus_are_about_as_accurate(tau):
    case = cases.plane_wave(cases.distorted(2, 8), np.pi)
    other, papers = (cases.errors_of(*case, 3, tau=value)[1].nu_l2 for value in (tau, "paper"))
    assert 1e-4 < abs(other / papers - 1) < 0.5


def test_a_function_gets_each_cells_size_and_wavenumber_and_the_degree():
    """The paper's formula, written by a user, gives what its name does."""
    media = [hdg.Medium(lambda x: x[0] < 0.5, speed=0.5, density=1), hdg.Medium(speed=1, density=1)]
    problem = hdg.Problem(cases.distorted(2, 6), 2.0, media=media, source=1, boundary=hdg.Robin())

    def eta(tau):
        return hdg.estimate(hdg.solve(problem, 2, tau=tau)).eta

    assert eta(lambda h, k, p: (2**0.5 / 2 + 3**0.5 / 64 * k * h) * k) == pytest.approx(
        eta("local"), rel=1e-9
    )
    assert eta(lambda h, k, p: 1j * p) == pytest.approx(eta(2j), rel=1e-12)
    assert eta(lambda h, k, p: p**2 / h) != pytest.approx(eta("local"), rel=1e-2)


def test_a_function_follows_the_mesh_and_the_degree_through_a_tolerance():
    problem, exact = cases.l_shape(2, np.pi)
    degrees = set()

    def tau(h, k, degree):
        degrees.add(degree)
        return 1j * k + degree / h

    result = hdg.solve_to_tolerance(problem, 1e-2, degree=3, tau=tau)
    assert result.converged
    assert hdg.errors(result.estimate, exact.u, exact.grad_u).relative < 1e-2
    assert degrees == {3, 4}


@pytest.mark.parametrize(
    ("tau", "cause"),
    [
        (lambda h: 1 / h, "called as tau"),
        (lambda h, k, p: [1, 2, 3, 4, 5], "one for each cell"),
        (lambda h, k, p: np.nan * h, "finite"),
        (lambda h, k, p: 0 * h, "zero"),
    ],
)
def test_a_function_that_cannot_be_used(tau, cause):
    with pytest.raises(hdg.InputError, match=cause):
        hdg.solve(cases.plane_wave(cases.box(2, 6), 1.0)[0], 1, tau=tau)

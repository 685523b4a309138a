"""A sweep gives the right field at each frequency."""

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg

pytestmark = pytest.mark.many_steps


def test_a_sweep_verifies_each_frequency():
    """The data change with the frequency, so that the true field is a plane wave at each."""

    def wave(omega):
        return hdg.exact.plane_wave(omega, cases.DIRECTION[2])

    data = hdg.PerFrequency(lambda hz: wave(2 * np.pi * hz).robin(2 * np.pi * hz))
    problem = hdg.Problem(cases.box(2, 2), 1.0, boundary=hdg.Robin(value=data))
    results = list(hdg.sweep(problem, omegas=[2, 20], tol=1e-3))
    assert [(result.converged, result.solution.problem.omega) for result in results] == [
        (True, 2),
        (True, 20),
    ]
    for result, exact in zip(results, (wave(2), wave(20))):
        true = hdg.errors(result.estimate, exact.u, exact.grad_u).relative
        assert true <= 1e-3
        assert 1 / 1.5 < result.error / true < 1.5
    assert results[1].history
    assert all(isinstance(value, int | float) for row in results[1].history for value in row.values())


def test_many_results_on_one_mesh_can_be_kept():
    """MPICH has 2,048 communicators, and each result has six Functions."""
    problem = hdg.Problem(cases.box(2, 1), 1.0, boundary=hdg.Neumann(), source=1.0)
    omegas = np.linspace(0.5, 1, 200)
    kept = list(hdg.sweep(problem, omegas=omegas, degree=1))
    assert [hdg.probe(result, [0.3, 0.6])[0] for result in kept[::40]] == pytest.approx(
        -1 / omegas[::40] ** 2
    )

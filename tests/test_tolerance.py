"""`assess` and `solve_to_tolerance` against the truth. `make test-slow` runs the whole battery."""

import math
import time
from types import SimpleNamespace

import cases
import known_cases
import numpy as np
import pytest
from held_out_cases import HELD_OUT
from known_cases import AIR, BATTERY, WATER

import hdg_helmholtz as hdg
from hdg_helmholtz.adaptivity import limits

pytestmark = pytest.mark.many_steps
coarse_on_purpose = pytest.mark.filterwarnings("ignore::hdg_helmholtz.AccuracyWarning")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=() if case.quick else pytest.mark.slow)
        for case in BATTERY + HELD_OUT
    ],
)
def test_battery(case):
    problem, exact = case.make()
    result = hdg.solve_to_tolerance(problem, case.tol)
    true = hdg.errors(result.estimate, exact.u, exact.grad_u).relative
    assert result.converged
    assert true <= case.tol
    assert 1 / 1.5 < result.error / true < 1.5
    assert len(result.history) <= 5


@coarse_on_purpose
@pytest.mark.parametrize(
    ("kind", "arguments", "degree"),
    [
        *(("plane_wave", (2, 8 * 2**0.5, n), p) for p, n in ((1, 16), (1, 64), (2, 32), (3, 16), (12, 8))),
        *(("plane_wave", (3, 1, n), p) for p, n in ((1, 3), (5, 1))),
        *(("l_shape", (1, 4), p) for p in (1, 6, 12)),
        ("layers", (2, AIR, WATER, 3, 8), 2),
        *(("cavity", (2, (2, 1), detuning, 4), 2) for detuning in (1e-2, 1e-4, 1e-6)),
        *(("narrow_source", (2, 1, width, 6), 3) for width in (1e-3, 1e-2, 5e-2)),
        ("narrow_source", (2, 1, 2e-2, 20), 1),
        ("point_source", (2, 2), 3),
    ],
    ids=str,
)
def test_assess(kind, arguments, degree):
    estimate, errors = cases.errors_of(*getattr(known_cases, kind)(*arguments), degree)
    assessed = hdg.assess(estimate)
    if errors.relative < 0.3:
        assert 1 / 1.5 < assessed / errors.relative < 1.5
    else:
        assert assessed > 0.1


@coarse_on_purpose
@pytest.mark.parametrize(("degree", "n", "true"), [(1, 64, 0.27), (2, 32, 0.16), (3, 32, 0.0091)])
def test_the_relative_error_is_the_documented_norm(degree, n, true):
    """The values come from NGSolve."""
    _, errors = cases.errors_of(*known_cases.plane_wave(2, 8 * 2**0.5, n), degree)
    assert errors.relative == pytest.approx(true, rel=0.035)


def test_the_true_error_includes_a_bump_between_the_quadrature_points():
    """The gradient of a Gaussian of height 1 has the squared norm pi, and the wave's is 2 omega^2."""
    _, errors = cases.errors_of(*known_cases.narrow_source(2, 1, 2e-3, 6), 2)
    assert errors.relative == pytest.approx((1 + 8 * math.pi) ** -0.5, rel=0.01)


@pytest.mark.parametrize(
    ("limit", "word"),
    [({"max_cells": 200}, "200 cells"), ({"max_memory": 3e7}, "memory"), ({"max_seconds": 1e-3}, "time")],
)
def test_a_limit_gives_an_honest_result(limit, word):
    problem, exact = known_cases.l_shape(1)
    result = hdg.solve_to_tolerance(problem, 1e-8, degree=2, **limit)
    assert not result.converged
    assert word in result.reason
    assert result.solution.cells <= limit.get("max_cells", math.inf)
    assert 1 / 1.5 < result.error / hdg.errors(result.estimate, exact.u, exact.grad_u).relative < 1.5


def test_data_of_infinite_energy_never_converge():
    step = hdg.Dirichlet(value=lambda x: 1.0 * (x[0] > 0.3))
    result = hdg.solve_to_tolerance(hdg.Problem(cases.box(2, 2), 1.0, boundary=step), 1e-2, max_cells=3000)
    assert not result.converged


def test_a_source_that_was_never_seen_is_not_a_success():
    needle = lambda x: 1.0 * (abs(x[0] - 0.3141) + abs(x[1] - 0.2718) < 1e-9)  # noqa: E731
    result = hdg.solve_to_tolerance(
        hdg.Problem(cases.box(2, 2), 1.0, source=needle, boundary=hdg.Robin()), 1e-2
    )
    assert not result.converged
    assert "source" in result.reason


def test_a_sweep_verifies_each_frequency():
    problem = hdg.Problem(cases.box(2, 2), 1.0, boundary=hdg.Robin(), source=1.0)
    results = list(hdg.sweep(problem, omegas=[2, 20], tol=1e-3))
    assert [(result.converged, result.solution.problem.omega) for result in results] == [
        (True, 2),
        (True, 20),
    ]
    assert all(isinstance(value, int | float) for row in results[1].history for value in row.values())


def test_out_of_core_lifts_the_limit_on_memory():
    problem, _ = known_cases.plane_wave(3, 1, 5)
    options = {"degree": 1, "max_memory": 6e7}
    assert math.isnan(hdg.solve_to_tolerance(problem, 0.5, **options).error)
    assert hdg.solve_to_tolerance(problem, 0.5, out_of_core=True, **options).converged


def test_no_verification_begins_that_would_end_long_after_the_time_limit(monkeypatch):
    """On a clock that runs a million times as fast, the first solve alone takes hours."""
    monkeypatch.setattr(limits, "time", SimpleNamespace(perf_counter=lambda: 1e6 * time.perf_counter()))
    result = hdg.solve_to_tolerance(known_cases.l_shape(1)[0], 1e-6, max_seconds=25)
    assert (len(result.history), math.isnan(result.error), "time" in result.reason) == (1, True, True)


def test_many_results_on_one_mesh_can_be_kept():
    """MPICH has 2,048 communicators, and each result has six Functions."""
    problem = hdg.Problem(cases.box(2, 1), 1.0, boundary=hdg.Neumann(), source=1.0)
    omegas = np.linspace(0.5, 1, 200)
    kept = list(hdg.sweep(problem, omegas=omegas, degree=1))
    assert [hdg.probe(result, [0.3, 0.6])[0] for result in kept[::40]] == pytest.approx(
        -1 / omegas[::40] ** 2
    )


def test_too_many_meshes_are_refused_before_mpi_aborts():
    kept = []
    with pytest.raises(hdg.SolverError, match=r"communicators.*let it go"):
        while len(kept) < 2048:
            problem = hdg.Problem(cases.box(2, 1), 3.0, boundary=hdg.Robin(), source=1.0)
            kept.append(hdg.solve_to_tolerance(problem, 1e-2, degree=3))
    assert len(kept) > 20
    kept.clear()
    assert hdg.solve_to_tolerance(problem, 1e-3).converged

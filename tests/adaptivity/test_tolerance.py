"""`solve_to_tolerance` meets its tolerance or says why not. `make test-battery` runs the whole battery."""

import math
import time
from types import SimpleNamespace

import cases
import known_cases
import numpy as np
import pytest
from held_out_cases import HELD_OUT
from known_cases import BATTERY

import hdg_helmholtz as hdg
from hdg_helmholtz.adaptivity import limits

pytestmark = pytest.mark.many_steps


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


@pytest.mark.parametrize("finest", [1e-5, pytest.param(1e-9, marks=pytest.mark.slow, id="test_battery")])
def test_the_error_at_a_corner_falls_exponentially(finest):
    """With one degree it would fall as a power of the unknowns, and the gains would shrink."""
    problem, exact = known_cases.l_shape(1)
    roots, digits = [], []
    for tol in np.geomspace(1e-2, finest, 4):
        result = hdg.solve_to_tolerance(problem, tol)
        true = hdg.errors(result.estimate, exact.u, exact.grad_u).relative
        assert result.converged and true < tol
        roots.append(result.solution.unknowns ** (1 / 3)), digits.append(-math.log10(true))
    assert (np.diff(digits) / np.diff(roots)).min() > 0.25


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


def test_too_many_meshes_are_refused_before_mpi_aborts():
    kept = []
    with pytest.raises(hdg.SolverError, match=r"communicators.*let it go"):
        while len(kept) < 2048:
            problem = hdg.Problem(cases.box(2, 1), 3.0, boundary=hdg.Robin(), source=1.0)
            kept.append(hdg.solve_to_tolerance(problem, 1e-2, degree=3))
    assert len(kept) > 20
    kept.clear()
    assert hdg.solve_to_tolerance(problem, 1e-3).converged

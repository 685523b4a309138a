"""The linear solve: its options, its fall-backs, and its failures."""

import logging

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz.discretization import linear_solver, solver


def eta(n=8, degree=2, **options):
    return hdg.estimate(hdg.solve(cases.plane_wave(cases.distorted(2, n), 6.0)[0], degree, **options)).eta


def cavity(omega):
    return hdg.Problem(cases.box(2, 6), omega, source=lambda x: x[0], boundary=hdg.Neumann())


@pytest.fixture
def rough(monkeypatch):
    """Treat small systems like large ones."""
    monkeypatch.setattr(solver, "ROUGH_FROM", {2: 0, 3: 0})


@pytest.mark.parametrize(
    "options",
    [
        {"petsc_options": {"pc_type": "lu"}},
        {"petsc_options": {"ksp_type": "preonly", "mat_mumps_icntl_7": 0}},
        {"petsc_options": {"pc_precision": "single"}},
        {"petsc_options": {"ksp_type": "gmres", "pc_type": "asm", "sub_pc_type": "lu", "ksp_rtol": 1e-13}},
        {"out_of_core": True},
    ],
    ids=str,
)
def test_options_give_the_same_answer(options):
    assert eta(**options) == pytest.approx(eta(), rel=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_rough_factors_reach_round_off(rough, dim, caplog):
    with caplog.at_level(logging.INFO, "hdg_helmholtz"):
        _, errors = cases.errors_of(*cases.polynomial(cases.distorted(dim, 5), 2.0, 2), 2)
    assert errors.total < 1e-10
    assert "double precision" not in caplog.text


def test_useless_rough_factors_give_way_to_exact_ones(monkeypatch, caplog):
    expected = eta()
    monkeypatch.setattr(solver, "ROUGH_FROM", {2: 0, 3: 0})
    monkeypatch.setitem(linear_solver.ROUGH, "mat_mumps_cntl_4", 10.0)  # Replaces every pivot.
    with caplog.at_level(logging.INFO, "hdg_helmholtz"):
        assert eta() == pytest.approx(expected, rel=1e-10)
    assert "double precision" in caplog.text


def test_an_unconverged_iteration_is_an_error():
    with pytest.raises(hdg.SolverError, match="residual"):
        eta(petsc_options={"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 3})


def test_mumps_out_of_workspace():
    with pytest.raises(hdg.SolverError, match=r"workspace.*out_of_core"):
        eta(40, 4, petsc_options={"mat_mumps_icntl_23": 1})


def test_a_solve_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(solver, "free_memory", lambda comm: 1e6)
    with pytest.raises(hdg.SolverError, match="GB are free"):
        eta(60, 4)


def test_an_exact_resonance_is_an_error():
    with pytest.raises(hdg.SolverError, match="resonance"):
        hdg.solve(cavity(np.pi), 8)


def test_near_resonance_warns():
    with pytest.warns(hdg.AccuracyWarning, match=r"resonance.*5e\+04"):
        hdg.solve(cavity(np.pi * (1 + 1e-5)), 4)
    assert hdg.solve(cavity(np.pi * 1.1), 4).degree == 4


@pytest.mark.parametrize("tau", ["local", "upwind", 3.0, 2j])
def test_other_taus_are_about_as_accurate(tau):
    case = cases.plane_wave(cases.distorted(2, 8), np.pi)
    other, papers = (cases.errors_of(*case, 3, tau=value)[1].nu_l2 for value in (tau, "paper"))
    assert 1e-4 < abs(other / papers - 1) < 0.5


def test_many_loads_share_a_factorization(monkeypatch):
    first = cases.plane_wave(cases.distorted(2, 5), 4.0)[0]
    problems = [first.replace(source=hdg.PointSource((0.05 * i + 0.02, 0.4))) for i in range(18)]
    problems += [first.replace(source=lambda x: x[1])]
    expected = [hdg.probe(hdg.solve(problem, 3), [0.5, 0.9]) for problem in problems[::6]]
    calls, factor = [], linear_solver.LinearSolver.factor
    monkeypatch.setattr(linear_solver.LinearSolver, "factor", lambda self: calls.append(factor(self)))
    found = [hdg.probe(solution, [0.5, 0.9]) for solution in hdg.solve_many(problems, 3)]
    assert np.array(found[::6]) == pytest.approx(np.array(expected), rel=1e-10)
    assert len(calls) == 1


def test_a_sweep_keeps_its_analysis(rough, monkeypatch):
    problem = hdg.Problem(
        cases.distorted(2, 8),
        frequency=1,
        media=hdg.Medium(speed=hdg.PerFrequency(lambda hz: 343 + hz * 0.01j), density=1.2),
        boundary=hdg.Robin(value=lambda x: x[0], impedance=hdg.PerFrequency(lambda hz: 400 + hz)),
    )
    expected = [hdg.estimate(hdg.solve(problem.replace(frequency=hz), 3)).eta for hz in (100, 300, 200)]
    solvers, init = [], linear_solver.LinearSolver.__init__
    monkeypatch.setattr(linear_solver.LinearSolver, "__init__", lambda *args: solvers.append(init(*args)))
    found = {result.frequency: result.estimate.eta for result in hdg.sweep(problem, [100, 300, 200], 3)}
    assert found == pytest.approx(dict(zip((100, 300, 200), expected)), rel=1e-8)
    assert len(solvers) == 1

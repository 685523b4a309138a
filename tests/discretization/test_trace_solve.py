"""The linear solve: its options, its fall-backs, and its failures."""

import gc
import logging

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz.discretization import cost, linear_solver, mumps_build, solver, trace_system
from hdg_helmholtz.discretization.options import Options


def eta(n=8, degree=2, **options):
    return hdg.estimate(hdg.solve(cases.plane_wave(cases.distorted(2, n), 6.0)[0], degree, **options)).eta


@pytest.fixture
def rough(monkeypatch):
    """Treat small systems like large ones."""
    monkeypatch.setattr(linear_solver, "ROUGH_FROM", {2: 0, 3: 0})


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
    monkeypatch.setattr(linear_solver, "ROUGH_FROM", {2: 0, 3: 0})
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


def test_a_kept_system_is_not_used_with_other_dirichlet_facets():
    mesh, wave = cases.box(2, 4), hdg.exact.plane_wave(2.0, (1, 2))
    with solver.Solver(Options()) as kept:
        for side in cases.at(0, 0), cases.at(1, 1):
            boundary = [hdg.Dirichlet(side, wave.u), hdg.Robin(value=wave.robin(2.0))]
            problem = hdg.Problem(mesh, 2.0, boundary=boundary)
            estimate = hdg.estimate(kept.factor(problem, 4).solved(problem).solution)
            assert hdg.errors(estimate, wave.u, wave.grad_u).relative < 1e-6


@pytest.mark.parametrize(
    "options", [{"pc_precision": "float"}, {"pc_precision": "__float128"}, {"mat_mumps_icntl_7": 1}]
)
def test_an_option_that_petsc_rejects_is_an_error(options):
    with pytest.raises(hdg.InputError, match="petsc_options"):
        eta(petsc_options=options)
    gc.collect()  # The crash came when the solver was destroyed.
    assert eta() > 0


def test_a_build_without_single_precision_and_metis(rough, monkeypatch):
    """The mock rejects single precision as such a build does, and ignores a request for METIS."""
    memory, options_set = cost.Cost(3, 1e6, 2).memory, mumps_build.options_set

    def plain_build(prefix, options):
        replaced = {("pc_precision", "single"): "__float128", ("mat_mumps_icntl_7", mumps_build.METIS): 0}
        return options_set(
            prefix, {name: replaced.get((name, value), value) for name, value in options.items()}
        )

    with monkeypatch.context() as patch:
        for module in mumps_build, linear_solver:
            patch.setattr(module, "options_set", plain_build)
        mumps_build.build.cache_clear()
        try:
            assert mumps_build.build() == mumps_build.Build(single_precision=False, metis=False)
            assert cases.errors_of(*cases.polynomial(cases.distorted(3, 3), 2.0, 2), 2)[1].total < 1e-10
            assert cost.Cost(3, 1e6, 2).memory > 2 * memory
        finally:
            mumps_build.build.cache_clear()


@pytest.mark.serial  # On more ranks, MUMPS's buffers outweigh so small a factorization.
def test_out_of_core_writes_compressed_factors_too(rough):
    def megabytes(**options):
        problem = cases.plane_wave(cases.box(3, 9), 3.0)[0]
        with solver.Solver(Options(**options)) as factoring:
            return factoring.factor(problem, 2).linear.ksp.pc.getFactorMatrix().getMumpsInfog(22)

    assert megabytes(out_of_core=True) < 0.45 * megabytes()


def test_entries_are_counted_before_they_overflow(monkeypatch):
    """The mesh has 208 facets with 3 unknowns each, and about 5,000 entries in one triangle."""
    monkeypatch.setattr(trace_system, "MOST_ENTRIES", 1000)
    with pytest.raises(hdg.SolverError, match="ranks or more"):
        eta()
    monkeypatch.setattr(trace_system, "MOST_ENTRIES", 6000)
    assert eta() > 0

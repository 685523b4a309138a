"""Sweeps from reduced models. `make test-battery` runs the whole battery."""

import gc
import logging
import weakref

import band_cases
import cases
import numpy as np
import pytest
import ufl
from acoustic_cases import IN_AIR
from band_cases import BAND_BATTERY
from cases import COMM, at

import hdg_helmholtz as hdg
from hdg_helmholtz.adaptivity import schedule
from hdg_helmholtz.adaptivity.band_results import DeferredResult
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.linear_solver import LinearSolver
from hdg_helmholtz.outputs.balance import PowerBalance
from hdg_helmholtz.results.snapshot import as_snapshot

pytestmark = pytest.mark.many_steps
TUBE = np.linspace(50, 600, 12)


def require_tolerance(band, tol, every=1, **options):
    """Nearly all frequencies come from reduced models, and every one meets its tolerance."""
    converged, reduced, stated, true = band.errors(tol, every, **options)
    assert converged.all()
    assert reduced.mean() > 0.9
    assert true.max() <= tol
    assert (true <= 2 * stated + tol / 10).all()


@pytest.mark.parametrize("case", [case for case in BAND_BATTERY if case.quick], ids=lambda case: case.name)
def test_a_few_of_the_battery(case):
    require_tolerance(case.make(), case.tol)


@pytest.mark.slow
@pytest.mark.parametrize("case", BAND_BATTERY, ids=lambda case: case.name)
def test_battery_of_bands(case):
    require_tolerance(case.make(), case.tol)


def test_a_smooth_band_is_not_corrected_for_singularities():
    """At its low end the indicators are those of the reduction, which fall as slowly as a singularity's."""
    _, _, stated, true = band_cases.porous_layer(2, np.linspace(20, 800, 79)).errors(1e-3)
    assert true.max() < stated.max() / 2


def test_ten_times_the_frequencies_take_no_more_factorizations(monkeypatch):
    calls, factor = [], LinearSolver.factor
    monkeypatch.setattr(LinearSolver, "factor", lambda self: (calls.append(1), factor(self)))

    def factorizations(count):
        calls.clear()
        assert all(
            result.converged for result in band_cases.tabulated_end(np.linspace(20, 900, count)).sweep(1e-3)
        )
        return len(calls)

    assert factorizations(500) == factorizations(50) < 10


def test_results_come_in_the_order_given_and_a_given_degree_is_kept():
    hertz = [*np.random.default_rng(0).permutation(TUBE).tolist(), TUBE[3]]
    band = band_cases.tabulated_end(TUBE)
    outputs = [each.output for each in band.expected(1e3)]
    results = list(hdg.sweep(band.problem, hertz, 4, tol=1e-3, outputs=outputs))
    assert [result.frequency for result in results] == hertz
    assert {(type(result), result.solution.degree) for result in results} == {(DeferredResult, 4)}
    assert max(map(band.true_error, results)) < 1e-3
    assert (results[0].solution.degrees.x.array == 4).all()


def mixed_problem(dim):
    """Every kind of datum depends on the frequency, and there is every kind of drive."""
    speed, density = (hdg.PerFrequency(lambda hz, i=i: band_cases.foam(hz)[i]) for i in range(2))
    return hdg.Problem(
        hdg.Domain(cases.box(dim, 4 if dim == 2 else 2), boundaries={"inlet": at(0, 0), "outlet": at(0, 1)}),
        frequency=100,
        media=[hdg.Medium(lambda x: x[1] > 0.5, speed=speed, density=density), IN_AIR],
        source=[hdg.PointSource([0.3, 0, 0.4][:dim], volume_velocity=1e-3), lambda x: 0.1 * x[0]],
        boundary=[
            hdg.Robin("inlet", hdg.PerFrequency(lambda hz: 0.01j * hz)),
            hdg.Robin("outlet", impedance=hdg.PerFrequency(lambda hz: 700 + 3j * abs(hz - 150))),
            hdg.Dirichlet(at(1, 1), hdg.PerFrequency(lambda hz: hz / 300)),
            hdg.Neumann(velocity=1e-4),
        ],
    )


def scatterer():
    problem = band_cases.scatterer("fluid", [1]).problem
    return problem.replace(
        incident=[*problem.incident, hdg.PlaneWave((0, 1), hdg.PerFrequency(lambda hz: 1j * hz))]
    )


@pytest.mark.parametrize(
    ("make", "hertz", "outputs"),
    [
        (
            lambda: mixed_problem(2),
            np.linspace(60, 300, 12),
            [hdg.Probes([[0.5, 0.5], [0.1, 0.8]]), hdg.Power("inlet"), hdg.Power(floor=1), PowerBalance()],
        ),
        (
            scatterer,
            np.linspace(0.15, 0.25, 12),
            [hdg.Probes([[0.3, 0.2], [1.2, 0]], scattered=True), hdg.FarField(np.eye(2)), PowerBalance()],
        ),
    ],
    ids=["mixed", "scatterer"],
)
def test_a_result_s_values_are_those_of_its_fields(make, hertz, outputs):
    """The one is read from the reduced model, and the other by the output itself."""
    result = list(hdg.sweep(make(), hertz, 3, tol=2e-2, outputs=outputs))[1]
    assert isinstance(result, DeferredResult)
    for output, found in zip(outputs, result.outputs):
        right = output.values(result.solution, as_snapshot(result).pressure)
        allowed = 1e-3 if isinstance(output, hdg.Probes) else 1e-6  # Probes differ by the weights of nu.
        assert found.value == pytest.approx(right, abs=allowed * abs(right).max())


def test_the_fields_are_made_only_when_they_are_asked_for(caplog, folder):
    band = band_cases.tabulated_end(TUBE).for_the_field()
    results = list(band.sweep(1e-3))
    with caplog.at_level(logging.DEBUG, "hdg_helmholtz"):
        if COMM.rank == 0:
            assert all(each.solution.cells and each.solution.problem.omega and repr(each) for each in results)
        assert not caplog.records
        hdg.save(results[4], folder / "saved.npz")
        assert caplog.records
    right = band.exact(2 * np.pi * TUBE[4]).u(np.array([[0.4], [0.1], [0]]))
    assert hdg.probe(hdg.load(folder / "saved.npz"), [0.4, 0.1]) == pytest.approx(right, rel=1e-3)
    assert hdg.assess(results[4].estimate) < 1e-3
    assert results[4].outputs == []


def test_one_rank_alone_may_look_at_the_fields_of_the_present_result():
    looks = [
        lambda result: result.error,
        lambda result: len(result.solution.u.x.array),
        lambda result: len(result.solution.trace.x.array),
        lambda result: result.estimate.eta,
    ]
    seen = []
    for i, result in enumerate(band_cases.tabulated_end(TUBE).for_the_field().sweep(1e-3)):
        if COMM.rank == 0:
            seen.append(looks[i % len(looks)](result))
    assert COMM.bcast(len(seen) == len(TUBE) and min(seen) > 0)


def test_a_mesh_with_fewer_cells_than_ranks():
    """The source 1 between rigid walls gives u = -1 / omega^2, and the square's first mode is at pi."""
    problem, omegas = (
        hdg.Problem(cases.box(2, 1), 1, source=1, boundary=hdg.Neumann()),
        np.linspace(0.2, 1, 9),
    )
    for outputs in None, [hdg.Probes([0.2, 0.3]), hdg.Power(floor=1)]:
        results = list(hdg.sweep(problem, omegas=omegas, tol=0.05, outputs=outputs))
        assert {type(result) for result in results} == {DeferredResult}
        assert [hdg.probe(result, [0.2, 0.3])[0] for result in results] == pytest.approx(
            -1 / omegas**2, rel=1e-3
        )
    assert hdg.modes(problem, 1, 0.01)[0].omega == pytest.approx(np.pi, rel=0.01)


def test_a_band_is_freed_with_its_last_result():
    """A reference cycle would free the meshes at different moments on the ranks."""
    gc.collect()
    gc.disable()
    try:
        *_, result = band_cases.free_source(np.linspace(2, 3, 9)).sweep(0.05)
        alive = weakref.ref(result.estimate.solution.layout)
        del _, result
        assert alive() is None
    finally:
        gc.enable()


def test_few_frequencies_and_free_data_are_solved_one_at_a_time():
    band = band_cases.tabulated_end(TUBE[:3])
    assert not band.errors(1e-2)[1].any()

    def wave(hz):
        return hdg.exact.plane_wave(2 * np.pi * hz, (1, 1))

    data = hdg.PerFrequency(lambda hz: wave(hz).robin(2 * np.pi * hz))
    problem = hdg.Problem(cases.box(2, 2), 1.0, boundary=hdg.Robin(value=data))
    for result in hdg.sweep(problem, omegas=np.linspace(1, 3, 9), tol=1e-2, outputs=hdg.Probes([0.3, 0.4])):
        assert not isinstance(result, DeferredResult)
        assert result.outputs[0].value == pytest.approx(
            wave(result.frequency).u(np.array([[0.3], [0.4], [0]])), rel=1e-2
        )


def test_data_are_evaluated_at_the_given_frequencies_alone():
    """A program may keep them in a dictionary. A frequency that lacks one fails in its turn."""
    impedances = {hz: 800 + 1j * hz for hz in TUBE.tolist()}
    problem = band_cases.tabulated_end(TUBE).problem
    wall = hdg.Robin(at(0, 1), impedance=hdg.PerFrequency(impedances.__getitem__))
    problem = problem.replace(frequency=50.0, boundary=[problem.boundary[0], wall, hdg.Neumann()])
    results = hdg.sweep(problem, [*impedances, 700], tol=1e-2)
    assert all(isinstance(next(results), DeferredResult) for _ in TUBE)
    with pytest.raises(hdg.InputError, match="KeyError at 700 Hz"):
        next(results)


def test_a_wall_that_adds_energy_and_a_port_that_reflects_still_warn():
    problem = band_cases.porous_layer(2, TUBE).problem
    active = hdg.Robin("outlet", impedance=hdg.PerFrequency(lambda hz: -500 if hz == TUBE[5] else 500))
    with pytest.warns(hdg.AccuracyWarning, match="adds energy"):
        list(hdg.sweep(problem.replace(boundary=[problem.boundary[0], active, hdg.Neumann()]), TUBE, tol=0.1))

    reflecting = hdg.Robin(
        "outlet", impedance=hdg.PerFrequency(lambda hz: 2000 if hz == TUBE[5] else 343 * 1.2)
    )
    problem = problem.replace(boundary=[problem.boundary[0], reflecting, hdg.Neumann()])
    results = hdg.sweep(problem, TUBE, tol=0.1, outputs=hdg.TransmissionLoss("inlet", "outlet"))
    assert all(next(results).converged for _ in range(5))
    with pytest.warns(hdg.AccuracyWarning, match="reflects"):
        assert isinstance(next(results), DeferredResult)


def test_an_edited_form_that_does_not_split_is_solved_one_at_a_time(monkeypatch):
    """With this term, u = 1 / (4 - omega^2) for a unit source between rigid walls."""
    original = forms.hdg

    def with_reaction(s, trials, tests):
        return original(s, trials, tests) + 4 * ufl.inner(trials[1], tests[1]) * s.dx

    monkeypatch.setattr(forms, "hdg", with_reaction)
    problem, omegas = (
        hdg.Problem(cases.box(2, 2), 1, source=1, boundary=hdg.Neumann()),
        np.linspace(0.5, 1.5, 9),
    )
    found = [hdg.probe(result, [0.2, 0.3])[0] for result in hdg.sweep(problem, omegas=omegas, tol=0.1)]
    assert found == pytest.approx(1 / (4 - omegas**2))
    with pytest.raises(hdg.InputError, match="have been edited"):
        hdg.modes(problem)


def test_a_band_with_many_modes_is_split(monkeypatch):
    monkeypatch.setattr(schedule, "MOST_MODES", 12)
    band = band_cases.cavity(2, np.linspace(1, 15, 120))
    assert len({id(result.solution.layout) for result in list(band.sweep(1e-2))}) >= 2
    require_tolerance(band, 1e-2, every=3)


def test_a_limit_that_stops_the_high_frequencies_spares_the_low_ones():
    band = band_cases.cavity(2, np.linspace(1, 9, 24))
    converged, reduced, stated, true = band.errors(1e-3, degree=3, max_cells=60)
    assert converged[:3].all() and not converged[-1]
    assert (true[converged == 1] <= 1e-3).all()
    assert (stated[converged == 0] > 1e-3 / 1.5).all()
    assert not reduced[converged == 0].any()


@pytest.mark.parametrize("outputs", [None, [hdg.Probes([0.5, 0.5]), hdg.Power()]])
def test_a_band_without_a_drive_is_zero(outputs):
    problem = hdg.Problem(cases.box(2, 2), 1, boundary=hdg.Robin())
    for result in hdg.sweep(problem, omegas=np.linspace(1, 2, 9), tol=0.1, outputs=outputs):
        assert result.converged and result.error < 1e-10
    assert hdg.probe(result, [0.5, 0.5]) == 0

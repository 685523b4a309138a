"""A tolerance on outputs is met, or says why not. `make test-battery` runs the whole battery."""

import math

import cases
import known_cases
import numpy as np
import output_cases
import pytest
from mpi4py import MPI
from output_cases import HELD_OUT_OUTPUTS, OUTPUT_BATTERY, Expected, true_error

import hdg_helmholtz as hdg
from hdg_helmholtz.discretization.linear_solver import LinearSolver

pytestmark = pytest.mark.many_steps
PI = np.pi


def met(problem, expected, tol, **options):
    """Check that the tolerance is met, and return the result with its stated error over the true one."""
    result = hdg.solve_to_tolerance(problem, tol, outputs=[each.output for each in expected], **options)
    assert result.converged, result.reason
    assert true_error(result, expected) <= tol
    assert result.error == max(np.max(each.error) for each in result.outputs)
    return result, result.error / true_error(result, expected)


@pytest.mark.parametrize("case", [case for case in OUTPUT_BATTERY if case.quick], ids=lambda case: case.name)
def test_a_few_of_the_battery(case):
    met(*case.make(), case.tol)


@pytest.mark.slow
@pytest.mark.parametrize("battery", [OUTPUT_BATTERY, HELD_OUT_OUTPUTS], ids=["fitted", "held out"])
def test_battery_of_outputs(battery):
    ratios = {case.name: met(*case.make(), case.tol)[1] for case in battery}
    off = {name: ratio for name, ratio in ratios.items() if not 1 / 2 < ratio < 2}
    assert len(off) <= len(ratios) / 10, off


def test_each_value_has_its_own_error_and_is_that_of_the_field():
    problem, (expected,) = output_cases.probed(known_cases.l_shape, 4, points=30)
    result, _ = met(problem, [expected], 1e-3)
    (found,) = result.outputs
    assert found.value == pytest.approx(hdg.probe(result, expected.output.points), abs=1e-12)
    assert 0.8 < np.median(found.error / expected.errors(found.value)) < 1.25


def test_many_probes_cost_no_more_solves_than_three(monkeypatch):
    columns, approximate = [], LinearSolver.approximate
    monkeypatch.setattr(
        LinearSolver, "approximate", lambda self, b: columns.append(len(b)) or approximate(self, b)
    )
    met(*output_cases.probed(known_cases.plane_wave, 2, 2, points=100), 1e-2)
    assert max(columns) == 3


def test_only_what_the_outputs_feel_is_refined():
    problem, expected = output_cases.probed(known_cases.l_shape, 1, points=[[-0.6, -0.5]])
    result, _ = met(problem, expected, 1e-5)
    assert 3 * result.solution.unknowns < hdg.solve_to_tolerance(problem, 1e-5).solution.unknowns


def test_a_floor_sets_the_accuracy_near_a_null():
    problem, exact = known_cases.l_shape(1)
    point = np.array([[0.5, -1e-3, 0]])
    usual, _ = met(problem, [output_cases.pressures(problem, exact, point)], 1e-3)
    close, _ = met(problem, [Expected(hdg.Probes(point, floor=0), exact.u(point.T), 0)], 1e-3)
    assert close.solution.unknowns > usual.solution.unknowns


def test_a_given_degree_holds_everywhere_and_in_a_sweep():
    problem, expected = output_cases.chamber(2, 1.5)
    (result,) = hdg.sweep(problem, omegas=[1.5], tol=1e-3, degree=2, outputs=expected[0].output)
    assert result.converged and true_error(result, expected) < 1e-3
    assert np.all(result.solution.degrees.x.array == 2)
    assert isinstance(result.outputs[0].value, float) and isinstance(result.outputs[0].error, float)


def test_the_ranks_agree():
    def found(comm):
        problem, exact = cases.l_shape(2, 5.0, comm)
        result = hdg.solve_to_tolerance(problem, 1e-4, outputs=hdg.Probes([[-0.3, 0.4]]))
        return result.outputs[0].value / exact.u(np.array([[-0.3], [0.4], [0]]))

    assert found(cases.COMM) == pytest.approx(found(MPI.COMM_SELF), abs=1e-4)


def test_a_limit_gives_honest_values():
    problem, expected = output_cases.chamber(2, 3.0)
    result = hdg.solve_to_tolerance(problem, 1e-5, outputs=expected[0].output, degree=2, max_cells=100)
    assert (result.converged, "100 cells" in result.reason) == (False, True)
    assert 1 / 2 < result.error / true_error(result, expected) < 2

    unverified = hdg.solve_to_tolerance(
        problem, 1e-5, outputs=expected[0].output, degree=4, max_memory=2.14e7
    )
    assert (unverified.converged, "memory" in unverified.reason) == (False, True)
    assert math.isnan(unverified.outputs[0].error) and true_error(unverified, expected) < 0.1


def test_a_lossless_cavity_passes_no_power():
    problem, _ = known_cases.cavity(2, (2, 1), 0.1)
    result = hdg.solve_to_tolerance(problem, 1e-2, outputs=hdg.Power())
    assert result.converged and abs(result.outputs[0].value) < 1e-9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: hdg.solve_to_tolerance(problem, 0.1, outputs=[]), "no value"),
        (lambda problem: hdg.solve_to_tolerance(problem, 0.1, outputs=hdg.Probes([])), "no value"),
        (lambda problem: hdg.solve_to_tolerance(problem, 0.1, outputs=[[0.5, -0.5]]), "takes Probes"),
        (lambda problem: hdg.solve_to_tolerance(problem, 0.1, outputs=hdg.Probes([[3, 3]])), "outside"),
        (lambda problem: hdg.solve_to_tolerance(problem, 0.1, outputs=hdg.FarField([1, 0])), "all around"),
        (lambda problem: hdg.solve_to_tolerance(problem, 0.1, outputs=hdg.Power("roof")), "roof"),
        (lambda problem: hdg.sweep(problem, omegas=[1], degree=2, outputs=hdg.Power()), "tol="),
        (lambda _: hdg.Probes([[0, 0]], floor=-1), "floor"),
        (lambda _: hdg.Power(floor="low"), "floor"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(hdg.InputError, match=message):
        call(known_cases.l_shape(1)[0])

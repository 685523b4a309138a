"""The one loop runs any goal, and goes on after a saved step."""

import weakref

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz.adaptivity.field_tolerance import FieldTolerance
from hdg_helmholtz.adaptivity.fixed_degree import PaperLoop
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.adaptivity.loop import SavedStep, results
from hdg_helmholtz.adaptivity.result import Status
from hdg_helmholtz.discretization.options import Options

pytestmark = pytest.mark.many_steps


def saved(result):
    solution = result.solution
    return SavedStep(
        result.history[-1]["step"],
        solution.problem.domain,
        solution.cell_degrees.of_cells,
        result.estimate.eta_K,
    )


def test_the_papers_loop_resumes_where_it_was():
    problem, _ = cases.l_shape(2, 3.0)
    whole = list(results(PaperLoop(2, Options(), max_steps=4), problem))
    rest = list(results(PaperLoop(2, Options(), max_steps=4), problem, saved(whole[1])))
    assert [each.verdict.status for each in whole] == [*[Status.RUNNING] * 3, Status.FINISHED]
    assert [row["step"] for row in rest[-1].history] == [2, 3]
    assert rest[-1].estimate.eta == pytest.approx(whole[-1].estimate.eta, rel=1e-9)


def test_a_tolerance_resumes_at_the_saved_degrees():
    problem, exact = cases.l_shape(2, 3.0)

    def goal():
        return FieldTolerance(1e-3, None, Limits(problem, Options()), Options())

    *_, whole = results(goal(), problem)
    (again,) = results(goal(), problem, saved(whole))
    assert whole.solution.cell_degrees.vary
    assert (again.history[0]["step"], again.converged) == (len(whole.history), True)
    assert (again.solution.unknowns, again.error) == (whole.solution.unknowns, pytest.approx(whole.error))
    assert hdg.errors(again.estimate, exact.u, exact.grad_u).relative < 1e-3


def test_no_solution_outlives_its_step(monkeypatch):
    earlier, solve = [], FieldTolerance.solve

    def watched(self, problem, index):
        assert not any(reference() for reference in earlier)
        estimate = solve(self, problem, index)
        earlier.append(weakref.ref(estimate))
        return estimate

    monkeypatch.setattr(FieldTolerance, "solve", watched)
    assert hdg.solve_to_tolerance(cases.l_shape(2, 3.0)[0], 1e-3).converged
    assert len(earlier) > 1


def test_no_layer_is_strengthened_after_the_time_limit():
    """A mode just above its cut-on comes back from the end of the layer, so one step cannot do."""
    walls = [hdg.Dirichlet(cases.at(0, 0), lambda x: np.cos(np.pi * x[1])), hdg.Neumann()]
    mesh, layer = cases.block([0, 0], [1.5, 1], [6, 4]), hdg.PML(lambda x: x[0] > 1)
    problem = hdg.Problem(mesh, 1.001 * np.pi, pml=layer, boundary=walls)
    result = hdg.solve_to_tolerance(problem, 0.05, degree=3, max_seconds=1e-3)
    assert (len(result.history), result.converged, "time limit" in result.reason) == (1, False, True)

"""Degrees that differ from cell to cell."""

import cases
import known_cases
import numpy as np
import pytest
from mpi4py import MPI

import hdg_helmholtz as hdg
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.loads import loads_of
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.discretization.two_level import iterated_traces

POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (7, 3))


def patchy(problem, lowest, highest):
    """Degrees that jump at random, but do not depend on the partition."""
    cells = problem.domain.cells
    noise = np.sin(1e3 * cells.centres @ np.arange(1, cells.dim + 1)) / 2 + 0.5
    return Degrees(cells, lowest + (noise * (highest - lowest + 0.999)).astype(int))


def solved(problem, lowest, highest, **options):
    with Solver(Options(**options)) as solver:
        return hdg.estimate(solver.factor(problem, patchy(problem, lowest, highest)).solved(problem).solution)


@pytest.mark.parametrize(("dim", "n", "lowest", "highest"), [(2, 4, 1, 4), (2, 3, 5, 12), (3, 2, 2, 4)])
@pytest.mark.parametrize("options", [None, {"pc_type": "lu"}])
def test_a_polynomial_of_the_lowest_degree_is_reproduced(dim, n, lowest, highest, options):
    problem, exact = cases.polynomial(cases.distorted(dim, n), 2.0, lowest)
    estimate = solved(problem, lowest, highest, petsc_options=options)
    solution, x = estimate.solution, np.pad(POINTS[:, :dim], ((0, 0), (0, 3 - dim)))
    assert estimate.eta < 1e-9
    assert hdg.probe(solution.u, x) == pytest.approx(exact.u(x.T), abs=1e-11)
    assert hdg.probe(solution.q, x) == pytest.approx(-exact.grad_u(x.T)[:dim].T, abs=1e-9)
    assert (solution.degree, solution.u.ufl_element().degree) == (highest, highest)
    assert np.array_equal(
        solution.degrees.x.array[: len(solution.cell_degrees.of_cells)].real,
        patchy(problem, lowest, highest).of_cells,
    )

    midpoints = solution.trace.function_space.tabulate_dof_coordinates()
    assert solution.trace.x.array == pytest.approx(exact.u(midpoints.T), abs=1e-10)


def test_the_highest_degree_in_3d_reproduces_its_polynomials():
    problem, exact = cases.polynomial(cases.box(3, 1), 2.0, 8)
    assert hdg.probe(hdg.solve(problem, 8), POINTS) == pytest.approx(exact.u(POINTS.T), abs=1e-10)


def test_the_error_lies_between_those_of_the_two_degrees_and_falls_as_the_lower():
    def error(n, lowest, highest):
        problem, exact = cases.plane_wave(cases.distorted(2, n), 6.0)
        return hdg.errors(solved(problem, lowest, highest), exact.u, exact.grad_u).relative

    assert error(8, 3, 3) < error(8, 2, 3) < error(8, 2, 2)
    assert np.log2(error(8, 2, 3) / error(16, 2, 3)) == pytest.approx(3, abs=0.25)


def test_curved_cells_and_a_layer_conserve_power_and_match_the_series():
    problem, exact = known_cases.scatterer(2, "hard", 3.0)
    estimate = solved(problem, 5, 7)
    assert hdg.far_field(estimate, [[1, 0], [-1, 0]]) == pytest.approx(exact.far_field([0, np.pi]), rel=1e-4)
    assert abs(hdg.power(estimate)) < 1e-5


@pytest.mark.parametrize("dim", [2, 3])
def test_the_answer_does_not_depend_on_the_ranks(dim):
    def found(comm):
        problem = cases.plane_wave(cases.distorted(dim, 2, comm=comm), 3.0)[0]
        estimate = solved(problem.replace(source=hdg.PointSource(POINTS[0, :dim])), 1, 3)
        return estimate.solution.unknowns, estimate.eta, *hdg.probe(estimate, POINTS[1:, :dim])

    assert found(cases.COMM) == pytest.approx(found(MPI.COMM_SELF), rel=1e-9)


@pytest.mark.parametrize(
    ("dim", "n", "omega", "lowest", "highest"),
    # All cells of the last are near a resonance of their own, which magnifies any error of the trace.
    [(2, 6, 9.0, 2, 5), (3, 2, 3.0, 1, 3), (3, 2, 3.0, 2, 2), (2, 8, 40 * np.pi, 12, 12)],
)
def test_the_iteration_finds_the_solution_of_one_degree_more(dim, n, omega, lowest, highest):
    problem = cases.plane_wave(cases.box(2, n) if highest == 12 else cases.distorted(dim, n), omega)[0]
    degrees = patchy(problem, lowest, highest)
    loads = loads_of(problem.on_mesh, degrees + 1)
    with Solver(Options()) as solver:
        first, fine = solver.factor(problem, degrees).solved(problem), solver.condense(problem, degrees + 1)
        iterated = fine.with_traces(problem, loads, iterated_traces(first, fine, loads, accuracy=1))
        direct = solver.factor(problem, degrees + 1).solved(problem).solution
    before, ours, right = (hdg.probe(each, POINTS[:, :dim]) for each in (first.solution, iterated, direct))
    assert cases.distance(ours, right) < 0.03 * cases.distance(before, right)

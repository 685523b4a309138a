"""These solved fields serve the tests of probes, files and pictures."""

import cases
import known_cases
import numpy as np

import hdg_helmholtz as hdg
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver

POINTS = np.random.default_rng(1).uniform(0.02, 0.98, (20, 3))


def cubic(dim):
    """An estimate whose nu and q_h are exact."""
    names = {'<a & "b">': lambda x: x[0] < 0.5, 7: lambda x: x[1] < 0.5}
    problem, exact = cases.polynomial(cases.distorted(dim, 2), 2.0, 3)
    domain = hdg.Domain(
        problem.domain.mesh, regions=names, boundaries={"wände": lambda x: np.isclose(x[0], 1)}
    )
    return hdg.estimate(hdg.solve(problem.replace(domain=domain), 3)), exact


def scattering():
    problem = known_cases.scatterer(2, "fluid", 2.0, size=1, order=3)[0]
    return hdg.estimate(hdg.solve(problem.replace(source=hdg.PointSource((1.2, 0.3))), 2))


def with_degrees(dim):
    """The same with degrees from 3 to 5."""
    estimate, exact = cubic(dim)
    problem, cells = estimate.solution.problem, estimate.solution.problem.domain.cells
    with Solver(Options()) as solver:
        degrees = Degrees(cells, 3 + (3 * cells.centres[:, 0]).astype(int))
        return hdg.estimate(solver.factor(problem, degrees).solved(problem).solution), exact

"""Cavities and cells that are far smaller than the wavelength keep their accuracy."""

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg


def piston_in_a_tube(sides, counts, hz):
    """A rigid tube with a piston at x = 0, and the pressure at its centre."""
    walls = [hdg.Neumann(lambda x: x[0] < 1e-9 * sides[0], velocity=-1e-5), hdg.Neumann()]
    mesh, phase = cases.block(0 * np.array(sides), sides, counts), 2 * np.pi * hz / 343 * sides[0]
    problem = hdg.Problem(mesh, frequency=hz, media=hdg.Medium(speed=343, density=1.2), boundary=walls)
    return problem, 1.2 * 343e-5 * np.cos(phase / 2) / (1j * np.sin(phase))


@pytest.mark.parametrize(
    ("sides", "counts", "hz"),
    [
        ((3e-3, 1e-3), (60, 20), 0.5),
        ((3e-3, 1e-3), (12, 4), 1e-3),
        ((3e-3, 1e-3, 1e-3), (4, 2, 2), 0.01),
        ((1, 1e-5), (10, 4), 10),
        ((1, 0.1, 1e-5), (10, 1, 1), 10),
    ],
    ids=str,
)
def test_small_cavities_and_flat_cells(sides, counts, hz):
    problem, pressure = piston_in_a_tube(sides, counts, hz)
    result = hdg.solve_to_tolerance(problem, 1e-3)
    assert result.converged
    assert hdg.probe(result, np.array(sides) / 2) == pytest.approx(pressure, rel=1e-6)


def test_two_small_cavities_in_one_mesh():
    points = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [4, 0], [2, 1], [4, 1]]) * 1e-3
    domain = cases.mesh_of(points, np.array([[0, 1, 2], [1, 2, 3], [4, 5, 6], [5, 6, 7]]))
    for _ in range(3):
        domain = hdg.refine(domain)
    walls = [hdg.Neumann([cases.at(0, 0), cases.at(0, 2e-3)], velocity=-1), hdg.Neumann()]
    problem = hdg.Problem(domain, 1e-2, media=hdg.Medium(speed=343, density=1.2), boundary=walls)
    compliance = 1.2 * 343**2 / (1e-2j * np.array([1e-3, 2e-3]))
    assert hdg.probe(hdg.solve(problem, 2), [[5e-4, 5e-4], [3e-3, 5e-4]]) == pytest.approx(
        compliance, rel=1e-8
    )

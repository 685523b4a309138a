"""Incident waves and point sources give their closed forms and series."""

import cases
import known_cases
import numpy as np
import pytest
from acoustic_cases import IN_AIR, RHO, C, lined_box
from cases import at

import hdg_helmholtz as hdg


def test_an_incident_wave_enters_through_an_absorbing_boundary():
    """At normal incidence the first-order condition is exact."""
    boundary = [hdg.Robin(at(0, 0)), hdg.Dirichlet(at(0, 1)), hdg.Neumann()]
    problem = hdg.Problem(cases.distorted(2, 4), 5.0, boundary=boundary, incident=hdg.PlaneWave((1, 0), 2j))
    found = hdg.probe(hdg.estimate(hdg.solve(problem, 5)), [0.3, 0.6])
    assert found == pytest.approx(2j * (np.exp(-1.5j) - np.exp(-8.5j)), abs=1e-6)


def test_a_wave_and_its_mirror_image_leave_nothing_to_scatter():
    boundary, waves = [hdg.Neumann(at(1, 0)), hdg.Robin()], [hdg.PlaneWave((1, -2)), hdg.PlaneWave((1, 2))]
    solution = hdg.solve(hdg.Problem(cases.box(2, 3), 4.0, boundary=boundary, incident=waves), 2)
    assert abs(hdg.probe(solution, [0.4, 0.3], scattered=True)) < 1e-12


@pytest.mark.parametrize("position", [(0.13, -0.21), (0, 0), (0.25, 0.25), (0.5, 0.1)], ids=str)
def test_a_point_source_in_free_space(position):
    """In a cell, on a vertex, on a diagonal and on a side."""
    problem = known_cases.point_source(2, 2, n=12)[0].replace(source=hdg.PointSource(position))
    estimate, exact = hdg.estimate(hdg.solve(problem, 5)), hdg.exact.point_source(2 * np.pi, position)
    x = np.array([[0.9, 0.95, 0], [-0.7, 0.1, 0], [0.2, -0.99, 0]])
    assert hdg.probe(estimate, x) == pytest.approx(exact.u(x.T), rel=1e-4)
    F = np.exp(2j * np.pi * position[1] - 0.25j * np.pi) / (4 * np.pi)
    assert hdg.far_field(estimate, [0, 1]) == pytest.approx(F, rel=1e-4)
    assert hdg.power(estimate) == pytest.approx(1 / (16 * np.pi), rel=1e-4)


def test_a_monopole_in_3d():
    source = hdg.PointSource((0.1, 0.2, -0.1), volume_velocity=1e-3)
    problem = hdg.Problem(
        hdg.shapes.ball([1, 2], size=1, order=2),
        frequency=150,
        media=IN_AIR,
        source=source,
        pml=hdg.PML(2, "radial"),
    )
    result, omega = hdg.estimate(hdg.solve(problem, 2)), 300 * np.pi
    assert hdg.power(result) == pytest.approx(RHO * omega**2 * 1e-6 / (8 * np.pi * C), rel=0.02)
    F = 1j * omega * RHO * 1e-3 / (4 * np.pi) * np.exp(0.1j * omega / C)
    assert hdg.far_field(result, [1, 0, 0]) == pytest.approx(F, rel=0.02)


def modal_sum(k, source, receiver):
    """The rigid unit box: modes across x, and the closed form along it."""
    dim, (near, far) = len(source), sorted((source[0], receiver[0]))
    m = np.indices([80] * (dim - 1)).reshape(dim - 1, -1).T
    shapes = ((2 - (m == 0)) * np.cos(np.pi * m * source[1:]) * np.cos(np.pi * m * receiver[1:])).prod(axis=1)
    gamma = np.sqrt(np.pi**2 * (m**2).sum(axis=1) - k**2)
    return (shapes * np.cosh(gamma * near) * np.cosh(gamma * (1 - far)) / (gamma * np.sinh(gamma))).sum()


@pytest.mark.parametrize(
    "position",
    [(0.31, 0.42), (0.25, 0.5), (0.3, 0), (0, 0), (0.3, 0.4, 0.55), (0, 0.3, 0.4), (0, 0, 1)],
    ids=str,
)
def test_a_point_source_in_a_lossy_box(position):
    """On a wall, an edge or a corner too, it counts once."""
    dim, speed = len(position), C * (1 + 0.03j)
    problem = hdg.Problem(
        cases.box(dim, 8 if dim == 2 else 4),
        frequency=280,
        media=hdg.Medium(speed=speed, density=RHO),
        source=hdg.PointSource(position, 2.0),
        boundary=hdg.Neumann(),
    )
    receiver = np.array([0.83, 0.71, 0.2])[:dim]
    expected = 2 * RHO * modal_sum(560 * np.pi / speed, np.array(position), receiver)
    assert hdg.probe(hdg.estimate(hdg.solve(problem, 4)), receiver) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("other", [(0.9, 0.6), (0.75, 0.3)], ids=["across", "on the interface"])
def test_reciprocity(other):
    def heard(source, receiver):
        result = hdg.solve_to_tolerance(lined_box().replace(source=hdg.PointSource(source)), 1e-4)
        return hdg.probe(result, receiver)

    assert heard((0.2, 0.4), other) == pytest.approx(heard(other, (0.2, 0.4)), rel=1e-5)

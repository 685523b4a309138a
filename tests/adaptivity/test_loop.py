"""The adaptive loop marks the right cells, recovers the rate, and leaves nothing behind."""

import gc
import weakref

import cases
import known_cases
import numpy as np
import pytest
from hypothesis import given, strategies as st
from mpi4py import MPI

import hdg_helmholtz as hdg
from hdg_helmholtz.adaptivity.marking import doerfler

COMM = cases.COMM


@pytest.mark.parametrize("row", cases.reference("l_shape_adaptive"), ids=lambda row: str(row["degree"]))
def test_adaptivity_recovers_the_rate(row):
    degree = int(row["degree"])
    steps = []
    for step in hdg.adapt(cases.l_shape(2, np.pi)[0], degree, max_cells=6000):
        steps.append((step.cells, step.estimate.eta))
    cells, eta = np.array(steps).T
    assert cells[-2] < 6000 <= cells[-1]
    assert eta[-1] * cells[-1] ** ((degree + 1) / 2) < 1.5 * row["constant"]
    late = cells > 1500
    assert -2 * np.polyfit(np.log(cells[late]), np.log(eta[late]), 1)[0] == pytest.approx(degree + 1, abs=0.3)
    assert COMM.allreduce(step.solution.problem.domain.cells.count, MPI.MAX) < 1.25 * step.cells / COMM.size


@given(st.integers(0, 999), st.integers(1, 60), st.floats(0.01, 0.99))
def test_marking_takes_the_fewest_cells(seed, count, theta):
    indicators = np.random.default_rng(seed).lognormal(0, 2, count)
    descending = np.sort(indicators)[::-1]
    last = descending[np.searchsorted(np.cumsum(descending**2), theta * (indicators @ indicators))]
    own = indicators[COMM.rank :: COMM.size].copy()
    assert np.array_equal(doerfler(COMM, own, theta), own >= last)


def test_tied_cells_all_go_in():
    assert doerfler(COMM, 1 + 1e-14 * np.arange(5.0), 0.3).all()


def test_theta_one_refines_uniformly():
    problem, _ = cases.plane_wave(cases.box(3, 1), 1.0)
    assert [step.cells for step in hdg.adapt(problem, 1, theta=1, max_steps=3)] == [6, 48, 384]


@pytest.mark.many_steps
def test_nothing_piles_up_over_a_hundred_steps():
    """Not even without the garbage collector, which the ranks would run at different times."""
    meshes, problem = [], cases.plane_wave(cases.distorted(2, 2), 1.0)[0]
    gc.disable()
    try:
        for step in hdg.adapt(problem, 1, theta=1e-3, max_steps=100):
            meshes.append(weakref.ref(step.solution.problem.domain))
        assert len(meshes) == 100
        assert sum(mesh() is not None for mesh in meshes) <= 2
    finally:
        gc.enable()


def test_an_error_within_a_loop_leaves_mpi_usable():
    calls = []

    def source(x):
        if len(calls) > 1:
            raise OSError("gone")
        return x[0]

    problem = cases.plane_wave(cases.box(2, 2), 1.0)[0].replace(source=source)
    with pytest.raises(hdg.InputError, match="gone"):
        list(calls.append(1) or step for step in hdg.adapt(problem, 1, max_steps=9))
    assert hdg.solve(problem.replace(source=None), 1).cells == 8


def test_the_pml_is_refined_but_does_not_take_over():
    problem, exact = known_cases.scatterer(2, "hard", 3.0, order=3)
    *_, last = hdg.adapt(problem, 2, max_cells=2500)
    in_layer = COMM.allreduce(len(last.solution.problem.domain.regions[2]))
    assert COMM.allreduce(len(problem.domain.regions[2])) < in_layer < last.cells / 2
    assert hdg.errors(last.estimate, exact.u, exact.grad_u).relative < 1e-3


def test_adaptivity_does_not_chase_a_point_source():
    problem = known_cases.point_source(2, 2, pml=False)[0]
    problem = problem.replace(boundary=hdg.Robin())
    steps = [step for step in hdg.adapt(problem, 2, max_cells=17_000) if step.cells > 1500]
    cells, eta = np.array([(step.cells, step.estimate.eta) for step in steps]).T
    assert -2 * np.polyfit(np.log(cells), np.log(eta), 1)[0] > 2.7
    mesh = steps[-1].solution.problem.domain.cells
    near = np.linalg.norm(mesh.centres - problem.source.position, axis=1) < 0.2
    diameters = np.concatenate(COMM.allgather(mesh.diameters[near]))
    assert len(diameters) > 0
    assert diameters.min() > 0.02

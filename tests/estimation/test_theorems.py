"""The paper's statements, on distorted meshes. Norms and integrals here are DOLFINx's own."""

import cases
import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import given, strategies as st

import hdg_helmholtz as hdg

coarse_on_purpose = pytest.mark.filterwarnings("ignore:The mesh is too coarse", "ignore:The .minus. variant")
pytestmark = [coarse_on_purpose, pytest.mark.many_steps]
VARIANTS = st.sampled_from(["plus", "minus"])


@st.composite
def solved(draw, dims=(2, 2, 3), degrees=(1, 2, 3)):
    dim = draw(st.sampled_from(dims))
    mesh = cases.distorted(dim, draw(st.integers(2, 10 - 2 * dim - dim // 3)), draw(st.integers(0, 99)))
    problem, exact = cases.plane_wave(mesh, draw(st.floats(0.5, 12)))
    return hdg.solve(problem, draw(st.sampled_from(degrees))), exact


def cellwise(integrand, mesh):
    test = ufl.TestFunction(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    form = dolfinx.fem.form(
        ufl.inner(integrand, test) * ufl.dx, jit_options={"cffi_extra_compile_args": ["-O0"]}
    )
    return dolfinx.fem.assemble_vector(form).array[: mesh.topology.index_map(mesh.topology.dim).size_local]


def h1_squared(w, omega, mesh):
    weight = dolfinx.fem.Constant(mesh, complex(omega**2))
    return cellwise(ufl.inner(ufl.grad(w), ufl.grad(w)) + weight * ufl.inner(w, w), mesh).real


def everywhere(condition):
    return not cases.COMM.allreduce(int(np.count_nonzero(~condition)))


@given(solved(), VARIANTS)
def test_local_efficiency(case, variant):
    solution, exact = case
    estimate = hdg.estimate(solution, variant)
    e_K = hdg.errors(estimate, exact.u, exact.grad_u).cellwise.x.array.real
    assert everywhere(estimate.indicators.x.array.real <= np.sqrt(6) * e_K)


@given(solved())
def test_nu_plus_is_stenbergs_solution(case):
    nu, stenberg = hdg.estimate(case[0]).nu, hdg.galerkin(case[0], "plus")
    assert everywhere(np.abs(nu.x.array - stenberg.x.array) < 1e-10)


@given(solved(degrees=(1, 2)))
def test_residual_measures_the_distance_to_theta(case):
    solution, _ = case
    estimate, mesh, omega = hdg.estimate(solution), solution.problem.domain.mesh, solution.problem.omega
    theta = hdg.galerkin(solution, "plus", degree=solution.degree + 2)
    distance, residual = (
        h1_squared(theta - estimate.nu, omega, mesh),
        h1_squared(estimate.residual, omega, mesh),
    )
    assert everywhere(np.isclose(distance, residual, rtol=1e-6, atol=1e-22))


@given(solved(dims=(2,), degrees=(2,)), VARIANTS)
def test_indicators_follow_their_formula(case, variant):
    solution, _ = case
    estimate, mesh, omega = (
        hdg.estimate(solution, variant),
        solution.problem.domain.mesh,
        solution.problem.omega,
    )
    flux, value = solution.q + ufl.grad(estimate.nu), solution.u - estimate.nu
    squares = h1_squared(estimate.residual, omega, mesh) + cellwise(ufl.inner(flux, flux), mesh).real
    squares += omega**2 * cellwise(ufl.inner(value, value), mesh).real
    assert everywhere(
        np.isclose(estimate.indicators.x.array.real[: len(squares)] ** 2, squares, rtol=1e-7, atol=0)
    )


@given(solved(degrees=(1, 2)), VARIANTS)
def test_cell_means_are_kept(case, variant):
    solution, _ = case
    mesh = solution.problem.domain.mesh
    for field in hdg.estimate(solution, variant).nu, hdg.galerkin(solution, variant):
        assert everywhere(np.abs(cellwise(field - solution.u, mesh)) < 1e-12)


@given(solved(), st.floats(0.3, 0.7))
def test_power_is_conserved_in_every_set_of_cells(case, radius):
    domain = case[0].problem.domain
    facets = np.arange(domain.cells.facet_map.size_local + domain.cells.facet_map.num_ghosts)
    inside = np.linalg.norm(domain.cells.centres, axis=1) < radius + 0.3
    rim = facets[domain.cells.facet_sums(inside[:, None] * np.ones(domain.cells.dim + 1)) == 1]
    grouped = hdg.Domain(domain.mesh, regions={"part": np.flatnonzero(inside)}, boundaries={"rim": rim})
    solution = hdg.solve(case[0].problem.replace(domain=grouped), case[0].degree)
    assert abs(hdg.power(solution, "rim", out_of="part")) < 1e-12 * solution.problem.omega


@pytest.mark.parametrize("degree", [1, 2])
def test_local_conservation(degree):
    """On each cell, the numerical flux through the boundary balances omega^2 u_h + f."""
    mesh, tau = cases.distorted(2, 4), 2.5
    problem, _ = cases.plane_wave(mesh, 3.0)
    solution = hdg.solve(problem.replace(source=7.0), degree, tau=tau)
    balance = cellwise(9 * solution.u + 7 - ufl.div(solution.q), mesh)

    # With the divergence theorem, what is left is the integral of tau (u_h - trace), taken by Simpson's rule.
    skeleton = solution.trace.function_space.mesh
    ends = skeleton.geometry.x[skeleton.geometry.dofmaps[0]]
    own = np.arange(skeleton.topology.index_map(1).size_local)
    sums = sum(
        weight * solution.trace.eval(t * ends[own, 0] + (1 - t) * ends[own, 1], own).ravel()
        for t, weight in ((0, 1 / 6), (0.5, 2 / 3), (1, 1 / 6))
    )
    traces = dict(
        cases.COMM.allreduce([(tuple(x.mean(axis=0).round(9)), mean) for x, mean in zip(ends, sums)])
    )
    misses = []
    for cell, corners in enumerate(mesh.geometry.x[mesh.geometry.dofmaps[0]][: len(balance)]):
        for a, b in zip(corners, np.roll(corners, 1, axis=0)):
            u = solution.u.eval([a, (a + b) / 2, b], [cell] * 3).ravel() @ [1 / 6, 2 / 3, 1 / 6]
            balance[cell] -= tau * np.linalg.norm(a - b) * (u - traces[tuple(((a + b) / 2).round(9))])
        misses.append(abs(balance[cell]))
    assert everywhere(np.array(misses) < 1e-12)


@pytest.mark.parametrize("variant", ["plus", "minus"])
@pytest.mark.parametrize(
    ("dim", "n", "degree"), [(2, 8, 1), (2, 8, 2), (2, 8, 3), (3, 3, 1), (3, 3, 2), (3, 2, 3)]
)
def test_rates(dim, n, degree, variant):
    def measures(n):
        estimate, errors = cases.errors_of(*cases.plane_wave(cases.box(dim, n), 2.0), degree, variant)
        assert 0.4 < errors.effectivity < 0.8
        return np.array([errors.u_l2, errors.q_l2, estimate.eta, errors.nu_l2])

    coarse, fine = measures(n), measures(2 * n)
    assert np.log2(coarse / fine) == pytest.approx(degree + np.array([1, 1, 1, 2]), abs=0.15)
    assert fine[0] < 0.2 * (1 / n) ** (degree + 1)


@pytest.mark.parametrize("variant", ["plus", "minus"])
def test_saturation_holds_on_a_resolved_mesh(variant):
    problem, exact = cases.plane_wave(cases.distorted(2, 6), np.pi)
    estimate = hdg.estimate(hdg.solve(problem, 1), variant)
    assert 0.5 < hdg.saturation(estimate, exact.u, exact.grad_u) < 1


def test_the_estimator_takes_a_pair_from_elsewhere():
    problem, _ = cases.plane_wave(mesh := cases.distorted(2, 5), 4.0)
    ours = hdg.solve(problem, 2)
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 2)))
    q = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 2, (2,))))
    u.interpolate(ours.u), q.interpolate(ours.q)
    assert hdg.estimate(hdg.Solution(problem, u, q)).eta == pytest.approx(hdg.estimate(ours).eta, rel=1e-10)

    u.interpolate(lambda x: x[0] * x[1]), q.interpolate(lambda x: -x[1::-1])
    assert hdg.estimate(hdg.Solution(problem, u, q)).eta < 1e-12
    with pytest.raises(hdg.InputError, match="shape"):
        hdg.Solution(problem, q, u)

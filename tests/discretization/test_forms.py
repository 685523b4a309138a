"""The UFL forms are the one definition: FFCx and DOLFINx, without condensation, solve the same system."""

import cases
import dolfinx.fem.petsc
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import ufl
from mpi4py import MPI

import hdg_helmholtz as hdg
from hdg_helmholtz.discretization import forms

OMEGA, SPEED, DENSITY, TAU, IMPEDANCE = 3.0, 1.1 + 0.2j, 1.5 - 0.1j, 2.0, 0.7 + 0.3j
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (9, 3))


def source(x):
    return x[0] ** 3 - 2j * x[1]


def condensed(dim, degree):
    problem = hdg.Problem(
        cases.distorted(dim, 2),
        OMEGA,
        source=source,
        media=hdg.Medium(speed=SPEED, density=DENSITY),
        boundary=hdg.Robin(value=lambda x: x[0] * x[1], impedance=IMPEDANCE),
    )
    solution = hdg.solve(problem, degree, tau=TAU)
    return hdg.probe(solution.u, POINTS[:, :dim]), hdg.probe(solution.q, POINTS[:, :dim])


def uncondensed(dim, degree):
    mesh = cases.distorted(dim, 2, comm=MPI.COMM_SELF)
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = np.arange(mesh.topology.index_map(dim - 1).size_local, dtype=np.int32)
    skeleton, entity_map = dolfinx.mesh.create_submesh(mesh, dim - 1, facets)[:2]
    spaces = [
        dolfinx.fem.functionspace(mesh, ("DG", degree, (dim,))),
        dolfinx.fem.functionspace(mesh, ("DG", degree)),
        dolfinx.fem.functionspace(skeleton, ("DG", degree)),
    ]
    mixed = ufl.MixedFunctionSpace(*spaces)
    trials, tests = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)

    sides = np.indices((mesh.topology.index_map(dim).size_local, dim + 1), dtype=np.int32).reshape(2, -1).T
    outer = np.isin(
        mesh.topology.connectivity(dim, dim - 1).array, dolfinx.mesh.exterior_facet_indices(mesh.topology)
    )
    ds = ufl.Measure("ds", mesh, subdomain_data=[(1, sides.ravel()), (2, sides[outer].ravel())])
    kappa, x = OMEGA**2 / (DENSITY * SPEED**2), ufl.SpatialCoordinate(mesh)
    values = [
        dolfinx.fem.Constant(mesh, complex(v)) for v in (DENSITY, kappa, TAU, 1j * OMEGA / IMPEDANCE, 1, 1)
    ]
    on_cells, on_robin = (forms.Symbols(ufl.dx(mesh), ds(i), ufl.FacetNormal(mesh), *values) for i in (1, 2))
    a = forms.hdg(on_cells, trials, tests) + forms.robin(on_robin, trials[2:], tests[2:])
    loads = ufl.inner(source(x), tests[1]) * ufl.dx(mesh), ufl.inner(x[0] * x[1], tests[2]) * ds(2)

    def compiled(form):
        return dolfinx.fem.form(
            form, entity_maps=[entity_map], jit_options={"cffi_extra_compile_args": ["-O0"]}
        )

    matrix = dolfinx.fem.petsc.assemble_matrix(compiled(ufl.extract_blocks(a)))
    matrix.assemble()
    q, u, _ = functions = [dolfinx.fem.Function(space) for space in spaces]
    b = np.concatenate([q.x.array, *(dolfinx.fem.assemble_vector(compiled(load)).array for load in loads)])
    solution = scipy.sparse.linalg.spsolve(scipy.sparse.csr_array(matrix.getValuesCSR()[::-1]), b)
    for function, part in zip(functions, np.split(solution, np.cumsum([len(q.x.array), len(u.x.array)]))):
        function.x.array[:] = part
    return hdg.probe(u, POINTS[:, :dim]), hdg.probe(q, POINTS[:, :dim])


def assert_agreement(dim, degree):
    ours = condensed(dim, degree)
    theirs = cases.COMM.bcast(uncondensed(dim, degree) if cases.COMM.rank == 0 else None)
    for mine, other in zip(ours, theirs):
        assert np.abs(mine - other).max() < 1e-11 * np.abs(other).max()
    return ours[0]


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 3), (3, 2)])
def test_condensed_solve_equals_uncondensed(dim, degree):
    assert_agreement(dim, degree)


def test_a_changed_form_changes_the_solve(monkeypatch):
    before, original = condensed(2, 2)[0], forms.hdg

    def with_convection(s, trials, tests):
        x = ufl.SpatialCoordinate(s.dx.ufl_domain())
        return original(s, trials, tests) + ufl.inner(x[1] * trials[1].dx(0), tests[1]) * s.dx

    monkeypatch.setattr(forms, "hdg", with_convection)
    assert np.abs(assert_agreement(2, 2) - before).max() > 1e-3


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("coupled", [False, True])
def test_each_way_of_eliminating_the_flux_follows_the_form(monkeypatch, dim, varying, coupled):
    """The mass matrix of q is constant or not, and couples its components or not."""
    before, original = condensed(dim, 1)[0], forms.hdg

    def with_another_mass(s, trials, tests):
        weight = 1 + ufl.SpatialCoordinate(s.dx.ufl_domain())[0] ** 2 if varying else 0.7
        return original(s, trials, tests) - ufl.inner(weight * trials[0][0], tests[0][int(coupled)]) * s.dx

    monkeypatch.setattr(forms, "hdg", with_another_mass)
    assert np.abs(assert_agreement(dim, 1) - before).max() > 1e-3


def test_the_postprocessing_follows_its_form(monkeypatch):
    """Twice the second row changes nothing, but no longer fits Cholesky's method. Twice b halves nu."""
    solution = hdg.solve(cases.plane_wave(cases.distorted(2, 3), OMEGA)[0], 2)
    expected, original = hdg.estimate(solution), forms.minimum_residual

    def with_more(of_nu, of_r):
        def form(s, trials, tests, sign):
            (r, nu, *_), (v, z) = trials, tests
            more = of_nu * forms.b(s, sign, nu, v) + of_r * forms.b(s, sign, r, z)
            return original(s, trials, tests, sign) + more

        monkeypatch.setattr(forms, "minimum_residual", form)
        return hdg.estimate(solution)

    assert with_more(0, 1).eta == pytest.approx(expected.eta, rel=1e-9)
    assert 2 * with_more(1, 1).nu.x.array == pytest.approx(expected.nu.x.array, abs=1e-11)


def test_a_form_that_is_unsymmetric_in_a_few_cells(monkeypatch):
    """The added term lives in one corner, and gives a different answer if a triangle of it is dropped."""
    original = forms.hdg

    def with_convection(s, trials, tests):
        x = ufl.SpatialCoordinate(s.dx.ufl_domain())
        ramp = x[0] + x[1] - 1.8
        return (
            original(s, trials, tests) + ufl.inner(50 * (ramp + abs(ramp)) * trials[1].dx(0), tests[1]) * s.dx
        )

    monkeypatch.setattr(forms, "hdg", with_convection)
    for renumber in range(3):
        problem = hdg.Problem(cases.distorted(2, 9, renumber=renumber), OMEGA, source=1, boundary=hdg.Robin())
        ours, by_lu = (
            hdg.probe(hdg.solve(problem, 2, petsc_options=options), POINTS[:, :2])
            for options in (None, {"pc_type": "lu"})
        )
        assert ours == pytest.approx(by_lu, rel=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_form_may_use_facet_areas_and_conditionals(monkeypatch, dim):
    before, original = condensed(dim, 1)[0], forms.hdg

    def with_another_penalty(s, trials, tests):
        (_, u, u_hat), (_, w, mu), mesh = trials, tests, s.dx.ufl_domain()
        size = ufl.FacetArea(mesh) ** (1 / (dim - 1))
        large_and_upwind = ufl.And(ufl.gt(ufl.real(size), 0.41), ufl.Not(ufl.le(s.n[0], 0.1)))
        jump = ufl.conditional(large_and_upwind, 3 * (u - u_hat), (u - u_hat) / size)
        return original(s, trials, tests) + ufl.inner(jump, w - mu) * s.dK

    monkeypatch.setattr(forms, "hdg", with_another_penalty)
    assert np.abs(assert_agreement(dim, 1) - before).max() > 1e-3

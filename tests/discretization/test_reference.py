"""Against an independent implementation, and against solutions that the method must reproduce."""

import cases
import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import hdg_helmholtz as hdg

# The reference values include unresolved meshes on purpose.
unresolved = pytest.mark.filterwarnings("ignore::hdg_helmholtz.AccuracyWarning")
PLANE_WAVES = [(dim, row) for dim in (2, 3) for row in cases.reference(f"plane_wave_{dim}d")]


def name(row):
    return "w{omega:.0f}-p{degree:.0f}-n{n:.0f}-{variant}".format(**row) if isinstance(row, dict) else None


@unresolved
@pytest.mark.parametrize(("dim", "row"), PLANE_WAVES, ids=name)
def test_plane_wave(dim, row):
    problem, exact = cases.plane_wave(cases.box(dim, int(row["n"])), row["omega"])
    estimate, errors = cases.errors_of(problem, exact, row["degree"], row["variant"])
    assert estimate.eta == pytest.approx(row["eta"], rel=1e-5)
    for norm in row.keys() - {"omega", "degree", "n", "variant", "eta"}:
        assert getattr(errors, norm) == pytest.approx(row[norm], rel=1e-5), norm
    if dim == 2:  # The 3D reference has no total error.
        assert errors.effectivity == pytest.approx(row["eta"] / row["total"], rel=1e-6)


@unresolved
@pytest.mark.parametrize("row", cases.reference("l_shape"), ids=name)
def test_l_shape(row):
    estimate, errors = cases.errors_of(*cases.l_shape(row["n"], row["omega"]), row["degree"], row["variant"])
    assert estimate.eta == pytest.approx(row["eta"], rel=1e-5)
    assert errors.u_l2 == pytest.approx(row["u_l2"], rel=1e-2)


@pytest.mark.parametrize(("dim", "degree"), [(2, p) for p in range(1, 13)] + [(3, p) for p in range(1, 6)])
def test_polynomials_are_reproduced(dim, degree):
    problem, exact = cases.polynomial(cases.distorted(dim, 5 - dim), 2.0, degree)
    estimate, errors = cases.errors_of(problem, exact, degree)
    assert errors.total < 2e-11
    assert estimate.eta < 2e-11


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degree", [1, 3])
def test_eta_ignores_the_partition_and_the_numbering(dim, degree):
    def eta(**how):
        problem, _ = cases.polynomial(cases.distorted(dim, 9 - 2 * dim, **how), 3.0, degree + 2)
        return hdg.estimate(hdg.solve(problem, degree)).eta

    ghosted = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    alone = eta(comm=MPI.COMM_SELF)
    assert alone > 1e-7
    assert [eta(), eta(renumber=1), eta(renumber=2, partitioner=ghosted)] == pytest.approx(
        [alone] * 3, rel=1e-9
    )


def test_a_rank_may_own_no_cells():
    def eta(comm):
        problem, _ = cases.polynomial(cases.distorted(2, 1, comm=comm), 1.0, 3)
        return [step.estimate.eta for step in hdg.adapt(problem, 2, theta=1, max_steps=2)]

    assert eta(cases.COMM) == pytest.approx(eta(MPI.COMM_SELF), rel=1e-9)


def test_a_rank_without_cells_takes_part_in_everything(folder):
    mesh = cases.mesh_of(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]))
    wave = hdg.exact.plane_wave(1.0, (1, 2))
    problem = hdg.Problem(mesh, 1.0, boundary=hdg.Robin(value=wave.robin(1.0)))
    result = hdg.solve_to_tolerance(problem, 1e-3)
    assert result.solution.cells == 1
    assert hdg.errors(result.estimate, wave.u, wave.grad_u).relative < 1e-3
    assert hdg.power(result) == pytest.approx(0, abs=1e-12)
    hdg.write_vtu(result, folder / "field.vtu")
    hdg.save(result, folder / "saved.npz")
    by_lu = hdg.solve(problem, 4, petsc_options={"pc_type": "lu"})
    for field in hdg.load(folder / "saved.npz"), by_lu:
        assert hdg.probe(field, [0.2, 0.3]) == pytest.approx(wave.u(np.array([[0.2], [0.3], [0]])), rel=1e-3)

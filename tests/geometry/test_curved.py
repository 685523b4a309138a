from dataclasses import replace

import cases
import dolfinx
import known_cases
import numpy as np
import pytest
from cases import measure
from scipy import special

import hdg_helmholtz as hdg
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.skeleton import CellRecords, put_together
from hdg_helmholtz.geometry.validity import signed_volumes

COMM = cases.COMM
ROUND = {2: hdg.shapes.disc, 3: hdg.shapes.ball}


def bessel_mode(domain, k=2.0):
    """The radial solution that is 1 on the unit circle or sphere."""
    J = special.jv if domain.mesh.topology.dim == 2 else special.spherical_jn

    def grad_u(x):
        r = np.linalg.norm(x, axis=0)
        return -k * J(1, k * r) / J(0, k) * x / r

    exact = hdg.exact.Exact(lambda x: J(0, k * np.linalg.norm(x, axis=0)) / J(0, k), grad_u)
    return hdg.Problem(domain, k, boundary=hdg.Dirichlet(value=1)), exact


def assert_rates(coarse, fine, degree, size):
    def measures(domain):
        estimate, errors = cases.errors_of(*bessel_mode(domain), degree)
        return np.array([errors.u_l2, errors.q_l2, estimate.eta, errors.relative])

    coarse, fine = measures(coarse), measures(fine)
    assert np.log2(coarse / fine)[:3] == pytest.approx(degree + 1, abs=0.3)
    assert fine[3] < 0.1 * size ** (degree + 1)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(("dim", "size"), [(2, 1 / 6), (3, 1 / 2)])
def test_rates_on_the_true_shape(dim, size, degree):
    assert_rates(*(ROUND[dim](size=h, order=degree + 1) for h in (size, size / 2)), degree, size)


@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 1), (2, 2), (2, 3), *(pytest.param(3, p, marks=pytest.mark.slow) for p in (1, 2))]
)
def test_rates_under_refinement(dim, degree):
    """From the second refinement on: the first one changes the cells' shapes."""
    once = hdg.refine(ROUND[dim](size=0.5, order=degree + 1))
    assert_rates(once, hdg.refine(once), degree, 0.25)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("order", [2, 3])
def test_refinement_without_a_projection_keeps_the_measure(dim, order):
    domain = hdg.Domain(ROUND[dim](size=0.5, order=order).mesh)
    before = measure(domain)
    assert measure(hdg.refine(domain)) == pytest.approx(before, rel=1e-13)
    for _ in range(4):
        domain = hdg.refine(domain, domain.cells.centres[:, 0] > 0.6)
    assert measure(domain) == pytest.approx(before, rel=1e-13)


def test_a_given_projection_rounds_a_polygon():
    domain = hdg.curve(hdg.Domain(hdg.shapes.disc(order=1).mesh), None, hdg.Sphere(1.0), order=2)
    misses = [abs(measure(mesh) - np.pi) for mesh in (domain, hdg.refine(domain))]
    assert misses[0] < 1e-4
    assert np.log2(misses[0] / misses[1]) == pytest.approx(4, abs=0.1)
    with pytest.raises(hdg.InputError, match="not on the given shape"):
        hdg.curve(domain, None, hdg.Sphere(1.2))


def test_only_cells_at_the_shape_are_curved():
    domain = hdg.refine(hdg.shapes.disc(size=1 / 6))
    assert np.array_equal(
        domain.cells.curved, domain.cells.curved & (np.linalg.norm(domain.cells.centres, axis=1) > 0.8)
    )
    assert COMM.allreduce(int(domain.cells.curved.sum())) > 0


def test_an_interface_stays_round():
    domain = hdg.refine(hdg.refine(hdg.shapes.disc([0.5, 1], order=3)))
    inner = dolfinx.mesh.create_submesh(domain.mesh, 2, domain.regions[1])[0]
    assert measure(hdg.Domain(inner)) == pytest.approx(np.pi / 4, rel=1e-7)


def test_probes_reach_the_true_boundary():
    angles = np.linspace(0, 6, 17)
    estimate = hdg.estimate(hdg.solve(bessel_mode(hdg.shapes.disc())[0], 4))
    on_circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert hdg.probe(estimate, on_circle) == pytest.approx(1, abs=1e-5)
    assert hdg.probe(estimate.nu, on_circle) == pytest.approx(1, abs=1e-5)


@pytest.mark.many_steps
def test_the_cylinder_reaches_a_millionth():
    problem, exact = known_cases.scatterer(2, "hard", 5.0)
    result = hdg.solve_to_tolerance(problem, 1e-6)
    assert result.converged
    assert hdg.errors(result.estimate, exact.u, exact.grad_u).relative < 1e-6


def test_thin_curved_cells_can_be_refined_and_probed():
    """The straight cells between the vertices of some of the children are inside out."""
    arc = hdg.Domain(cases.mesh_of(np.array([[0, 0], [1, 0], [0.5, 0.02]]), np.array([[0, 1, 2]])))
    records = CellRecords.of(arc)
    X = reference.barycentric(reference.lattice(2, 2)) @ records.nodes
    X[..., 1] -= X[..., 0] * (1 - X[..., 0])  # A shear, which keeps the area.
    domain = put_together(arc.mesh, replace(records, nodes=X))
    for _ in range(3):
        domain = hdg.refine(domain)
    cells = domain.cells
    straight = np.linalg.det(cells.vertices[:, 1:] - cells.vertices[:, :1])
    assert cases.COMM.allreduce((straight * signed_volumes(cells) < 0).sum()) > 0
    assert cases.measure(domain) == pytest.approx(0.01)

    x = np.linspace(0.05, 0.95, 40)
    inside = np.column_stack([x, x * (x - 1) + 0.02 * np.minimum(x, 1 - x)])
    problem = hdg.Problem(domain, 1.0, source=lambda x: -x[0], boundary=hdg.Dirichlet(value=lambda x: x[0]))
    assert hdg.probe(hdg.solve(problem, 2), inside) == pytest.approx(x, abs=1e-7)

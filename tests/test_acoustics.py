"""Media, walls, layers and sources, against closed forms and series."""

import cases
import dolfinx
import known_cases
import numpy as np
import pytest
from cases import at
from known_cases import AIR, FOAM, STEEL, WATER

import hdg_helmholtz as hdg

COMM = cases.COMM
C, RHO = AIR
IN_AIR = hdg.Medium(speed=C, density=RHO)
PAIRS = [(AIR, WATER), (WATER, AIR), (WATER, STEEL), (AIR, FOAM)]


def tube(n, unit=1, impedance=700 + 300j, velocity=0.01):
    """A piston at x = 0 and an impedance at x = 1, at 400 Hz. `unit` is a metre in the mesh's units."""
    c, rho, Z, v = C * unit, RHO / unit**3, impedance / unit**2, velocity * unit
    k, reflection = 800 * np.pi / c, (Z - rho * c) / (Z + rho * c)
    back = reflection * np.exp(-2j * k * unit)

    def wave(x, sign):
        return rho * c * v / (1 - back) * (np.exp(-1j * k * x[0]) + sign * back * np.exp(1j * k * x[0]))

    problem = hdg.Problem(
        dolfinx.mesh.create_rectangle(COMM, [[0, 0], [unit, unit / 4]], [4 * n, n]),
        frequency=400,
        media=hdg.Medium(speed=c, density=rho),
        boundary=[hdg.Neumann(at(0, 0), velocity=-v), hdg.Robin(at(0, unit), impedance=Z), hdg.Neumann()],
    )
    return problem, hdg.exact.Exact(lambda x: wave(x, 1), lambda x: np.outer([-1j * k, 0, 0], wave(x, -1)))


def two_layers(pair):
    return lambda n, unit=1: known_cases.layers(2, *pair, 1.2, 4 * n, unit)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("make", [*map(two_layers, PAIRS), tube], ids=[*map(str, range(len(PAIRS))), "tube"])
def test_rate_and_units(make, degree):
    coarse, fine = (cases.errors_of(*make(n), degree)[1] for n in (4, 8))
    assert np.log2(coarse.nu_l2 / fine.nu_l2) == pytest.approx(degree + 2, abs=0.25)
    assert fine.relative < 0.1 ** (degree + 1)
    assert 0.4 < fine.effectivity < 0.8
    in_millimetres = cases.errors_of(*make(4, 1000), degree)[1]
    assert in_millimetres.relative == pytest.approx(coarse.relative, rel=1e-6)
    assert in_millimetres.effectivity == pytest.approx(coarse.effectivity, rel=1e-6)


def test_layers_in_3d():
    coarse, fine = (cases.errors_of(*known_cases.layers(3, AIR, WATER, 0.5, n), 2)[1] for n in (2, 4))
    assert np.log2(coarse.nu_l2 / fine.nu_l2) == pytest.approx(4, abs=0.3)
    assert fine.relative < 2e-3


def test_a_graded_medium():
    """With rho = exp(2 x) and c = 1, u = exp(x + i m x) has m^2 = omega^2 - 1."""
    rate = 1 + 1j * np.sqrt(24)
    exact = hdg.exact.Exact(
        lambda x: np.exp(rate * x[0]), lambda x: np.outer([rate, 0, 0], np.exp(rate * x[0]))
    )
    medium = hdg.Medium(speed=lambda x: 1 + 0 * x[0], density=lambda x: np.exp(2 * x[0]))
    robin = hdg.Robin(value=lambda x, n: exact.robin(5)(x, n) * np.exp(-2 * x[0]))
    coarse, fine = (
        cases.errors_of(hdg.Problem(cases.box(2, n), 5, media=medium, boundary=robin), exact, 2)[1]
        for n in (8, 16)
    )
    assert np.log2(coarse.nu_l2 / fine.nu_l2) == pytest.approx(4, abs=0.2)
    assert fine.relative < 3e-4


def test_an_impedance_table(folder):
    if COMM.rank == 0:
        (folder / "z.csv").write_text("frequency,real,imag\n300,600,200\n500,800,400\n")
    COMM.barrier()
    problem, exact = tube(2)
    wall = hdg.Robin(at(0, 1), impedance=hdg.PerFrequency.from_csv(folder / "z.csv"))
    problem = problem.replace(boundary=[problem.boundary[0], wall, hdg.Neumann()])
    assert cases.errors_of(problem, exact, 5)[1].relative < 1e-6
    with pytest.raises(hdg.InputError, match="500"):
        problem.replace(frequency=501)


@pytest.mark.parametrize("kind", ["hard", "soft", "fluid"])
def test_cylinders(kind):
    problem, exact = known_cases.scatterer(2, kind, 4.0)
    estimate, errors = cases.errors_of(problem, exact, 5)
    assert errors.relative < 1e-3
    angles = np.linspace(0, 2 * np.pi, 13)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    F = exact.far_field(angles)
    assert np.abs(hdg.far_field(estimate, directions) - F).max() < 1e-4 * np.abs(F).max()
    assert hdg.target_strength(estimate) == pytest.approx(20 * np.log10(abs(F[6])), abs=0.01)

    x = np.vstack([1.3 * directions.T, 0 * angles])
    assert hdg.probe(estimate, x.T) == pytest.approx(exact.u(x), abs=1e-3)
    assert hdg.probe(estimate, x.T, scattered=True) == pytest.approx(
        exact.u(x) - np.exp(-4j * x[0]), abs=1e-3
    )


def test_the_series_obey_the_optical_theorem():
    angles, weights = np.pi * (np.arange(200) + 0.5) / 200, np.pi / 200
    F = hdg.exact.cylinder(3.0, 1, "fluid", speed=0.7, density=2).far_field
    extinction = -np.sqrt(8 * np.pi / 3) * (np.exp(-0.25j * np.pi) * F(0)[0]).real
    assert 2 * weights * (np.abs(F(angles)) ** 2).sum() == pytest.approx(extinction)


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


def lined_box(**data):
    media = [hdg.Medium(lambda x: x[0] > 0.75, speed=FOAM[0], density=FOAM[1]), IN_AIR]
    boundary = [hdg.Robin(at(1, 1), impedance=900 - 200j), hdg.Neumann(at(0, 0), **data), hdg.Neumann()]
    return hdg.Problem(cases.box(2, 8), frequency=300, media=media, boundary=boundary)


@pytest.mark.parametrize("other", [(0.9, 0.6), (0.75, 0.3)], ids=["across", "on the interface"])
def test_reciprocity(other):
    def heard(source, receiver):
        result = hdg.solve_to_tolerance(lined_box().replace(source=hdg.PointSource(source)), 1e-4)
        return hdg.probe(result, receiver)

    assert heard((0.2, 0.4), other) == pytest.approx(heard(other, (0.2, 0.4)), rel=1e-5)


def test_power_balance():
    solution = hdg.solve(lined_box(velocity=lambda x: 0.01 * x[1]), 2)
    supplied, through_wall, in_foam = (
        -hdg.power(solution, at(0, 0)),
        hdg.power(solution, at(1, 1)),
        hdg.dissipation(solution),
    )
    assert min(through_wall, in_foam) > 0.1 * supplied > 0
    assert supplied == pytest.approx(through_wall + in_foam, rel=1e-12)


def test_power_and_level_of_a_plane_wave():
    estimate = hdg.estimate(hdg.solve(tube(2, impedance=RHO * C)[0], 5))
    assert hdg.power(estimate, at(0, 1)) == pytest.approx(RHO * C * 0.01**2 / 2 / 4)
    level = hdg.sound_pressure_level(hdg.probe(estimate, [0.4, 0.1]))
    assert level == pytest.approx(20 * np.log10(RHO * C * 0.01 / np.sqrt(2) / 2e-5))


def test_transmission_loss_of_a_slab():
    slab = hdg.Medium(lambda x: abs(x[0] - 0.5) < 0.25, speed=C, density=5 * RHO)
    problem = tube(2, impedance=RHO * C)[0].replace(media=[slab, IN_AIR])
    expected = 10 * np.log10(1 + ((5 - 1 / 5) / 2 * np.sin(400 * np.pi / C)) ** 2)
    assert hdg.transmission_loss(hdg.solve(problem, 5), at(0, 0), at(0, 1)) == pytest.approx(expected)
    with pytest.warns(hdg.AccuracyWarning, match="reflects"):
        hdg.transmission_loss(hdg.solve(tube(2)[0], 3), at(0, 0), at(0, 1))


def test_a_far_field_needs_an_enclosure():
    problem = tube(2)[0]
    with pytest.raises(hdg.InputError, match="all around"):
        hdg.far_field(hdg.solve(problem.replace(boundary=[problem.boundary[0], hdg.Robin()]), 2), [1, 0])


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
    assert (
        mesh.diameters[np.linalg.norm(mesh.centres - problem.source.position, axis=1) < 0.2].min(initial=1)
        > 0.02
    )


@pytest.mark.slow
def test_a_rigid_sphere_on_straight_cells():
    domain = hdg.shapes.shell([0.01, 0.014, 0.02], size=0.01, order=1)
    for _ in range(4):
        domain = hdg.refine(domain, domain.facet_mask("inner").any(axis=1))
    problem = hdg.Problem(
        domain,
        frequency=12_000,
        media=hdg.Medium(speed=1477.3, density=1026.8),
        boundary=hdg.Neumann("inner"),
        incident=hdg.PlaneWave((0, 0, 1)),
        pml=hdg.PML(2, "radial", reflection=1e-4),
    )
    assert not domain.cells.curved.any()
    published = cases.reference("sphere_backscatter")[0]["rigid"]
    assert hdg.target_strength(hdg.solve(problem, 3)) == pytest.approx(published, abs=0.3)


@pytest.mark.parametrize("impedance", [0.15, 2.5 - 8j, lambda x: 1 + x[1], "table"])
def test_an_impedance_over_rho_c_gets_a_warning(impedance, folder):
    if impedance == "table":  # At this frequency its value alone would pass.
        (path := folder / f"z{COMM.rank}.csv").write_text("400,3,-150\n2000,2,-30\n8000,1.5,-7\n")
        impedance = hdg.PerFrequency.from_csv(path)
    problem = tube(1)[0]
    with pytest.warns(hdg.AccuracyWarning, match="Multiply a normalized impedance"):
        problem.replace(boundary=hdg.Robin(impedance=impedance))


@pytest.mark.parametrize(
    ("medium", "impedance"), [(AIR, 120), (AIR, 0.3 + 12j), (WATER, 415), ((1, 1), 0.05)]
)
def test_low_impedances_that_are_real_get_none(medium, impedance, recwarn):
    """A thin absorber, the end of a pipe, air behind water, and a problem without units."""
    media = hdg.Medium(speed=medium[0], density=medium[1])
    hdg.Problem(cases.box(2, 1), frequency=100, media=media, boundary=hdg.Robin(impedance=impedance))
    assert not recwarn

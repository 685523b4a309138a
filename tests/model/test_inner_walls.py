"""Conditions on both sides of inner groups, and transfer impedances across them."""

import cases
import numpy as np
import pytest
from cases import at
from scipy import special
from wall_cases import AIR, LENGTH, PLATE, RHO, C, duct, facets, through, with_a_plate

import hdg_helmholtz as hdg
from hdg_helmholtz.estimation.blind_spots import wall_exponents
from hdg_helmholtz.geometry.ridges import Ridges

BESIDE = np.array([[0.499, 0.2, 0.3], [0.501, 0.2, 0.3], [0.8, 0.7, 0.6], [0.1, 0.9, 0.2]])
CONDITIONS = {
    "rigid": lambda cut: hdg.Neumann("plate"),
    "given pressure": lambda cut: hdg.Dirichlet("plate", lambda x: 1 + x[1]),
    "impedance": lambda cut: hdg.Robin("plate", impedance=lambda x: 2 - 1j + x[1]),
    "moving": lambda cut: hdg.Neumann("plate", velocity=(lambda x, n: 0.3 * n[0]) if cut else 0.3),
    "moving back": lambda cut: hdg.Neumann("plate", velocity=lambda x, n: -n[0] * x[1]),
}


@pytest.mark.parametrize(
    ("name", "dim", "axis"),
    [
        *((name, 2, None) for name in CONDITIONS),
        ("moving", 3, None),
        ("impedance", 3, None),
        ("moving", 2, "x"),
    ],
)
def test_an_inner_wall_gives_the_field_of_a_mesh_that_is_cut_open(name, dim, axis):
    def found(cut):
        boundary = [CONDITIONS[name](cut), hdg.Robin()]
        source = hdg.PointSource([0.4, 0 if axis else 0.3, 0.4][:dim])
        problem = hdg.Problem(with_a_plate(dim, cut), 2.0, boundary=boundary, source=source, axis=axis)
        estimate = hdg.estimate(hdg.solve(problem, 5 - dim))
        return [*hdg.probe(estimate, BESIDE[:, :dim]), estimate.eta, hdg.power(estimate, "plate")]

    assert found(cut=False) == pytest.approx(found(cut=True), rel=1e-8, abs=1e-10)


@pytest.mark.many_steps
@pytest.mark.parametrize("open_rows", [1, 4])
def test_a_slit_has_its_known_loss(open_rows):
    """Half of the duct is meshed. The field is singular at the rim, which adaptivity must find."""
    H, d, k = 2, open_rows / 4, 0.1
    mesh = cases.block([-3, 0], [3, H / 2], [12, 8])
    groups = {
        "in": at(0, -3),
        "out": at(0, 3),
        "plate": facets(mesh, lambda x: at(0, 0)(x) & (x[1] > d / 2.01)),
    }
    boundary = [hdg.Neumann("in", 1), hdg.Robin("out"), hdg.Neumann("plate"), hdg.Neumann()]
    problem = hdg.Problem(hdg.Domain(mesh, boundaries=groups), k, boundary=boundary)
    result = hdg.solve_to_tolerance(problem, 1e-6, outputs=hdg.TransmissionLoss("in", "out"))
    theory = 10 * np.log10(1 + (k * H / np.pi * np.log(np.sin(np.pi * d / (2 * H)))) ** 2)
    assert result.converged
    assert result.outputs[0].value == pytest.approx(theory, rel=0.005)


@pytest.mark.parametrize("dim", [2, 3])
def test_only_the_free_rim_of_a_flat_plate_is_singular(dim):
    problem = hdg.Problem(with_a_plate(dim, cut=False), 1.0, boundary=[hdg.Neumann("plate"), hdg.Robin()])
    cells = problem.domain.cells
    exponents = wall_exponents(problem.on_mesh, Ridges(cells)).min(axis=1)
    on_rim = (abs(cells.vertices[..., :2] - 0.5).max(axis=2) < 1e-9).sum(axis=1) == dim - 1
    assert exponents[on_rim] == pytest.approx(0.5)
    assert (exponents[~on_rim] > 1 - 1e-6).all()


def screened(dim, impedance, **arguments):
    boundary = [hdg.Transfer("plate", impedance=impedance), hdg.Robin("end"), hdg.Neumann()]
    boundary += [hdg.Neumann("inlet", velocity=-1)] * ("source" not in arguments)
    return hdg.Problem(duct(dim), frequency=900, media=hdg.Medium(fluid=AIR), boundary=boundary, **arguments)


@pytest.mark.parametrize(("dim", "options"), [(2, {}), (3, {}), (2, {"petsc_options": {"pc_type": "lu"}})])
def test_a_screen_reflects_transmits_and_absorbs_as_theory_says(dim, options):
    Z = 600 + 200j
    solution = hdg.solve(screened(dim, Z), 5, **options)
    assert hdg.input_impedance(solution, "inlet") == pytest.approx(through(Z + RHO * C, PLATE, 900), rel=1e-6)
    assert hdg.transmission_loss(solution, "inlet", "end") == pytest.approx(
        20 * np.log10(abs(1 + Z / (2 * RHO * C))), rel=1e-6
    )
    passed, absorbed = hdg.power(solution, "end"), hdg.power(solution, "plate")
    assert absorbed == pytest.approx(passed * Z.real / (RHO * C), rel=1e-6)
    assert hdg.power(solution, "plate", out_of="behind") == pytest.approx(-passed, rel=1e-9)
    assert hdg.power(solution) == pytest.approx(0, abs=1e-9 * passed)


@pytest.mark.parametrize(("dim", "degree", "accuracy"), [(2, 5, 1e-5), (3, 3, 3e-3)])
def test_a_round_screen_around_a_source_has_the_field_of_bessel_functions(dim, degree, accuracy):
    k, Z, screen, wall = 2.0, 3 + 1j, 0.5, 1.0

    def waves(r):
        """The pressures and the velocities of the standing wave and of the source's own."""
        if dim == 2:
            found = [[special.jv(n, k * r), -0.25j * special.hankel2(n, k * r)] for n in (0, 1)]
        else:
            j, y = special.spherical_jn([0, 1], k * r), special.spherical_yn([0, 1], k * r)
            found = np.column_stack([j, -0.25j * k / np.pi * (j - 1j * y)])
        return np.array(found[0]), -1j * np.array(found[1])

    (p, v), (p_wall, v_wall) = waves(screen), waves(wall)
    equations = np.array([[*v, *-v], [*(p - Z * v), *-p], [0, 0, *(p_wall - v_wall)], [0, 1, 0, 0]])
    inside, outside = np.linalg.solve(equations, [0, 0, 0, 1]).reshape(2, 2)

    domain = (hdg.shapes.disc if dim == 2 else hdg.shapes.ball)([screen, wall], size=0.5)
    boundary = [hdg.Transfer("interface 1", impedance=Z), hdg.Robin("outer")]
    problem = hdg.Problem(domain, k, boundary=boundary, source=hdg.PointSource([0] * dim))
    found = hdg.probe(hdg.estimate(hdg.solve(problem, degree)), np.outer([0.45, 0.55], [0.6, 0.8, 0][:dim]))
    assert found == pytest.approx([waves(0.45)[0] @ inside, waves(0.55)[0] @ outside], rel=accuracy)


def test_a_transfer_lies_between_no_wall_and_a_rigid_one():
    """The source's own field is split off on both sides of the plate's near part, and on neither beyond."""

    def found(*plate):
        source = hdg.PointSource([0.3, 0.9])
        problem = hdg.Problem(with_a_plate(2, False), 13.0, boundary=[*plate, hdg.Robin()], source=source)
        return hdg.probe(hdg.solve(problem, 6), BESIDE[:, :2])

    assert found(hdg.Transfer("plate", impedance=1e-7)) == pytest.approx(found(), rel=1e-4)
    assert found(hdg.Transfer("plate", impedance=1e8)) == pytest.approx(found(hdg.Neumann("plate")), rel=1e-5)


@pytest.mark.parametrize("incident", [None, hdg.PlaneWave((1, 0))])
def test_a_known_field_may_end_at_a_transfer(incident):
    """It is split off in the outer medium alone, so one side has it and the other has not."""
    mesh = cases.block([0, 0], [3, 0.2], [6, 1])
    groups = {
        "plates": facets(mesh, lambda x: np.isclose(abs(x[0] - 1.5), 0.5)),
        "left": at(0, 0),
        "right": at(0, 3),
    }
    media = [
        hdg.Medium(lambda x: abs(x[0] - 1.5) < 0.5, speed=0.8, density=2),
        hdg.Medium(speed=1, density=1),
    ]
    boundary = [hdg.Transfer("plates", impedance=0.7), hdg.Robin("right"), hdg.Neumann()]
    boundary.append(hdg.Robin("left", 0 if incident else 4j))
    domain = hdg.Domain(mesh, boundaries=groups)
    solution = hdg.solve(hdg.Problem(domain, 2.0, media=media, boundary=boundary, incident=incident), 7)
    Z = through(0.7 + through(1.7, 1, 1 / np.pi, 0.8, 2), 1, 1 / np.pi, 1, 1)
    assert hdg.probe(solution, [0, 0.1]) == pytest.approx(2 * Z / (Z + 1), rel=1e-7)
    assert hdg.reflection_coefficient(solution, "left") == pytest.approx((Z - 1) / (Z + 1), rel=1e-7)


def test_a_closed_sheet_moves_outward():
    """So the pressure within it is that of a sealed cavity which grows."""
    mesh = cases.box(2, 4, -1, 1)
    ring = np.concatenate(
        [
            facets(mesh, lambda x, i=i, s=s: at(i, s)(x) & (abs(x[1 - i]) < 0.51))
            for i in (0, 1)
            for s in (-0.5, 0.5)
        ]
    )
    boundary = [hdg.Neumann("ring", velocity=1), hdg.Dirichlet()]
    solution = hdg.solve(hdg.Problem(hdg.Domain(mesh, boundaries={"ring": ring}), 0.01, boundary=boundary), 2)
    assert hdg.probe(solution, [0.1, 0.2]) == pytest.approx(-4 / 0.01j, rel=1e-4)


def test_the_walls_of_one_problem_do_not_reach_the_next(folder):
    walled = screened(2, 800)
    plain = walled.replace(boundary=walled.boundary[1:])
    assert hdg.transmission_loss(hdg.solve(plain, 4), "inlet", "end") == pytest.approx(0, abs=1e-6)

    hdg.save(solution := hdg.solve(walled, 4), folder / "walled.npz")
    sides, loaded = [[PLATE - 1e-6, 0.01], [PLATE + 1e-6, 0.01]], hdg.load(folder / "walled.npz")
    before, behind = hdg.probe(loaded, sides)
    assert before / behind == pytest.approx(1 + 800 / (RHO * C), rel=1e-3)
    for field in solution, loaded:
        with pytest.raises(hdg.InputError, match="on an inner wall"):
            hdg.probe(field, [PLATE, 0.01])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: p.replace(boundary=[hdg.Open("plate"), hdg.Neumann()]), "must be the end of the mesh"),
        (
            lambda p: p.replace(boundary=[hdg.Transfer("end", impedance=1), hdg.Neumann()]),
            "fluid on both sides",
        ),
        (lambda p: p.replace(source=hdg.PointSource([PLATE, 0.01])), "on an inner wall"),
        (lambda p: hdg.Transfer(None, impedance=1), "needs `where`"),
        (lambda p: p.replace(boundary=[hdg.Transfer("plate", impedance=0), hdg.Neumann()]), "is zero"),
        (lambda p: hdg.TransmissionLoss("plate", "end").check(p), "is an inner wall"),
        (lambda p: hdg.InputImpedance("end").check(p), "Name the driven boundary"),
        (lambda p: hdg.ReflectionCoefficient("end").check(p), "No wave is sent in"),
    ],
)
def test_what_has_no_meaning_is_refused(make, message):
    with pytest.raises(hdg.InputError, match=message):
        make(screened(2, 400))


@pytest.mark.many_steps
def test_a_screen_across_a_closed_duct_damps_its_modes():
    """At each, the impedances of the two halves and of the screen add up to zero."""
    problem = screened(2, 100).replace(boundary=[hdg.Transfer("plate", impedance=100), hdg.Neumann()])
    found = hdg.modes(problem, 2, 1e-6)
    assert len(found) == 2
    for mode in found:
        halves = through(None, PLATE, mode.frequency) + through(None, LENGTH - PLATE, mode.frequency)
        assert halves == pytest.approx(-100, rel=1e-3)


@pytest.mark.many_steps
def test_a_disc_without_a_baffle_radiates_as_a_dipole():
    """At long waves, its added mass of 8 rho a^3 / 3 gives both its load and its far field."""
    mesh, ka = cases.block([0, -2], [2, 2], [4, 8]), 0.05
    domain = hdg.Domain(mesh, boundaries={"disc": facets(mesh, lambda x: at(1, 0)(x) & (x[0] < 1.01))})
    problem = hdg.Problem(domain, ka, boundary=[hdg.Neumann("disc", velocity=1), hdg.Open()], axis="y")
    outputs = [hdg.InputImpedance("disc"), hdg.FarField([[0, 1], [0, -1]])]
    result = hdg.solve_to_tolerance(problem, 2e-3, outputs=outputs)
    impedance, far = (each.value for each in result.outputs)
    assert result.converged
    assert impedance == pytest.approx(4j * ka / (3 * np.pi), rel=3e-3)
    assert far == pytest.approx(np.array([-1, 1]) * 2 * ka**2 / (3 * np.pi), rel=3e-3)


@pytest.mark.many_steps
def test_a_screen_may_run_into_an_open_end():
    """A plane wave along it does not notice it, but no field beyond can be had."""
    mesh = cases.block([0, 0], [2, 1], [4, 2])
    domain = hdg.Domain(
        mesh, boundaries={"in": at(0, 0), "out": at(0, 2), "screen": facets(mesh, at(1, 0.5))}
    )
    boundary = [hdg.Dirichlet("in", 1), hdg.Open("out"), hdg.Transfer("screen", impedance=2), hdg.Neumann()]
    result = hdg.solve_to_tolerance(hdg.Problem(domain, 2.0, boundary=boundary), 1e-4)
    assert hdg.probe(result, [1.7, 0.3]) == pytest.approx(np.exp(-3.4j), rel=1e-4)
    with pytest.raises(hdg.InputError, match="must be mirrors"):
        hdg.far_field(result, [[1, 0]])

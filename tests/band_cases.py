"""Bands of frequencies with known solutions. The field of each is known, or its outputs are, or both."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cases
import dolfinx
import known_cases as known
import numpy as np
import output_cases
from cases import at
from known_cases import AIR, Case
from output_cases import Expected, pressures
from scipy import special

import hdg_helmholtz as hdg
from hdg_helmholtz.adaptivity.band_results import DeferredResult
from hdg_helmholtz.model.exact import Exact

C, RHO = AIR


@dataclass(frozen=True)
class KnownBand:
    """`expected` gives the outputs at one omega, and `exact` the field. The first counts if there is one."""

    problem: hdg.Problem
    omegas: np.ndarray
    expected: Callable[[float], list[Expected]] | None = None
    exact: Callable[[float], Exact] | None = None

    def for_the_field(self):
        return KnownBand(self.problem, self.omegas, exact=self.exact)

    def sweep(self, tol, **options):
        outputs = self.expected and [each.output for each in self.expected(self.omegas[0])]
        return hdg.sweep(self.problem, omegas=self.omegas, tol=tol, outputs=outputs, **options)

    def true_error(self, result):
        omega = result.solution.problem.omega
        if self.expected:
            return output_cases.true_error(result, self.expected(omega))
        exact = self.exact(omega)
        return hdg.errors(result.estimate, exact.u, exact.grad_u).relative

    def errors(self, tol, every=1, **options):
        """Return whether it converged, whether from a reduced model, and its stated and its true error."""
        rows = [
            (result.converged, isinstance(result, DeferredResult), result.error, self.true_error(result))
            for i, result in enumerate(self.sweep(tol, **options))
            if i % every == 0
        ]
        return np.array(rows).T


def _probed(problem, omegas, exact, points):
    return KnownBand(problem, omegas, lambda omega: [pressures(problem, exact(omega), points)], exact)


def cavity(dim, omegas, strengths=(1, 0.7, 0.5, 0.4, 0.3)):
    """A rigid unit box, whose wall x = 0 moves as a sum of cos(n pi y) cos(n pi z) with these strengths."""
    n = np.arange(len(strengths))[:, None]
    across = np.pi * n * np.array([1, dim == 3])[:, None, None]

    def patterns(x):
        return np.array(strengths)[:, None] * np.cos(across * x[1:, None]).prod(axis=0)

    def exact(omega):
        along = np.sqrt(omega**2 - (across**2).sum(axis=0) + 0j)

        def u(x):
            return (-np.cos(along * (1 - x[0])) / (along * np.sin(along)) * patterns(x)).sum(axis=0)

        def grad_u(x):
            profile = -np.cos(along * (1 - x[0])) / (along * np.sin(along)) * np.array(strengths)[:, None]
            slopes = -across * np.sin(across * x[1:, None]) * np.cos(across * x[1:, None])[::-1]
            of_x = -np.sin(along * (1 - x[0])) / np.sin(along) * patterns(x)
            return np.vstack([of_x.sum(axis=0), (profile * slopes).sum(axis=1)])

        return Exact(u, grad_u)

    boundary = [hdg.Neumann(at(0, 0), lambda x: patterns(x).sum(axis=0)), hdg.Neumann()]
    points = np.array([[0.23, 0.31, 0.9], [0.81, 0.64, 0.15], [1, 1, 1]])[:, :dim]
    return _probed(hdg.Problem(cases.box(dim, 2), 1, boundary=boundary), omegas, exact, points)


def hidden_resonance():
    """A mode that is hardly excited makes the field tenfold, at one frequency between ordinary ones."""
    resonance = np.pi * np.hypot(2, 3)
    omegas = np.sort(np.append(np.linspace(1, 14, 150), resonance * (1 + 1e-7)))
    return cavity(2, omegas, strengths=(1, 0, 0, 1e-5))


def _source_in_a_box(omega, x):
    """The field of a unit source at (0.3, 0.4) in a rigid box of 1 by 0.7, summed over its modes along y."""
    across = np.pi * np.arange(200)[:, None] / 0.7
    decay, far, near = np.sqrt(across**2 - omega**2 + 0j), abs(x[0] - 0.3), x[0] + 0.3
    images = sum(np.exp(-decay * each) for each in (far, near, 2 - far, 2 - near))
    weights = (2 - (across == 0)) / 0.7 * np.cos(across * 0.4) * np.cos(across * x[1])
    return (weights * images / (2 * decay * (1 - np.exp(-2 * decay)))).sum(axis=0)


def source_in_a_cavity(omegas):
    problem = hdg.Problem(
        cases.block([0, 0], [1, 0.7], [3, 2]), 1, source=hdg.PointSource((0.3, 0.4)), boundary=hdg.Neumann()
    )
    points = np.random.default_rng(1).uniform([0.5, 0], [1, 0.7], (7, 2))
    return _probed(problem, omegas, lambda omega: Exact(partial(_source_in_a_box, omega), None), points)


def scatterer(kind, omegas):
    """The far field of a cylinder within a PML, and the pressure beside it."""
    problem, angles = known.scatterer(2, kind, 1)[0], np.linspace(0, np.pi, 13)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])

    def exact(omega):
        return hdg.exact.cylinder(omega, 1, kind, speed=0.7, density=2)

    def expected(omega):
        rms = np.sqrt(np.mean(abs(exact(omega).far_field(np.linspace(0, np.pi, 361))) ** 2))
        far = Expected(hdg.FarField(directions), exact(omega).far_field(angles), 0.1 * rms)
        return [far, pressures(problem, exact(omega), [[1.2, 0.1]])]

    return KnownBand(problem, omegas, expected, exact)


def beyond_the_mesh(revolved, omegas):
    """The total and the scattered pressure outside an open boundary, around a cylinder or a sphere."""
    problem = (known.revolved_sphere("hard", 1) if revolved else known.open_scatterer(2, "hard", 1))[0]
    x = np.array([[-2.01, 0.3, 0], [0.2, 1.3, 0], [3, 4, 0], [-30, 10, 0]])

    def expected(omega):
        total = (hdg.exact.sphere if revolved else hdg.exact.cylinder)(omega, 1, "hard").u(x.T)
        scattered = total - np.exp(-1j * omega * x[:, 0])
        return [
            Expected(hdg.Probes(x, floor=0), total, 0),
            Expected(hdg.Probes(x, True, floor=0), scattered, 0),
        ]

    return KnownBand(problem, omegas, expected)


def bump_on_the_ground(omegas):
    """A slanting wave meets half a cylinder on a soft ground, which lies off the origin."""
    whole, centre = hdg.shapes.annulus([1, 1.5], size=0.5, order=1).mesh, np.array([0, 0.7, 0])
    mesh = dolfinx.mesh.create_submesh(
        whole, 2, dolfinx.mesh.locate_entities(whole, 2, lambda x: x[1] > -1e-9)
    )[0]
    mesh.geometry.x[:] += centre

    def on_bump(x):
        return np.isclose(np.linalg.norm(x.T - centre, axis=1), 1)

    domain = hdg.curve(mesh, on_bump, hdg.Sphere(1, centre=centre))
    boundary = [hdg.Neumann(on_bump), hdg.Dirichlet(at(1, 0.7)), hdg.Open()]
    problem = hdg.Problem(domain, 1.0, boundary=boundary, incident=hdg.PlaneWave((0.6, -0.8)))
    x = np.array([[0.3, 1.9, 0], [-3, 4, 0]])

    def expected(omega):
        turns = (np.array([[0.6, -sine, 0], [sine, 0.6, 0], [0, 0, 1]]) for sine in (-0.8, 0.8))
        down, up = (hdg.exact.cylinder(omega, 1, "hard").u(((x - centre) @ turn).T) for turn in turns)
        return [Expected(hdg.Probes(x, floor=0), np.exp(0.56j * omega) * (down - up), 0)]

    return KnownBand(problem, omegas, expected)


def free_source(omegas, lossy=False):
    """A source within a Cartesian PML. Its strength has a kink, and a lossy medium is dispersive too."""
    position, directions = np.array([0.13, -0.21]), np.eye(2)

    def speed(hz):
        return 1 + lossy * (0.1 + 0.05j) * np.sqrt(hz)

    def strength(hz):
        return 1 + 2j * abs(hz - 0.6)

    problem = known.point_source(2, 1)[0].replace(
        source=hdg.PointSource(position, hdg.PerFrequency(strength)),
        media=hdg.Medium(speed=hdg.PerFrequency(speed), density=1),
    )

    def exact(omega):
        green = hdg.exact.point_source(omega / speed(omega / (2 * np.pi)), position)
        size = strength(omega / (2 * np.pi))
        return Exact(lambda x: size * green.u(x), lambda x: size * green.grad_u(x))

    def expected(omega):
        hz = omega / (2 * np.pi)
        k, power = omega / speed(hz), abs(strength(hz)) ** 2 / (8 * omega)
        size = strength(hz) * np.exp(-0.25j * np.pi) / np.sqrt(8 * np.pi * k)
        far = Expected(
            hdg.FarField(directions), size * np.exp(1j * k * directions @ position), 0.1 * abs(size)
        )
        probe = pressures(problem, exact(omega), [[0.7, 0.5]])
        return [probe] if lossy else [probe, far, Expected(hdg.Power(), power, 0.01 * power)]

    return KnownBand(problem, omegas, expected, exact)


def source_beside_a_corner(omegas):
    """A rigid right-angled wedge runs into a PML. The field, Macdonald's series, is singular at its tip."""
    whole = cases.box(2, 6, -1.5, 1.5)
    touching = dolfinx.mesh.locate_entities(whole, 2, lambda x: (x[0] < 1e-9) | (x[1] > -1e-9))
    centres = dolfinx.mesh.compute_midpoints(whole, 2, touching)
    mesh = dolfinx.mesh.create_submesh(whole, 2, touching[(centres[:, 0] < 0) | (centres[:, 1] > 0)])[0]
    layer, (r0, phi0) = (
        hdg.PML(lambda x: np.abs(x).max(axis=0) > 1),
        (np.hypot(0.4, 0.2), np.arctan2(0.2, 0.4)),
    )
    problem = hdg.Problem(mesh, 1, source=hdg.PointSource((0.4, 0.2)), boundary=hdg.Neumann(), pml=layer)
    orders = 2 / 3 * np.arange(60)[:, None]

    def u(omega, x):
        r, phi = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]) % (2 * np.pi)
        radial = special.jv(orders, omega * np.minimum(r, r0)) * special.hankel2(
            orders, omega * np.maximum(r, r0)
        )
        return (
            -1j
            / 3
            * ((2 - (orders == 0)) * radial * np.cos(orders * phi) * np.cos(orders * phi0)).sum(axis=0)
        )

    points = np.array([[-0.3, -0.9], [-0.03, -0.05], [-0.8, 0.6], [0.9, 0.9], [-0.9, -0.2]])
    probes = hdg.Probes(points, floor=0)
    return KnownBand(problem, omegas, lambda omega: [Expected(probes, u(omega, points.T), 0)])


def foam(hz):
    """The speed and the density of a porous medium: air with a flow resistivity, and with a thermal loss."""
    density = RHO * 1.3 - 1000j / (2 * np.pi * hz)
    stiffness = RHO * C**2 / (1.4 - 0.4 / (1 + 200 / (1j * hz)))
    return np.sqrt(stiffness / density), density


def porous_layer(dim, hertz):
    """A duct with a porous slab from x = 1 to 2, as in `output_cases.slab`. A piston drives it."""
    mesh = cases.block([0] * dim, [3, 0.2, 0.2][:dim], [6, 1, 1][:dim])
    speed, density = [hdg.PerFrequency(lambda hz, i=i: foam(hz)[i]) for i in range(2)]
    problem = hdg.Problem(
        hdg.Domain(mesh, boundaries={"inlet": at(0, 0), "outlet": at(0, 3)}),
        1,
        media=[
            hdg.Medium(lambda x: abs(x[0] - 1.5) < 0.5, speed=speed, density=density),
            hdg.Medium(speed=C, density=RHO),
        ],
        boundary=[
            hdg.Robin("inlet", hdg.PerFrequency(lambda hz: 4j * np.pi * hz / (RHO * C))),
            hdg.Robin("outlet"),
            hdg.Neumann(),
        ],
    )

    def expected(omega):
        c, rho = foam(omega / (2 * np.pi))
        phase, z, incoming = omega / c, rho * c / (RHO * C), 0.2 ** (dim - 1) / (2 * RHO * C)
        transmitted = 1 / (np.cos(phase) + 0.5j * (z + 1 / z) * np.sin(phase))
        reflected = 0.5j * (z - 1 / z) * np.sin(phase) * transmitted
        return [
            Expected(hdg.TransmissionLoss("inlet", "outlet"), abs(transmitted), 0.01),
            Expected(hdg.Power("inlet"), -incoming * (1 - abs(reflected) ** 2), 0.01 * incoming),
        ]

    return KnownBand(problem, 2 * np.pi * hertz, expected)


def tabulated_end(hertz):
    """A piston at x = 0, and at x = 1 an impedance that is interpolated linearly in a jagged table."""
    knots = np.linspace(hertz[0] - 1, hertz[-1] + 1, 17)
    table = np.random.default_rng(0).uniform([50, -2000], [3000, 2000], (len(knots), 2)) @ [1, 1j]
    impedance = hdg.PerFrequency(lambda hz: np.interp(hz, knots, table))
    problem = hdg.Problem(
        cases.block([0, 0], [1, 0.25], [4, 1]),
        1,
        media=hdg.Medium(speed=C, density=RHO),
        boundary=[
            hdg.Neumann(at(0, 0), velocity=-0.01),
            hdg.Robin(at(0, 1), impedance=impedance),
            hdg.Neumann(),
        ],
    )

    def exact(omega):
        k, Z = omega / C, impedance.function(omega / (2 * np.pi))
        back = (Z - RHO * C) / (Z + RHO * C) * np.exp(-2j * k)

        def wave(x, sign):
            return (
                RHO * C * 0.01 / (1 - back) * (np.exp(-1j * k * x[0]) + sign * back * np.exp(1j * k * x[0]))
            )

        return Exact(lambda x: wave(x, 1), lambda x: np.outer([-1j * k, 0, 0], wave(x, -1)))

    def expected(omega):
        at_end = exact(omega).u(np.ones((3, 1)))[0]
        power = 0.25 * abs(at_end) ** 2 * (1 / impedance.function(omega / (2 * np.pi))).real / 2
        return [
            pressures(problem, exact(omega), [[0.37, 0.1]]),
            Expected(hdg.Power(at(0, 1)), power, 0.01 * power),
        ]

    return KnownBand(problem, 2 * np.pi * hertz, expected, exact)


def chamber(dim, omegas):
    """The expansion chamber of `output_cases`, with its singular corners or edges."""
    problem, (known_loss,) = output_cases.chamber(dim, 1.0)
    inlet = hdg.Robin(problem.boundary[0].where, hdg.PerFrequency(lambda hz: 4j * np.pi * hz))
    return KnownBand(
        problem.replace(boundary=[inlet, *problem.boundary[1:]]),
        omegas,
        lambda omega: [Expected(known_loss.output, output_cases.chamber_ratio(omega), 0.01)],
    )


def _case(name, tol, make, *arguments, field=False, quick=False):
    def made():
        return make(*arguments).for_the_field() if field else make(*arguments)

    return Case(made, f"{name}{', field' * field} {tol:g}", tol, quick)


BAND_BATTERY = [
    _case("lossless square", 1e-3, cavity, 2, np.linspace(0.5, 25, 300), quick=True),
    _case("lossless square", 1e-3, cavity, 2, np.linspace(0.5, 15, 100), field=True),
    _case("lossless square", 1e-6, cavity, 2, np.geomspace(0.01, 12, 200)),
    _case("lossless cube", 1e-2, cavity, 3, np.linspace(1, 10, 100), (1, 0.7, 0.5)),
    _case("hidden resonance", 1e-2, hidden_resonance, quick=True),
    _case("hidden resonance", 1e-2, hidden_resonance, field=True),
    _case("source in a cavity", 1e-3, source_in_a_cavity, np.linspace(1, 30, 300)),
    _case("rigid cylinder, two decades", 1e-2, scatterer, "hard", np.geomspace(0.1, 10, 100)),
    _case("beyond a cylinder", 1e-3, beyond_the_mesh, False, np.geomspace(0.5, 4, 60)),
    _case("beyond a revolved sphere", 1e-3, beyond_the_mesh, True, np.linspace(1, 3, 30), quick=True),
    _case("bump on the ground", 1e-3, bump_on_the_ground, np.linspace(2, 6, 40)),
    _case("soft cylinder", 1e-4, scatterer, "soft", np.linspace(2, 5, 30)),
    _case("fluid cylinder", 1e-2, scatterer, "fluid", np.linspace(2, 6, 40), field=True),
    _case("free source", 1e-3, free_source, np.linspace(2, 6, 40)),
    _case("source in a lossy medium", 1e-3, free_source, np.linspace(2, 6, 40), True),
    _case("source in a lossy medium", 1e-2, free_source, np.linspace(2, 6, 20), True, field=True),
    _case("source beside a corner", 1e-3, source_beside_a_corner, np.linspace(3, 9, 40)),
    _case("porous layer", 1e-3, porous_layer, 2, np.linspace(20, 800, 79), quick=True),
    _case("porous layer in 3D", 1e-2, porous_layer, 3, np.geomspace(10, 500, 40)),
    _case("tabulated impedance", 1e-4, tabulated_end, np.linspace(20, 1500, 149)),
    _case("tabulated impedance", 1e-3, tabulated_end, np.linspace(20, 1500, 38), field=True, quick=True),
    _case("chamber", 1e-3, chamber, 2, np.linspace(0.2, 6, 100)),
    _case("chamber in 3D", 1e-2, chamber, 3, np.linspace(0.2, 6, 60)),
]

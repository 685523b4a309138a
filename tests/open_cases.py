"""Radiators and scatterers in open space, with what is known of them."""

import cases
import dolfinx
import numpy as np
from cases import at
from scipy import special

import hdg_helmholtz as hdg

C, RHO, RADIUS, VELOCITY = 343, 1.2, 0.1, 1e-3
AIR = hdg.Medium(speed=C, density=RHO)


def monopoles(k, x, sources):
    """The field of (sign, position) sources in free space, at (m, dim) points."""
    distances = [(sign, np.linalg.norm(x - np.array(y), axis=1)) for sign, y in sources]
    if x.shape[1] == 2:
        return sum(sign * -0.25j * special.hankel2(0, k * r) for sign, r in distances)
    return sum(sign * np.exp(-1j * k * r) / (4 * np.pi * r) for sign, r in distances)


def piston(dim, ka):
    """A baffled piston at the origin, which faces along y: a quarter of it in 3D, or its section."""
    mesh = cases.rounded(cases.block([0] * dim, [1.5 * RADIUS] * dim, [3] * dim))

    def at_radius(radius):
        return lambda x: np.isclose(np.linalg.norm(x, axis=0), radius)

    groups = {
        "piston": lambda x: at(1, 0)(x) & (np.linalg.norm(x, axis=0) < 1.01 * RADIUS),
        "outside": at_radius(1.5 * RADIUS),
        "dome": dolfinx.mesh.locate_entities(mesh, dim - 1, at_radius(RADIUS)),
    }
    domain = hdg.Domain(mesh, boundaries=groups)
    if dim == 3:  # The dome makes the piston's rim round.
        domain = hdg.curve(domain, "dome", hdg.Sphere(RADIUS))
    return hdg.Problem(
        domain,
        frequency=ka * C / (2 * np.pi * RADIUS),
        media=AIR,
        boundary=[hdg.Neumann("piston", velocity=-VELOCITY), hdg.Open("outside"), hdg.Neumann()],
        axis="y" if dim == 2 else None,
    )


class Rayleigh:
    """The piston's outputs, and the errors of a result against his formulas."""

    ANGLES = np.radians(np.arange(0, 91, 10))
    NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)

    def __init__(self, dim):
        # The mean pressure on the piston is a Gauss sum over its radius, with points that crowd at the rim.
        t = (1 + self.NODES) / 2
        radii, self._weights = RADIUS * (1 - t**2), self.WEIGHTS * (1 - t**2) * 2 * t
        self._share = 1 / 4 if dim == 3 else 1
        self.outputs = [
            hdg.Probes([[0, 1, 0]]),
            hdg.FarField(
                np.column_stack([np.sin(self.ANGLES), np.cos(self.ANGLES)]) @ [[0.8, 0, 0.6], [0, 1, 0]]
            ),
            hdg.Power("piston"),
        ]
        self._on_piston = np.outer(radii, [0.8, 0, 0.6])

    def errors(self, result):
        """Those of the pressure on the axis, the far field, the radiation resistance and the impedance."""
        on_axis, far, power = (each.value for each in result.outputs)
        k, unit = 2 * np.pi * result.frequency / C, RHO * C * VELOCITY
        ka = k * RADIUS

        def pattern(angles):
            x = np.maximum(ka * np.sin(angles), 1e-12)
            return 1j * unit * ka * RADIUS * special.j1(x) / x

        every = np.linspace(0, np.pi / 2, 721)
        floor = 0.1 * np.sqrt(np.trapezoid(abs(pattern(every)) ** 2 * np.sin(every), every))
        impedance = 1 - special.j1(2 * ka) / ka + 1j * special.struve(1, 2 * ka) / ka
        supplied = self._share * np.pi * RADIUS**2 * unit * VELOCITY * impedance.real / 2
        return np.array(
            [
                abs(on_axis[0] / (unit * (np.exp(-1j * k) - np.exp(-1j * k * np.hypot(1, RADIUS)))) - 1),
                (abs(far - pattern(self.ANGLES)) / np.maximum(abs(pattern(self.ANGLES)), floor)).max(),
                abs(-power / supplied - 1),
                abs(self._weights @ hdg.probe(result, self._on_piston) / (unit * impedance) - 1),
            ]
        )


def unflanged_pipe(ka, length=3):
    """A pipe of radius 1 whose wall has no thickness. It opens at y = 0, and goes on downward for ever."""
    x, y = np.meshgrid(np.arange(4.0), np.arange(-length, 3.0), indexing="ij")
    points, numbers = np.column_stack([x.ravel(), y.ravel()]), np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        each.ravel() for each in (numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:])
    )
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    # The cells outside the pipe get their own copies of the wall's vertices.
    on_wall = np.flatnonzero((points[:, 0] == 1) & (points[:, 1] < 0))
    copies, outside = np.arange(len(points)), points[cells, 0].mean(axis=1) > 1
    copies[on_wall] = len(points) + np.arange(len(on_wall))
    cells[outside] = copies[cells[outside]]
    boundary = [
        hdg.Neumann(lambda x: at(1, -length)(x) & (x[0] < 1.01), velocity=-1),
        hdg.Neumann(at(0, 1)),
        hdg.Open(),
    ]
    mesh = cases.mesh_of(np.vstack([points, points[on_wall]]), cells)
    return hdg.Problem(mesh, ka, boundary=boundary, axis="y")


def spheroid_echoes(k, degrees, soft, a=0.07, b=0.01, orders=12, count=60):
    """The backscattered F of a prolate spheroid, and the misfit of its boundary condition.

    For each order around the axis, multipoles between the foci are fitted to that condition.
    """
    t = np.pi * (np.arange(8 * count) + 0.5) / (8 * count)
    z, r, nz, nr = (each[:, None] for each in (a * np.cos(t), b * np.sin(t), b * np.cos(t), a * np.sin(t)))
    poles = np.sqrt(a**2 - b**2) * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    along, across = k * np.cos(np.radians(degrees)), k * np.sin(np.radians(degrees))
    R, F, misfit = np.hypot(r, z - poles), 0, 0
    for m in range(orders):
        h, dh = (special.spherical_jn(m, k * R, d) - 1j * special.spherical_yn(m, k * R, d) for d in (0, 1))
        phase = (-1j) ** m * np.exp(-1j * along * z)
        fields, waves = h * (r / R) ** m, phase * special.jv(m, across * r)
        if not soft:
            outward = (nz * (z - poles) + nr * r) / R
            fields = fields * m * (nr / r - outward / R) + k * dh * (r / R) ** m * outward
            waves = -1j * along * nz * waves + phase * across * nr * special.jvp(m, across * r)
            fields, waves = fields / (k * np.hypot(nz, nr)), waves / (k * np.hypot(nz, nr))
        scales = np.linalg.norm(fields, axis=0)
        strengths = np.linalg.lstsq(fields / scales, -waves)[0] / scales[:, None]
        misfit = max(misfit, abs(fields @ strengths + waves).max())
        far = 1j ** (m + 1) / k * (-across / k) ** m * np.exp(-1j * np.outer(poles, along))
        F = F + (2 - (m == 0)) * (far * strengths).sum(axis=0)
    return F, misfit

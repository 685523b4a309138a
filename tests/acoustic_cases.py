"""These problems in air serve the tests of the model and of the outputs."""

import cases
import dolfinx
import numpy as np
from cases import at
from known_cases import AIR, FOAM

import hdg_helmholtz as hdg

COMM = cases.COMM
C, RHO = AIR
IN_AIR = hdg.Medium(speed=C, density=RHO)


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


def lined_box(**data):
    media = [hdg.Medium(lambda x: x[0] > 0.75, speed=FOAM[0], density=FOAM[1]), IN_AIR]
    boundary = [hdg.Robin(at(1, 1), impedance=900 - 200j), hdg.Neumann(at(0, 0), **data), hdg.Neumann()]
    return hdg.Problem(cases.box(2, 8), frequency=300, media=media, boundary=boundary)

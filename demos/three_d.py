"""What the paper proves but does not compute: a plane wave in the cube, and Fichera's corner."""

import warnings

import numpy as np
from common import COMM, Row, column, measured, panels, parser, save, say, slope
from scenes import render

import hdg_helmholtz as hdg

# isort: split
from dolfinx.mesh import create_unit_cube

args = parser(__doc__, "three_d").parse_args()
warnings.simplefilter("ignore", hdg.AccuracyWarning)  # The coarse meshes are part of the experiment.
SIZES = {1: (2, 4), 2: (2, 4)} if args.quick else {1: (2, 4, 8, 16), 2: (2, 4, 8, 12), 3: (2, 4, 6, 8)}


def in_the_cube(degree: int, n: int) -> Row:
    wave = hdg.exact.plane_wave(np.pi, (2, 3, 6))
    faces = [lambda x, axis=axis: np.isclose(x[axis], 0) for axis in range(3)]
    boundary = [hdg.Dirichlet(faces, wave.u), hdg.Robin(value=wave.robin(np.pi))]
    problem = hdg.Problem(create_unit_cube(COMM, n, n, n), np.pi, boundary=boundary)
    return measured(hdg.estimate(hdg.solve(problem, degree)), wave)


def at_the_corner(theta: float) -> list[Row]:
    """No exact solution is known, so this follows eta."""
    boundary = [hdg.Dirichlet("re-entrant"), hdg.Robin("outer")]
    problem, rows = hdg.Problem(hdg.shapes.fichera(1), np.pi, source=1, boundary=boundary), []
    for step in hdg.adapt(problem, 2, theta, max_cells=300 if args.quick else 20_000):
        rows.append({"theta": theta, "cells": step.cells, "eta": step.estimate.eta})
        say("Fichera, theta {theta}: {cells:7,} cells  eta {eta:.2e}".format(**rows[-1]))
    if theta < 1:
        render(step.estimate, args.output / "fichera.png")
    return rows


cube = [in_the_cube(degree, n) for degree, sizes in SIZES.items() for n in sizes]
corner = at_the_corner(0.5) + at_the_corner(1)
hdg.write_csv(cube, args.output / "cube.csv")
hdg.write_csv(corner, args.output / "fichera.csv")

figure, ((left, right),) = panels(1, 2)
for p in SIZES:
    x = np.cbrt(column(cube, "cells", degree=p))
    for key, style, text, rate in ("eta", "s--", r"$\eta$", p + 1), ("nu_l2", "o-", r"$\|u - \nu\|$", p + 2):
        left.loglog(x, y := column(cube, key, degree=p), style, color=f"C{p - 1}", label=f"{text}, p = {p}")
        if key == "nu_l2" or p == 1:
            slope(left, x, y, rate, shift=0.4 if key == "nu_l2" else 2.5)
for theta, style, text in (1, "x:", "uniform"), (0.5, ".-", "adaptive"):
    x, y = np.cbrt(column(corner, "cells", theta=theta)), column(corner, "eta", theta=theta)
    right.loglog(x, y, style, color="black", label=rf"$\eta$, {text}")
slope(right, x, y, 2, shift=0.7)
left.set(title=r"Plane wave in the cube, $\omega = \pi$", xlabel=r"cells$^{1/3}$")
right.set(title="Fichera's corner, p = 2", xlabel=r"cells$^{1/3}$")
save(figure, args.output / "convergence.png")

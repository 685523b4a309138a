"""The paper's second experiment: a corner singularity, with adaptive beside uniform refinement."""

import warnings

import numpy as np
from common import OMEGAS, SIGNS, Row, column, measured, panels, parser, save, slope
from scenes import render

import hdg_helmholtz as hdg

args = parser(__doc__, "l_shape").parse_args()
warnings.simplefilter("ignore", hdg.AccuracyWarning)  # The coarse meshes are part of the experiment.
DEGREES, (LOW, _, HIGH) = (1, 2, 3), OMEGAS
RATES = {"eta": 1, "nu_l2": 2}
MAX_CELLS = {LOW: 300} if args.quick else {LOW: 6000, HIGH: 24_000}


def experiment(omega: float, degree: int, variant: str, theta: float) -> list[Row]:
    corner = hdg.exact.corner(omega)
    boundary = [hdg.Dirichlet("re-entrant"), hdg.Robin("outer", corner.robin(omega))]
    problem, rows = hdg.Problem(hdg.shapes.l_shape(2), omega, boundary=boundary), []
    for step in hdg.adapt(problem, degree, theta, variant, max_cells=MAX_CELLS[omega]):
        if not rows or step.cells >= min(1.25 * rows[-1]["cells"], MAX_CELLS[omega]):
            rows.append(measured(step.estimate, corner) | {"theta": theta})
    if (variant, theta) == ("plus", 0.5) and (degree == 3 or not args.quick):
        render(step.estimate, args.output / f"mesh_omega{omega:.0f}_p{degree}.png")
    return rows


def draw(name: str, curves: dict[tuple[str, float], tuple[str, str]], label: str) -> None:
    """A row for each omega, and a column for each variant."""
    figure, grid = panels(len(MAX_CELLS), 2)
    for omega, line in zip(MAX_CELLS, grid):
        for (variant, sign), axes in zip(SIGNS.items(), line):
            for p in DEGREES:
                for (key, theta), (style, text) in curves.items():
                    case = {"omega": omega, "degree": p, "variant": variant, "theta": theta}
                    x, y = np.sqrt(column(rows, "cells", **case)), column(rows, key, **case)
                    axes.semilogx(x, y, style, color=f"C{p - 1}", markersize=3, label=f"{text}, p = {p}")
                    if key in RATES and theta < 1:
                        slope(axes, x, y, p + RATES[key])
            axes.set(
                title=rf"$\omega = {OMEGAS[omega]}$, $\nu^{sign}$", xlabel=r"cells$^{1/2}$", ylabel=label
            )
    save(figure, args.output / name)


rows = [
    row
    for omega in MAX_CELLS
    for degree in DEGREES
    for variant in SIGNS
    for theta in (0.5, 1)
    for row in experiment(omega, degree, variant, theta)
]
hdg.write_csv(rows, args.output / "l_shape.csv")
norms = {("nu_l2", 1): ("x:", r"$\nu$, uniform"), ("u_l2", 0.5): ("--", "$u_h$, adaptive")}
draw("l2_errors.png", norms | {("nu_l2", 0.5): ("o-", r"$\nu$, adaptive")}, "$L^2$ error")
curves = {("total", 1): ("x:", "$e$, uniform"), ("total", 0.5): ("--", "$e$, adaptive")}
draw("error_and_eta.png", curves | {("eta", 0.5): ("o-", r"$\eta$, adaptive")}, "error and estimate")
draw(
    "effectivity.png",
    {("effectivity", 1): ("x:", "uniform"), ("effectivity", 0.5): ("o-", "adaptive")},
    r"$\eta / e$",
)

"""The paper's first experiment: a plane wave on the unit square, under uniform refinement."""

import warnings

import numpy as np
from common import COMM, OMEGAS, SIGNS, Row, column, measured, panels, parser, save, slope

import hdg_helmholtz as hdg

# isort: split
from dolfinx.mesh import create_unit_square

args = parser(__doc__, "plane_wave").parse_args()
warnings.simplefilter("ignore", hdg.AccuracyWarning)  # The coarse meshes are part of the experiment.
DEGREES = (1, 2, 3)


def experiment(omega: float, degree: int, n: int) -> list[Row]:
    wave = hdg.exact.plane_wave(omega, (np.cos(np.pi / 8), np.sin(np.pi / 8)))
    sides = [lambda x: np.isclose(x[0], 0), lambda x: np.isclose(x[1], 0)]
    boundary = [hdg.Dirichlet(sides, wave.u), hdg.Robin(value=wave.robin(omega))]
    solution = hdg.solve(hdg.Problem(create_unit_square(COMM, n, n), omega, boundary=boundary), degree)
    estimates = [hdg.estimate(solution, variant) for variant in SIGNS]
    return [
        measured(each, wave) | {"n": n, "saturation": hdg.saturation(each, wave.u, wave.grad_u)}
        for each in estimates
    ]


def draw(name: str, curves: dict[str, tuple[str, str]], label: str, rates: dict[str, int]) -> None:
    """A column for each omega, and a row for each variant."""
    figure, grid = panels(2, len(OMEGAS))
    for (variant, sign), line in zip(SIGNS.items(), grid):
        for (omega, title), axes in zip(OMEGAS.items(), line):
            for p in DEGREES:
                case = {"omega": omega, "degree": p, "variant": variant}
                x = np.sqrt(column(rows, "cells", **case))
                for key, (style, text) in curves.items():
                    y = column(rows, key, **case)
                    axes.semilogx(x, y, style, color=f"C{p - 1}", markersize=4, label=f"{text}, p = {p}")
                    if key in rates and (style == "o-" or p == 1):
                        slope(axes, x, y, p + rates[key], shift=0.4 if style == "o-" else 3)
                if (resolved := omega / (np.pi * p)) > x[
                    0
                ]:  # There omega h = 2 pi p, as h = 2 / sqrt(cells).
                    axes.axvline(
                        resolved, color=f"C{p - 1}", linestyle=":", label=rf"$\omega h = 2\pi p$, p = {p}"
                    )
            if y.max() > 3:
                axes.set_yscale("log")
            axes.set(title=rf"$\omega = {title}$, $\nu^{sign}$", xlabel=r"cells$^{1/2}$", ylabel=label)
    save(figure, args.output / name)


finest = [16, 16, 16] if args.quick else [64, 128, 256]
sizes = [2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256][:: 2 if args.quick else 1]
rows = [
    row
    for omega, most in zip(OMEGAS, finest)
    for degree in DEGREES
    for n in sizes
    if n <= most
    for row in experiment(omega, degree, n)
]
hdg.write_csv(rows, args.output / "plane_wave.csv")
l2 = {"u_l2": ("s--", r"$\|u - u_h\|$"), "nu_l2": ("o-", r"$\|u - \nu\|$")}
draw("l2_errors.png", l2, "$L^2$ error", {"u_l2": 1, "nu_l2": 2})
draw(
    "error_and_eta.png", {"total": ("s--", "$e$"), "eta": ("o-", r"$\eta$")}, "error and estimate", {"eta": 1}
)
draw("effectivity.png", {"effectivity": ("o-", r"$\eta / e$")}, "effectivity", {})
draw("saturation.png", {"saturation": ("o-", r"$\|u - \theta\|_1 / \|u - \nu\|_1$")}, "saturation", {})

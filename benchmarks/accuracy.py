"""`solve_to_tolerance` on the battery and the held-out cases, and `assess` and eta on fixed meshes."""

import argparse
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from runs import heading, row

import hdg_helmholtz as hdg
from hdg_helmholtz.estimation.local import local_errors

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # The tests own the known cases.
import known_cases as known
from held_out_cases import HELD_OUT
from known_cases import AIR, FOAM, STEEL, WATER

FIXED = {
    "plane wave": [(known.plane_wave, (2, 8 * 2**0.5, n)) for n in (8, 16, 32, 64)]
    + [(known.plane_wave, (3, 1.5, n)) for n in (2, 4)],
    "corner": [(known.l_shape, (waves, n)) for waves in (1, 8) for n in (2, 8)],
    "layers": [
        (known.layers, (2, *pair, 3, n))
        for pair in ((AIR, WATER), (WATER, STEEL), (AIR, FOAM))
        for n in (6, 16)
    ],
    "curved, with a PML": [
        (known.scatterer, (2, kind, 4, size, 6)) for kind in ("hard", "soft", "fluid") for size in (0.5, 0.25)
    ],
    "narrow source": [(known.narrow_source, (2, 1, width, n)) for width in (2e-3, 2e-2) for n in (6, 20)],
    "point source": [(known.point_source, (2, waves, n)) for waves in (2, 4) for n in (12, 24)],
    "near resonance": [(known.cavity, (2, (2, 1), detuning, n)) for detuning in (1e-3, 1e-6) for n in (3, 8)],
}


def timed(function: Callable, *arguments: object) -> tuple:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def battery(title: str, cases: list[known.Case]) -> None:
    columns = (
        "Converged",
        "Degree",
        "Solves",
        "True / tol",
        "Estimated / true",
        "Seconds",
        "Over dearest solve",
        "assess / solve",
    )
    heading(title, "Case", *columns)
    table = []
    for case in cases:
        problem, exact = case.make()
        result, seconds = timed(hdg.solve_to_tolerance, problem, case.tol)
        true, degree = hdg.errors(result.estimate, exact.u, exact.grad_u).relative, result.solution.degree
        solution, solving = timed(hdg.solve, result.solution.problem, degree)
        estimate, estimating = timed(hdg.estimate, solution)
        assessing = timed(hdg.assess, estimate)[1]
        dearest = max(solving + estimating, assessing)
        table.append([true / case.tol, result.error / true, seconds, seconds / dearest, assessing / solving])
        row(case.name, result.converged, degree, len(result.history), *table[-1])
    for name, statistic in ("least", min), ("median", statistics.median), ("most", max):
        row(name, "", "", "", *map(statistic, zip(*table)))


def fixed_meshes(path: Path) -> None:
    heading(
        "Fixed meshes, degrees 1 to 4, true errors under 30%",
        "Kind",
        "Cases",
        "Effectivity eta / e",
        "eta / true",
        "assess / true",
    )
    figure = Figure(figsize=(10, 4.2), dpi=120, layout="constrained")
    panels, least = figure.subplots(1, 2, sharey=True), np.inf
    for name, cases in FIXED.items():
        found = []
        for make, arguments in cases:
            problem, exact = make(*arguments)
            for degree in 1, 2, 3, 4:
                estimate = hdg.estimate(hdg.solve(problem, degree))
                errors, size = hdg.errors(estimate, exact.u, exact.grad_u), local_errors(estimate).field_norm
                true = errors.relative
                found.append(
                    (true, errors.effectivity, estimate.eta / size / true, hdg.assess(estimate) / true)
                )
        true, *ratios = np.transpose(found)
        row(
            name,
            int((true < 0.3).sum()),
            *(f"{r[true < 0.3].min():.2f} to {r[true < 0.3].max():.2f}" for r in ratios),
        )
        least = min(least, (true * ratios[2])[true >= 0.3].min(initial=np.inf))
        for axes, ratio in zip(panels, ratios[1:]):
            axes.loglog(true, ratio, "o", markersize=4, label=name)
    print(f"\nWhere the true error is over 30%, assess says at least {least:.0%}.")
    for axes, title in zip(panels, (r"$\eta$, relative to the field", "assess")):
        axes.axhspan(1 / 1.5, 1.5, color="0.9")
        axes.axvline(0.3, color="0.5", linestyle=":")
        axes.set(title=title, xlabel="true relative error")
    panels[0].set_ylabel("estimate / truth")
    panels[1].legend(loc="lower left")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", type=Path, default=Path("results/assess.png"))
parser.add_argument("--only", choices=["battery", "held-out", "fixed"])
args = parser.parse_args()
warnings.simplefilter("ignore", hdg.AccuracyWarning)
if args.only in (None, "fixed"):
    fixed_meshes(args.figure)
if args.only in (None, "battery"):
    battery("The battery", known.BATTERY)
if args.only in (None, "held-out"):
    battery("The held-out cases", HELD_OUT)

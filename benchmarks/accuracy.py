"""Tolerances on the batteries, the held-out cases and a corner; `assess` and eta on fixed meshes."""

import argparse
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from runs import heading, row

import hdg_helmholtz as hdg
from hdg_helmholtz.estimation.local import local_errors

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # The tests own the known cases.
import known_cases as known
from band_cases import BAND_BATTERY
from held_out_cases import HELD_OUT
from known_cases import AIR, FOAM, STEEL, WATER
from output_cases import HELD_OUT_OUTPUTS, OUTPUT_BATTERY, true_error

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


def battery(title: str, cases: list[known.Case]) -> None:
    heading(
        title, "Case", "Converged", "Highest degree", "Solves", "True / tol", "Estimated / true", "Seconds"
    )
    table = []
    for case in cases:
        problem, right = case.make()
        outputs = [each.output for each in right] if isinstance(right, list) else None
        start = time.perf_counter()
        result = hdg.solve_to_tolerance(problem, case.tol, outputs=outputs)
        seconds = time.perf_counter() - start
        true = (
            true_error(result, right)
            if outputs
            else hdg.errors(result.estimate, right.u, right.grad_u).relative
        )
        table.append([true / case.tol, result.error / true, seconds])
        row(case.name, result.converged, result.solution.degree, len(result.history), *table[-1])
    for name, statistic in ("least", min), ("median", statistics.median), ("most", max):
        row(name, "", "", "", *map(statistic, zip(*table)))
    close, seconds = sum(1 / 2 < line[1] < 2 for line in table), sum(line[2] for line in table)
    print(f"\n{close} of {len(table)} estimates are within a factor of 2. All runs took {seconds:.0f} s.")


def bands() -> None:
    heading(
        "The battery of bands",
        "Case",
        "Frequencies",
        "From models",
        "Converged",
        "Stated / tol",
        "True / tol",
    )
    for case in BAND_BATTERY:
        converged, reduced, stated, true = case.make().errors(case.tol)
        row(
            case.name,
            len(true),
            int(reduced.sum()),
            int(converged.sum()),
            stated.max() / case.tol,
            true.max() / case.tol,
        )


def corner(path: Path) -> None:
    heading("The L-shape, with a degree for each cell", "Tolerance", "Cells", "Unknowns", "True error")
    problem, exact = known.l_shape(1)
    points = []
    for tol in 10.0 ** -np.arange(1, 10):
        result = hdg.solve_to_tolerance(problem, tol)
        points.append((result.solution.unknowns, hdg.errors(result.estimate, exact.u, exact.grad_u).relative))
        row(f"{tol:.0e}", result.solution.cells, points[-1][0], f"{points[-1][1]:.1e}")
    figure = Figure(figsize=(5.5, 4), dpi=120, layout="constrained")
    axes, (unknowns, errors) = figure.subplots(), np.transpose(points)
    axes.semilogy(np.cbrt(unknowns), errors, "o-")
    axes.set(xlabel="cube root of the trace unknowns", ylabel="true relative error", title="The L-shape")
    axes.grid(alpha=0.3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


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
PARTS = {
    "fixed": lambda: fixed_meshes(args.figures / "assess.png"),
    "battery": lambda: battery("The battery", known.BATTERY),
    "held-out": lambda: battery("The held-out cases", HELD_OUT),
    "outputs": lambda: battery("The battery of outputs", OUTPUT_BATTERY),
    "held-out-outputs": lambda: battery("Probes in the held-out cases", HELD_OUT_OUTPUTS),
    "bands": bands,
    "corner": lambda: corner(args.figures / "corner.png"),
}
parser.add_argument("--figures", type=Path, default=Path("results"), help="a folder")
parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
args = parser.parse_args()
warnings.simplefilter("ignore", hdg.AccuracyWarning)
for part in args.only:
    PARTS[part]()

"""What the demos share: their options, their output and the look of their figures."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

import hdg_helmholtz as hdg

# isort: split
from mpi4py import MPI

COMM = MPI.COMM_WORLD
HERE = Path(__file__).parent
OMEGAS = {np.pi: r"\pi", 4 * np.sqrt(2) * np.pi: r"4\sqrt{2}\pi", 16 * np.sqrt(2) * np.pi: r"16\sqrt{2}\pi"}
SIGNS = {"plus": "+", "minus": "-"}

type Row = dict[str, Any]


def parser(description: str | None, name: str) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="small sizes, for a first look")
    options.add_argument("--output", type=Path, default=Path("results", name), help="default: %(default)s")
    return options


def say(text: str) -> None:
    if COMM.rank == 0:
        print(text, flush=True)


def measured(estimate: hdg.Estimate, exact: hdg.exact.Exact) -> Row:
    """One line of a convergence table."""
    solution, errors = estimate.solution, hdg.errors(estimate, exact.u, exact.grad_u)
    row = {"omega": solution.problem.omega, "degree": solution.degree, "variant": estimate.variant}
    row |= {"cells": solution.cells, "unknowns": solution.unknowns, "eta": estimate.eta}
    row |= {name: getattr(errors, name) for name in ("u_l2", "q_l2", "nu_l2", "total", "effectivity")}
    say(
        "omega {omega:5.2f}  p {degree}  {variant:5}  {cells:7,} cells  eta {eta:.2e}  e {total:.2e}  "
        "effectivity {effectivity:.2f}".format(**row)
    )
    return row


def column(rows: Sequence[Row], name: str, **conditions: Any) -> np.ndarray:
    return np.array(
        [row[name] for row in rows if all(row[key] == value for key, value in conditions.items())]
    )


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.4 * columns + 0.4, 3.6 * rows + 0.7), dpi=130, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
    return figure, grid


def slope(axes: Any, x: np.ndarray, y: np.ndarray, rate: float, shift: float = 0.4) -> None:
    """A labelled reference slope beside the end of a curve."""
    ends = x[-1] * np.array([0.5, 1])
    line = shift * y[-1] * (ends / x[-1]) ** -rate
    axes.loglog(ends, line, color="0.3", linewidth=0.8)
    axes.annotate(f"{rate:g}", (ends[1], line[1]), (2, -3), textcoords="offset points", color="0.3")


def save(figure: Figure, path: Path) -> None:
    """With one legend under all panels."""
    if COMM.rank == 0:
        entries = {
            label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels())
        }
        labels = sorted(
            entries, key=lambda label: label.partition("p = ")[2] or "~"
        )  # A column for each degree.
        columns = len({label.partition("p = ")[2] for label in labels})
        figure.legend(
            map(entries.get, labels), labels, loc="outside lower center", ncols=columns, frameon=False
        )
        for axes in figure.axes:
            axes.xaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path)
        say(f"wrote {path}")

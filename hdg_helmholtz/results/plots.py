"""Pictures. They need no screen, and show themselves in a notebook.

Each function is collective, saves to `path` if one is given, and returns a Matplotlib figure, which is
complete on rank 0.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, figure
from matplotlib.collections import LineCollection
from mpi4py import MPI

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.adaptivity.result import Mode, Result
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.functions import cell_values
from hdg_helmholtz.outputs.far_field import around
from hdg_helmholtz.results import patterns, quantities
from hdg_helmholtz.results.charts import Chart, Curve
from hdg_helmholtz.results.files import PathLike
from hdg_helmholtz.results.picture import Picture, draw_marks
from hdg_helmholtz.results.sections import Section
from hdg_helmholtz.results.snapshot import (
    PANELS,
    Computed,
    Marks,
    Snapshot,
    as_snapshot,
    caveat_for,
    solution_of,
)
from hdg_helmholtz.timing import stage

__all__ = ["far_field", "field", "history", "response"]

CUT_DECIMALS = 9  # Beyond these, the position of a cut through a centre is round-off.
ON_CUT = 1e-3  # Of the extent: a probe that is nearer to a cut lies on it.
LEVEL_RANGE = 40  # In dB, below the loudest part of a map.
PARTS = {"level": "Level (dB)", "real": "Real part", "imag": "Imaginary part", "magnitude": "Magnitude"}
OF_MESH = "mesh", "degree"


def field(
    field: Computed | Snapshot | Mode,
    path: PathLike | None = None,
    *,
    show: Sequence[str] = ("real", "mesh"),
    plane: tuple[str, float] | None = None,
    scattered: bool = False,
    reference: float = quantities.REFERENCE_PRESSURE,
) -> figure.Figure:
    """Draw the field at its full order, and the mesh coloured by its indicators. A PML is greyed out.

    Args:
        show: The panels: "level" in dB re `reference`, "real", "imag", "magnitude", "mesh", or "degree" for
            the cells' degrees.
        plane: In 3D the cut, such as ("z", 1.2). The default lies across the shortest side, and passes
            through the first point source or else the middle.
    """
    snapshot, caveat, length = as_snapshot(field), "", ""
    if isinstance(field, Result):
        caveat = caveat_for(field.verdict.status, field.error, bool(field.outputs))
        length = "m" if field.solution.problem.unit == "frequency" else ""
    marks = Marks(np.reshape(snapshot.pressure.poles, (-1, snapshot.domain.cells.dim)), {}, caveat, length)
    return marked_field(snapshot, path, marks, show, plane, scattered, reference)


def marked_field(
    snapshot: Snapshot,
    path: PathLike | None,
    marks: Marks,
    show: Sequence[str],
    plane: tuple[str, float] | None,
    scattered: bool,
    reference: float,
) -> figure.Figure:
    """Draw a field as `field` does, with marks that only the caller knows."""
    show = [checks.one_of(name, "show", PANELS) for name in ([show] if isinstance(show, str) else show)]
    comm = snapshot.domain.comm
    with stage("plot"):
        section = Section(snapshot.domain, plane, marks.sources)
        scene = _Scene(snapshot, section, scattered, with_mesh=bool({*show} & {*OF_MESH}))
        with parallel.together(comm):
            picture = _draw_panels(scene, show, marks, reference)
        return picture.saved(path, comm)


class _Scene:
    """What the panels of a field show. Construction is collective, so that drawing need not be.

    Attributes:
        values, absorbing, indicators: Pixels of the field, of whether they are in a PML, and of eta_K.
        degrees, of_degrees: The cells' degrees, and with a mesh their pixels.
        cells: How many the user's domain has.
        outline, edges: The lines of the boundary and the interfaces, and those of all facets.
    """

    def __init__(self, snapshot: Snapshot, section: Section, scattered: bool, with_mesh: bool) -> None:
        domain, cells = snapshot.domain, snapshot.domain.cells
        self.snapshot, self.scattered = snapshot, scattered
        self.section = section
        with parallel.together(domain.comm):
            evaluator = snapshot.pressure.evaluator(scattered)
        self.values = section.image(evaluator)
        self.absorbing = (
            section.image(lambda points: snapshot.pressure.absorbing[points.index, None]).real == 1
        )
        labels, self.cells = domain.cell_labels.values, domain.comm.allreduce(int((~domain.grown).sum()))
        self.outline = section.lines(
            cells.exterior | domain.inner_walls | (cells.neighbours(labels) != labels[:, None])
        )
        self.edges = section.lines(np.full_like(cells.exterior, with_mesh))
        self.degrees = Degrees(cells, snapshot.cell_degrees)
        self.indicators = None
        self.largest_indicator = 1.0
        if with_mesh:
            self.of_degrees = section.image(lambda points: self.degrees.of_cells[points.index, None]).real
        if with_mesh and snapshot.indicators is not None:
            eta_K = cell_values(domain, snapshot.indicators)
            self.largest_indicator = parallel.largest(cells.comm, eta_K[~domain.grown]) or 1
            self.indicators = section.image(lambda points: eta_K[points.index, None]).real


def _draw_panels(scene: _Scene, show: Sequence[str], marks: Marks, reference: float) -> Picture:
    snapshot, section = scene.snapshot, scene.section
    left, right, bottom, top = section.bounds
    aspect = (top - bottom) / (right - left)
    stacked, count = aspect < 0.45, len(show)
    if stacked:
        picture = Picture(9, count * (7 * max(aspect, 0.12) + 0.9) + 0.4)
        panels = picture.subplots(count, 1, squeeze=False)
    else:
        picture = Picture(5 * count, 3.6 * min(aspect, 1.6) + 1.1)
        panels = picture.subplots(1, count, squeeze=False)
    frame = {"origin": "lower", "extent": section.bounds, "aspect": "equal" if 0.08 < aspect < 12 else "auto"}
    unit = f" ({marks.length})" if marks.length else ""
    for axes, name in zip(panels.flat, show):
        if name in OF_MESH:
            _draw_mesh(axes, scene, frame, by_degree=name == "degree")
        else:
            _draw_part(axes, name, scene, frame, reference)
            title = PARTS[name] + " (Pa)" * (bool(marks.length) and name != "level")
            axes.set_title(f"{title} of the scattered field" if scene.scattered else title)
        draw_marks(axes, _with_depths(marks, section), lambda x: x[section.axes])
        axes.add_collection(
            LineCollection(list(scene.outline), colors="black", linewidths=1.1, capstyle="round")
        )
        axes.set(
            xlabel="xyz"[section.axes[0]] + unit,
            ylabel="xyz"[section.axes[1]] + unit,
            xlim=(left, right),
            ylim=(bottom, top),
        )
    title = f"{snapshot.frequency:.5g} Hz" if marks.length else f"ω = {snapshot.omega:.5g}"
    title += f", {scene.degrees}" if {*show} & {*OF_MESH} else ""
    if snapshot.domain.cells.dim == 3:
        position = round(section.position, CUT_DECIMALS) + 0
        title += f", cut at {'xyz'[section.normal]} = {position:.3g} {marks.length}"
    is_alarming = marks.caveat.startswith("NOT")
    picture.suptitle(
        f"{title}\n{marks.caveat}".rstrip(), color="firebrick" if is_alarming else "black", fontsize="medium"
    )
    return picture


def _with_depths(marks: Marks, section: Section) -> Marks:
    """Say where the probes before or behind a cut lie, since the map does not show their level."""
    if section.domain.cells.dim == 2:
        return marks
    probes, slack = {}, ON_CUT * section.domain.extent
    for name, x in marks.probes.items():
        is_off = abs(x[section.normal] - section.position) > slack
        probes[f"{name} (at {'xyz'[section.normal]} = {x[section.normal]:.3g})" if is_off else name] = x
    return replace(marks, probes=probes)


def _draw_part(axes: Any, name: str, scene: _Scene, frame: dict, reference: float) -> None:
    values, absorbing = scene.values, scene.absorbing
    part = {"real": values.real, "imag": np.where(np.isnan(values), np.nan, values.imag)}.get(
        name, abs(values)
    )
    seen = np.abs(part[np.isfinite(part) & ~absorbing])
    peak = np.quantile(seen, 0.998) if seen.any() else 1  # A point source must not wash out the rest.
    style: dict = {"cmap": "magma", "vmin": 0} if name == "magnitude" else {"cmap": "RdBu_r", "vmin": -peak}
    if name == "level":
        peak = float(quantities.sound_pressure_level(peak, reference))
        part = np.maximum(quantities.sound_pressure_level(part, reference), peak - LEVEL_RANGE)
        style = {"cmap": "viridis", "vmin": part[np.isfinite(part) & ~absorbing].min(initial=peak - 1)}
    _colour_bar(axes, axes.imshow(part, vmax=peak, **style, **frame))
    axes.imshow(np.where(absorbing, 0.75, np.nan), cmap="gray", vmin=0, vmax=1, alpha=0.75, **frame)


def _draw_mesh(axes: Any, scene: _Scene, frame: dict, by_degree: bool) -> None:
    title = f"{scene.cells:,} cells"
    if by_degree:
        title += " and their degrees"
        steps = np.arange(scene.degrees.present[0], scene.degrees.highest + 1)
        shades = colormaps["YlOrRd"].resampled(max(2, len(steps)))
        image = axes.imshow(
            scene.of_degrees, cmap=shades, vmin=steps[0] - 0.5, vmax=steps[-1] + 0.5, alpha=0.8, **frame
        )
        _colour_bar(axes, image, ticks=steps)
    elif scene.indicators is not None:
        title += r" and their $\eta_K$"
        scale = colors.LogNorm(1e-3 * scene.largest_indicator, scene.largest_indicator)
        image = np.maximum(scene.indicators, 1e-3 * scene.largest_indicator)
        _colour_bar(axes, axes.imshow(image, norm=scale, cmap="YlGnBu", alpha=0.7, **frame))
    width = 0.3 if len(scene.edges) < 20_000 else 0.1
    axes.add_collection(LineCollection(list(scene.edges), colors="0.15", linewidths=width))
    axes.set_aspect(frame["aspect"])
    axes.set_title(title)


def _colour_bar(axes: Any, image: Any, ticks: np.ndarray | None = None) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes([1.02, 0, 0.025, 1]), ticks=ticks)


def history(
    rows: Iterable[Mapping[str, float]], path: PathLike | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> figure.Figure:
    """Plot eta, and the estimated relative error where there is one, against the unknowns of each step."""
    steps = [[row["unknowns"], row["eta"], row.get("error")] for row in rows]
    table = np.array(steps, dtype=float).reshape(-1, 3)
    with parallel.together(comm):
        picture = Picture(5.5, 4)
        axes = picture.subplots()
        for column, style, label in (
            (1, "o-", r"$\eta$ (guides refinement)"),
            (2, "s", "estimated relative error"),
        ):
            if (known := table[:, column] > 0).any():
                axes.loglog(table[known, 0], table[known, column], style, label=label)
                axes.legend()
        axes.set(xlabel="trace unknowns")
        axes.grid(alpha=0.3, which="both")
    return picture.saved(path, comm)


def response(
    frequencies: Sequence[float],
    pressures: Any,
    path: PathLike | None = None,
    *,
    reference: float = quantities.REFERENCE_PRESSURE,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> figure.Figure:
    """Plot the sound pressure level of (frequencies, probes) peak amplitudes."""
    levels = quantities.sound_pressure_level(np.reshape(pressures, (len(frequencies), -1)), reference)
    order, unknown = np.argsort(frequencies), np.full(len(frequencies), np.nan)
    curves = [
        Curve(f"probe {i}", np.take(frequencies, order), own[order], unknown, unknown, unknown > 0)
        for i, own in enumerate(levels.T, 1)
    ]
    return spectrum(Chart("sound pressure level", f"dB re {reference:g} Pa RMS", curves), path, comm)


def spectrum(chart: Chart, path: PathLike | None, comm: MPI.Comm) -> figure.Figure:
    """Plot curves with their error bands, and ring the values that have missed their tolerance."""
    with parallel.together(comm):
        picture = Picture(7, 4)
        axes = picture.subplots()
        lines = [axes.plot(curve.x, curve.y, ".-", markersize=3)[0] for curve in chart.curves]
        axes.set(xlabel=f"{chart.along} ({chart.x_unit})", ylabel=chart.label, ylim=axes.get_ylim())
        for curve, line in zip(chart.curves, lines):
            axes.fill_between(curve.x, curve.low, curve.high, color=line.get_color(), alpha=0.25, linewidth=0)
            if curve.missed.any():
                axes.plot(
                    curve.x[curve.missed], curve.y[curve.missed], "o", color="firebrick", fillstyle="none"
                )
                axes.set_title("NOT CONVERGED at the red rings", color="firebrick")
        if len(lines) <= 10 and chart.curves[0].name:
            for text in axes.legend(lines, [curve.name for curve in chart.curves]).texts:
                text.set_parse_math(False)
        axes.grid(alpha=0.3)
    return picture.saved(path, comm)


def far_field(field: Computed, path: PathLike | None = None) -> figure.Figure:
    """Plot 20 log10 |F| around the x-y plane, in polar form."""
    angles = np.radians(np.arange(0, 360.5, 0.5))
    F = quantities.far_field(field, around(angles))
    return patterns.far_field(angles, np.abs(F), path, solution_of(field).problem.domain.comm)

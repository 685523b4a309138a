"""Pictures of levels against the angle. Each function is collective, and saves its picture to `path`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.results.files import PathLike
from hdg_helmholtz.results.picture import Picture

LEAST_MAGNITUDE = 1e-300  # It stands in for a far field of zero, whose level would be infinite.
# In dB: that of a polar plot, and the steps of a map. A step at 0 dB would show the least difference.
RANGE, MAP_LEVELS = 40, [*range(-30, 0, 3), 3, 6]
AROUND = np.arange(-150, 181, 30)  # The angles that are marked around a source.
WIDE = 5  # Frequencies that span more than this factor get a logarithmic axis.
MOST_NAMED = 10  # A legend names no more curves than this.

type Rows = Sequence[Mapping[str, Any]]


def far_field(angles: np.ndarray, magnitudes: np.ndarray, path: PathLike | None, comm: MPI.Comm) -> Picture:
    """Draw |F| at angles in radians."""
    levels = 20 * np.log10(np.maximum(magnitudes, LEAST_MAGNITUDE))
    with parallel.together(comm):
        picture = _polar({"": (angles, levels)}, "Far field, 20 log10 |F| (dB)")
    return picture.saved(path, comm)


def radiation(rows: Rows, path: PathLike, comm: MPI.Comm) -> Picture:
    """Draw the rows of directivity.csv: for one frequency as polar curves, and for a sweep as maps."""
    with parallel.together(comm):
        if len(by_frequency := _grouped(rows, "frequency")) > 1:
            picture = _maps(rows, [own[0] for _, own in sorted(by_frequency.items())])
        else:
            curves = {
                plane: (np.radians(_column(own, "angle_degrees")), _column(own, "spl_db"))
                for plane, own in _grouped(rows, "plane").items()
            }
            title = "Level (dB) at {frequency:g} Hz; directivity index {directivity_index_db:.1f} dB"
            picture = _polar(curves, title.format(**rows[0]))
            axes: Any = picture.axes[0]
            axes.set(theta_zero_location="N", theta_direction=-1)
            axes.set_thetagrids(AROUND % 360, [f"{angle}°" for angle in AROUND])
    return picture.saved(path, comm)


def echoes(rows: Rows, path: PathLike, comm: MPI.Comm) -> Picture:
    """Draw the rows of backscatter.csv."""
    with parallel.together(comm):
        picture = Picture(7, 4)
        axes = picture.subplots()
        for hz, own in _grouped(rows, "frequency").items():
            own = sorted(own, key=lambda row: row["angle_degrees"])
            axes.plot(
                _column(own, "angle_degrees"), _column(own, "target_strength_db"), ".-", label=f"{hz:g} Hz"
            )
        if len(axes.lines) <= MOST_NAMED:
            axes.legend()
        axes.set(xlabel="angle of incidence (degrees)", ylabel="target strength (dB)")
        axes.grid(alpha=0.3)
    return picture.saved(path, comm)


def _polar(curves: Mapping[str, tuple[np.ndarray, np.ndarray]], title: str) -> Picture:
    picture = Picture(5, 5)
    axes: Any = picture.add_subplot(projection="polar")
    top = 5 * np.ceil(max(levels.max() for _, levels in curves.values()) / 5 + 0.1)
    for name, (angles, levels) in curves.items():
        axes.plot(angles, np.maximum(levels, top - RANGE), label=name)
    if len(curves) > 1:
        picture.legend(title="plane", loc="lower left")
    axes.set(rlim=(top - RANGE, top), rticks=top - np.array([30, 20, 10]))
    axes.set_title(title, fontsize="medium")
    return picture


def _maps(rows: Rows, on_axis: Rows) -> Picture:
    """Draw the curves on the axis, and below them the relative levels in each plane."""
    planes, hertz = _grouped(rows, "plane"), _column(on_axis, "frequency")
    picture = Picture(7.5, 4 + 2.6 * len(planes))
    level, index, *maps = picture.subplots(
        2 + len(planes), sharex=True, height_ratios=[3, 2, *[4] * len(planes)]
    )
    for axes, column, label in (
        (level, "on_axis_db", "level on axis (dB)"),
        (index, "directivity_index_db", "DI (dB)"),
    ):
        axes.plot(hertz, _column(on_axis, column))
        axes.set(ylabel=label)
        axes.grid(alpha=0.3, which="both")
    for axes, (plane, own) in zip(maps, planes.items()):
        own = sorted(own, key=lambda row: (row["angle_degrees"], row["frequency"]))
        angles, levels = (
            _column(own, key).reshape(-1, len(hertz)) for key in ("angle_degrees", "relative_db")
        )
        levels = np.nan_to_num(levels, neginf=MAP_LEVELS[0] - 1)
        image = axes.contourf(hertz, angles[:, 0], levels, MAP_LEVELS, cmap="viridis", extend="both")
        axes.set(ylabel=f"angle in {plane} (degrees)")
    picture.colorbar(image, ax=maps, label="level relative to the axis (dB)")
    maps[-1].set(xlabel="frequency (Hz)")
    if hertz[-1] > WIDE * hertz[0]:
        maps[-1].set(xscale="log")
        maps[-1].xaxis.set(
            major_locator=ticker.LogLocator(subs=(1, 2, 5)),
            major_formatter=ticker.StrMethodFormatter("{x:g}"),
            minor_formatter=ticker.NullFormatter(),
        )
    return picture


def _grouped(rows: Rows, key: str) -> dict[Any, list[Mapping[str, Any]]]:
    groups: dict[Any, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def _column(rows: Rows, key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], dtype=float)

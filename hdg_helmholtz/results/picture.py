"""A figure that needs no screen, and shows itself in a notebook."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import figure, patheffects
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.results.files import PathLike, write_bytes
from hdg_helmholtz.results.snapshot import Marks

MOST_NAMED = 12  # More probes get no names.


class Picture(figure.Figure):
    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), dpi=130, layout="constrained")

    def _repr_png_(self) -> bytes:
        return self._encoded("png")

    def _encoded(self, kind: str) -> bytes:
        if kind not in self.canvas.get_supported_filetypes():
            raise InputError(f"A picture cannot be saved as .{kind}. Use .png, .pdf or .svg.")
        self.savefig(buffer := io.BytesIO(), format=kind)
        return buffer.getvalue()

    def saved(self, path: PathLike | None, comm: MPI.Comm) -> "Picture":
        """Save the figure if a path is given, and return it. Collective."""
        if path is not None:
            with parallel.together(comm):
                content = self._encoded(Path(path).suffix[1:].lower() or "png") if comm.rank == 0 else b""
            write_bytes(content, path, comm)
        return self


def draw_marks(axes: Any, marks: Marks, projected: Callable[[np.ndarray], np.ndarray]) -> None:
    """Draw each source as a star and each probe as a named dot, wherever they lie along the line of sight."""
    style = {"color": "white", "markeredgecolor": "black", "linestyle": "", "zorder": 5}
    for x in marks.sources:
        axes.plot(*projected(x), marker="*", markersize=13, **style)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    middle = np.mean(axes.get_xlim())
    for name, x in marks.probes.items():
        axes.plot(*projected(x), marker="o", markersize=6, **style)
        if len(marks.probes) <= MOST_NAMED:
            text = {"fontsize": "small", "path_effects": halo, "parse_math": False}
            # A name runs toward the middle, so that it stays within the axes.
            left, align = (5, "left") if projected(x)[0] < middle else (-5, "right")
            label = axes.annotate(name, projected(x), (left, 5), textcoords="offset points", ha=align, **text)
            label.set_in_layout(False)

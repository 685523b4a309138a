"""Drawings of a domain's boundary with some of its groups in colour. All is collective."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch

from hdg_helmholtz import parallel
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import chunks, facet_points
from hdg_helmholtz.results.picture import Picture, draw_marks
from hdg_helmholtz.results.snapshot import Marks

CURVED_STEPS = 4  # Along each edge of a curved facet.
CREASE = math.cos(math.radians(45))  # Facets that meet at a sharper angle have a line between them.
# The rows are the picture's right, its top, and the way to the viewer, who looks down from the front right.
VIEW = np.array([[0.866, 0.5, 0], [-0.2, 0.346, 0.917], [0.458, -0.794, 0.4]])
LIGHT = np.array([0.3, -0.5, 0.81])
COLUMNS, TITLE_WIDTH = 4, 32


class Sketch:
    """The facets of the boundary, of all groups, and of or around some further masks, on rank 0.

    Attributes:
        pieces: (facets, pieces, dim, dim), the corners of the flat pieces of each facet.
        lines: (lines, points, dim), the outlines of groups and the creases.
    """

    def __init__(self, domain: Domain, masks: Iterable[np.ndarray]) -> None:
        self.domain, cells = domain, domain.cells
        grouped = domain.facet_mask(list(domain.boundaries)) & ~domain.grown[:, None]
        self._shown = domain.users_boundary() | grouped
        for mask in masks:
            self._shown |= self._facets(mask)
        steps = CURVED_STEPS if cells.geometric_order > 1 else 1
        pieces = self._sampled(reference.pieces(cells.dim - 1, steps))
        self.pieces = pieces.reshape(len(pieces), steps ** (cells.dim - 1), cells.dim, cells.dim)
        self.lines = self.pieces.reshape(-1, 2, 2) if cells.dim == 2 else self._creases(steps)
        self._bounds = domain.users_bounds()

    def rows(self, mask: np.ndarray) -> np.ndarray:
        """Return which of the facets a mask of facets holds, or which bound a mask of cells."""
        return self._gathered(self._facets(mask))

    def draw(self, axes: Any, coloured: list[tuple[np.ndarray, Any]], opacity: float) -> None:
        """Draw the outlines, and some rows of facets in their colours. It is not collective."""
        if self.domain.cells.dim == 2:
            axes.add_collection(LineCollection(list(self.lines), colors="0.6", linewidths=0.8))
            for rows, colour in coloured:
                axes.add_collection(
                    LineCollection(list(self.pieces[rows].reshape(-1, 2, 2)), colors=colour, linewidths=3)
                )
            axes.tick_params(labelsize="x-small")
            axes.set(xlabel="x", ylabel="y")
        else:
            fills = np.tile(colors.to_rgba("0.5", 0.06), (len(self.pieces), 1))
            for rows, colour in coloured:
                fills[rows] = colors.to_rgba(colour, opacity)
            triangles, fills = self.pieces.reshape(-1, 3, 3), np.repeat(fills, self.pieces.shape[1], axis=0)
            normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
            fills[:, :3] *= 0.7 + 0.3 * abs(normals @ LIGHT)[:, None] / np.linalg.norm(
                normals, axis=1, keepdims=True
            )
            order = np.argsort(triangles.mean(axis=1) @ VIEW[2])
            faces = PolyCollection(
                list(self.projected(triangles[order])),
                facecolors=fills[order],
                antialiaseds=False,
                linewidths=0,
            )
            axes.add_collection(faces)
            axes.add_collection(
                LineCollection(list(self.projected(self.lines)), colors="0.25", linewidths=0.6)
            )
            self._draw_axes(axes)
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale_view()

    def projected(self, x: np.ndarray) -> np.ndarray:
        return x[..., :2] if self.domain.cells.dim == 2 else x @ VIEW[:2].T

    def _draw_axes(self, axes: Any) -> None:
        lower, upper = self._bounds
        length = 0.15 * np.linalg.norm(upper - lower)
        origin = self.projected(self.pieces.reshape(-1, 3)).min(axis=0) - [0.6 * length, 0]
        for name, tip in zip("xyz", origin + length * VIEW[:2].T):
            axes.plot(*np.transpose([origin, tip]), color="0.4", linewidth=0.8)
            axes.text(*tip, name, color="0.3", fontsize="small")
        axes.set_axis_off()

    def _facets(self, mask: np.ndarray) -> np.ndarray:
        return self.domain.cells.rim(mask) if mask.ndim == 1 else mask

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        own = values[self._shown]
        return np.concatenate(self.domain.comm.gather(own) or [own[:0]])

    def _sampled(self, X: np.ndarray) -> np.ndarray:
        """Return the (facets, points, dim) images of some points of the reference facet."""
        cells = self.domain.cells
        rows = np.cumsum(self._shown).reshape(self._shown.shape) - 1
        x = np.zeros((self._shown.sum(), len(X), cells.dim))
        for facet in range(cells.dim + 1):
            for points in chunks(
                cells, np.flatnonzero(self._shown[:, facet]), reference.Rule(X, facet=facet)
            ):
                x[rows[points.index, facet]] = points.x.transpose(1, 2, 0)
        return np.concatenate(cells.comm.gather(x) or [x[:0]])

    def _creases(self, steps: int) -> np.ndarray:
        cells, pairs = self.domain.cells, list(combinations(range(3), 2))
        along = np.linspace(0, 1, steps + 1)[:, None]
        X = np.vstack([(1 - along) * a + along * b for a, b in reference.corners(2)[pairs]])
        edges = self._sampled(X).reshape(-1, steps + 1, 3)
        normals = np.zeros((*self._shown.shape, 3))
        for points in facet_points(cells, 1, self._shown):
            normals[points.index, points.rule.facet] = points.normal[..., 0].T
        ends = self._gathered(cells.sort(cells.vertex_numbers())[:, reference.facet_vertices(3)])[:, pairs]
        labels = self._gathered(cells.sort(self.domain.facet_labels.values)).repeat(3)
        normals = self._gathered(normals).repeat(3, axis=0)
        _, first, edge = np.unique(ends.reshape(-1, 2), axis=0, return_index=True, return_inverse=True)
        other = first[edge.ravel()]
        return edges[(labels != labels[other]) | (abs((normals * normals[other]).sum(axis=1)) < CREASE)]


def each_group(domain: Domain, groups: Mapping[str, np.ndarray], marks: Marks | None = None) -> Picture:
    """Draw one small picture for each title and mask, so that no group can hide another."""
    sketch = Sketch(domain, groups.values())
    rows = {title: sketch.rows(mask) for title, mask in groups.items()}
    columns = min(COLUMNS, len(rows))
    picture = Picture(3 * columns, 2.6 * math.ceil(len(rows) / columns))
    with parallel.together(domain.comm):
        for number, (title, own) in enumerate(rows.items() if domain.comm.rank == 0 else (), 1):
            axes = picture.add_subplot(math.ceil(len(rows) / columns), columns, number)
            sketch.draw(axes, [(own, "tab:red")], 0.5 if marks else 0.85)
            if marks:
                draw_marks(axes, marks, sketch.projected)
            axes.set_title(
                "\n".join(textwrap.fill(line, TITLE_WIDTH) for line in title.splitlines()),
                fontsize="medium",
                parse_math=False,
            )
    return picture


def whole_model(domain: Domain, groups: Mapping[str, np.ndarray], marks: Marks) -> Picture:
    """Draw masks of facets or of cells in the colours of a legend, with the sources and the probes.

    In 3D an open boundary stays clear, so that what it encloses can be seen. Several colours would blend
    there, and walls would hide the outlines of regions, so each mask then gets a picture of its own.
    """
    if domain.cells.dim == 3 and domain.layer_keys:
        fronts = domain.fronts()
        groups = {
            title: mask
            for title, mask in groups.items()
            if mask.ndim == 1 or parallel.anywhere(domain.comm, mask & ~fronts)
        }
    if len(groups) > 1 and (domain.cells.dim == 3 or any(mask.ndim == 1 for mask in groups.values())):
        return each_group(domain, groups, marks)
    sketch = Sketch(domain, groups.values())
    palette = colormaps["tab10"]
    coloured = [(sketch.rows(mask), palette(i % palette.N)) for i, mask in enumerate(groups.values())]
    picture = Picture(8, 5)
    with parallel.together(domain.comm):
        if domain.comm.rank == 0:
            sketch.draw(axes := picture.subplots(), coloured, 0.3)
            draw_marks(axes, marks, sketch.projected)
            patches = [Patch(color=colour, alpha=0.6) for _, colour in coloured]
            for text in picture.legend(
                patches, list(groups), loc="outside right center", frameon=False
            ).texts:
                text.set_parse_math(False)
    return picture

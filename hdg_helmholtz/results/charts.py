"""Curves with their error bands as SVG, which a page can show without any library."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 860, 360, 72, 16, 12, 46
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b"
TICKS = 7  # About so many on each axis.
WIDE = 30  # Positive values that span more than this factor get a logarithmic axis, if they may.
FEW = 40  # So many points or fewer each get a dot.


@dataclass(frozen=True, eq=False)
class Curve:
    """Values in increasing order of x.

    Attributes:
        low, high: The ends of their error bands, or NaN where no error is known.
        missed: The mask of those that have missed their tolerance.
    """

    name: str
    x: np.ndarray
    y: np.ndarray
    low: np.ndarray
    high: np.ndarray
    missed: np.ndarray

    def in_words(self, i: int, unit: str) -> str:
        """Return one value with its error, which is never shown as less than about its last digit."""
        y, error = self.y[i], max(self.high[i] - self.y[i], self.y[i] - self.low[i])
        value, spread = f"{y:.4g}", f" ± {max(error, abs(y) / 1000):.2g}"
        if unit == "dB":
            value, spread = f"{round(y, 2) + 0:.2f}", f" ± {np.ceil(100 * error) / 100:.2f}"
        spread = "" if math.isnan(error) else spread
        return f"{value}{spread} {unit}".rstrip() + " (tolerance missed)" * bool(self.missed[i])


@dataclass(frozen=True, eq=False)
class Chart:
    """Curves of one quantity. `along` and `x_unit` say what their x is."""

    quantity: str
    unit: str
    curves: Sequence[Curve]
    along: str = "frequency"
    x_unit: str = "Hz"

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity


class _Axis:
    """Maps values to the pixels from `start` to `end`."""

    def __init__(
        self, values: np.ndarray, start: float, end: float, may_be_logarithmic: bool, padding: float
    ) -> None:
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        self._is_logarithmic = may_be_logarithmic and 0 < WIDE * values.min() < values.max()
        low, high = self._scaled(np.array([values.min(), values.max()]))
        margin = padding * (high - low) if high > low else abs(high) / 10 or 1
        self._ends, self._pixels = (low - margin, high + margin), (start, end)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Values beyond the axis, infinite ones too, stay on its ends."""
        return np.interp(self._scaled(values), self._ends, self._pixels).round(1)

    def ticks(self) -> np.ndarray:
        low, high = self._ends
        if self._is_logarithmic:
            decades = 10.0 ** np.arange(math.floor(low), math.ceil(high) + 1)
            ticks = np.outer(decades, [1, 2, 5] if len(decades) < TICKS else [1]).ravel()
        else:
            decade = 10 ** math.floor(math.log10((high - low) / TICKS))
            step = next(decade * each for each in (1, 2, 5, 10) if decade * each * (TICKS + 2) >= high - low)
            ticks = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        return ticks[(self._scaled(ticks) >= low) & (self._scaled(ticks) <= high)]

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(values, np.finfo(float).tiny)) if self._is_logarithmic else values


def html_of(chart: Chart) -> str:
    """Return a figure with its legend. Its `data-points` hold what `report.js` shows under the pointer."""
    x_axis = _Axis(np.concatenate([curve.x for curve in chart.curves]), LEFT, WIDTH - RIGHT, True, 0)
    y_axis = _Axis(
        np.concatenate([curve.y for curve in chart.curves]),
        HEIGHT - BOTTOM,
        TOP,
        chart.unit == "Pa s/m",
        0.06,
    )
    parts, legend, points = _frame(chart, x_axis, y_axis), [], []
    for number, curve in enumerate(chart.curves):
        colour, x, y = COLOURS[number % len(COLOURS)], x_axis(curve.x), y_axis(curve.y)
        if (known := ~np.isnan(curve.high)).any():
            around = (
                np.append(x[known], x[known][::-1]),
                y_axis(np.append(curve.high[known], curve.low[known][::-1])),
            )
            parts.append(f'<polygon class="band" fill="{colour}" points="{_pairs(*around)}"/>')
        parts.append(f'<polyline stroke="{colour}" points="{_pairs(x, y)}"/>')
        for a, b, is_missed in zip(x, y, curve.missed):
            if is_missed or len(x) <= FEW:
                style = 'class="missed" r="4"' if is_missed else f'fill="{colour}" r="2.5"'
                parts.append(f'<circle {style} cx="{a}" cy="{b}"/>')
        name = f"{curve.name}: " if curve.name else ""
        texts = [
            f"{name}{curve.in_words(i, chart.unit)} at {at:g} {chart.x_unit}" for i, at in enumerate(curve.x)
        ]
        points.append({"x": x.tolist(), "text": texts})
        legend += [f'<span><i style="background:{colour}"></i>{escape(curve.name)}</span>'] * bool(curve.name)
    return (
        f'<figure class="chart" data-points="{escape(json.dumps(points))}">'
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(chart.label)}">{"".join(parts)}'
        f'<line class="cursor" y1="{TOP}" y2="{HEIGHT - BOTTOM}"/></svg>'
        f"<output></output><figcaption>{''.join(legend)}</figcaption></figure>"
    )


def _frame(chart: Chart, x_axis: _Axis, y_axis: _Axis) -> list[str]:
    bottom, right, parts = HEIGHT - BOTTOM, WIDTH - RIGHT, []
    for tick, x in zip(x_axis.ticks(), x_axis(x_axis.ticks())):
        parts.append(f'<line class="grid" x1="{x}" x2="{x}" y1="{TOP}" y2="{bottom}"/>')
        parts.append(f'<text x="{x}" y="{bottom + 17}">{tick:g}</text>')
    for tick, y in zip(y_axis.ticks(), y_axis(y_axis.ticks())):
        parts.append(f'<line class="grid" x1="{LEFT}" x2="{right}" y1="{y}" y2="{y}"/>')
        parts.append(f'<text class="left" x="{LEFT - 6}" y="{y + 4}">{tick + 0:g}</text>')
    return [
        *parts,
        f'<text x="{(LEFT + right) / 2}" y="{HEIGHT - 6}">{chart.along} ({chart.x_unit})</text>',
        f'<text transform="translate(14 {(TOP + bottom) / 2}) rotate(-90)">{escape(chart.label)}</text>',
    ]


def _pairs(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(f"{a},{b}" for a, b in zip(x, y))

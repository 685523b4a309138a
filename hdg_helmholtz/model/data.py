"""Data: a number, a function of position, or either of them for each frequency."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.positions import call, padded
from hdg_helmholtz.model.tables import read_table

type Datum = complex | Callable | PerFrequency


@dataclass(frozen=True)
class PerFrequency:
    """A datum that depends on the frequency: `PerFrequency(lambda hz: datum)`."""

    function: Callable[[float], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"PerFrequency takes a function of the frequency in Hz, not {self.function!r}.")

    @classmethod
    def from_csv(cls, path: str | os.PathLike) -> Self:
        """Interpolate linearly in a table of frequency in Hz, real part and imaginary part."""
        return cls(read_table(path))


def at_frequency(datum: Any, hz: float, name: str) -> Any:
    """Return what a datum is at one frequency: a number or a function of position."""
    if not isinstance(datum, PerFrequency):
        return datum
    try:
        return datum.function(hz)
    except (InputError, Warning):
        raise
    except Exception as error:
        raise InputError(f"{name} raised {type(error).__name__} at {hz:g} Hz: {error}.") from error


def require_datum(datum: Any, name: str) -> None:
    """Refuse anything but a number, a function of position or a `PerFrequency`."""
    if hasattr(datum, "ufl_shape"):
        raise InputError(f"{name} is bound to one mesh. Give a number or a NumPy function of x instead.")
    if not isinstance(datum, PerFrequency) and not callable(datum):
        checks.number(datum, name)


class EvaluatedDatum:
    """A datum at one frequency, with the name that messages give it."""

    def __init__(self, datum: Datum, hz: float, name: str) -> None:
        self.name, self.datum = name, at_frequency(datum, hz, name)
        require_datum(self.datum, name)
        self.varies = callable(self.datum)
        if not self.varies:
            value = checks.number(self.datum, name)
            self.datum = value if value.imag else value.real
        self.vanishes = not self.varies and self.datum == 0
        self._takes_normal = self.varies and _takes_normal(self.datum)

    def __call__(self, points: Points, rows: np.ndarray | slice = slice(None), signs: Any = 1) -> np.ndarray:
        """Return the values in some of the points' cells: (cells, points), or (1, 1) for a number.

        Args:
            signs: For each of those cells, -1 if the function is to get the inward normal.
        """
        if not self.varies:
            return np.full((1, 1), self.datum)
        x = points.x[:, rows]
        if self._takes_normal and points.rule.facet is not None:
            normal = padded(np.broadcast_to(signs * points.normal[:, rows], x.shape))
            return call(self.datum, self.name, padded(x), normal).reshape(x.shape[1:])
        return self.at(x)

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return the values at (dim, ...) positions."""
        if not self.varies:
            return np.full(x.shape[1:], self.datum)
        return call(self.datum, self.name, padded(x)).reshape(x.shape[1:])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EvaluatedDatum) and self.datum == other.datum


def _takes_normal(function: Callable) -> bool:
    """Tell whether a user's function takes the normal as its second argument."""
    try:
        later = list(inspect.signature(function).parameters.values())[1:2]
        open_ended = inspect.getfullargspec(function).varargs is not None
    except (TypeError, ValueError):
        return False
    named = (p.name in ("n", "normal") or (p.default is p.empty and p.kind != p.VAR_KEYWORD) for p in later)
    return open_ended or any(named)

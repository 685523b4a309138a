"""Checks of plain arguments. Each returns the value in its working form, or raises an `InputError`."""

import cmath
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from hdg_helmholtz.exceptions import InputError


def _plain(value: Any) -> Any:
    """Turn a NumPy scalar or 0-d array into a Python number, and True or False into None."""
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 else value
    return None if isinstance(value, bool) else value


def positive(value: Any, name: str) -> float:
    """Return the value as a float, if it is real, positive and finite."""
    plain = _plain(value)
    if not isinstance(plain, numbers.Real) or not 0 < float(plain) < math.inf:
        raise InputError(f"{name} must be a positive, finite real number, not {value!r}.")
    return float(plain)


def between(value: Any, name: str, least: float, most: float, unit: str) -> float:
    """Return the value as a float, if it is real and within the bounds. `unit` completes "It is"."""
    plain = _plain(value)
    if not isinstance(plain, numbers.Real) or not least <= float(plain) <= most:
        raise InputError(
            f"{name} must be a real number from {least:g} to {most:g}, not {value!r}. It is {unit}."
        )
    return float(plain)


def number(value: Any, name: str) -> complex:
    """Return the value as a complex number, if it is finite."""
    plain = _plain(value)
    if not isinstance(plain, numbers.Complex) or not cmath.isfinite(plain):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return complex(plain)


def whole(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    """Return the value as an int, if it is a whole number within the bounds."""
    plain = _plain(value)
    if not isinstance(plain, numbers.Real) or not least <= float(plain) <= most or float(plain) % 1 != 0:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(float(plain))


def one_of(value: Any, name: str, options: Collection[str]) -> str:
    """Return the value in lower case, if it is one of the options."""
    if not isinstance(value, str) or value.lower() not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value.lower()


def instance[Kind](value: Any, name: str, kind: type[Kind]) -> Kind:
    """Return the value, if it is of this type."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}.")
    return value


def vector(value: Any, name: str) -> np.ndarray:
    """Return two or three real coordinates as an array of three, with z = 0 if it is missing."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.zeros(0)
    if array.dtype.kind not in "iuf" or array.shape not in ((2,), (3,)) or not np.isfinite(array).all():
        raise InputError(f"{name} must be two or three finite real numbers, not {value!r}.")
    return np.append(array.astype(float), np.zeros(3 - len(array)))


def direction(value: Any, name: str) -> np.ndarray:
    """Return the unit vector, with three coordinates, along a vector that is not zero."""
    array = vector(value, name)
    if not array.any():
        raise InputError(f"{name} must not be the zero vector.")
    return array / np.linalg.norm(array)

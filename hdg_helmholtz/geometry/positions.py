"""Calling users' functions of position, in DOLFINx's convention, and checking what they return."""

import threading
from collections.abc import Callable

import numpy as np

from hdg_helmholtz.exceptions import InputError

_one_at_a_time = threading.RLock()  # Users' functions need not be thread-safe.


def padded(vectors: np.ndarray) -> np.ndarray:
    """Return (dim, ...) vectors as a (3, m) array, filled up with zeros."""
    result = np.zeros((3, vectors[0].size))
    result[: len(vectors)] = vectors.reshape(len(vectors), vectors[0].size)
    return result


def place(x: np.ndarray) -> str:
    """Format a position for a message."""
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in x) + ")"


def call(function: Callable, name: str, x: np.ndarray, *more: np.ndarray, components: int = 0) -> np.ndarray:
    """Call a user's function at (3, m) points, and return m finite numbers, or (components, m) of them."""
    count = x.shape[1]
    shape = (components, count) if components else (count,)
    if count == 0:
        return np.zeros(shape)
    if count <= 3:  # With so few points a wrong shape could pass for the right one.
        repeated = (np.tile(argument, 4) for argument in (x, *more))
        return call(function, name, *repeated, components=components)[..., :count]
    try:
        with _one_at_a_time:
            returned = function(x, *more)
            if components and isinstance(returned, list | tuple):
                returned = [np.broadcast_to(row, count) for row in returned]
            values = np.asarray(returned)
    except InputError:
        raise
    except Exception as error:
        arguments = "x and n, each" if more else "x"
        raise InputError(
            f"{name} raised {type(error).__name__}: {error}. It is called with {arguments} of shape (3, m)."
        ) from error
    if components and values.shape == (3, count):
        values = values[:components]
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} returned {type(returned).__name__}. It must return an array of numbers.")
    if values.shape != shape and (components or values.shape not in ((), (1, count))):
        raise InputError(f"{name} returned shape {values.shape} for {count} points. It must return {shape}.")
    values = np.broadcast_to(values, (1, count))[0] if not components else values
    if not np.isfinite(values).all():
        first = np.nonzero(~np.isfinite(values))[-1][0]
        raise InputError(f"{name} is NaN or infinite at {place(x[:, first])}. It must be finite everywhere.")
    return values

"""What the package raises and warns of."""

import contextlib
import functools
import warnings
from pathlib import Path


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """The discrete problem could not be solved to full accuracy."""


class AccuracyWarning(UserWarning):
    """A result was computed, but may not be what the user takes it for."""


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the user's own line."""
    wrappers = (file.removesuffix(".py") for file in (contextlib.__file__, functools.__file__))
    ours = str(Path(__file__).parent), *wrappers
    warnings.warn(message, AccuracyWarning, skip_file_prefixes=ours)

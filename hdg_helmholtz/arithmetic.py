"""Division by sizes that may be zero, as they are where a field or a datum vanishes; and random phases."""

import math

import numpy as np


def ratio(numerator: float, denominator: float) -> float:
    """Divide two sizes. Nothing over nothing is 0, and something over nothing is infinite."""
    if denominator:
        return numerator / denominator
    return math.inf if numerator else 0.0


def quotients(numerators: np.ndarray | float, denominators: np.ndarray) -> np.ndarray:
    """Divide entry by entry, and give 0 wherever the denominator is 0."""
    vanishes = denominators == 0
    return np.where(vanishes, 0, numerators / np.where(vanishes, 1, denominators))


def relative(changes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the sizes of changes over their scales, entry by entry as `ratio` does."""
    return np.where((scales == 0) & (changes != 0), np.inf, quotients(np.abs(changes), scales))


def random_phases(*shape: int) -> np.ndarray:
    """Return numbers of size 1 that are the same in every run. A sum with them seldom cancels."""
    return np.exp(2j * np.pi * np.random.default_rng(0).random(shape))


def decibels(ratios: np.ndarray) -> np.ndarray:
    """Return the levels of amplitude ratios. That of zero is minus infinity."""
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs(ratios))

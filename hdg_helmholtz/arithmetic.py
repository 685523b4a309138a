"""Division by sizes that may be zero, as they are where a field or a datum vanishes."""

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

"""Absorption coefficients as data sheets give them, and the real impedances that have them."""

import math
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.model.absorption_tables import band_centre, read_bands
from hdg_helmholtz.model.data import PerFrequency, at_frequency

type Absorption = float | Mapping[Any, float] | PerFrequency | str | os.PathLike

INCIDENCES = "diffuse", "normal"
HIGHEST_PRINTED = 1.5  # A sample's edges add to what is measured, but not beyond this.
LEAST = 1e-14  # It stands in for zero, so that a rigid wall has a finite impedance too.
BEST_ADMITTANCE = 0.6381902  # Over that of the fluid: Paris's formula has its maximum here.
BISECTIONS = 60
BAND_WIDTH = 1.02  # Nominal centres, such as 125 Hz for 125.9, are within this factor of the exact ones.


def paris(admittance: float) -> float:
    """Return the share of a diffuse field that a wall absorbs, whose impedance is rho c / admittance."""
    y = admittance
    return 8 * y * (1 + y / (1 + y) - 2 * y * math.log1p(1 / y))


LARGEST = {"diffuse": paris(BEST_ADMITTANCE), "normal": 1.0}


@cache
def relative_impedance(coefficient: float, incidence: str) -> float:
    """Return the real Z / (rho c) that absorbs so much. Of the two that do, it is the harder wall."""
    coefficient = max(coefficient, LEAST)
    if incidence == "normal":
        return (1 + math.sqrt(1 - coefficient)) ** 2 / coefficient
    low, high = coefficient / 8, min(coefficient, BEST_ADMITTANCE)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if paris(middle) < coefficient else (low, middle)
    return 1 / high


class Absorber:
    """A wall that is known by its absorption coefficient.

    Attributes:
        given: One number, a `PerFrequency`, or the coefficient of each band in the order of their centres.
        bands: The last of those, with no coefficient above the largest that is possible.
        impedance: Z / (rho c), as a datum.
    """

    def __init__(self, absorption: Absorption, incidence: str) -> None:
        self.incidence = checks.one_of(incidence, "incidence", INCIDENCES)
        self.given: Any = read_bands(absorption) if isinstance(absorption, str | os.PathLike) else absorption
        self.bands: dict[float, float] = {}
        self.impedance: float | PerFrequency = PerFrequency(self._impedance_at)
        if isinstance(self.given, Mapping):
            centres = [band_centre(key) for key in self.given]
            if not centres or len(set(centres)) < len(centres):
                raise InputError(
                    "absorption needs one coefficient for each band, such as {125: 0.1, 250: 0.2}."
                )
            self.given = dict(sorted(zip(centres, map(_checked, self.given.values()))))
            self.bands = {hz: min(value, LARGEST[self.incidence]) for hz, value in self.given.items()}
        elif not isinstance(self.given, PerFrequency):
            self.impedance = relative_impedance(self._possible(_checked(self.given)), self.incidence)

    def coefficient(self, hz: float) -> float:
        """Return the one that is used. Between bands it is linear in the logarithm of the frequency."""
        if self.bands:
            used, given = (
                float(np.interp(np.log(hz), np.log(list(each)), list(each.values())))
                for each in (self.bands, self.given)
            )
            if given > used:
                self._warn_of_excess()
            return used
        return self._possible(_checked(at_frequency(self.given, hz, "absorption")))

    def held_beyond(self, hertz: list[float]) -> str:
        """Return words that say where an end value stands in for some frequencies, if one does."""
        if not self.bands:
            return ""
        first, last = min(self.bands), max(self.bands)
        ends = [f"{self.bands[first]:.3g} below {first:g} Hz"] * (BAND_WIDTH * min(hertz) < first)
        ends += [f"{self.bands[last]:.3g} above {last:g} Hz"] * (max(hertz) > BAND_WIDTH * last)
        return " and ".join(ends)

    def _impedance_at(self, hz: float) -> float:
        return relative_impedance(self.coefficient(hz), self.incidence)

    def _possible(self, coefficient: float) -> float:
        if coefficient > LARGEST[self.incidence]:
            self._warn_of_excess()
        return min(coefficient, LARGEST[self.incidence])

    def _warn_of_excess(self) -> None:
        bands = [
            f"{self.given[hz]:g} at {hz:g} Hz" for hz, used in self.bands.items() if self.given[hz] > used
        ]
        which = ", ".join(bands) or (
            "that of a formula" if isinstance(self.given, PerFrequency) else self.given
        )
        warn(
            f"An absorption coefficient is above {LARGEST[self.incidence]:.3g}: {which}. No wall of a real "
            f"impedance absorbs more at {self.incidence} incidence, so that largest value is used instead."
        )


def _checked(coefficient: Any) -> float:
    plain = coefficient.real if isinstance(coefficient, complex) and not coefficient.imag else coefficient
    return checks.between(plain, "absorption", 0, HIGHEST_PRINTED, "a share of the power, not in percent")

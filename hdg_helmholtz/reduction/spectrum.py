"""A problem's data as numbers that depend on the frequency alone."""

from collections import defaultdict
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.conditions import impedance_of
from hdg_helmholtz.model.data import PerFrequency, at_frequency
from hdg_helmholtz.model.problem import Problem, as_omega, in_hertz, sources_of
from hdg_helmholtz.model.sources import PointSource


class Spectrum:
    """Evaluates the data of a problem at many frequencies, and remembers them. Nothing here is collective.

    Args:
        unit: "frequency" or "omega", which says what the values of frequencies mean.
    """

    def __init__(self, problem: Problem, unit: str) -> None:
        self.problem, self.unit = problem, unit
        self._numbers: dict[int, dict[float, complex]] = defaultdict(dict)

    def omega(self, values: Any) -> Any:
        return as_omega(self.unit, values)

    def hertz(self, values: Any) -> Any:
        return in_hertz(self.unit, values)

    def numbers(self, datum: Any, values: np.ndarray) -> np.ndarray:
        """Return what a datum is at each frequency, or ones if it is the same at all."""
        if not isinstance(datum, PerFrequency):
            return np.ones(len(values), dtype=complex)
        return np.array([self._number(datum, value) for value in values.tolist()], dtype=complex)

    def is_plain(self, value: float) -> bool:
        """Tell whether all data that depend on the frequency are numbers here, and nothing adds energy.

        Any other frequency is left to a solve of its own, which gives the warning or the error.
        """
        problem = self.problem
        speeds, densities, impedances = (
            [datum for _, key, datum in varying_coefficients(problem) if key == kind]
            for kind in ("speed", "density", "impedance")
        )
        drives = [
            getattr(condition, key, 0) for condition in problem.boundary for key in ("value", "velocity")
        ]
        drives += [wave.amplitude for wave in problem.incident]
        for source in sources_of(problem):
            drives += (
                [source.amplitude, source.volume_velocity] if isinstance(source, PointSource) else [source]
            )
        try:
            c, rho, Z, _ = (
                [self._number(datum, value) for datum in data if isinstance(datum, PerFrequency)]
                for data in (speeds, densities, impedances, drives)
            )
        except InputError:
            return False
        fluids = [*c, *(each.conjugate() for each in rho)]
        return all(z.real > 0 and z.imag >= 0 for z in fluids) and all(z and z.real >= 0 for z in Z)

    def _number(self, datum: PerFrequency, value: float) -> complex:
        if value not in (known := self._numbers[id(datum)]):
            known[value] = checks.number(at_frequency(datum, self.hertz(value), "A datum"), "A datum")
        return known[value]


def varying_coefficients(problem: Problem) -> list[tuple[Any, str, PerFrequency]]:
    """Return each medium or condition with the name and the datum of a coefficient that has a spectrum."""
    found = [(medium, key, getattr(medium, key)) for key in ("speed", "density") for medium in problem.media]
    of_walls = [(condition, "impedance", impedance_of(condition)) for condition in problem.boundary]
    return [(item, key, datum) for item, key, datum in (*found, *of_walls) if isinstance(datum, PerFrequency)]

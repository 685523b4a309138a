"""One problem on one mesh over a band, in which its matrices change by scalar factors alone.

Three things that would follow the frequency are held as they are at the top of the band: the stretch of a
PML, the cells on which a point source's field is split off, and tau times the density. None of them changes
the true field.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.model.conditions import impedance_of
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.model.problem import Problem, media_of, retuned, sources_of
from hdg_helmholtz.model.sources import HeldSource, PointSource
from hdg_helmholtz.reduction.spectrum import Spectrum

# The operator is factored at this share of the way up the band, in omega^2. Modes crowd toward the top.
CENTRE = 0.5
LEAST_DAMPING = 0.01  # Of the tolerance: the most that a PML may reflect at the lowest frequency.


@dataclass(frozen=True, eq=False)
class Ratios:
    """The coefficients at some frequencies over those at the band's centre. Each has a row for each.

    Attributes:
        speed, density: With a column for each medium.
        wall_impedance: With a column for each condition.
    """

    omega: np.ndarray
    speed: np.ndarray
    density: np.ndarray
    wall_impedance: np.ndarray

    @property
    def wavenumber(self) -> np.ndarray:
        return self.omega[:, None] / self.speed

    @property
    def kappa(self) -> np.ndarray:
        return self.wavenumber**2 / self.density

    @property
    def impedance(self) -> np.ndarray:
        """That of each medium, rho c."""
        return self.speed * self.density


class Band:
    """Construction is collective.

    Args:
        top: The problem at the highest of the frequencies.
        values: The frequencies, in increasing order and in the unit of the spectrum.

    Attributes:
        centre, problem: The one of them at which the operator is factored, and the problem there.
    """

    def __init__(self, top: Problem, spectrum: Spectrum, values: np.ndarray) -> None:
        self.spectrum, self.values, self.comm = spectrum, values, top.domain.comm
        self._top, materials = _with_held_sources(top), top.on_mesh.materials
        self.centre = float(
            values[np.abs(values**2 - np.interp(CENTRE, [0, 1], values[[0, -1]] ** 2)).argmin()]
        )

        # A layer's stretch goes as one over its least wavenumber, which is that of one of its media.
        least, own = np.full((len(top.pml), len(media_of(top))), np.inf), materials.absorbing
        np.minimum.at(
            least, (materials.layer_index[own], materials.medium[own]), abs(materials.wavenumber[own])
        )
        self._least_wavenumbers = parallel.total(self.comm, least, MPI.MIN)
        self.problem = self.at(self.centre)

    def at(self, value: float) -> Problem:
        """Return the problem at one frequency. That is not collective, but its first use is."""
        here, at_top = np.abs(self.ratios(np.array([value, self.values[-1]])).wavenumber)
        growths = (self._least_wavenumbers * here / at_top).min(axis=1) / self._least_wavenumbers.min(axis=1)
        layers = [scaled(pml, growth) for pml, growth in zip(self._top.pml, growths.tolist())]
        return retuned(self._top, self.spectrum.unit, value, layers)

    def with_longer_stretch(self, factor: float) -> "Band":
        """Return the band whose layers have a stretch so many times as long. Collective."""
        top = self._top.replace(pml=[scaled(pml, factor) for pml in self._top.pml])
        return Band(top, self.spectrum, self.values)

    def wavenumbers(self, at_centre: complex, medium: int, values: np.ndarray) -> np.ndarray:
        """Return those of a medium at some frequencies, given the one at the centre."""
        k = at_centre * self.ratios(values).wavenumber[:, medium]
        return k if k.imag.any() else k.real

    def ratios(self, values: np.ndarray) -> Ratios:
        """Return them for some frequencies, which may be complex if no datum depends on the frequency."""

        def columns(data: list) -> np.ndarray:
            numbers = [self.spectrum.numbers(datum, np.append(values, self.centre)) for datum in data]
            table = np.reshape(numbers, (len(data), len(values) + 1)).T
            return table[:-1] / table[-1]

        media = media_of(self._top)
        return Ratios(
            values / self.centre,
            columns([medium.speed for medium in media]),
            columns([medium.density for medium in media]),
            columns([impedance_of(condition) for condition in self._top.boundary]),
        )


def with_enough_damping(top: Problem, values: np.ndarray, tol: float) -> Problem:
    """Lengthen any PML's stretch that would damp too little at the lowest frequency. Collective."""
    reflection = max((LEAST_DAMPING * tol) ** float(values[-1] / values[0]), sys.float_info.min)
    layers = [replace(pml, reflection=min(pml.reflection, reflection)) for pml in top.pml]
    return top if layers == list(top.pml) else top.replace(pml=layers)


def spread(values: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of some frequencies, evenly by their order, and with both ends."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int))]


def _with_held_sources(problem: Problem) -> Problem:
    """Give each point source the reach that it has now. Collective."""
    if not problem.on_mesh.singular:
        return problem
    wavelengths = iter([2 * np.pi / abs(field.wavenumber) for field in problem.on_mesh.singular])
    sources = [
        HeldSource(
            each.position, each.amplitude, volume_velocity=each.volume_velocity, reach=next(wavelengths)
        )
        if isinstance(each, PointSource)
        else each
        for each in sources_of(problem)
    ]
    return problem.replace(source=sources)

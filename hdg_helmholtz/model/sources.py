"""Plane waves and point sources, with their fields in free space."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.data import PerFrequency, at_frequency
from hdg_helmholtz.model.green import free_field

Z_ROUND_OFF = 1e-12  # Of a vector's size: a smaller z component counts as zero on a 2D mesh.

type Amplitude = complex | PerFrequency


@dataclass(frozen=True)
class PlaneWave:
    """The incident field amplitude * exp(-i k d.x), which travels along the direction d."""

    direction: Sequence[float]
    amplitude: Amplitude = 1.0

    def __post_init__(self) -> None:
        checks.direction(self.direction, "A plane wave's direction")
        _require_amplitude(self.amplitude, "A plane wave's amplitude")


@dataclass(frozen=True)
class PointSource:
    """f = amplitude * delta(x - position), a line source in 2D. The default amplitude is 1.

    In a body of revolution it is a ring with that amplitude in all, unless it lies on the axis.

    Args:
        volume_velocity: Q, in place of the amplitude i omega Q.
    """

    position: Sequence[float]
    amplitude: Amplitude | None = None
    _: KW_ONLY
    volume_velocity: Amplitude | None = None

    def __post_init__(self) -> None:
        checks.vector(self.position, "A point source's position")
        if self.amplitude is not None and self.volume_velocity is not None:
            raise InputError("Give a point source an amplitude or a volume velocity, not both.")
        for value, name in (self.amplitude, "amplitude"), (self.volume_velocity, "volume velocity"):
            if value is not None:
                _require_amplitude(value, f"A point source's {name}")


@dataclass(frozen=True, kw_only=True)
class HeldSource(PointSource):
    """A point source whose singular field is split off within the same distance at every frequency."""

    reach: float


def _require_amplitude(value: Amplitude, name: str) -> None:
    if not isinstance(value, PerFrequency):
        checks.number(value, name)


def strength(source: PlaneWave | PointSource, hz: float) -> complex:
    """Return the amplitude at one frequency."""
    given, factor = source.amplitude, 1 + 0j
    if isinstance(source, PointSource) and source.volume_velocity is not None:
        given, factor = source.volume_velocity, 2j * np.pi * hz
    name = f"The amplitude of a {'PlaneWave' if isinstance(source, PlaneWave) else 'PointSource'}"
    return factor * checks.number(at_frequency(1 if given is None else given, hz, name), name)


def in_space(vector: np.ndarray, dim: int, name: str) -> np.ndarray:
    """Return the first `dim` of three coordinates, and refuse a z component on a 2D mesh."""
    if np.abs(vector[dim:]).sum() > Z_ROUND_OFF * np.abs(vector).sum():
        raise InputError(f"{name} has a z component, but the mesh is 2D.")
    return vector[:dim]


def plane_wave(wavevector: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return exp(-i k.x) and its gradient at (dim, ...) positions."""
    u = np.exp(-1j * np.tensordot(wavevector, x, 1))
    return u, np.multiply.outer(-1j * wavevector, u)


@dataclass(frozen=True)
class Waves:
    """A sum of plane waves. Calling it gives the field and its gradient at (dim, ...) positions."""

    amplitudes: np.ndarray
    wavevectors: np.ndarray

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        waves = np.exp(np.tensordot(-1j * self.wavevectors, x, 1))
        slopes = -1j * self.wavevectors.T * self.amplitudes
        return np.tensordot(self.amplitudes, waves, 1), np.tensordot(slopes, waves, 1)


@dataclass(frozen=True)
class Pole:
    """A multiple of the free-space Green function. Calling it gives the field and its gradient.

    Attributes:
        radial: In a body of revolution, the coordinate that is the distance from the axis.
    """

    amplitude: complex
    wavenumber: complex
    position: np.ndarray
    radial: int | None = None

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        source = self.position.reshape(-1, *[1] * (x.ndim - 1))
        u, gradient = free_field(self.wavenumber, x, source, self.radial)
        return self.amplitude * u, self.amplitude * gradient

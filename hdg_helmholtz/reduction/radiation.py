"""Kirchhoff's integral of a reduced model's solutions. It is taken at a few wavenumbers, and interpolated."""

from functools import partial

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.model.data import PerFrequency
from hdg_helmholtz.model.green import green
from hdg_helmholtz.outputs.kirchhoff import MOST_POINTS, AtPoints, Kirchhoff
from hdg_helmholtz.reduction.band import spread
from hdg_helmholtz.reduction.integrals import RadiatedPower
from hdg_helmholtz.reduction.interpolation import Functions, Interpolation, distances
from hdg_helmholtz.reduction.members import VALUES, Members, State
from hdg_helmholtz.reduction.model import OF_INTERPOLATION

DISTANCES = 6  # The targets at so many distances stand for all.
NEAREST = 1e-3  # Of the boundary's reach: the least distance at which G is looked at.


class Radiated:
    """Construction and `far_size` are collective. All results have a row for each frequency."""

    def __init__(self, members: Members, integral: Kirchhoff) -> None:
        self._members, self._integral, band = members, integral, members.model.band
        media = members.on_mesh.materials.medium[integral.facets.any(axis=1)]
        self._medium = int(parallel.largest(band.comm, media))
        accuracy = OF_INTERPOLATION * members.model.accuracy.own
        self._interpolation = Interpolation(band.comm, self._functions(), band.values, accuracy)
        self._power = RadiatedPower(members, integral.facets)
        self._integrals = self._projected(self.wavenumbers(self._interpolation.samples))

    def __call__(self, state: State) -> np.ndarray:
        weights, _ = self._interpolation(state.values)
        sums = sum(
            weight[:, None] * (state.weights @ own.T) for weight, own in zip(weights.T, self._integrals)
        )
        return self._integral.outgoing(self.wavenumbers(state.values)) * sums

    def wavenumbers(self, values: np.ndarray) -> np.ndarray:
        return self._members.model.band.wavenumbers(self._integral.k, self._medium, values)[:, None]

    def incident(self, state: State) -> np.ndarray:
        """Return the incident waves at the targets."""
        band = self._members.model.band
        k = self.wavenumbers(state.values)
        rays = self._members.on_mesh.incident[0].rays
        assert rays is not None
        given = [
            band.spectrum.numbers(wave.amplitude, state.values)
            * (1 if isinstance(wave.amplitude, PerFrequency) else wave.amplitude)
            for wave in band.problem.incident
        ]
        amplitudes = rays.amplitudes(np.transpose(given), k)
        paths = rays.directions @ self._integral.targets.T
        return np.einsum("fr,frt->ft", amplitudes, np.exp(-1j * k[..., None] * paths))

    def far_size(self, state: State) -> np.ndarray:
        impedance = self._integral.impedance * state.ratios.impedance[:, self._medium]
        return self._integral.far_size(impedance, self._power(state))[:, None]

    def _functions(self) -> Functions:
        """Return those of the frequency in which the kernels are linear, once divided by `outgoing`."""
        integral, dim = self._integral, self._members.on_mesh.cells.space_dim
        wavenumbers = partial(self._members.model.band.wavenumbers, integral.k, self._medium)
        along = distances(-integral.reach, integral.reach, wavenumbers(self._members.model.band.values))
        radii = np.zeros(0)
        if isinstance(integral, AtPoints):
            radii = spread(np.unique(np.maximum(integral.distances, integral.reach)), DISTANCES)

        def functions(values: np.ndarray) -> np.ndarray:
            k = wavenumbers(values)[:, None]
            found = [np.exp(1j * k * along), k * np.exp(1j * k * along)]
            for radius in radii:
                offsets = np.zeros((dim, len(k), len(along)))
                offsets[0] = np.maximum(radius + along, NEAREST * integral.reach)
                G, gradient = green(k, offsets)
                found += [G * np.exp(1j * k * radius), gradient[0] * np.exp(1j * k * radius)]
            return np.hstack(found)

        return functions

    def _projected(self, wavenumbers: np.ndarray) -> np.ndarray:
        """Return the (wavenumbers, targets, members) integrals, divided by `outgoing`."""
        members, integral, count = self._members, self._integral, len(self._integral.targets)
        sums = np.zeros((len(wavenumbers), count, members.count), dtype=complex)
        most = min(MOST_POINTS, VALUES // members.count)
        for points in integral.points(members.degrees, float(abs(wavenumbers).max()), most):
            p, flux = (
                (each * points.dx).reshape(members.count, -1).T for each in members.on_facets(points, True)
            )
            for k, own in zip(wavenumbers[:, 0], sums):
                for some, (G, slope) in integral.kernels(k, points, np.arange(count)):
                    own[some] += slope @ p + integral.density * (G @ flux)
        return parallel.total(members.on_mesh.comm, sums) / integral.outgoing(wavenumbers)[..., None]

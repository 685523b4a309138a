"""The outputs of a reduced model, at many frequencies at once. All methods are collective.

A reader projects one output onto the members. It gives what the output's own methods give for a single
solution, with a row for each frequency.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import formulas_of, known_pressure
from hdg_helmholtz.estimation.postprocessing import nu_of_pairs
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.locate import agreed_positions, require_inside
from hdg_helmholtz.outputs.balance import INFINITE_POWER, POWER_ROUND_OFF, PowerBalance
from hdg_helmholtz.outputs.far_field import AT_ONCE, Enclosure, FarField, kirchhoff_constant, root_mean_square
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.power import Power
from hdg_helmholtz.outputs.probes import Probes
from hdg_helmholtz.outputs.surfaces import one_side
from hdg_helmholtz.outputs.transmission import PortWaves, TransmissionLoss, amplitude_ratio
from hdg_helmholtz.reduction.integrals import Means, Outflow, Powers, SmallSurface
from hdg_helmholtz.reduction.interpolation import Functions, Interpolation, distances
from hdg_helmholtz.reduction.members import Members, State
from hdg_helmholtz.reduction.model import OF_INTERPOLATION
from hdg_helmholtz.timing import stage

# A probe's local error is taken to be this share of the root mean square of nu - u in its cell.
OF_LOCAL, LOCAL_SUMS = 0.5, 6


class Readers:
    """Those of several outputs, with the integrals that they share."""

    def __init__(self, outputs: Sequence[Output], members: Members) -> None:
        self.members, self.problem = members, members.model.band.problem
        with stage("outputs"):
            self.means, self.powers = Means(members), Powers(members)
            self.each = [KINDS[type(output)](output, self) for output in outputs]

    def read(self, state: State) -> list[np.ndarray]:
        with stage("outputs"):
            return [reader.read(state) for reader in self.each]


class Reader(ABC):
    def __init__(self, output: Any, shared: Readers) -> None:
        self.output, self._members = output, shared.members
        self._means, self._powers = shared.means, shared.powers

    @abstractmethod
    def read(self, state: State) -> np.ndarray:
        """Return a row for each frequency, from which both its compared numbers and its values follow."""

    def compared(self, readings: np.ndarray) -> np.ndarray:
        return readings

    def values(self, reading: np.ndarray) -> np.ndarray:
        """Return one frequency's numbers as the user gets them, with any warning. It is not collective."""
        return reading

    def local_errors(self, state: State) -> np.ndarray | float:
        """Return the error that each number has from its own cell, if it is no integral."""
        return 0

    @abstractmethod
    def typical_size(self, state: State) -> np.ndarray: ...

    def sensitivity(self, state: State, typical: np.ndarray) -> np.ndarray:
        """Return about how much the numbers change for each unit of a relative error of the field."""
        return typical


class ProbesReader(Reader):
    """nu is postprocessed with the weights of the band's centre, which is far within its error."""

    def __init__(self, output: Probes, shared: Readers) -> None:
        super().__init__(output, shared)
        members, domain = shared.members, shared.problem.domain
        hits = require_inside(domain, agreed_positions(domain, output.points), "The probe")
        # After each hit's value come some random sums of the coefficients of nu - u in its cell.
        rows = np.zeros((len(hits.cell), 1 + LOCAL_SUMS, members.count), dtype=complex)
        rng, scale = np.random.default_rng(0), 2 * LOCAL_SUMS * reference.volume(domain.cells.dim)
        with parallel.together(domain.comm):
            for cell, u, nu in self._postprocessed(hits.cell):
                points = hits.points(domain.cells, own := np.flatnonzero(hits.cell == cell))
                rows[own, 0] = points.values(np.broadcast_to(nu.T, (len(own), *nu.T.shape)))[..., 0].T
                nu[: len(u)] -= u
                signs = rng.standard_normal((LOCAL_SUMS, 2 * len(nu))).view(complex)
                rows[own, 1:] = signs @ nu / np.sqrt(scale)
            for i, sample in enumerate(members.model.samples if len(rows) else (), members.size):
                points = hits.points(domain.cells, slice(None))
                rows[:, 0, i] += known_pressure(formulas_of(sample), points, output.scattered)[:, 0]
        means = hits.mean(domain.comm, rows)
        self._of_members, self._local_sums = means[:, 0].T, means[:, 1:].transpose(1, 2, 0)

    def local_errors(self, state: State) -> np.ndarray:
        return OF_LOCAL * np.linalg.norm(state.weights @ self._local_sums, axis=0)

    def _postprocessed(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each of some cells with the (size, members) coefficients of u and of nu."""
        members = self._members
        for index, _ in members.cells(np.isin(np.arange(members.on_mesh.cells.count), cells)):
            q, u = members.coefficients(index, "q", "u")
            yield from zip(index.tolist(), u, nu_of_pairs(members.on_mesh.materials, index, q, u))

    def read(self, state: State) -> np.ndarray:
        return state.weights @ self._of_members

    def typical_size(self, state: State) -> np.ndarray:
        return self._means.pressure(state, self.output.scattered)


class BalanceReader(Reader):
    def read(self, state: State) -> np.ndarray:
        if self._powers.is_infinite:
            raise InputError(INFINITE_POWER)
        return self._powers.balance(state)

    def typical_size(self, state: State) -> np.ndarray:
        return np.maximum(abs(self._powers.balance(state)[:, 1]), POWER_ROUND_OFF * self._reactive(state))

    def sensitivity(self, state: State, typical: np.ndarray) -> np.ndarray:
        """Where little is absorbed, a power is a small difference of what flows back and forth."""
        return np.maximum(typical, self._reactive(state)[:, None])

    def _reactive(self, state: State) -> np.ndarray:
        return self._means.energies(state)[0] / (2 * state.omega)


class PowerReader(BalanceReader):
    def __init__(self, output: Power, shared: Readers) -> None:
        super().__init__(output, shared)
        self._outflow = Outflow(shared.members, output.facets(shared.problem))

    def read(self, state: State) -> np.ndarray:
        return self._outflow(state)[:, None]


class TransmissionReader(Reader):
    def __init__(self, output: TransmissionLoss, shared: Readers) -> None:
        super().__init__(output, shared)
        masks = (one_side(shared.problem.on_mesh, where) for where in (output.inlet, output.outlet))
        self._ports = [SmallSurface(shared.members, mask) for mask in masks]

    def read(self, state: State) -> np.ndarray:
        return np.stack(
            [port.integrals(state, PortWaves.densities, PortWaves.INTEGRALS) for port in self._ports], 1
        )

    def compared(self, readings: np.ndarray) -> np.ndarray:
        return amplitude_ratio(*map(PortWaves, readings.transpose(1, 2, 0)))[:, None]

    def values(self, reading: np.ndarray) -> np.ndarray:
        return self.output.in_decibels(*map(PortWaves, reading))

    def typical_size(self, state: State) -> np.ndarray:
        return np.ones(len(state.omega))


class FarFieldReader(Reader):
    """Kirchhoff's integral is taken at a few wavenumbers, about the middle of the mesh, and interpolated."""

    def __init__(self, output: FarField, shared: Readers) -> None:
        super().__init__(output, shared)
        members, band, cells = shared.members, shared.members.model.band, shared.problem.domain.cells
        self._enclosure, self._cells = Enclosure(members.on_mesh), cells
        media = members.on_mesh.materials.medium[self._enclosure.facets.any(axis=1)]
        self._medium = int(parallel.largest(cells.comm, media))
        self._directions = output.unit_directions(shared.problem)
        self._middle = (cells.lower + cells.upper) / 2
        self._wavenumbers = partial(band.wavenumbers, self._enclosure.k, self._medium)
        along = distances(-cells.extent / 2, cells.extent / 2, self._wavenumbers(band.values))
        kernels = partial(_kernels, self._wavenumbers, along)
        accuracy = OF_INTERPOLATION * members.model.accuracy.own
        self._interpolation = Interpolation(cells.comm, kernels, band.values, accuracy)
        self._integrals = self._kirchhoff(self._wavenumbers(self._interpolation.samples))

    def read(self, state: State) -> np.ndarray:
        k, (weights, _) = self._wavenumbers(state.values)[:, None], self._interpolation(state.values)
        F = sum(weight[:, None] * (state.weights @ own.T) for weight, own in zip(weights.T, self._integrals))
        return kirchhoff_constant(self._cells.dim, k) * np.exp(1j * k * (self._directions @ self._middle)) * F

    def typical_size(self, state: State) -> np.ndarray:
        impedance = self._enclosure.impedance * state.ratios.impedance[:, self._medium]
        return root_mean_square(self._cells.dim, impedance, self._powers.radiated(state))

    def _kirchhoff(self, wavenumbers: np.ndarray) -> np.ndarray:
        """Return the (wavenumbers, directions, members) integrals, without their constant."""
        members, d, enclosure, dim = self._members, self._directions, self._enclosure, self._cells.dim
        sums = np.zeros((len(wavenumbers), len(d), members.count), dtype=complex)
        for points in members.points(enclosure.facets, enclosure.exactness(float(abs(wavenumbers).max()))):
            p, flux = (
                (each * points.dx).reshape(members.count, -1).T for each in members.on_facets(points, True)
            )
            x = points.x.reshape(dim, -1) - self._middle[:, None]
            normal = np.broadcast_to(points.normal, points.x.shape).reshape(dim, -1)
            for start in range(0, len(d), AT_ONCE):
                some = slice(start, start + AT_ONCE)
                paths, cosines = d[some] @ x, d[some] @ normal
                for k, own in zip(wavenumbers, sums):
                    waves = np.exp(1j * k * paths)
                    own[some] += 1j * k * ((waves * cosines) @ p) + enclosure.density * (waves @ flux)
        return parallel.total(self._cells.comm, sums)


def _kernels(wavenumbers: Functions, along: np.ndarray, values: np.ndarray) -> np.ndarray:
    k = wavenumbers(values)[:, None]
    return np.hstack([np.exp(1j * k * along), k * np.exp(1j * k * along)])


KINDS: dict[type[Output], type[Reader]] = {
    Probes: ProbesReader,
    Power: PowerReader,
    PowerBalance: BalanceReader,
    TransmissionLoss: TransmissionReader,
    FarField: FarFieldReader,
}

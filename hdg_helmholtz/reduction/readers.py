"""The outputs of a reduced model, at many frequencies at once. All methods are collective.

A reader projects one output onto the members. It gives what the output's own methods give for a single
solution, with a row for each frequency.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import decibels, quotients
from hdg_helmholtz.discretization.fields import formulas_of, known_pressure
from hdg_helmholtz.discretization.projection import DATA_DEGREE
from hdg_helmholtz.estimation.postprocessing import nu_of_pairs
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.locate import require_inside
from hdg_helmholtz.outputs.balance import INFINITE_POWER, POWER_ROUND_OFF, PowerBalance
from hdg_helmholtz.outputs.directivity import DirectivityIndex
from hdg_helmholtz.outputs.far_field import FarField
from hdg_helmholtz.outputs.impedance import InputImpedance
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.ports import PortWaves, port_facets
from hdg_helmholtz.outputs.power import Power
from hdg_helmholtz.outputs.probes import Probes
from hdg_helmholtz.outputs.reflection import AbsorptionCoefficient, ReflectionCoefficient
from hdg_helmholtz.outputs.transmission import TransmissionLoss, amplitude_ratio
from hdg_helmholtz.reduction.integrals import Means, Outflow, Powers, SmallSurface
from hdg_helmholtz.reduction.members import Members, State
from hdg_helmholtz.reduction.radiation import Radiated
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
    def typical_size(self, state: State) -> np.ndarray:
        """Return a row for each frequency, with one size for all numbers or one for each."""

    def sensitivity(self, state: State, typical: np.ndarray) -> np.ndarray:
        """Return about how much the numbers change for each unit of a relative error of the field."""
        return typical


class ProbesReader(Reader):
    """nu is postprocessed with the weights of the band's centre, which is far within its error."""

    def __init__(self, output: Probes, shared: Readers) -> None:
        super().__init__(output, shared)
        members, domain = shared.members, shared.problem.domain
        self._placed = placed = output.placed(shared.problem)
        self._radiated = Radiated(members, placed.exterior) if placed.exterior else None
        self._hears_waves = output.hears_waves(shared.problem)
        hits = require_inside(domain, placed.inside, "The probe")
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
        means = np.zeros((len(placed.beyond), *rows.shape[1:]), dtype=complex)
        means[~placed.beyond] = hits.mean(domain.comm, rows)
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
        values = state.weights @ self._of_members
        if self._radiated:
            incident = self._radiated.incident(state) if self._hears_waves else 0
            values[:, self._placed.beyond] = self._radiated(state) + incident
        return values

    def typical_size(self, state: State) -> np.ndarray:
        in_mesh = self._means.pressure(state, self.output.scattered)[:, None]
        if not self._radiated or self._hears_waves:
            return in_mesh
        far_size = self._radiated.far_size(state)
        return self._placed.typical_sizes(in_mesh, far_size, self._radiated.wavenumbers(state.values))


class BalanceReader(Reader):
    def read(self, state: State) -> np.ndarray:
        if self._powers.is_infinite:
            raise InputError(INFINITE_POWER)
        return self._powers.balance(state)

    def typical_size(self, state: State) -> np.ndarray:
        return np.maximum(abs(self._powers.balance(state)[:, 1]), POWER_ROUND_OFF * self._reactive(state))[
            :, None
        ]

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
        masks = (port_facets(shared.problem.on_mesh, where) for where in (output.inlet, output.outlet))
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
        return np.ones((len(state.omega), 1))


class ReflectionReader(Reader):
    def __init__(self, output: ReflectionCoefficient, shared: Readers) -> None:
        super().__init__(output, shared)
        self._port = SmallSurface(shared.members, port_facets(shared.problem.on_mesh, output.inlet))

    def read(self, state: State) -> np.ndarray:
        return self._port.integrals(state, PortWaves.densities, PortWaves.INTEGRALS)

    def compared(self, readings: np.ndarray) -> np.ndarray:
        return self.output.of_waves(PortWaves(readings.T))[:, None]

    def values(self, reading: np.ndarray) -> np.ndarray:
        return self.output.checked(PortWaves(reading))

    def typical_size(self, state: State) -> np.ndarray:
        return np.ones((len(state.omega), 1))


class ImpedanceReader(Reader):
    """The drive has one shape over the whole band, so that of its centre weights the means."""

    def __init__(self, output: InputImpedance, shared: Readers) -> None:
        super().__init__(output, shared)
        members, on_mesh, where = shared.members, shared.problem.on_mesh, output.facets(shared.problem)
        sums = np.zeros((2, members.count, len(on_mesh.materials.speeds)), dtype=complex)
        with parallel.together(on_mesh.comm):
            for points in members.points(where, lambda degree: 2 * degree + DATA_DEGREE):
                weights = on_mesh.boundary.data(points).conj() * points.dx
                sums[..., members.medium(points)] += (members.on_facets(points) * weights).sum(axis=(2, 3))
        self._pressures, self._fluxes = parallel.total(on_mesh.comm, sums)
        self._of_fluid = output.impedance_of_fluid(shared.problem)

    def read(self, state: State) -> np.ndarray:
        flux = (state.weights @ self._fluxes / state.ratios.density).sum(axis=1)
        Z = quotients(-1j * state.omega * (state.weights @ self._pressures.sum(axis=1)), flux)
        return Z[:, None]

    def typical_size(self, state: State) -> np.ndarray:
        medium = abs(self._pressures).sum(axis=0).argmax()
        return self._of_fluid * abs(state.ratios.impedance[:, [medium]])


class FarFieldReader(Reader):
    def __init__(self, output: FarField, shared: Readers) -> None:
        super().__init__(output, shared)
        self._radiated = Radiated(shared.members, output.integral(shared.problem))

    def read(self, state: State) -> np.ndarray:
        return self._radiated(state)

    def typical_size(self, state: State) -> np.ndarray:
        return self._radiated.far_size(state)


class DirectivityReader(Reader):
    def __init__(self, output: DirectivityIndex, shared: Readers) -> None:
        super().__init__(output, shared)
        self._far_field = FarFieldReader(output.far_field, shared)

    def read(self, state: State) -> np.ndarray:
        return self.output.ratio(self._far_field.read(state), self._far_field.typical_size(state))

    def values(self, reading: np.ndarray) -> np.ndarray:
        return decibels(reading)

    def typical_size(self, state: State) -> np.ndarray:
        return np.ones((len(state.omega), 1))


KINDS: dict[type[Output], type[Reader]] = {
    Probes: ProbesReader,
    Power: PowerReader,
    PowerBalance: BalanceReader,
    TransmissionLoss: TransmissionReader,
    ReflectionCoefficient: ReflectionReader,
    AbsorptionCoefficient: ReflectionReader,
    InputImpedance: ImpedanceReader,
    FarField: FarFieldReader,
    DirectivityIndex: DirectivityReader,
}

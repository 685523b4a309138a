"""Integrals of a reduced model's solutions, at many frequencies at once.

Each is taken once for the members, when it is first needed. A frequency then costs a few small products. All
methods are collective, and return arrays with a row for each frequency.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import formulas_of, known_pressure
from hdg_helmholtz.estimation.norms import cutoff
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import Points, chunks, volumes
from hdg_helmholtz.outputs.balance import holds_a_source, incoming_intensity, passive_walls
from hdg_helmholtz.outputs.probes import MEAN_DEGREE
from hdg_helmholtz.reduction.band import Ratios
from hdg_helmholtz.reduction.members import Members, State

MEAN_POINTS = 5000  # A mean over the physical region takes the least rule that has so many points in all.
BESIDE_SOURCE = 0.05  # Of a cell's diameter: a nearer point must not stand for its share of the cell.


class Outflow:
    """The power that leaves through some facets."""

    def __init__(self, members: Members, where: np.ndarray, scattered: bool = False) -> None:
        self._grams = members.grams(
            members.points(where), lambda points: members.on_facets(points, scattered)
        )

    def __call__(self, state: State) -> np.ndarray:
        to_velocity = 1 / (1j * state.omega[:, None] * state.ratios.density)
        return (state.quadratic(self._grams) * to_velocity.conj()).real.sum(axis=1) / 2


class SmallSurface:
    """Facets that are few enough for the members' values there to be kept, as those of a port are."""

    def __init__(self, members: Members, where: np.ndarray, scattered: bool = False) -> None:
        self._comm, self._pieces = members.on_mesh.comm, []
        with parallel.together(self._comm):
            for points in members.points(where):
                p, flux = (each.reshape(members.count, -1) for each in members.on_facets(points, scattered))
                Z = members.on_mesh.materials.characteristic_impedance(points)
                Z, dx = (np.broadcast_to(each, points.shape).ravel() for each in (Z, points.dx))
                self._pieces.append((members.medium(points), p, flux, Z, dx))

    def integrals(self, state: State, densities: Callable[..., list[np.ndarray]], size: int) -> np.ndarray:
        """Integrate the `size` values of `densities(pressure, outward velocity, rho c)`."""
        sums = np.zeros((len(state.omega), size), dtype=complex)
        for medium, p, flux, Z, dx in self._pieces:
            to_velocity = 1 / (1j * state.omega * state.ratios.density[:, medium])
            v = (state.weights * to_velocity[:, None]) @ flux
            impedance = np.outer(state.ratios.impedance[:, medium], Z)
            for i, density in enumerate(densities(state.weights @ p, v, impedance)):
                sums[:, i] += (density * dx).sum(axis=-1)
        return parallel.total(self._comm, sums)


class RadiatedPower:
    """That which leaves through some open facets, as `outputs/balance.py` defines it."""

    def __init__(self, members: Members, where: np.ndarray) -> None:
        self._outflow = Outflow(members, where, scattered=True)
        self._driven = SmallSurface(members, where & members.on_mesh.boundary.driven, scattered=True)

    def __call__(self, state: State) -> np.ndarray:
        incoming = self._driven.integrals(state, lambda p, v, Z: [incoming_intensity(p, v, Z)], 1)
        return self._outflow(state) + incoming[:, 0].real / 2


class Means:
    """Integrals over the physical region, to the few percent that a floor or a norm needs."""

    def __init__(self, members: Members) -> None:
        self._members, self._on_mesh = members, members.on_mesh
        self._physical, self._pressures = ~self._on_mesh.materials.absorbing, dict[bool, np.ndarray]()
        self._volume = self._on_mesh.comm.allreduce(float(volumes(self._on_mesh.cells) @ self._physical))

    def pressure(self, state: State, scattered: bool) -> np.ndarray:
        """Return the root mean square of the total pressure, or of that less the incident waves."""
        members, on_mesh = self._members, self._on_mesh

        def pair(points: Points) -> tuple[np.ndarray, np.ndarray]:
            u, _ = members.in_cells(points, with_flux=False)
            for row, sample in zip(u[members.size :], members.model.samples if scattered else ()):
                row += known_pressure(formulas_of(sample), points, True)
                row -= known_pressure(formulas_of(sample), points, False)
            for pole in on_mesh.poles:
                distance = np.linalg.norm(points.x.T - pole, axis=-1).T
                u *= distance > BESIDE_SOURCE * on_mesh.cells.diameters[points.index, None]
            return u, u

        if scattered not in self._pressures:
            self._pressures[scattered] = members.grams(self._points(), pair)
        return np.sqrt(np.abs(state.quadratic(self._pressures[scattered]).sum(axis=1)) / self._volume)

    def energies(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return the pressure's and the flux's part in the squared norm of `assess`."""
        of_u, of_q = (np.abs(state.quadratic(grams)) for grams in self._energies)
        return (of_u * abs(state.ratios.kappa)).sum(axis=1), (of_q / abs(state.ratios.density)).sum(axis=1)

    @cached_property
    def _energies(self) -> list[np.ndarray]:
        members = self._members
        lowest = members.model.band.at(members.model.band.values[0]).on_mesh  # Its cutoff is the widest.

        def of_part(part: int) -> np.ndarray:
            def pair(points: Points) -> tuple[np.ndarray, np.ndarray]:
                alpha, beta = self._on_mesh.materials.weights(points)
                values = members.in_cells(points, with_flux=part == 1)[part]
                return values * (beta, 1 / alpha)[part] * cutoff(lowest, points), values

            return members.grams(self._points(), pair)

        return [of_part(0), of_part(1)]

    def _points(self) -> Iterator[Points]:
        cells, members = self._on_mesh.cells, self._members
        rules = [reference.gauss(cells.dim, degree) for degree in range(1, 2 * MEAN_DEGREE + 1)]
        rule = next(
            (each for each in rules if len(each.weights) * cells.global_count >= MEAN_POINTS), rules[-1]
        )
        for index, _ in members.cells(self._physical, len(rule.weights)):
            yield from chunks(cells, index, rule)


class Powers:
    """The terms of the power balance, as `outputs/balance.py` defines them."""

    def __init__(self, members: Members) -> None:
        self._members, self._on_mesh = members, members.on_mesh

    def balance(self, state: State) -> np.ndarray:
        """Return the power that media absorb, that which is put in, and that which is radiated."""
        dissipated, radiated = self._dissipated(state), self._radiated(state)
        return np.column_stack([dissipated, dissipated + radiated + self._by_walls(state), radiated])

    @cached_property
    def is_infinite(self) -> bool:
        """Whether a point source lies in a medium whose density is complex at some frequency."""
        return holds_a_source(self._on_mesh, self._viscous)

    @cached_property
    def _radiated(self) -> RadiatedPower:
        return RadiatedPower(self._members, self._on_mesh.boundary.outlets())

    @cached_property
    def _by_walls(self) -> Outflow:
        return Outflow(self._members, passive_walls(self._on_mesh))

    def _dissipated(self, state: State) -> np.ndarray:
        if self.is_infinite:
            return np.zeros(len(state.omega))
        of_u, of_q = (state.quadratic(grams) for grams in self._losses)
        losses = of_u * state.ratios.kappa + of_q / state.ratios.density.conj()
        return -losses.imag.sum(axis=1) / (2 * state.omega)

    @cached_property
    def _viscous(self) -> np.ndarray:
        """The mask of the physical cells whose density is complex at some frequency."""
        materials = self._on_mesh.materials
        return self._complex_somewhere(materials.density, self._ratios.density)

    @cached_property
    def _losses(self) -> list[np.ndarray]:
        members, materials = self._members, self._on_mesh.materials

        def of_u(points: Points) -> tuple[np.ndarray, np.ndarray]:
            (rho, k), (u, _) = materials.medium_at(points), members.in_cells(points, with_flux=False)
            return k**2 / rho * u, u

        def of_q(points: Points) -> tuple[np.ndarray, np.ndarray]:
            _, q = members.in_cells(points)
            return materials.medium_at(points)[0] * q, q

        graded = materials.graded[materials.medium] & ~materials.absorbing
        thermal = self._complex_somewhere(materials.wavenumber**2 / materials.density, self._ratios.kappa)
        return [
            members.grams(members.points(mask | graded), of)
            for mask, of in ((thermal, of_u), (self._viscous, of_q))
        ]

    @cached_property
    def _ratios(self) -> Ratios:
        return self._members.model.band.ratios(self._members.model.band.values)

    def _complex_somewhere(self, at_centre: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        materials = self._on_mesh.materials
        return ((np.imag(at_centre) != 0) | ratios.imag.any(axis=0)[materials.medium]) & ~materials.absorbing

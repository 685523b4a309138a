"""The functions of the frequency in which a problem's loads and its known fields are linear."""

from functools import partial

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.model.green import green
from hdg_helmholtz.model.known import KnownField
from hdg_helmholtz.model.problem import sources_of
from hdg_helmholtz.model.sources import PointSource
from hdg_helmholtz.reduction.band import Band
from hdg_helmholtz.reduction.interpolation import Functions, distances, products

NEAREST = 1e-4  # Of a source's reach: the least distance at which its field is looked at.


def drive_functions(band: Band, factors: Functions) -> Functions:
    """Return them, given the factors of the operator's terms. Collective.

    Data on a wall, and known fields, also make loads through the operator.
    """
    problem, numbers = band.problem, band.spectrum.numbers
    points = [each for each in sources_of(problem) if isinstance(each, PointSource)]
    plain = [each for each in sources_of(problem) if not isinstance(each, PointSource)]
    plain += [condition.value for condition in problem.boundary]
    velocities = [getattr(condition, "velocity", 0) for condition in problem.boundary]

    drives: list[Functions] = [_of_source(band, *each) for each in zip(points, problem.on_mesh.singular)]
    drives += [_of_waves(band, field) for field in problem.on_mesh.incident]

    def functions(values: np.ndarray) -> np.ndarray:
        data = [numbers(datum, values) for datum in plain if datum != 0]
        data += [values * numbers(datum, values) for datum in velocities if datum != 0]
        own = np.column_stack([np.zeros(len(values)), *data, *(drive(values) for drive in drives)])
        return np.hstack([own, products(own, factors(values))])

    return functions


def _of_source(band: Band, source: PointSource, field: KnownField) -> Functions:
    assert field.pole is not None
    cells = band.problem.domain.cells
    wavenumbers = partial(band.wavenumbers, field.wavenumber, next(iter(field.media)))
    away = np.linalg.norm(cells.centres - field.pole, axis=1) + cells.diameters
    reach = parallel.largest(cells.comm, away[field.cells])
    across_ring = 0 if cells.radial is None else 2 * abs(field.pole[cells.radial])
    radii = distances(NEAREST * reach, reach + across_ring, wavenumbers(band.values))
    offsets = np.outer(np.eye(cells.space_dim)[0], radii)

    def functions(values: np.ndarray) -> np.ndarray:
        k, density = wavenumbers(values)[:, None], band.ratios(values).density
        strength = band.spectrum.numbers(source.amplitude, values)
        if source.volume_velocity is not None:
            strength = values * band.spectrum.numbers(source.volume_velocity, values)
        amplitude = strength / sum(weight / density[:, medium] for medium, weight in field.media.items())
        u, gradient = green(k, np.broadcast_to(offsets[:, None], (len(offsets), len(k), len(radii))))
        return amplitude[:, None] * np.hstack([u, gradient[0], k**2 * u])

    return functions


def _of_waves(band: Band, field: KnownField) -> Functions:
    cells = band.problem.domain.cells
    wavenumbers = partial(band.wavenumbers, field.wavenumber, next(iter(field.media)))
    rays = field.rays
    assert rays is not None
    middles = rays.directions @ (cells.lower + cells.upper) / 2 + rays.paths
    along = distances(-cells.extent / 2, cells.extent / 2, wavenumbers(band.values))

    def functions(values: np.ndarray) -> np.ndarray:
        k, waves = wavenumbers(values)[:, None], []
        for wave, middle in zip((band.problem.incident[i] for i in rays.origins), middles):
            u = band.spectrum.numbers(wave.amplitude, values)[:, None] * np.exp(-1j * k * (middle + along))
            waves += [u, k * u, k**2 * u]
        return np.hstack(waves)

    return functions

"""Media by region, and the coefficients that they and the absorbing layers give the equations."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.alignment import require_alignment
from hdg_helmholtz.model.assignment import assign, describe
from hdg_helmholtz.model.data import Datum, EvaluatedDatum, require_datum
from hdg_helmholtz.model.fluids import Fluid
from hdg_helmholtz.model.layers import PML, fit_layers

SAME_MEDIUM = 1e-7  # Densities or wavenumbers that differ by less than this share count as equal.
CONVENTION = (
    "The time convention is exp(+i omega t): loss means Im(speed) > 0, Im(density) < 0 and "
    "Re(impedance) > 0. Conjugate values that were given for exp(-i omega t)."
)
PHASE_ROUND_OFF = 1e-12  # In radians: a wavenumber or a density with a larger phase adds energy.


@dataclass(frozen=True)
class Medium:
    """A fluid in the regions `where`. Loss is Im(speed) > 0 or Im(density) < 0.

    Give its speed and density, or a `fluid` from `hdg.fluids`. The density may be left out of all media if no
    velocity or impedance is given; it is then 1.
    """

    where: Where = None
    _: KW_ONLY
    speed: Datum = None  # type: ignore[assignment]
    density: Datum | None = None
    fluid: Fluid | None = None

    def __post_init__(self) -> None:
        for key in ("speed", "density") if self.fluid is not None else ():
            own = getattr(checks.instance(self.fluid, "fluid", Fluid), key)
            if getattr(self, key) not in (None, own):
                raise InputError(f"A medium takes its {key} from its fluid. Leave one of the two out.")
            object.__setattr__(self, key, own)
        if self.speed is None:
            raise InputError("A medium needs a speed, or a fluid such as hdg.fluids.air().")
        require_datum(self.speed, "A speed")
        if self.density is not None:
            require_datum(self.density, "A density")


class Materials:
    """The media and layers on one mesh at one frequency. Construction is collective.

    Attributes:
        medium, layer_index: The index of each cell's medium, and of its PML or -1.
        absorbing: Whether a cell is in a PML.
        varies: Whether the coefficients vary within a cell, or its measure does around an axis.
        general: Whether a cell needs quadrature, since it is curved or its coefficients vary.
        density, wavenumber, beta: At each cell's centre. beta is the weight of values in all norms.
    """

    def __init__(
        self, domain: Domain, omega: float, hz: float, media: Sequence[Medium], pmls: Sequence[PML]
    ) -> None:
        self.domain, self.omega, self.frequency = domain, omega, hz
        cells = domain.cells
        everywhere = np.ones(cells.count, dtype=bool)
        self.medium = assign(domain, media, everywhere, optional=~everywhere)
        self.layer_index = assign(domain, pmls, everywhere, optional=everywhere)
        self.absorbing = self.layer_index >= 0
        with parallel.together(domain.comm):
            self.speeds = [EvaluatedDatum(m.speed, hz, f"The speed of {describe(m)}") for m in media]
            self.densities = [
                EvaluatedDatum(1 if m.density is None else m.density, hz, f"The density of {describe(m)}")
                for m in media
            ]
            self.density, self.wavenumber = self.at(self.medium, cells.centres.T)
        self.graded = np.array([c.varies or rho.varies for c, rho in zip(self.speeds, self.densities)])
        self.varies = self.graded[self.medium] | self.absorbing | (cells.radial is not None)
        self.beta = np.abs(self.wavenumber**2 / self.density)
        self.general = self.varies | cells.curved
        self.layers = fit_layers(pmls, domain, self.layer_index, self.wavenumber)
        if pmls:
            surfaces = cells.exterior | domain.inner_walls | self._interfaces()
            for i, (pml, layer) in enumerate(zip(pmls, self.layers)):
                require_alignment(pml, layer, cells, self.layer_index == i, surfaces)
        self.layer_settings = [(pml.kind, pml.reflection) for pml in pmls]

        gain = np.maximum(np.angle(self.wavenumber), np.angle(self.density)) > PHASE_ROUND_OFF
        if active := int(parallel.largest(domain.comm, 1 + self.medium[gain])):
            warn(f"{describe(media[active - 1])} adds energy. {CONVENTION}")

    def _interfaces(self) -> np.ndarray:
        """Return the mask of the facets between two media, but for a layer's front. Collective."""
        cells = self.domain.cells
        changes = np.zeros_like(cells.exterior)
        for values in self.density, self.wavenumber:
            changes |= ~np.isclose(cells.neighbours(values + 0j), values[:, None], rtol=SAME_MEDIUM, atol=0)
        between_media = cells.neighbours(self.medium) != self.medium[:, None]
        return changes & between_media & (cells.neighbours(self.absorbing) == self.absorbing[:, None])

    def at(self, medium: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the density and the wavenumber at (dim, cells, ...) positions in the given media."""
        density, speed = np.ones((2, *x.shape[1:]), dtype=complex)
        for fields, values in (self.densities, density), (self.speeds, speed):
            for i, field in enumerate(fields):
                rows = medium == i
                values[rows] = found = field.at(x[:, rows]) if field.varies else field.datum
                if not np.all(np.real(found) > 0):
                    raise InputError(f"{field.name} must have a positive real part, not {np.min(found):g}.")
        return _real_if_so(density), self.omega / _real_if_so(speed)

    def medium_at(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return the density and the wavenumber, without any stretch."""
        medium = self.medium[points.index]
        if self.graded[medium].any():
            return self.at(medium, points.x)
        return _real_if_so(self.density[points.index, None]), _real_if_so(self.wavenumber[points.index, None])

    def characteristic_impedance(self, points: Points) -> np.ndarray:
        """Return rho c at the points."""
        density, wavenumber = self.medium_at(points)
        return density * self.omega / wavenumber

    def weights(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return alpha = 1 / |rho| and beta = |omega^2 / (rho c^2)|, which free all norms of units."""
        density, wavenumber = self.medium_at(points)
        return 1 / np.abs(density), np.abs(wavenumber**2 / density)

    def coefficients(self, points: Points) -> dict[str, np.ndarray]:
        """Return what the forms call rho (a matrix, for the layers' sake), kappa, alpha and beta."""
        density, wavenumber = self.medium_at(points)
        metric, volume = np.eye(points.dim)[..., None, None], np.ones((1, 1))
        if self.absorbing[points.index].any():
            metric = metric + np.zeros(points.shape, dtype=complex)
            volume = np.ones(points.shape, dtype=complex)
            for i, layer in enumerate(self.layers):
                rows = self.layer_index[points.index] == i
                metric[:, :, rows], volume[rows] = layer.metric(points.x[:, rows])
        kappa = wavenumber**2 / density
        return {
            "rho": density * metric,
            "kappa": kappa * volume,
            "alpha": 1 / abs(density),
            "beta": abs(kappa),
        }

    def measure_factor(self, points: Points) -> np.ndarray:
        """Return the factor by which the layers stretch the volume of a cell, or the area of a facet.

        Sources, boundary data and admittances are given for each unit of the stretched measure.
        """
        if not self.absorbing[points.index].any():
            return np.ones((1, 1))
        factor = np.ones(points.shape, dtype=complex)
        for i, layer in enumerate(self.layers):
            rows = self.layer_index[points.index] == i
            if points.rule.facet is None:
                factor[rows] = layer.metric(points.x[:, rows])[1]
            else:
                factor[rows] = layer.area_factor(points.x[:, rows], points.normal[:, rows])
        return factor

    def decay(self) -> np.ndarray:
        """Return, for each cell, the largest share of an error there that can reach the physical region."""
        decay, vertices = np.ones(len(self.layer_index)), self.domain.cells.vertices
        for i, layer in enumerate(self.layers):
            decay[self.layer_index == i] = layer.decay(vertices[self.layer_index == i].T).max(axis=0)
        return decay

    def stiffening(self) -> np.ndarray:
        """Return, for each cell, the largest factor by which a layer multiplies the energy of a gradient."""
        factors, centres = np.ones(len(self.layer_index)), self.domain.cells.centres
        for i, layer in enumerate(self.layers):
            metrics = layer.metric(centres[self.layer_index == i].T)[0].transpose(2, 0, 1)
            factors[self.layer_index == i] = 1 / np.linalg.svdvals(metrics)[:, -1]
        return factors

    def same_as(self, other: "Materials") -> bool:
        """Tell whether, on this rank, the two have the same mesh, frequency, media and layers."""
        plain = ("omega", "speeds", "densities", "layer_settings")
        return (
            self.domain.mesh is other.domain.mesh
            and self.domain.cells.radial == other.domain.cells.radial
            and all(getattr(self, name) == getattr(other, name) for name in plain)
            and np.array_equal([self.medium, self.layer_index], [other.medium, other.layer_index])
        )


def _real_if_so(values: np.ndarray) -> np.ndarray:
    """Return values without imaginary parts as real ones, whose cell matrices cost a third as much."""
    return values if values.imag.any() else np.ascontiguousarray(values.real)

"""How well a mesh resolves the waves, before any solve.

With a = p! / (2 p + 1)! and h the side of a square or cube that the cell would be cut from, a plane wave's
relative error is about 0.22 a (k h)^(p + 1) in each cell, and 0.15 k L a^2 (k h)^(2 p + 1) builds up over
a distance L. The constants are fitted to the paper's plane wave. This guides and warns; it verifies nothing.
"""

from math import factorial
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry.points import facet_points, volumes
from hdg_helmholtz.model.layers import ENTRANCE
from hdg_helmholtz.model.materials import Materials

LOCAL, POLLUTION = 0.22, 0.15
LARGEST_KH = 1e3  # A cell of more radians is hopeless anyway, and its powers would overflow.
PROFILE_WAVENUMBER = 0.6  # A wave's decay in a PML is as hard to resolve as a wave of this times S / T.
# Fitted to point sources and ducts, from k a = 0.02 to 5 at degrees 1 to 4.
OF_FLAT_LAYER, OF_ROUND_LAYER, LAYER_RATE = 3, 1, 5
# The expected relative errors from which a single solve warns. The second makes a power some 10% wrong.
COARSE, COARSE_LAYER = 0.2, 0.04
WEYL = {2: (1 / (4 * np.pi), 1 / (4 * np.pi)), 3: (1 / (6 * np.pi**2), 1 / (16 * np.pi))}


class Resolution:
    """The errors to be expected on one mesh. Construction and methods that return one number are collective.

    Args:
        share: For another frequency than that of the materials, the ratio of the two.

    Attributes:
        wavenumber: |k| in each cell.
        general, in_layer: Whether it needs quadrature, and whether it is in a PML.
        across: k L, for the mean k and the mesh's size.
    """

    def __init__(self, materials: Materials, share: float = 1) -> None:
        self.cells = cells = materials.domain.cells
        self._materials, self.wavenumber = materials, share * np.abs(materials.wavenumber)
        self.general, self.in_layer = materials.general, materials.absorbing
        self._phase_constant = share * materials.wavenumber.real
        self._volumes = np.where(materials.absorbing, 0, volumes(cells))
        self.across = self.mean(self.wavenumber) * cells.extent / np.sqrt(cells.dim)
        self._kh = np.minimum(self.wavenumber * cells.diameters / np.sqrt(cells.dim), LARGEST_KH)

    def mean(self, values: np.ndarray) -> float:
        """Return the mean of one value for each cell over the physical region."""
        own = np.array([values @ self._volumes, self._volumes.sum()])
        integral, volume = parallel.total(self.cells.comm, own)
        return integral / volume

    def local_errors(self, degree: int | np.ndarray) -> np.ndarray:
        """Return the relative error that each cell makes of a plane wave."""
        return LOCAL * _legendre_decay(degree) * self._kh ** (degree + 1)

    def rates(self, degrees: np.ndarray) -> np.ndarray:
        """Return the share of those errors that one degree more leaves."""
        return _legendre_decay(degrees + 1) / _legendre_decay(degrees) * self._kh

    def local_error(self, degree: int) -> float:
        """Return the root mean square of those."""
        return np.sqrt(self.mean(self.local_errors(degree) ** 2))

    def error(self, degree: int) -> float:
        """Return the relative error of a plane wave, with the pollution that builds up across the mesh."""
        pollution = self._pollution_factor(degree) * self.mean(self._kh ** (2 * degree + 1))
        return np.hypot(self.local_error(degree), pollution)

    def diameters(self, degree: int, local_error: float, error: float, reflection: float) -> np.ndarray:
        """Return the largest diameter that each cell may have.

        Args:
            local_error, error, reflection: The relative errors that are allowed within each cell, by
                pollution, and by the cells of a PML.
        """
        local_factor, materials = LOCAL * _legendre_decay(degree), self._materials
        kh = min(
            (local_error / local_factor) ** (1 / (degree + 1)),
            (error / self._pollution_factor(degree)) ** (1 / (2 * degree + 1)),
        )
        sides = kh / self._phase_constant  # Where a wave dies out instead, eta will show it.
        for i, layer in enumerate(materials.layers):
            # A layer reflects the square of its error in the wave's decay, damped on the way in and out.
            own = materials.layer_index == i
            with np.errstate(divide="ignore", over="ignore"):
                allowed = np.sqrt(reflection) / materials.decay()[own] / local_factor
            wavenumber = PROFILE_WAVENUMBER * layer.attenuation / np.min(layer.thickness)
            sides[own] = np.minimum(sides[own], allowed ** (1 / (degree + 1)) / wavenumber)
        return sides * np.sqrt(self.cells.dim)

    def warn_if_coarse(self, degree: int) -> None:
        """Warn if one solve of this degree is expected to be far off."""
        if (error := self.error(degree)) > COARSE:
            warn(
                f"The mesh is too coarse for this frequency: {self.points_per_wavelength(degree):.2g} "
                f"points per wavelength at degree {degree} suggest an error of {min(error, 1):.0%}. Raise "
                "the degree, refine, or ask for a tolerance."
            )
        elif (error := self.layer_error(degree)) > COARSE_LAYER:
            warn(
                f"The PML is too coarse for degree {degree}: its cells may reflect {min(error, 1):.0%} of "
                "the field. Raise the degree, put more cells across the layer, or ask for a tolerance."
            )

    def layer_error(self, degree: int) -> float:
        """Return the relative error that the worst PML is expected to cause by its coarse cells.

        A wave falls off over the depth at which the stretch has grown to the radius of its front, or to half
        a wavelength if that is less. At a low frequency, that is a small part of the layer.
        """
        materials, errors = self._materials, [0.0]
        for i, layer in enumerate(materials.layers):
            depths = layer.depth(self.cells.vertices[materials.layer_index == i].T).max(axis=0)
            first_cells = depths.max(axis=0)[depths.min(axis=0) < ENTRANCE]
            total, count = parallel.total(self.cells.comm, np.array([first_cells.sum(), len(first_cells)]))
            depth = total / max(count, 1)
            falloff = np.cbrt(min(layer.front_radius, np.pi / layer.wavenumber) / abs(layer.full_stretch))
            phase = layer.wavenumber * depth * np.min(layer.thickness) / np.sqrt(2)
            coarseness = np.hypot(depth / falloff, phase)
            factor = OF_ROUND_LAYER if layer.outline.is_round else OF_FLAT_LAYER
            errors.append(factor * (coarseness / (coarseness + LAYER_RATE)) ** (degree + 1))
        return max(errors)

    def modes_below(self, shares: np.ndarray) -> np.ndarray:
        """Return about how many modes the physical region has below these multiples of the frequency.

        It is Weyl's law for rigid walls, with the term that a slender duct needs. A body of revolution has
        about as many symmetric modes as its section has modes.
        """
        cells, k = self.cells, self._phase_constant
        of_volume, of_walls = WEYL[cells.dim]
        on_walls, turns = 0.0, np.ones(cells.count) * cells.circumferences(cells.centres.T)
        for points in facet_points(cells, 1, cells.exterior & ~self.in_layer[:, None]):
            on_walls += points.integral(
                k[points.index, None] ** (cells.dim - 1) / turns[points.index, None]
            ).sum()
        inside = k**cells.dim @ (self._volumes / turns)
        inside, on_walls = parallel.total(cells.comm, np.array([inside, on_walls]))
        along = (cells.dim == 3) * self.mean(k) * cells.extent / (2 * np.pi)
        return (
            of_volume * inside * shares**cells.dim
            + of_walls * on_walls * shares ** (cells.dim - 1)
            + along * shares
        )

    def points_per_wavelength(self, degree: int) -> float:
        """Return that of the worst cell, counting `degree` points along its longest edge."""
        return 2 * np.pi * degree / parallel.largest(self.cells.comm, self.wavenumber * self.cells.diameters)

    def _pollution_factor(self, degree: int) -> float:
        return POLLUTION * self.across * _legendre_decay(degree) ** 2


def _legendre_decay(degree: Any) -> Any:
    """Return a, the size of the first Legendre coefficient of a wave that this degree lacks, for k h = 1."""
    return np.take(
        [factorial(p) / factorial(2 * p + 1) for p in range(np.max(degree, initial=0) + 1)], degree
    )

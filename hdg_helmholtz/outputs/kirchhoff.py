"""The field beyond the open boundary, by Kirchhoff's integral over that boundary.

With its outward normal n and velocity v, and the field G of a unit source at the place that is asked for,

    scattered pressure = integral of (p dG/dn + i omega rho v G).

G has an image in each mirror, so that the walls beyond the boundary add nothing to the integral.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.projection import to_projection
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.quadrature import MOST_HALVINGS, graded_points
from hdg_helmholtz.model.green import free_field
from hdg_helmholtz.model.known import uniform_medium
from hdg_helmholtz.model.mirrors import Image
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.outputs.balance import radiated_power
from hdg_helmholtz.outputs.surfaces import Surface

AT_ONCE, MOST_POINTS = 32, 4096  # Of the targets and of the boundary's points, whose pairs are held together.
# The rule has a degree for each radian across a cell, and so many more, up to a highest one.
EXTRA_DEGREE, HIGHEST_DEGREE = 6, 60

type Kernels = tuple[np.ndarray, np.ndarray]  # G, and its derivative along the normal.


class Kirchhoff(ABC):
    """The integral for some (m, dim) targets. Construction refuses an open boundary that has gaps.

    Construction, `values` and `adjoint_load` are collective.

    Attributes:
        facets: The mask of the open boundary.
        k, density, impedance: The wavenumber, rho and rho c there.
        middle, reach: A ball that holds the boundary and all its images.
    """

    NAME: str

    def __init__(self, on_mesh: ProblemOnMesh, targets: np.ndarray) -> None:
        cells, materials, mirrors = on_mesh.cells, on_mesh.materials, on_mesh.mirrors
        if mirrors.obstacle:
            raise InputError(
                f"{self.NAME} needs one open boundary, PML or absorbing boundary all around. "
                f"{mirrors.obstacle}"
            )
        self.facets, self.targets, self._images = mirrors.enclosure, targets, mirrors.images
        self._on_mesh, self._cells, beside = on_mesh, cells, self.facets.any(axis=1)
        self.density, self.k = uniform_medium(materials, beside | materials.absorbing, self.NAME)
        self.impedance = self.density * on_mesh.omega / self.k
        self._widest = parallel.largest(cells.comm, cells.diameters[beside])

        self.middle = mirrors.middle(cells)
        distances = np.linalg.norm(cells.corners(self.facets) - self.middle, axis=2)
        self.reach = parallel.largest(cells.comm, distances)

    def values(self, solution: Solution) -> np.ndarray:
        surface, sums = Surface(solution, self.facets), np.zeros(len(self.targets), dtype=complex)
        for points in self.points(solution.cell_degrees, abs(self.k)):
            p, v = ((each * points.dx).ravel() for each in surface.values(points, scattered=True))
            for some, (G, slope) in self.kernels(self.k, points, np.arange(len(sums))):
                sums[some] += slope @ p + 1j * self._on_mesh.omega * self.density * (G @ v)
        return parallel.total(self._cells.comm, sums)

    def adjoint_load(self, layout: TraceLayout, weights: np.ndarray) -> Loads:
        """Return the load of sources at the targets."""
        on_pressure, on_flux, degrees = layout.zeros(), layout.zeros(), layout.degrees
        for points in self.points(degrees, abs(self.k)):
            degree = int(degrees.of_cells[points.index[0]])
            for some, kernels in self.kernels(self.k, points, np.flatnonzero(weights)):
                for sums, kernel in zip((on_flux, on_pressure), kernels):
                    moments = points.moments((weights[some] @ kernel).reshape(points.shape), degree)
                    np.add.at(sums[:, points.rule.facet, : moments.shape[1]], points.index, moments)
        return Loads(None, on_pressure, self.density * to_projection(degrees, self.facets, on_flux))

    def points(self, degrees: Degrees, k: float, most: int = MOST_POINTS) -> Iterator[Points]:
        """Yield a rule for wavenumbers up to k, which grows finer toward any target or source nearby."""
        more = 2 * self._cells.geometric_order + EXTRA_DEGREE + int(k * self._widest)
        singular = np.vstack([self._singular(), self._on_mesh.poles])
        for degree, own in degrees.groups(self.facets):
            exactness = min(degree + more, HIGHEST_DEGREE)
            yield from graded_points(self._cells, own, exactness, singular, most, MOST_HALVINGS)

    def kernels(
        self, k: complex, points: Points, numbers: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Kernels]]:
        """Yield a few numbers of targets at a time, with their G and dG/dn as (targets, points)."""
        x = points.x.reshape(points.dim, -1)
        normal = np.broadcast_to(points.normal, points.x.shape).reshape(x.shape)
        for start in range(0, len(numbers), AT_ONCE):
            some = numbers[start : start + AT_ONCE]
            G, slope = np.zeros((2, len(some), x.shape[1]), dtype=complex)
            for image in self._images:
                own, along_normal = self._of_image(k, self.targets[some], image, x, normal)
                G, slope = G + image.sign * own, slope + image.sign * along_normal
            yield some, (G, slope)

    def typical_size(self, solution: Solution) -> float:
        """Return the root mean square of a solution's F."""
        return float(self.far_size(self.impedance, radiated_power(solution, self.facets)))

    def far_size(self, impedance: Any, power: Any) -> Any:
        """Return the root mean square of F, from the power that the part within the mirrors radiates."""
        return np.sqrt(abs(impedance * power) * len(self._images) / (np.pi * (self._cells.space_dim - 1)))

    @abstractmethod
    def outgoing(self, k: np.ndarray) -> np.ndarray:
        """Return what a source at the middle gives at each target, or a like size with the same phase.

        Divided by it, G varies with the (m, 1) wavenumbers no faster than a wave across the reach does.
        """

    @abstractmethod
    def _singular(self) -> np.ndarray:
        """Return the positions at which G is singular."""

    @abstractmethod
    def _of_image(
        self, k: complex, targets: np.ndarray, image: Image, x: np.ndarray, normal: np.ndarray
    ) -> Kernels:
        """Return one image's share in the kernels, without its sign."""


class AtPoints(Kirchhoff):
    """The scattered pressure at positions beyond the boundary."""

    NAME = "The field outside the mesh"

    def __init__(self, on_mesh: ProblemOnMesh, targets: np.ndarray) -> None:
        super().__init__(on_mesh, targets)
        if parallel.anywhere(on_mesh.comm, self.facets & on_mesh.cells.exterior):
            raise InputError(
                f"{self.NAME} needs an open boundary, and an absorbing one reflects. Make it open."
            )

    @property
    def distances(self) -> np.ndarray:
        return np.linalg.norm(self.targets - self.middle, axis=1)

    def outgoing(self, k: np.ndarray) -> np.ndarray:
        r = np.maximum(self.distances, self.reach)
        return np.exp(-1j * k * r) / r ** ((self._cells.space_dim - 1) / 2)

    def _singular(self) -> np.ndarray:
        near = self.targets[self.distances < 2 * (self.reach + self._widest)]
        return np.vstack([image(near) for image in self._images])

    def _of_image(
        self, k: complex, targets: np.ndarray, image: Image, x: np.ndarray, normal: np.ndarray
    ) -> Kernels:
        G, gradient = free_field(k, x[:, None], image(targets).T[..., None], self._cells.radial)
        return G, (gradient * normal[:, None]).sum(axis=0)


class AtInfinity(Kirchhoff):
    """The far field F in unit directions. G is a plane wave that comes in from each."""

    NAME = "A far field"

    def outgoing(self, k: np.ndarray) -> np.ndarray:
        return self._constant(k) * np.exp(1j * k * (self.targets @ self.middle))

    def _constant(self, k: Any) -> Any:
        return (
            1 / (4 * np.pi)
            if self._cells.space_dim == 3
            else np.exp(-1j * np.pi / 4) / np.sqrt(8 * np.pi * k)
        )

    def _singular(self) -> np.ndarray:
        return self.targets[:0]

    def _of_image(
        self, k: complex, targets: np.ndarray, image: Image, x: np.ndarray, normal: np.ndarray
    ) -> Kernels:
        d, radial = targets @ image.matrix, self._cells.radial
        factors = self._constant(k) * np.exp(1j * k * (targets @ image.shift))[:, None]
        if radial is None:
            G = factors * np.exp(1j * k * (d @ x))
            return G, 1j * k * (d @ normal) * G
        from scipy import special  # Slow to import.

        # The wave's mean around the axis is a Bessel function.
        across, along = k * d[:, [radial]], k * d[:, [1 - radial]]
        wave = factors * np.exp(1j * along * x[1 - radial])
        J_0, J_1 = (special.jv(order, across * x[radial]) for order in (0, 1))
        return wave * J_0, wave * (1j * along * normal[1 - radial] * J_0 - across * normal[radial] * J_1)

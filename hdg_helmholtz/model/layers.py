"""Perfectly matched layers: a complex stretch of the coordinates, fitted to the mesh.

At depth d in a layer of thickness T, a coordinate gains (1/2 - i) (S / k) (d / T)^3, where exp(-2 S) is
the reflection of a wave that meets the layer head-on. The real part damps evanescent waves.
"""

import sys
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.model.assignment import describe

PHASE = 0.5 - 1j
ON_SPHERE = 1e-6  # Of the squared extent: what rounded coordinates may leave of |x - c|^2 - r^2.
ENTRANCE = 1e-4  # A point whose d / T is below this lies on the interface, but for rounded coordinates.
ALONG_AXIS = 0.999  # A facet of a box's interface faces an axis if its normal's cosine with it is above this.
LEAST_THICKNESS = 1e-9  # Of the mesh's extent: a side of the box with a thinner layer has none.
FACING_OUTWARD = 0.5  # A boundary facet is a radial layer's back if its normal's radial part is above this.
# A radial layer must keep outside this share of its interface's radius. A polygon's sides lie a little
# within its circle and pass; a square's lie 29% within.
ROUNDNESS = 0.85


@dataclass(frozen=True)
class PML:
    """An absorbing layer on the regions `where`. Its position and thickness are read from the mesh.

    Args:
        kind: "cartesian", outside a box whose sides follow the axes, or "radial", outside a circle or
            a sphere.
        reflection: What the exact layer would return of a wave that meets it head-on.
    """

    where: Where
    kind: str = "cartesian"
    _: KW_ONLY
    reflection: float = 1e-10

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", checks.one_of(self.kind, "A PML's kind", ("cartesian", "radial")))
        if self.where is None:
            raise InputError("A PML needs the regions that it lies on.")
        if checks.positive(self.reflection, "A PML's reflection") >= 1:
            raise InputError(f"A PML's reflection must be below 1, not {self.reflection!r}.")


def scaled(pml: PML, factor: float) -> PML:
    """Return the layer whose stretch is so many times as long."""
    return replace(pml, reflection=max(pml.reflection**factor, sys.float_info.min))


class Layer:
    """A PML on one mesh at one frequency. Construction is collective.

    Args:
        inside: The layer's cells.
        interface: Their facets that face the physical region.
        wavenumber: The least one in the layer.
    """

    thickness: Any  # One number, or one for each side of a box.
    front_radius: float  # That of a wave from the centre as it enters; infinite in a duct.

    def __init__(
        self, pml: PML, cells: Cells, inside: np.ndarray, interface: np.ndarray, wavenumber: float
    ) -> None:
        self.kind, self.wavenumber, self.attenuation = pml.kind, wavenumber, -np.log(pml.reflection) / 2
        self.full_stretch = PHASE * self.attenuation / wavenumber
        cell, facet = np.nonzero(interface)
        if not cells.comm.allreduce(len(cell)):
            raise InputError(
                f"{describe(pml)} does not touch the physical region. List all its regions in one PML."
            )
        corners = cells.vertices[cell[:, None], reference.facet_vertices(cells.dim)[facet]]
        if not self._fit(cells, inside, interface, corners.reshape(-1, cells.dim)):
            raise InputError(
                f"{describe(pml)} is not a {pml.kind} layer. A cartesian one lies outside a box whose sides "
                "follow the axes, and one with kind = 'radial' outside a circle or a sphere. List all the "
                "regions of a layer, corners too, in one PML, and give separate layers one each."
            )

    def _fit(self, cells: Cells, inside: np.ndarray, interface: np.ndarray, vertices: np.ndarray) -> bool:
        """Find the layer's place from its interface; return whether it has the expected shape."""
        raise NotImplementedError

    def depth(self, x: np.ndarray) -> np.ndarray:
        """Return the relative depth d / T at (dim, ...) positions, as (directions, ...)."""
        raise NotImplementedError

    def metric(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return J^T J / det J as (dim, dim, ...), and det J, where J is the Jacobian of the stretch."""
        raise NotImplementedError

    def area_factor(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Return det J |J^-T n|, the factor by which the stretch enlarges a surface with the normal n."""
        raise NotImplementedError

    def direction(self, x: np.ndarray) -> np.ndarray:
        """Return the unit vector along which the layer stretches at (dim, ...) positions, or 0."""
        raise NotImplementedError

    def decay(self, x: np.ndarray) -> np.ndarray:
        """Return the share of a wave that gets from the physical region to x, or back."""
        return np.exp(-self.attenuation * (self.depth(x) ** 3).sum(axis=0))


class CartesianLayer(Layer):
    def _fit(self, cells: Cells, inside: np.ndarray, interface: np.ndarray, vertices: np.ndarray) -> bool:
        dim, comm = cells.dim, cells.comm
        self.axes = np.concatenate([np.eye(dim), -np.eye(dim)])
        facing, aligned = np.zeros(2 * dim), True
        for points in facet_points(cells, 1, interface):
            cosines = -np.tensordot(self.axes, points.normal, 1).reshape(2 * dim, -1)
            facing += (cosines > ALONG_AXIS).sum(axis=1)
            aligned &= bool((cosines.max(axis=0) > ALONG_AXIS).all())

        def farthest(x: np.ndarray) -> np.ndarray:
            return parallel.total(
                comm, (x.reshape(-1, dim) @ self.axes.T).max(axis=0, initial=-np.inf), MPI.MAX
            )

        self.start = farthest(vertices)
        thickness = farthest(cells.vertices[inside]) - self.start
        active = (parallel.total(comm, facing) > 0) & (thickness > LEAST_THICKNESS * cells.extent)
        self.thickness = np.where(active, thickness, np.inf)
        half_widths = self.start.reshape(2, dim).mean(axis=0)[active.reshape(2, dim).any(axis=0)]
        self.front_radius = half_widths.mean() if len(half_widths) > 1 else np.inf
        fits = aligned and bool(self.depth(cells.centres[inside].T).any(axis=0).all())
        return comm.allreduce(fits, MPI.LAND)

    def depth(self, x: np.ndarray) -> np.ndarray:
        return (np.maximum(x.T @ self.axes.T - self.start, 0) / self.thickness).T

    def _factors(self, x: np.ndarray) -> np.ndarray:
        """Return the diagonal of J, as (dim, ...)."""
        slopes = (3 * self.full_stretch * self.depth(x).T ** 2 / self.thickness).T
        return 1 + slopes[: len(x)] + slopes[len(x) :]

    def metric(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factors = self._factors(x)
        determinant = factors.prod(axis=0)
        return np.einsum("ij,i...->ij...", np.eye(len(x)), factors**2 / determinant), determinant

    def area_factor(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        factors = self._factors(x)
        return factors.prod(axis=0) * np.sqrt(((normal / factors) ** 2).sum(axis=0))

    def direction(self, x: np.ndarray) -> np.ndarray:
        outward = np.tensordot(self.axes.T, self.depth(x) > ENTRANCE, 1)
        return quotients(outward, np.linalg.norm(outward, axis=0))


class RadialLayer(Layer):
    def _fit(self, cells: Cells, inside: np.ndarray, interface: np.ndarray, vertices: np.ndarray) -> bool:
        comm = cells.comm
        self.centre = _fitted_centre(cells, vertices)
        radii = np.linalg.norm(vertices - self.centre, axis=1)
        self.start = self.front_radius = parallel.largest(comm, radii)
        end = np.inf
        for points in facet_points(cells, 1, cells.exterior & inside[:, None]):
            outward, radius = self._polar(points.x)
            end = radius[(outward * points.normal).sum(axis=0) > FACING_OUTWARD].min(initial=end)
        self.thickness = comm.allreduce(end, MPI.MIN) - self.start
        inmost = self._polar(cells.centres[inside].T)[1].min(initial=np.inf)
        round_enough = comm.allreduce(radii.min(initial=inmost), MPI.MIN) > ROUNDNESS * self.start
        return round_enough and 0 < self.thickness < np.inf

    def _polar(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the radial direction and the distance from the centre at (dim, ...) positions."""
        offset = (x.T - self.centre).T
        radius = np.linalg.norm(offset, axis=0)
        return offset / radius, radius

    def depth(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(self._polar(x)[1] - self.start, 0)[None] / self.thickness

    def _factors(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the radial direction, and the eigenvalues of J along it and across it."""
        (outward, radius), depth = self._polar(x), self.depth(x)[0]
        return (
            outward,
            1 + 3 * self.full_stretch * depth**2 / self.thickness,
            1 + self.full_stretch * depth**3 / radius,
        )

    def metric(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outward, along, across = self._factors(x)
        determinant = along * across ** (len(x) - 1)
        tangential, radial = across**2 / determinant, along**2 / determinant
        metric = outward[:, None] * (outward * (radial - tangential))
        metric[np.diag_indices(len(x))] += tangential
        return metric, determinant

    def area_factor(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        outward, along, across = self._factors(x)
        radial_share = (outward * normal).sum(axis=0) ** 2
        conormal = np.sqrt(radial_share / along**2 + (1 - radial_share) / across**2)
        return along * across ** (len(x) - 1) * conormal

    def direction(self, x: np.ndarray) -> np.ndarray:
        return self._polar(x)[0]


def _fitted_centre(cells: Cells, vertices: np.ndarray) -> np.ndarray:
    """Return the centre of the circle or the sphere through all ranks' vertices of an interface.

    Refining a polygon adds vertices within its circle, which would pull a least-squares centre off any wall
    that passes through it. Then the circle is the one that encloses all vertices most closely.
    """
    x = np.unique(np.concatenate(cells.comm.allgather(np.unique(vertices, axis=0))), axis=0)
    x = (x - cells.lower) / cells.extent
    # |x - c|^2 = r^2 is linear in c and r^2 - |c|^2.
    rows, squares = np.column_stack([2 * x, np.ones(len(x))]), (x**2).sum(axis=1)
    unknowns = np.linalg.lstsq(rows, squares)[0]
    if np.abs(rows @ unknowns - squares).max() > ON_SPHERE:
        from scipy.optimize import linprog  # It is slow to import.

        enclosing = linprog(rows.mean(axis=0), A_ub=-rows, b_ub=-squares, bounds=(None, None))
        unknowns = enclosing.x if enclosing.success else unknowns
    return cells.lower + cells.extent * cells.comm.bcast(unknowns)[:-1]


KINDS: dict[str, type[Layer]] = {"cartesian": CartesianLayer, "radial": RadialLayer}


def fit_layers(
    pmls: Sequence[PML], cells: Cells, layer_index: np.ndarray, wavenumber: np.ndarray
) -> list[Layer]:
    """Fit each PML to its cells, which are those where `layer_index` is its index. Collective."""
    if not pmls:
        return []
    beside_physical = cells.neighbours(layer_index < 0) > 0
    layers = []
    for i, pml in enumerate(pmls):
        inside = layer_index == i
        least = cells.comm.allreduce(np.abs(wavenumber[inside]).min(initial=np.inf), MPI.MIN)
        layers.append(KINDS[pml.kind](pml, cells, inside, beside_physical & inside[:, None], least))
        beside_other = cells.neighbours(layer_index > i) > 0
        if parallel.anywhere(cells.comm, beside_other[inside]):
            raise InputError(
                f"{describe(pml)} touches another PML. List all the regions of a layer in one PML."
            )
    return layers

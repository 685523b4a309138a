"""Perfectly matched layers: a complex stretch of the coordinates, fitted to the mesh.

At depth d in a layer of thickness T, a coordinate gains (1/2 - i) (S / k) (d / T)^3, where exp(-2 S) is
the reflection of a wave that meets the layer head-on. The real part damps evanescent waves.
"""

import sys
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import reduce

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.geometry.outlines import FACING_OUTWARD, ROUNDNESS, Facets, Outline
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.model.assignment import describe

PHASE = 0.5 - 1j
ENTRANCE = 1e-4  # A point whose d / T is below this lies on the interface, but for rounded coordinates.
LEAST_THICKNESS = 1e-9  # Of the mesh's extent: a side of the box with a thinner layer has none.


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


@dataclass(frozen=True)
class GrownPML(PML):
    """The layer that an open boundary has grown. Its shape is whichever that boundary has."""


def scaled(pml: PML, factor: float) -> PML:
    """Return the layer whose stretch is so many times as long."""
    return replace(pml, reflection=max(pml.reflection**factor, sys.float_info.min))


class Layer:
    """A PML on one mesh at one frequency. Construction is collective.

    Args:
        inside: The layer's cells.
        interface: The facets of the physical cells that face them.
        wavenumber: The least one in the layer.
        outline: That from which it has grown, or None if it has to be read from the mesh.

    Attributes:
        thickness: For each side of the outline. It is infinite where a side has no layer.
        front_radius: That of a wave from the centre as it enters; infinite in a duct.
    """

    def __init__(
        self,
        pml: PML,
        cells: Cells,
        inside: np.ndarray,
        interface: np.ndarray,
        wavenumber: float,
        outline: Outline | None,
    ) -> None:
        self.wavenumber, self.attenuation = wavenumber, -np.log(pml.reflection) / 2
        self.full_stretch, self._radial = PHASE * self.attenuation / wavenumber, cells.radial
        if not len(facets := Facets.gathered(cells, interface)):
            raise InputError(
                f"{describe(pml)} does not touch the physical region. List all its regions in one PML."
            )
        frame = np.eye(cells.dim)[: cells.dim if pml.kind == "cartesian" else 0]
        outline = outline or Outline.fitted(facets, frame)
        if outline:
            self.outline = outline
            self._measure(cells, inside, np.unique(outline.sides(facets)))
        if not outline or not self._fits(cells, inside):
            raise InputError(
                f"{describe(pml)} is not a {pml.kind} layer. A cartesian one lies outside a box whose sides "
                "follow the axes, and one with kind = 'radial' outside a circle or a sphere. List all the "
                "regions of a layer, corners too, in one PML, and give separate layers one each."
            )

    def _measure(self, cells: Cells, inside: np.ndarray, sides: np.ndarray) -> None:
        """Find the thickness on these sides of the outline."""
        outline, end = self.outline, np.inf
        farthest = (cells.vertices[inside] @ outline.axes.T).max(axis=(0, 1), initial=-np.inf)
        for points in facet_points(cells, 1, cells.exterior & inside[:, None] & outline.is_round):
            outward, radius = outline.polar(points.x)
            faces_outward = (outward * points.normal).sum(axis=0) > FACING_OUTWARD
            end = radius[faces_outward & (radius > ROUNDNESS * outline.radius)].min(initial=end)
        flat = parallel.total(cells.comm, farthest, MPI.MAX) - outline.starts
        active = np.isin(np.arange(len(flat)), sides) & (flat > LEAST_THICKNESS * cells.extent)
        of_round = cells.comm.allreduce(end, MPI.MIN) - outline.radius if outline.is_round else np.inf
        self.thickness = np.append(np.where(active, flat, np.inf), of_round)
        half_widths = outline.starts.reshape(2, -1).mean(axis=0)[active.reshape(2, -1).any(axis=0)]
        self.front_radius = half_widths.mean() if len(half_widths) > 1 else outline.radius

    def _fits(self, cells: Cells, inside: np.ndarray) -> bool:
        """Tell whether all cells lie beyond the outline, and a round side has a back."""
        outline, centres = self.outline, cells.centres[inside].T
        beyond = self.depth(centres).any(axis=0) | (outline.polar(centres)[1] > ROUNDNESS * outline.radius)
        has_back = not outline.is_round or 0 < self.thickness[-1] < np.inf
        return has_back and not parallel.anywhere(cells.comm, ~beyond)

    def depth(self, x: np.ndarray) -> np.ndarray:
        """Return the relative depth d / T at (dim, ...) positions, as (sides, ...)."""
        outline = self.outline
        beyond_round = outline.polar(x)[1] - outline.radius if outline.is_round else np.zeros(x.shape[1:])
        beyond = np.concatenate([x.T @ outline.axes.T - outline.starts, beyond_round.T[..., None]], axis=-1)
        return (np.maximum(beyond, 0) / self.thickness).T

    def _eigenpairs(self, x: np.ndarray) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """Return the eigenvalues of the stretch's Jacobian J, each with its projector, and det J.

        In a body of revolution det J also holds the stretch of the circles around the axis.
        """
        outline, depth, count = self.outline, self.depth(x), len(self.outline.axes) // 2
        gains, slopes = self.full_stretch * depth**3, (3 * self.full_stretch * depth.T**2 / self.thickness).T
        at_points = (..., *[None] * (x.ndim - 1))
        values = 1 + slopes[:count] + slopes[count:-1]
        pairs = [(value, np.outer(axis, axis)[at_points]) for value, axis in zip(values, outline.axes)]
        determinant, shift = values.prod(axis=0), np.tensordot(outline.axes.T, gains[:-1], 1)
        if outline.is_round:
            outward, radius = outline.polar(x)
            along, across = 1 + slopes[-1], 1 + gains[-1] / np.maximum(radius, outline.radius)
            radial = outward[:, None] * outward
            pairs += [(along, radial), (across, outline.around[at_points] - radial)]
            determinant = determinant * along * across ** (len(x) - count - 1)
            shift = shift + gains[-1] * outward
        if self._radial is not None:
            distance = x[self._radial]
            is_off_axis = np.abs(distance) > LEAST_THICKNESS * self.thickness.min()
            hoop = 1 + is_off_axis * shift[self._radial] / np.where(is_off_axis, distance, 1)
            determinant = determinant * hoop
        return pairs, determinant

    def metric(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return J^T J / det J as (dim, dim, ...), and det J."""
        pairs, determinant = self._eigenpairs(x)
        return reduce(np.add, (value**2 / determinant * projector for value, projector in pairs)), determinant

    def area_factor(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Return det J |J^-T n|, the factor by which the stretch enlarges a surface with the normal n."""
        pairs, determinant = self._eigenpairs(x)
        squares = [
            (normal[:, None] * projector * normal).sum(axis=(0, 1)) / value**2 for value, projector in pairs
        ]
        return determinant * np.sqrt(np.sum(squares, axis=0))

    def direction(self, x: np.ndarray) -> np.ndarray:
        """Return the unit vector along which the layer stretches at (dim, ...) positions, or 0."""
        outline = self.outline
        outward = np.tensordot(outline.axes.T, self.depth(x)[:-1] > ENTRANCE, 1)
        if outline.is_round:
            direction, radius = outline.polar(x)
            outward = outward + direction * (~outward.any(axis=0) | (radius > outline.radius))
        return quotients(outward, np.linalg.norm(outward, axis=0))

    def decay(self, x: np.ndarray) -> np.ndarray:
        """Return the share of a wave that gets from the physical region to x, or back."""
        return np.exp(-self.attenuation * (self.depth(x) ** 3).sum(axis=0))


def fit_layers(
    pmls: Sequence[PML], domain: Domain, layer_index: np.ndarray, wavenumber: np.ndarray
) -> list[Layer]:
    """Fit each PML to its cells, which are those where `layer_index` is its index. Collective."""
    if not pmls:
        return []
    cells, outlines, layers = domain.cells, dict(zip(domain.layer_keys, domain.outlines)), []
    for i, pml in enumerate(pmls):
        inside = layer_index == i
        least = cells.comm.allreduce(np.abs(wavenumber[inside]).min(initial=np.inf), MPI.MIN)
        interface = (cells.neighbours(inside) > 0) & (layer_index < 0)[:, None]
        outline = outlines[str(pml.where)] if isinstance(pml, GrownPML) else None
        layers.append(Layer(pml, cells, inside, interface, least, outline))
        beside_other = cells.neighbours(layer_index > i) > 0
        if parallel.anywhere(cells.comm, beside_other[inside]):
            raise InputError(
                f"{describe(pml)} touches another PML. List all the regions of a layer in one PML."
            )
    return layers

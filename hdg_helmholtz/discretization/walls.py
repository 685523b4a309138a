"""What Robin and Transfer conditions add to the trace system: one small matrix on each of their facets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.batches import in_batches
from hdg_helmholtz.discretization.blocks import Space, is_symmetric
from hdg_helmholtz.discretization.kernels import Kernel
from hdg_helmholtz.discretization.layout import TraceLayout, side_slice
from hdg_helmholtz.discretization.projection import from_moments, moments_of
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.sides import Opposite
from hdg_helmholtz.model.boundary import Boundary

type OnFacets = Callable[[Points], np.ndarray]


@dataclass(frozen=True, eq=False)
class WallBlock:
    """The (cells, size, size) matrices on one local facet of some cells."""

    cells: np.ndarray
    facet: int
    matrices: np.ndarray


class Walls:
    """The matrices of `forms.robin` on the facets of this rank. Construction and all methods are collective.

    Attributes:
        blocks: Those of Robin facets, which act on a side's own trace.
        transfer, of_jumps: The mask of the Transfer facets' sides, and the matrix of each. It acts on the
            side's trace less the opposite one, and has the size of the highest degree.
        opposite: Hands values across those facets; None if no rank has any.
    """

    def __init__(self, boundary: Boundary, layout: TraceLayout) -> None:
        self._materials, self._layout = boundary.materials, layout
        cells, self.blocks, self.transfer = layout.cells, [], boundary.transfer
        for degree, robin in layout.degrees.groups(boundary.robin):
            self.blocks += self._of_degree(boundary, robin, degree)

        self.opposite: Opposite | None = None
        self.of_jumps, across = np.zeros((self.transfer.sum(), layout.size, layout.size), dtype=complex), []
        if parallel.anywhere(cells.comm, self.transfer):
            self.opposite = Opposite(cells, self.transfer)
            across = self._of_degree(boundary, self.transfer, layout.degrees.highest)
            rows = np.cumsum(self.transfer).reshape(self.transfer.shape) - 1
            for block in across:
                self.of_jumps[rows[block.cells, block.facet]] = block.matrices
        unsymmetric = [not is_symmetric(block.matrices) for block in (*self.blocks, *across)]
        self.symmetric = not parallel.anywhere(cells.comm, unsymmetric)

    def added_to(self, rows: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Add each cell's share in the product with the traces to an array of their shape, and return it."""
        for block in self.blocks:
            own = block.cells, block.facet, slice(block.matrices.shape[1])
            rows[own] += (block.matrices @ traces[own][..., None])[..., 0]
        if self.opposite:
            rows[self.transfer] += self.through_transfers(traces[self.transfer][..., None])[..., 0]
        return rows

    def through_transfers(self, traces: np.ndarray) -> np.ndarray:
        """Return their share in the product with (sides, size, count) traces on the Transfer facets."""
        assert self.opposite is not None
        seen = self._layout.seen()[np.nonzero(self.transfer)[0]].mT
        return seen * (self.of_jumps @ (seen * traces - self.opposite(seen * traces)))

    def _of_degree(self, boundary: Boundary, where: np.ndarray, degree: int) -> list[WallBlock]:
        graded = where & boundary.graded
        projection = _projected_admittance(boundary, graded, 2 * degree)
        with parallel.together(self._layout.cells.comm):
            uniform = self._blocks(where & ~graded, degree, boundary.admittance, 0)
            return uniform + self._blocks(graded, degree, projection, 2 * degree)

    def _blocks(
        self, where: np.ndarray, degree: int, admittance: OnFacets, admittance_degree: int
    ) -> list[WallBlock]:
        cells, spaces = self._layout.cells, [Space("trace", degree)]
        kernel = Kernel(forms.robin, cells, spaces, spaces, coefficient_degree=admittance_degree)

        def coefficients(points: Points) -> dict[str, np.ndarray]:
            return self._materials.coefficients(points) | {"admittance": admittance(points)}

        blocks = []
        for facet in range(cells.dim + 1):
            own = side_slice(cells.dim, degree, facet)
            for index in in_batches(cells, where[:, facet], kernel):
                matrices = kernel(index, coefficients, facets=[facet]).part(own, own).matrices()
                blocks.append(WallBlock(index, facet, matrices.astype(complex)))
        return blocks


def _projected_admittance(boundary: Boundary, where: np.ndarray, degree: int) -> OnFacets:
    """Project the admittance onto the polynomials of some facets. Collective.

    A fixed rule would miss a narrow absorber. At twice the degree of the traces, its projection has the same
    integral against any two of them, and comes from an adaptive rule.
    """
    cells = boundary.materials.domain.cells
    moments = moments_of(cells, where, boundary.admittance, degree, search=True)
    projected = from_moments(cells, where, moments, degree)
    return lambda points: points.facet_values(projected[points.index, points.rule.facet])

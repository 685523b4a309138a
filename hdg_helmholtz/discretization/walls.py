"""What Robin conditions add to the trace system: one small matrix on each of their facets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.batches import in_batches
from hdg_helmholtz.discretization.kernels import Kernel, Space, is_symmetric
from hdg_helmholtz.discretization.layout import TraceLayout, side_slice
from hdg_helmholtz.discretization.projection import from_moments, moments_of
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.conditions import Boundary


@dataclass(frozen=True, eq=False)
class WallBlock:
    """The (cells, size, size) matrices on one local facet of some cells."""

    cells: np.ndarray
    facet: int
    matrices: np.ndarray


class Walls:
    """The matrices of `forms.robin` on all Robin facets of this rank. Construction is collective."""

    def __init__(self, boundary: Boundary, layout: TraceLayout) -> None:
        self._materials, self._layout = boundary.materials, layout
        cells, graded, degree = layout.cells, boundary.graded, 2 * layout.degree

        # A fixed rule would miss a narrow absorber. Its projection has the same integral against any two
        # traces, and comes from an adaptive rule.
        moments = moments_of(cells, graded, boundary.admittance, degree, search=True)
        projected = from_moments(cells, graded, moments, degree)

        def projection(points: Points) -> np.ndarray:
            return points.facet_values(projected[points.index, points.rule.facet])

        with parallel.together(cells.comm):
            self.blocks = self._blocks(boundary.robin & ~graded, boundary.admittance, 0)
            self.blocks += self._blocks(graded, projection, degree)
        unsymmetric = [not is_symmetric(block.matrices) for block in self.blocks]
        self.symmetric = not parallel.anywhere(cells.comm, unsymmetric)

    def apply(self, traces: np.ndarray) -> np.ndarray:
        """Return each cell's share in the product with the (cells, dim + 1, size) traces."""
        product = np.zeros_like(traces)
        for block in self.blocks:
            own = block.cells, block.facet
            product[own] = (block.matrices @ traces[own][..., None])[..., 0]
        return product

    def _blocks(
        self, where: np.ndarray, admittance: Callable[[Points], np.ndarray], admittance_degree: int
    ) -> list[WallBlock]:
        cells, degree = self._layout.cells, self._layout.degree
        spaces = [Space("trace", degree)]
        kernel = Kernel(forms.robin, cells, spaces, spaces, coefficient_degree=admittance_degree)

        def coefficients(points: Points) -> dict[str, np.ndarray]:
            return self._materials.coefficients(points) | {"admittance": admittance(points)}

        blocks = []
        for facet in range(cells.dim + 1):
            own = side_slice(cells.dim, degree, facet)
            for index in in_batches(cells, where[:, facet], kernel):
                matrices = kernel(index, coefficients, facets=[facet])[:, own, own]
                blocks.append(WallBlock(index, facet, matrices.astype(complex)))
        return blocks

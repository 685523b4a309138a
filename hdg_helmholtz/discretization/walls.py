"""What Robin conditions add to the trace system: one small matrix on each of their facets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.kernels import Kernel, Space, is_symmetric
from hdg_helmholtz.discretization.projection import from_moments
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import Points, facet_points
from hdg_helmholtz.geometry.quadrature import integrate, moments
from hdg_helmholtz.model.conditions import Boundary


@dataclass(frozen=True, eq=False)
class WallBlock:
    """The (cells, size, size) matrices on one local facet of some cells."""

    cells: np.ndarray
    facet: int
    matrices: np.ndarray


class Walls:
    """The matrices of `forms.robin` on all Robin facets of this rank. Construction is collective."""

    def __init__(self, boundary: Boundary, degree: int) -> None:
        self._boundary, self._degree = boundary, degree
        comm, graded = boundary.materials.domain.comm, boundary.graded

        # A fixed rule would miss a narrow absorber. Its projection has the same integral against any two
        # traces, and comes from an adaptive rule.
        projected = self._projected_admittance(2 * degree)

        def projection(points: Points) -> np.ndarray:
            return points.facet_values(projected[points.index, points.rule.facet])

        with parallel.together(comm):
            self.blocks = self._blocks(boundary.robin & ~graded, boundary.admittance, 0)
            self.blocks += self._blocks(graded, projection, 2 * degree)
        self.symmetric = not comm.allreduce(sum(not is_symmetric(block.matrices) for block in self.blocks))

    def apply(self, traces: np.ndarray) -> np.ndarray:
        """Return each cell's share in the product with the (cells, dim + 1, size) traces."""
        product = np.zeros_like(traces)
        for block in self.blocks:
            own = block.cells, block.facet
            product[own] = (block.matrices @ traces[own][..., None])[..., 0]
        return product

    def _projected_admittance(self, degree: int) -> np.ndarray:
        boundary, cells = self._boundary, self._boundary.materials.domain.cells
        integrals = integrate(
            cells,
            boundary.graded,
            lambda points: moments(boundary.admittance(points), points, degree),
            reference.basis_size(cells.dim - 1, degree),
            degree + 5,
            search=True,
        )
        return from_moments(cells, boundary.graded, integrals, degree)

    def _blocks(
        self, where: np.ndarray, admittance: Callable[[Points], np.ndarray], admittance_degree: int
    ) -> list[WallBlock]:
        materials, spaces = self._boundary.materials, [Space("trace", self._degree)]
        cells = materials.domain.cells
        kernel = Kernel(forms.robin, cells, spaces, spaces, coefficient_degree=admittance_degree)
        size = reference.basis_size(cells.dim - 1, self._degree)

        def coefficients(points: Points) -> dict[str, np.ndarray]:
            return materials.coefficients(points) | {"admittance": admittance(points)}

        blocks = []
        for points in facet_points(cells, 6 * self._degree, where):  # So high a rule makes small batches.
            facet = points.rule.facet or 0
            own = slice(facet * size, (facet + 1) * size)
            matrices = kernel(points.index, coefficients, facets=[facet])[:, own, own]
            blocks.append(WallBlock(points.index, facet, matrices.astype(complex)))
        return blocks

"""The global system for the trace: one block for each facet, in the mesh's own numbering."""

import numpy as np
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization import forms
from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.kernels import Kernel, Space
from hdg_helmholtz.discretization.linear_solver import options_set
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import add_over_ranks
from hdg_helmholtz.geometry.points import Points, facet_points
from hdg_helmholtz.model.conditions import Boundary


class TraceSystem:
    """A PETSc matrix, and the maps between its vectors and the cells. All methods are collective.

    The matrix is scaled to blocks of unit size, so that neither units nor contrast reach the solver.
    Dirichlet facets keep their place as rows of the identity. Call `destroy` to free it.

    Args:
        storage: "sbaij" keeps one triangle of a symmetric matrix; "aij" suits any solver.
    """

    def __init__(self, boundary: Boundary, degree: int, storage: str) -> None:
        self.cells = cells = boundary.materials.domain.cells
        self.degree, self.storage, self.dirichlet = degree, storage, boundary.dirichlet
        self.block = reference.basis_size(cells.dim - 1, degree)
        self.owned = cells.facet_map.size_local
        if cells.facet_map.size_global * self.block > np.iinfo(PETSc.IntType).max:
            raise SolverError("The system is too large for this PETSc. Build one with 64-bit indices.")
        local = np.arange(self.owned + cells.facet_map.num_ghosts, dtype=np.int32)
        self._numbers = cells.facet_map.local_to_global(local).astype(PETSc.IntType)[cells.facets]
        self._free_numbers = np.where(self.dirichlet, -1, self._numbers)  # PETSc skips negative indices.

        size = self.owned * self.block, cells.facet_map.size_global * self.block
        self.matrix = PETSc.Mat().create(cells.comm)
        self.matrix.setSizes((size, size), self.block)
        self.matrix.setType(storage)
        # PETSc 3.25's unrolled product for blocks of size 11 is wrong across ranks.
        with options_set("", {"mat_no_unroll": True} if self.block == 11 else {}):
            self.matrix.setPreallocationNNZ(self._row_lengths())
        # PETSc sets this only on ranks that have rows, and assembly deadlocks if the ranks disagree.
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        if storage == "sbaij":
            self.matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)

    def _row_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """The blocks in each row, within and beyond the owner's columns."""
        cells, numbers = self.cells, self._free_numbers.T.copy()
        owners = np.concatenate([np.full(self.owned, cells.comm.rank), cells.facet_map.owners])[
            cells.facets.T
        ]
        counts = np.zeros((2, *numbers.shape))
        for i, j in np.argwhere(~np.eye(cells.dim + 1, dtype=bool)):
            stored = (numbers[i] >= 0) & (numbers[j] > (numbers[i] if self.storage == "sbaij" else -1))
            counts[0, i] += stored & (owners[i] == owners[j])
            counts[1, i] += stored & (owners[i] != owners[j])
        within, beyond = (cells.facet_sums(count.T)[: self.owned].astype(PETSc.IntType) for count in counts)
        size = 1 if self.storage == "sbaij" else self.block  # AIJ counts entries, and has a row for each.
        return np.repeat((within + 1) * size, size), np.repeat(beyond * size, size)

    def assemble(self, condensed: Condensed, boundary: Boundary) -> None:
        matrix, block, add = self.matrix, self.block, PETSc.InsertMode.ADD_VALUES
        if matrix.assembled:
            matrix.zeroEntries()
        with parallel.together(self.cells.comm):
            for cells, values in condensed.matrices():
                numbers = self._free_numbers[cells]
                matrix.setValuesBlockedRCV(numbers, numbers, values.reshape(len(cells), -1), add)
            for numbers, values in self._robin_blocks(boundary):
                matrix.setValuesBlockedRCV(numbers, numbers, values.reshape(len(numbers), -1), add)
            if len(fixed := self._numbers[self.dirichlet, None]):
                matrix.setValuesBlockedRCV(
                    fixed, fixed, np.tile(np.eye(block).ravel() + 0j, (len(fixed), 1)), add
                )
        matrix.assemble()

        diagonal = matrix.getDiagonal()
        sizes = np.abs(diagonal.array_r).reshape(-1, block) @ np.full(block, 1 / block)
        self._scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))[:, None]
        diagonal.array[:] = np.repeat(self._scale, block)
        matrix.diagonalScale(diagonal, diagonal)
        diagonal.destroy()

    def _robin_blocks(self, boundary: Boundary) -> list[tuple[np.ndarray, np.ndarray]]:
        def coefficients(points: Points) -> dict[str, np.ndarray]:
            return boundary.materials.coefficients(points) | {"admittance": boundary.admittance(points)}

        spaces = [Space("trace", self.degree)]
        kernel, blocks = Kernel(forms.robin, self.cells, spaces, spaces), []
        for points in facet_points(self.cells, 6 * self.degree, boundary.robin):
            facet = points.rule.facet or 0
            own = slice(facet * self.block, (facet + 1) * self.block)
            values = kernel(points.index, coefficients, facets=[facet])[:, own, own]
            blocks.append((self._numbers[points.index, facet, None], values.astype(complex)))
        return blocks

    def right_hand_side(self, condensed: Condensed, loads: Loads) -> np.ndarray:
        """This rank's entries."""
        moments = loads.g()
        moments -= condensed.trace_rows(loads.shift, loads.f)
        moments[self.dirichlet] = 0
        return (self.cells.facet_sums(moments)[: self.owned] * self._scale).ravel()

    def cell_traces(self, solution: np.ndarray) -> np.ndarray:
        """(cells, dim + 1, block), from this rank's entries of a solution."""
        facets = np.zeros((self.owned + self.cells.facet_map.num_ghosts, self.block), dtype=complex)
        facets[: self.owned] = solution.reshape(-1, self.block) * self._scale
        return add_over_ranks(self.cells.facet_map, facets).take(self.cells.facets, axis=0)

    def root_mass(self, cell_masses: np.ndarray) -> np.ndarray:
        """The square root of a lumped mass matrix on the facets' mean values, scaled like the system."""
        dim = self.cells.dim
        shares = np.where(self.dirichlet, 0, cell_masses[:, None]) * (dim - 1) / (dim + 1)
        root = np.zeros((self.owned, self.block))
        root[:, 0] = np.sqrt(self.cells.facet_sums(shares)[: self.owned])
        return (root * self._scale).ravel()

    def destroy(self) -> None:
        self.matrix.destroy()

"""A model of the memory and the time of one solve with its estimate.

Its constants are fitted to squares and cubes on the benchmark's machine. Slender domains take less.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.mumps_build import build
from hdg_helmholtz.discretization.options import Options

BYTES_AT_START = 2e7
BYTES_PER_CELL = 700  # The mesh with its connectivities.
BYTES_PER_COEFFICIENT = 32  # Of a field: one complex number, and a temporary copy of it.
SCALAR_FIELDS = 4  # Besides the components of q, there are u, nu, the residual and the trace.
BYTES_PER_MATRIX_ENTRY = 40  # PETSc's entry, and MUMPS's copy of it with its row and column.
BYTES_PER_CELL_ENTRY = 12  # Of a cell's own operators, which are real or complex.
BYTES_PER_FACTOR_ENTRY = 13  # In single precision, with MUMPS's workspace.
# The memory of a factorization relative to that in single precision, in core, and in 3D with METIS.
# MUMPS reported 1.94; 0.30 in 2D and 0.36 in 3D; and 1.03 with PORD or 1.27 with AMF.
IN_DOUBLE_PRECISION, OUT_OF_CORE, WITHOUT_METIS = 2, 1 / 3, 1.3
WIDE_MISS = 8  # The model of the factors can be so many times too large on a slender domain.

SECONDS_AT_START = 0.02
SECONDS_PER_OPERATION = {2: 4e-11, 3: 2e-11}  # Of the factorization, as nested dissection counts them.
SECONDS_PER_BLOCK_ENTRY = 1.5e-6  # For assembly, analysis and substitution.
SECONDS_PER_CELL = 1e-5, 0, 1e-7, 7e-10  # A polynomial in the size of the postprocessing's largest basis.
WORK_OF_ANY_CELL = 12  # Beside the entries of one block of the matrix, which is what grows with the degree.
WORK_OF_QUADRATURE = {2: 0.5, 3: 0.15}  # In that unit, for each entry of a mass matrix.
GENERAL_CELL = 2  # A cell that needs quadrature takes so many times a plain cell's seconds on top.


@dataclass(frozen=True)
class Cost:
    """What a solve is expected to take.

    Attributes:
        degree: Where degrees vary, the one degree that would take as much work.
        general: The share of the cells that are curved, or whose coefficients vary.
        highest: The highest degree, for which the fields have room in every cell, if it is not `degree`.
    """

    dim: int
    cells: float
    degree: float
    general: float = 0
    options: Options = field(default_factory=Options)
    highest: int = 0

    @classmethod
    def of(cls, degrees: Degrees, **others: Any) -> Self:
        """Return the cost of a solve with these degrees. Collective."""
        cells = degrees.cells
        typical = typical_degree(cells.comm, cells.dim, degrees.of_cells)
        return cls(cells.dim, cells.global_count, typical, highest=degrees.highest, **others)

    @property
    def unknowns(self) -> float:
        return self._facets * self._block

    @property
    def field_memory(self) -> float:
        """The bytes of the mesh and the fields."""
        coefficients = (self.dim + SCALAR_FIELDS) * basis_size(self.dim, max(self.degree, self.highest) + 1)
        return self.cells * (BYTES_PER_CELL + BYTES_PER_COEFFICIENT * coefficients)

    @property
    def core_memory(self) -> float:
        """The bytes that no option saves: those of the mesh, the fields and the matrix."""
        return self.field_memory + BYTES_PER_MATRIX_ENTRY * (self.dim + 1) * self._facets * self._block**2

    @property
    def memory(self) -> float:
        """The bytes of the whole solve."""
        trace = (self.dim + 1) * self._block
        interior = (self.dim + 1) * basis_size(self.dim, self.degree)
        operators = self.cells * BYTES_PER_CELL_ENTRY * trace * (trace + interior)
        return BYTES_AT_START + self.core_memory + operators + self._factor_memory

    @property
    def seconds(self) -> float:
        """The time on one core, with no two cells alike."""
        operations = self._block**3 * (self._facets**1.5 if self.dim == 2 else self._facets**2)
        size = basis_size(self.dim, self.degree + 2)
        plain_cell = float(np.polynomial.polynomial.polyval(size, SECONDS_PER_CELL))
        return (
            SECONDS_AT_START
            + SECONDS_PER_OPERATION[self.dim] * operations
            + SECONDS_PER_BLOCK_ENTRY * self._facets * self._block**2
            + self.cells * plain_cell * (1 + GENERAL_CELL * self.general)
        )

    def may_fit(self, free: float) -> bool:
        """Tell whether so many bytes may suffice, if the domain is slender."""
        return self.core_memory <= free and self.memory <= WIDE_MISS * free

    @property
    def _facets(self) -> float:
        return self.cells * (self.dim + 1) / 2

    @property
    def _block(self) -> float:
        return basis_size(self.dim - 1, self.degree)

    @property
    def _factor_memory(self) -> float:
        # Nested dissection gives each row of the factors about so many blocks.
        fill = np.log2(self._facets + 2) if self.dim == 2 else 2 * self._facets ** (1 / 3)
        memory = BYTES_PER_FACTOR_ENTRY * fill * self._facets * self._block**2
        if self.options.asks_for_double_precision or not build().single_precision:
            memory *= IN_DOUBLE_PRECISION
        if self.options.out_of_core:
            memory *= OUT_OF_CORE
        if self.dim == 3 and not build().metis:
            memory *= WITHOUT_METIS
        return memory


def basis_size(dim: int, degree: Any) -> Any:
    """Return the size of the basis, for degrees that may be arrays and need not be whole."""
    return math.prod((degree + i) / i for i in range(1, dim + 1))


def work(dim: int, degree: Any, general: Any = False) -> Any:
    """Return what a cell adds to the time of a solve and its verification, in no unit.

    Args:
        general: Whether it needs quadrature.
    """
    of_quadrature = general * WORK_OF_QUADRATURE[dim] * basis_size(dim, degree) ** 2
    return WORK_OF_ANY_CELL + basis_size(dim - 1, degree) ** 2 + of_quadrature


def typical_degree(comm: MPI.Comm, dim: int, degrees: np.ndarray, copies: np.ndarray | float = 1) -> float:
    """Return the degree whose cells take as much work as these on average. Collective.

    Args:
        copies: How many cells each of the degrees stands for.
    """
    counts = np.broadcast_to(copies, degrees.shape)
    total, count = parallel.total(comm, np.array([work(dim, degrees) @ counts, counts.sum()]))
    whole = np.arange(1, parallel.largest(comm, degrees) + 1)
    return float(np.interp(total / count, work(dim, whole), whole))

"""Full accuracy on cells that are tiny or very flat beside the wavelength.

There the field is almost constant in each cell, and the matrix loses to round-off what it does to a constant,
which is (k h)^2 times smaller than its entries. Yet that is all that sets the pressure in a small sealed
cavity. It is known without cancellation from each cell's balance: the flux out of a cell is the integral of
kappa u. So the solution is refined against a product that is built on this balance.
"""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.linear_solver import SINGULAR, LinearSolver
from hdg_helmholtz.discretization.trace_system import TraceSystem
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry import reference

EPSILON = np.finfo(float).eps
ILL_CONDITIONED = 1e6  # |x| / |b| of the scaled system, from which round-off may cost x a relative 1e-10.
SETTLED = 1e-10  # The relative correction at which the refinement ends.
SINGULAR_FROM = 1e-5  # A system counts as singular if round-off may change its solution by so much.
MOST_STEPS = 12  # Each sealed part of a mesh takes one or two.
AGREEMENT = 1e3 * EPSILON  # Of a cell's matrix. A larger departure from the balance is an edited form's.


class ConservativeProduct:
    """The product with the trace system, exact for each cell's constant. All methods are collective."""

    def __init__(self, condensed: Condensed, walls: Walls, system: TraceSystem) -> None:
        self._condensed, self._walls, self._system = condensed, walls, system
        cells, degrees = system.layout.cells, system.layout.degrees
        # The first function of each side's basis is a constant, so this unit vector is a constant trace.
        self._constant = system.layout.zeros()
        self._constant[..., 0] = 1 / np.sqrt(cells.dim + 1)
        height = reference.legendre(0, np.zeros(cells.dim - 1))[0, 0] / np.sqrt(cells.dim + 1)

        kappa = degrees.zeros()
        for p, points in degrees.points(lambda p: condensed.kernels[p].quadrature_degree(curved=True)):
            points.put(kappa, points.moments(condensed.materials.coefficients(points)["kappa"], p))
        from_balance = -height * condensed.on_traces(kappa)
        from_matrix = condensed.trace_rows(self._constant, None)
        departure = abs(from_balance - from_matrix).max(axis=(1, 2), keepdims=True)
        self._conserves = departure <= AGREEMENT * condensed.largest_entries()[:, None, None]
        self._on_constant = np.where(self._conserves, from_balance, from_matrix)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        traces = self._system.cell_traces(x)
        mean = _dot(self._constant, traces)
        rows = self._condensed.trace_rows(traces - mean * self._constant, None) + mean * self._on_constant
        # By symmetry the same row gives the cell's net flux.
        leak = np.where(self._conserves, _dot(self._constant, rows) - _dot(self._on_constant, traces), 0)
        return self._system.summed(self._walls.added_to(rows - leak * self._constant, traces))

    def variation(self, x: np.ndarray) -> float:
        """Return the share of x that is not constant within each cell, on which round-off still acts."""
        traces = self._system.cell_traces(x)
        parts = traces - _dot(self._constant, traces) * self._constant, traces
        varying, whole = parallel.total(self._system.comm, np.array([np.vdot(v, v).real for v in parts]))
        return float(np.sqrt(varying / whole))


def polished(product: ConservativeProduct, linear: LinearSolver, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Refine an approximate solution of A x = b, or find that the system is singular. Collective.

    The factors may be quite wrong about a few modes. So the corrections are not added as they are, but span
    a space in which Galerkin's method finds the next solution.
    """
    basis, images = np.zeros((2, 0, len(x)), dtype=complex)
    direction, change = x, np.inf
    for _ in range(MOST_STEPS):
        for _ in range(2):  # Gram-Schmidt, twice for the sake of round-off.
            direction = direction - parallel.total(linear.comm, basis.conj() @ direction) @ basis
        if (length := linear.norm(direction)) > 0:
            basis = np.vstack([basis, direction / length])
            images = np.vstack([images, product(basis[-1])])
        residual = b - product(x)
        projected = parallel.total(linear.comm, basis.conj() @ np.vstack([images, residual]).T)
        step = np.linalg.solve(projected[:, :-1], projected[:, -1]) @ basis
        x = x + step
        change = linear.norm(step) / linear.norm(x)
        if change < SETTLED and len(basis) > 1:
            break
        (direction,) = linear.solutions((b - product(x))[None])
    round_off = EPSILON * product.variation(x) * linear.norm(x) / linear.norm(b)
    if not max(change, round_off) < SINGULAR_FROM:
        raise SolverError(SINGULAR)
    return x


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each cell's product of two (cells, dim + 1, size) arrays, without conjugation."""
    return (first * second).sum(axis=(1, 2), keepdims=True)

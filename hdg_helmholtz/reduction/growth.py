"""Building a reduced model from one factorization.

The basis grows by the factors' response to the residuals, at the frequencies where those are largest.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from mpi4py import MPI
from scipy import linalg

from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.operator import FactoredOperator
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.reduction.band import Band, spread
from hdg_helmholtz.reduction.inverse import Inverse
from hdg_helmholtz.reduction.model import AT_ONCE, Accuracy, ReducedModel
from hdg_helmholtz.reduction.terms import Terms
from hdg_helmholtz.timing import stage

logger = logging.getLogger("hdg_helmholtz")

# The basis grows for ever more of the frequencies, until a round needs nothing new. After the first round, it
# may miss its accuracy by this factor.
ROUNDS, SLACK = (32, 96, 400, 1600, 6400), 1.5
LOOKED_AT = 16  # A block's residuals are chosen among so many frequencies, of those that have not converged.
INDEPENDENT = 0.01  # A residual joins a block if this share of it differs from the larger ones there.
MOST_VECTORS = 1200  # Beyond this, the dense solves cost more than a second model would.
ROUGH_FROM = 1e-6  # Down to this accuracy, factors of single precision suffice.

type Companions = Callable[[FactoredOperator], list[Loads]]


class TooManyVectorsError(SolverError):
    """A basis has not reached its accuracy at the size that it may have."""


@contextmanager
def grown(
    band: Band,
    degrees: Degrees,
    options: Options,
    companions: Companions,
    accuracy: Accuracy,
    most_vectors: int = MOST_VECTORS,
) -> Iterator[tuple[ReducedModel, Inverse]]:
    """Yield a model that is accurate over a band, with factors that last as long as the block. Collective."""
    with ExitStack() as stack:
        solver = stack.enter_context(Solver(options, keeps_matrices=True, rough=accuracy.own >= ROUGH_FROM))
        operator = solver.factor(band.problem, degrees, expected_loads=AT_ONCE)
        loads = companions(operator)
        with stage("reduce"):
            terms = Terms(band, operator)
            stack.callback((inverse := Inverse(operator, terms.vectors)).destroy)
            del operator  # Its cells' eliminated matrices take as much memory as the basis.
            model = ReducedModel(terms, inverse, loads, accuracy)
        for count in ROUNDS:
            size, slack = len(model.basis), 1 if count == ROUNDS[0] else SLACK
            _grow(model, inverse, spread(band.values, count), slack, min(most_vectors, MOST_VECTORS))
            if len(model.basis) == size or count >= len(band.values):
                break
        yield model, inverse
    model.basis.forget_tests()
    logger.info("The reduced model of %s has %d vectors", degrees, len(model.basis))


def _grow(model: ReducedModel, inverse: Inverse, pending: np.ndarray, slack: float, most: int) -> None:
    """Extend the basis until each of some frequencies has been seen to be accurate."""
    looked_at = pending
    while len(pending):
        found = model.solve(looked_at)
        excess = found.residuals / (slack * model.accuracy.of_solutions(found.y.shape[1])[:, None])
        missing = np.linalg.norm(excess, axis=2) > 1
        pending = np.setdiff1d(pending, looked_at[~missing.any(axis=1)])
        if missing.any():
            frequency, solution = np.argwhere(missing)[_independent(model.comm, excess[missing])].T
            y, loads = found.y[frequency, solution], found.loads[frequency, solution]
            if len(model.basis) >= most or not model.extend(inverse, looked_at[frequency], y, loads):
                raise TooManyVectorsError(
                    f"A reduced model is not accurate with {len(model.basis)} vectors. Narrow the range."
                )
        looked_at = spread(pending, LOOKED_AT) if missing.any() else pending


def _independent(comm: MPI.Comm, residuals: np.ndarray) -> np.ndarray:
    """Return the numbers of some large residuals that differ in their directions, by their samples."""
    R, order = linalg.qr(residuals.T, mode="r", pivoting=True)
    order = order[: min(R.shape)]
    is_new = np.abs(R.diagonal()) > INDEPENDENT * np.linalg.norm(residuals[order], axis=1)
    return comm.bcast(order[is_new][:AT_ONCE])


def random_loads(operator: FactoredOperator, count: int, less: int = 1) -> list[Loads]:
    """Return sources of white noise, which excite every mode. Collective.

    Args:
        less: They have so many degrees less than the cells, so they can be the same for two models. They
            must lack the top degree, since only tau would hold the response to that.
    """
    on_mesh, zero, loads = operator.problem.on_mesh, operator.system.layout.zeros(), []
    rng, degrees = np.random.default_rng(on_mesh.comm.rank), operator.degrees + (-less)
    sizes = np.sqrt(on_mesh.materials.beta * volumes(on_mesh.cells))[:, None]
    for _ in range(count):
        f = operator.degrees.zeros()
        for degree, own in degrees.groups(~on_mesh.materials.absorbing):
            size = reference.basis_size(on_mesh.cells.dim, degree)
            f[own, :size] = sizes[own] * rng.standard_normal((own.sum(), 2 * size)).view(complex)
        loads.append(Loads(f, zero, zero))
    return loads

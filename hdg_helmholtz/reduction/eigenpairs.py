"""The modes of one mesh in a range of frequencies, from a reduced model.

With data that do not depend on the frequency, and a PML's stretch held, the operator is a quadratic in omega.
The basis first grows until it solves for random loads throughout the range. Those excite every mode, and
there are more of them than any frequency has modes, so none can be missing. It then grows by the residuals of
the eigenpairs themselves.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.exceptions import SolverError
from hdg_helmholtz.reduction.band import Band
from hdg_helmholtz.reduction.growth import MOST_VECTORS, grown, random_loads
from hdg_helmholtz.reduction.inverse import Inverse
from hdg_helmholtz.reduction.model import AT_ONCE, Accuracy, ReducedModel
from hdg_helmholtz.timing import stage

LEAST_QUALITY = 1  # A mode that dies out sooner, within a third of its period, is no resonance.
LOADS, LOAD_ACCURACY = 5, 1e-3  # The random loads at first, and the accuracy of the responses to them.
SAME_FREQUENCY = 1e-3  # Modes that are relatively so near may hide another from as many loads.
MOST_STEPS = 40  # Of refining the eigenpairs.
IMAGINARY_ROUND_OFF = 1e-13  # Of a matrix: a smaller imaginary part counts as none.

TOO_MANY = "The modes cannot all be told apart in one run. Ask for fewer, or for a narrower range."


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Sorted by the real part of the frequency.

    Attributes:
        values: The complex frequencies, in the unit of the band.
        y: (modes, size), the coefficients of their shapes in the model's basis.
    """

    model: ReducedModel
    values: np.ndarray
    y: np.ndarray


def eigenpairs(band: Band, degrees: Degrees, options: Options, accuracy: float) -> Eigenpairs:
    """Return all modes between the ends of a band of an undriven problem. Collective.

    Args:
        accuracy: That of their shapes. The frequencies have about its square.
    """
    count = LOADS
    while True:
        loads, asked = partial(random_loads, count=count), Accuracy(accuracy, LOAD_ACCURACY, with_flux=True)
        with grown(band, degrees, options, loads, asked) as (model, inverse):
            found = _refined(model, inverse, accuracy)
        # The real and the imaginary part of each load count apart if the operator is real, but not otherwise.
        reach = count * (1 if found.values.imag.any() else 2)
        alike = abs(found.values[:, None] - found.values) < SAME_FREQUENCY * abs(found.values)
        if alike.sum(axis=1).max(initial=0) < reach:
            return found
        count *= 2


def _refined(model: ReducedModel, inverse: Inverse, accuracy: float) -> Eigenpairs:
    basis = model.basis
    for _ in range(MOST_STEPS):
        with stage("reduced solves"), parallel.together(model.comm):
            pairs = _reduced_pairs(model) if model.comm.rank == 0 else None
        values, y = model.comm.bcast(pairs)
        residuals = np.einsum("mj,jtm->mt", model.terms.factors(values), basis.tested @ y.T)
        rough = np.flatnonzero(np.linalg.norm(residuals, axis=1) > accuracy * model.scale(values))
        if not parallel.anywhere(model.comm, len(rough)):
            return Eigenpairs(model, values, y)
        for some in np.array_split(rough, len(rough) // AT_ONCE + 1):
            model.extend(inverse, values[some], np.pad(y[some], ((0, 0), (0, len(basis) - y.shape[1]))))
        if len(basis) > MOST_VECTORS:
            break
    raise SolverError(TOO_MANY)


def _reduced_pairs(model: ReducedModel) -> tuple[np.ndarray, np.ndarray]:
    """Solve (K + x C + x^2 M) y = 0, where x is the frequency over that of the band's centre."""
    band, matrices = model.band, model.basis.matrices
    K, ahead = np.tensordot(model.terms.factors(np.array([0, band.centre])), matrices, 1)
    _, M, *walls = matrices
    M, C, size = -M, sum(walls, 0 * K), len(K)
    # The problems are inverted about the centre, since the reduced K can have very large eigenvalues.
    if not C.any() and all(abs(each.imag).max() <= IMAGINARY_ROUND_OFF * abs(each).max() for each in (K, M)):
        inverses, y = linalg.eigh(-M.real, (K - M).real)
        x = np.sqrt(np.maximum(1 / np.maximum(inverses, np.finfo(float).tiny) - 1, 0)) + 0j
    elif not C.any():
        inverses, y = np.linalg.eig(np.linalg.solve(ahead, -M))
        x = np.sqrt(1 + 1 / inverses)
    else:
        companion = np.vstack([-np.linalg.solve(ahead, np.hstack([C + 2 * M, M])), np.eye(size, 2 * size)])
        inverses, y = np.linalg.eig(companion)
        x, y = 1 + 1 / inverses, y[:size]
    values, (low, high) = band.centre * x, band.values[[0, -1]]
    wanted = np.flatnonzero(
        (low < values.real) & (values.real < high) & (2 * LEAST_QUALITY * abs(values.imag) < values.real)
    )
    wanted = wanted[np.argsort(values[wanted].real)]
    return values[wanted], (y[:, wanted] / np.linalg.norm(y[:, wanted], axis=0)).T + 0j

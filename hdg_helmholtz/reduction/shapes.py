"""The shapes of modes: their fields, and what their indicators say of them. All is collective."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import mean_squares
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.estimation.blind_spots import echo
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.sensitivity import STEP
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.reduction.eigenpairs import Eigenpairs
from hdg_helmholtz.reduction.model import ReducedModel
from hdg_helmholtz.reduction.terms import Terms

AT_ONCE = 4  # Shapes that share the matrices of their postprocessing, and are held together.
# A mode is surely a PML's own if its frequency follows the length of the stretch by the first share. Just
# above a duct's cut-on it hardly does, but then the second share of it returns from the layer's end.
MOST_SENSITIVITY, MOST_ECHO = 0.1, 0.1


@dataclass(frozen=True, eq=False)
class Shapes:
    """Those modes of one mesh that are not plainly a PML's own.

    Attributes:
        squares: (modes, cells), the squares of eta_K over that of each mode's norm.
        sensitivities: |d log(frequency) / d log(stretch)|. A true mode has only what coarse cells give it.
        together: An estimate whose `plain` indicators are the root sum of those.
    """

    pairs: Eigenpairs
    squares: np.ndarray
    sensitivities: np.ndarray
    together: Estimate

    @classmethod
    def of(cls, pairs: Eigenpairs) -> "Shapes":
        model, on_mesh = pairs.model, pairs.model.band.problem.on_mesh
        in_layer = on_mesh.materials.absorbing
        masses = abs(on_mesh.materials.density) * volumes(on_mesh.cells)
        squares = np.zeros((len(pairs.y), on_mesh.cells.count))
        sensitivities = _stretch_sensitivities(pairs) if on_mesh.materials.layers else np.zeros(len(squares))
        physical = sensitivities < MOST_SENSITIVITY
        for i, estimate in zip(np.flatnonzero(physical), estimated(model, pairs.y[physical])):
            # The flux holds half of a mode's energy, whatever its frequency.
            energies = 2 * masses * mean_squares(on_mesh.cells, estimate.solution.split_q.remainder())
            energy = on_mesh.comm.allreduce(float(energies @ ~in_layer))
            squares[i] = estimate.eta_K**2 / energy
            physical[i] = echo(estimate, np.sqrt(energy)) < MOST_ECHO
        (together,) = estimated(model, np.zeros((1, len(model.basis))))
        kept = Eigenpairs(model, pairs.values[physical], pairs.y[physical])
        together = replace(together, plain=np.sqrt(squares[physical].sum(axis=0)))
        return cls(kept, squares[physical], sensitivities[physical], together)


def _stretch_sensitivities(pairs: Eigenpairs) -> np.ndarray:
    model, values, y, changes = pairs.model, pairs.values, pairs.y, [np.zeros(0, dtype=complex)]
    terms, longer = model.terms, model.band.with_longer_stretch(1 + STEP)
    other = Terms(
        longer, Solver(terms.options, keeps_matrices=True).condense(longer.problem, terms.vectors.degrees)
    )
    for start in range(0, len(y), AT_ONCE):
        block, own = model.basis.combined(y[start : start + AT_ONCE]), values[start : start + AT_ONCE]
        change = other.subtract_product(-terms.subtract_product(0 * block, block, own), block, own)
        changes.append((block * change).sum(axis=0))
    slopes = terms.factors((1 + STEP) * values) - terms.factors(values)
    by_frequency = np.einsum("mj,jim,mi->m", slopes, model.basis.matrices @ y.T, y)
    return abs(parallel.total(model.comm, np.concatenate(changes)) / by_frequency)


def estimated(model: ReducedModel, y: np.ndarray) -> Iterator[Estimate]:
    """Yield the estimates of some fields of a model. The indicators hardly depend on the frequency."""
    band = model.band
    for start in range(0, len(y), AT_ONCE):
        fields = map(model.coefficients, y[start : start + AT_ONCE])
        yield from estimates([model.solution(band.problem, band.centre, each) for each in fields])


def normalized(model: ReducedModel, value: float, y: np.ndarray) -> Solution:
    """Return a mode's shape at its real frequency, scaled so that its largest value is about +1."""
    problem, (u, _, _) = model.band.at(value), model.coefficients(y)
    cells, degree = problem.domain.cells, model.terms.vectors.degrees.highest
    table = reference.legendre(degree, reference.lattice(cells.dim, degree + 1))[0]
    values = (u[~problem.on_mesh.materials.absorbing] @ table.T).ravel()
    peak = max(cells.comm.allgather(values[abs(values).argmax()] if len(values) else 0), key=abs)
    return model.solution(problem, value, model.coefficients(y / peak))

"""A reduced model of a band: Galerkin's method on a small basis.

It solves for the problem's own loads, and for a few companions, which are loads that do not depend on the
frequency. They bring the modes into the basis that the problem's own loads hardly excite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.fields import split_pair
from hdg_helmholtz.discretization.loads import Loads, loads_of
from hdg_helmholtz.discretization.solution import Hybrid, Solution
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.reduction import dense
from hdg_helmholtz.reduction.basis import Basis
from hdg_helmholtz.reduction.drives import drive_functions
from hdg_helmholtz.reduction.interpolation import Interpolation
from hdg_helmholtz.reduction.inverse import Inverse
from hdg_helmholtz.reduction.terms import Terms
from hdg_helmholtz.reduction.vectors import Coefficients
from hdg_helmholtz.timing import stage

AT_ONCE = 16  # So many vectors pass through the factors together.
# Of a model's accuracy: that of any interpolation in the frequency, and the residual that the small systems
# may leave, which a resonance amplifies.
OF_INTERPOLATION, OF_DENSE_SOLVES = 0.03, 0.01


@dataclass(frozen=True)
class Accuracy:
    """What is asked of a model.

    Attributes:
        own, of_companions: The relative errors that the reduction may give the solutions.
        with_flux: Whether those are errors of the flux too, and not of the pressure alone.
        tol: The relative error that the problem's solution may have in all.
    """

    own: float
    of_companions: float
    with_flux: bool
    tol: float = 0

    def of_solutions(self, count: int) -> np.ndarray:
        """Return that of the problem's solution, followed by that of so many others as make `count`."""
        return np.array([self.own, *[self.of_companions] * (count - 1)])


@dataclass(frozen=True, eq=False)
class Responses:
    """The reduced solutions at some frequencies: that of the problem, and then those of the companions.

    Attributes:
        loads: (frequencies, solutions, loads), how much of each of the model's loads they have.
        y: (frequencies, solutions, size), their coefficients in the basis.
        residuals: (frequencies, solutions, tests), samples of their relative errors.
        unseen: The relative error that no residual shows: that of the interpolated load, and round-off.
        others: (frequencies, size), the coefficients for the further loads, if any were given.
    """

    values: np.ndarray
    loads: np.ndarray
    y: np.ndarray
    residuals: np.ndarray
    unseen: np.ndarray
    others: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.linalg.norm(self.y, axis=2)

    @property
    def errors(self) -> np.ndarray:
        """The relative errors of the problem's own solutions, against the full model."""
        return np.linalg.norm(self.residuals[:, 0], axis=1) + self.unseen


class ReducedModel:
    """It starts with an empty basis. All methods are collective.

    Attributes:
        samples: The problem at the frequencies from which its loads are interpolated.
        lifts: One row for each load: what the traces have beyond the unknowns. The samples' come first.
    """

    def __init__(
        self, terms: Terms, inverse: Inverse, companions: Sequence[Loads], accuracy: Accuracy
    ) -> None:
        self.terms, self.accuracy = terms, accuracy
        self.band = band = terms.band
        self.comm, self.basis = band.comm, Basis(terms, inverse, accuracy.with_flux)
        functions = drive_functions(band, terms.factors)
        self._interpolation = Interpolation(
            self.comm, functions, band.values, OF_INTERPOLATION * accuracy.own
        )
        values = self._interpolation.samples.tolist()
        self.samples = [band.at(value).on_mesh for value in values]

        loads, lifts, tested = [], [], []
        sampled = (loads_of(on_mesh, terms.vectors.degrees, accuracy.tol) for on_mesh in self.samples)
        for value, each in zip([*values, *[band.centre] * len(companions)], chain(sampled, companions)):
            load, lift = (vector[:, None] for vector in terms.vectors.load_and_lift(each))
            if parallel.anywhere(self.comm, lift):
                terms.subtract_product(load, lift, np.array([value]))
            tested.append(self.basis.tests_of(load))
            loads.append(sparse.csr_array(load.T))
            lifts.append(sparse.csr_array(lift.T))
        self._loads, self.lifts = sparse.vstack(loads, format="csr"), sparse.vstack(lifts, format="csr")
        self._tested_loads = parallel.total(self.comm, np.hstack(tested))
        self._projected_loads = np.zeros((len(loads), 0), dtype=complex)

    def solve(
        self, values: np.ndarray, others: np.ndarray | None = None, companions: bool = True
    ) -> Responses:
        """Solve the reduced problems at frequencies in increasing order.

        Args:
            others: A further load at each frequency, as its (frequencies, size) products with the basis.
            companions: Whether to solve for those too.
        """
        factors, (weights, misfit) = self.terms.factors(values), self._weights(values, companions)
        squares = abs(values / self.band.centre) ** 2
        with stage("reduced solves"):
            loads = np.tensordot(weights, self._projected_loads, 1)
            loads = loads if others is None else np.concatenate([loads, others[:, None]], axis=1)
            allowed = OF_DENSE_SOLVES * np.outer(squares, self.accuracy.of_solutions(loads.shape[1]))
            y = dense.solutions(self.comm, self.basis.matrices, factors, loads, allowed)
        own, residuals = y[:, : weights.shape[1]], weights @ self._tested_loads.T
        for factor, tested in zip(factors.T, self.basis.tested):
            residuals -= factor[:, None, None] * (own @ tested.T)
        sizes = np.hypot(np.linalg.norm(own, axis=2), np.linalg.norm(residuals, axis=2))
        sizes[:, 0] *= self.scale(values)
        unseen = misfit + self.terms.round_off / squares
        return Responses(values, weights, own, quotients(residuals, sizes[..., None]), unseen, y[:, -1])

    def scale(self, values: np.ndarray) -> np.ndarray:
        """Return at most the norm in which errors count, of fields at these frequencies whose size is 1."""
        return abs(values / self.band.centre) if self.accuracy.with_flux else np.ones(len(values))

    def own_responses(self, found: Responses) -> np.ndarray:
        """Return the product of each solution with its own load."""
        return (found.y * np.tensordot(found.loads, self._projected_loads, 1)).sum(axis=2)

    def extend(
        self, inverse: Inverse, values: np.ndarray, y: np.ndarray, loads: np.ndarray | None = None
    ) -> int:
        """Add the responses to the residuals of some reduced solutions, and return how many are new."""
        with stage("reduce"):
            count = self.basis.extend(inverse(self._residuals(values, y, loads)))
            new = self._loads @ self.basis.rows[len(self.basis) - count :].T
            self._projected_loads = np.hstack([self._projected_loads, parallel.total(self.comm, new)])
        return count

    def polished(self, inverse: Inverse, found: Responses, weights: np.ndarray) -> np.ndarray:
        """Return the vectors of (sums, frequencies) weights times the problem's own solutions.

        The factors take out the rough part of their error, which indicators would take for that of the cells.
        """
        y, loads = found.y[:, 0], found.loads[:, 0]
        with stage("reduce"):
            parts = np.array_split(np.arange(len(y)), len(y) // AT_ONCE + 1)
            residuals = np.sum(
                [self._residuals(found.values[i], y[i], loads[i]) @ weights[:, i].T for i in parts], 0
            )
            return self.basis.combined(weights @ y) + self.lifts.T @ (weights @ loads).T + inverse(residuals)

    def coefficients(self, y: np.ndarray, loads: np.ndarray | None = None) -> Coefficients:
        """Return those of one reduced solution."""
        with stage("recover"):
            lift = 0 if loads is None else loads @ self.lifts
            return self.terms.vectors.unpacked(self.basis.combined(y[None])[:, 0] + lift)

    def solution(self, problem: Problem, value: float, coefficients: Coefficients) -> Solution:
        """Return coefficients as the solution of a problem at the frequency `value`. It takes them over."""
        (u, q, traces), vectors, on_mesh = coefficients, self.terms.vectors, problem.on_mesh
        lightness = 1 / self.band.ratios(np.array([value])).density[0, on_mesh.materials.medium]
        q *= lightness[:, None, None]
        hybrid = Hybrid(vectors.layout, traces, self.terms.tau * lightness, self.terms.options)
        return Solution(problem, *split_pair(on_mesh, vectors.degrees, u, q), hybrid=hybrid)

    def _residuals(self, values: np.ndarray, y: np.ndarray, loads: np.ndarray | None) -> np.ndarray:
        block = self.basis.combined(y)
        given = np.zeros_like(block) if loads is None else self._loads.T @ loads.T
        return self.terms.subtract_product(given, block, values)

    def _weights(self, values: np.ndarray, companions: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return how much of each load the solutions have, and the misfit of the problem's own."""
        samples, loads = len(self.samples), self._loads.shape[0]
        weights = np.zeros((len(values), 1 + loads - samples, loads), dtype=complex)
        weights[:, 0, :samples], misfit = self._interpolation(values)
        weights[:, 1:, samples:] = np.eye(loads - samples)
        return weights if companions else weights[:, :1], misfit

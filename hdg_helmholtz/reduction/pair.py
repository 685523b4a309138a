"""Two reduced models of one band, of which the second has one degree more.

The change from the first to the second is the response to a load from each cell: the change of its matrix,
times the second solution. If each further degree leaves a share of the cell's error, the loads of all those
add up as a geometric series. Their response is the rest, as in `estimation/output_errors.py`.
"""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients, random_phases
from hdg_helmholtz.estimation.indicators import Estimate, estimates
from hdg_helmholtz.estimation.output_errors import kept_shares
from hdg_helmholtz.model.problem import undriven
from hdg_helmholtz.reduction.band import spread
from hdg_helmholtz.reduction.inverse import Inverse
from hdg_helmholtz.reduction.members import Members, State
from hdg_helmholtz.reduction.model import ReducedModel, Responses
from hdg_helmholtz.reduction.vectors import Picked
from hdg_helmholtz.timing import stage

# A cell's rate is its slowest in so many parts of the band, of so many solutions.
SECTIONS, IN_SECTION = 3, 5
# Only cells that keep more than this share of their squared error count. The loads of smooth cells cancel far
# too well for a sum with other weights to mean anything.
SLOW = 0.3
# Indicators count from so many times the reduction's error, plus this. That error alone gave them 1.3 times.
NOISE, ROUND_OFF = 5, 1e-10


@dataclass(frozen=True, eq=False)
class Compared:
    """The two models at some frequencies.

    Attributes:
        with_rest: The first model's solutions plus the rest.
        doubt: By what share the responses to the companions differ, both in size and as their own loads feel
            them. Near a mode that they excite, it is the error of its eigenvalue over its detuning.
    """

    responses: tuple[Responses, Responses]
    states: tuple[State, State]
    with_rest: State
    doubt: np.ndarray


class Sections:
    """A model, with a sum of its solutions from each part of the band. All is collective.

    Attributes:
        noises: The indicators that the error of the reduction may give the sums.
    """

    def __init__(self, model: ReducedModel, inverse: Inverse) -> None:
        found = model.solve(spread(model.band.values, SECTIONS * IN_SECTION), companions=False)
        numbers = np.arange(len(found.values))
        belongs = numbers * SECTIONS // len(numbers) == np.arange(SECTIONS)[:, None]
        self.model, errors = model, found.errors * model.scale(found.values)
        weights = quotients(random_phases(len(numbers)), found.sizes[:, 0])
        self._sums = model.polished(inverse, found, belongs * weights)
        self.noises = NOISE * np.linalg.norm(belongs * errors, axis=1) + ROUND_OFF

    def estimates(self) -> list[Estimate]:
        model, at_rest = self.model, undriven(self.model.band.problem)
        fields = map(model.terms.vectors.unpacked, self._sums.T)
        return estimates([model.solution(at_rest, model.band.centre, each) for each in fields])


class Pair:
    """All is collective.

    Attributes:
        further: For each cell, what all further degrees add, over what the first one more has.
        mean_further: The same for the error of an output that feels each cell as much as the field does.
    """

    def __init__(self, first: Sections, second: Sections) -> None:
        self.models = first.model, second.model
        self.members = Members(first.model), Members(second.model)
        self.further, self.mean_further = _further(first, second)
        with stage("assess"):
            self._rest_loads = self._projected_rest()

    def compare(self, values: np.ndarray) -> Compared:
        (first, second), (coarse, fine) = self.models, self.members
        theirs = second.solve(values)
        better, factors = fine.state(theirs), first.terms.factors(values)
        loads = [
            factor[:, None] * (better.weights @ own.T) for factor, own in zip(factors.T, self._rest_loads)
        ]
        ours = first.solve(values, -np.sum(loads, axis=0))
        as_felt = _change(first.own_responses(ours), second.own_responses(theirs))
        doubt = np.minimum(_change(ours.sizes, theirs.sizes), as_felt)[:, 1:].max(axis=1, initial=0)
        return Compared((ours, theirs), (coarse.state(ours), better), coarse.state(ours, ours.others), doubt)

    def _projected_rest(self) -> np.ndarray:
        """Return the rest's loads as (groups of media, first basis, second members)."""
        (first, second), fine = self.models, self.members[1]
        ours, theirs, slow = first.terms.vectors, second.terms.vectors, np.flatnonzero(self.further)
        places, groups = ours.places_in(theirs), first.terms.group_of_cell
        loads = np.zeros((len(first.terms.media), len(first.basis), fine.count), dtype=complex)
        for coarse in ours.lookup(slow):
            for finer in theirs.lookup(slow[coarse.rows]):
                cells, entries = slow[coarse.rows][finer.rows], coarse.entries[finer.rows]
                change, _ = _change_of_rows(coarse.S[finer.rows], places[entries], finer.S, finer.entries)
                change = change * self.further[cells, None, None]
                tests = first.basis.rows[:, entries].transpose(1, 0, 2) @ change
                for group in np.unique(groups[cells]):
                    own = groups[cells] == group
                    loads[group] += fine.products(np.hstack(tests[own]), finer.entries[own].ravel())
        return parallel.total(first.comm, loads)


class WithLoadsOfRest(Members):
    """The second model's members, with the rest's loads on the facets added to their numerical flux.

    The response to those loads balances them. Without them, its flux would cross even a rigid wall.
    """

    def __init__(self, pair: Pair) -> None:
        super().__init__(pair.models[1])
        self._coarse, self._further = pair.models[0].terms.vectors, pair.further
        self._places = self._coarse.places_in(self.model.terms.vectors)

    def flux_moments(self, index: np.ndarray, picked: Picked, x: np.ndarray) -> np.ndarray:
        moments, slow = super().flux_moments(index, picked, x), np.flatnonzero(self._further[index])
        for coarse in self._coarse.lookup(index[slow]):
            rows, traces = slow[coarse.rows], slice(coarse.matrices.mass.shape[1], None)
            change, shared = _change_of_rows(
                coarse.S, self._places[coarse.entries], picked.S[rows], picked.entries[rows]
            )
            loads = self._further[index[rows], None, None] * change[:, traces] @ x[rows]
            moments[rows[:, None], shared[:, traces] - picked.matrices.mass.shape[1]] -= loads
        return moments


def _change_of_rows(
    coarse: np.ndarray, places: np.ndarray, fine: np.ndarray, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that some cells' matrices share, less the coarse ones, and their numbers in the fine.

    Args:
        places, entries: Where the rows of the coarse and of the fine matrices stand in a fine vector.
    """
    shared = (entries[:, None] == places[..., None]).argmax(axis=2)
    embedded = np.zeros((*shared.shape, fine.shape[2]), dtype=coarse.dtype)
    np.put_along_axis(embedded, shared[:, None], coarse, axis=2)
    return np.take_along_axis(fine, shared[..., None], axis=1) - embedded, shared


def _change(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return quotients(abs(after - before), np.minimum(abs(before), abs(after)))


def _further(first: Sections, second: Sections) -> tuple[np.ndarray, float]:
    """Return `further` and its mean, from the part of the band in which the indicators fall most slowly.

    A part says nothing if its indicators may show the error of the reduction, and not that of the cells.
    """
    coarse, fine, comm = first.estimates(), second.estimates(), first.model.comm
    telling = np.flatnonzero([each.eta > noise for each, noise in zip(fine, second.noises)])
    if not len(telling):
        return np.zeros(len(coarse[0].plain)), 0
    kept = np.max([kept_shares(coarse[i], fine[i]) for i in telling], axis=0)
    further = np.where(kept > SLOW, kept / (1 - kept), 0)
    squares = np.array([coarse[i].plain ** 2 for i in telling])
    weighted, whole = parallel.total(comm, np.array([squares @ further, squares.sum(axis=1)]))
    return further, float(quotients(weighted, whole).max())

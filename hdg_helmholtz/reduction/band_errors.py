"""The error at each frequency of a band, from a pair of reduced models. All methods are collective.

With d the change from the first model to the second, the best value of an output is that of the second plus
the rest. That is delivered, unless the user has given a degree. The squared error is the sum of those of

    delivered - best        for a given degree;
    the best value's own    a share of the rest, of what d suggests for the rest, or of d itself;
    a probe's local error   which d may miss, as it is taken at one point;
    the reduction           from samples of the response to the residual.

d may vanish by chance, so the second term also takes that of the frequencies around. In the end the error is
multiplied by how many times nearer a mode may be to the frequency than the models have it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hdg_helmholtz.arithmetic import quotients, relative
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.influence import MOST_ADJOINTS
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.reduction.pair import Compared, Pair, WithLoadsOfRest
from hdg_helmholtz.reduction.readers import Readers

# Those shares. On the jobs the rest is right to about a fifth. It is doubted in full where it is more than d
# suggests, and that suggestion counts if some numbers have no adjoint solution of their own in the basis.
OF_REST, OF_SUGGESTION, OF_CHANGE = 0.4, 0.5, 0.3
# A mode may move this much farther than the rest says, and is taken to come at most so many times nearer.
REST_MARGIN, MOST_NEARER = 1.3, 100
# This share of the frequencies on either side, and at least so many, count with this quantile of their d.
NEIGHBOURS, FEWEST_NEIGHBOURS, QUANTILE = 0.015, 2, 0.75
LOOKED_AT = 9  # Of those on one side, at most.
AT_ONCE = 512  # Frequencies, whose reduced solutions are held together.


@dataclass(frozen=True, eq=False)
class Found:
    """What the delivered model gives at some frequencies. Each array has a row for each of them.

    Attributes:
        y, loads, rest: Its solution, and the coefficients of the rest in the first model.
        readings, errors: For each output, what its reader gives, and the errors of its numbers or NaN.
        error: The worst of those, or that of the field.
        of_reduction: The part of that which finer cells would not remove.
        floors: For each output, those that its errors refer to, or NaN.
    """

    values: np.ndarray
    y: np.ndarray
    loads: np.ndarray
    rest: np.ndarray
    readings: list[np.ndarray]
    errors: list[np.ndarray]
    error: np.ndarray
    of_reduction: np.ndarray
    floors: list[np.ndarray]


type Errors = tuple[
    list[np.ndarray], list[np.ndarray], np.ndarray, np.ndarray, list[np.ndarray]
]  # The last five of those.


class BandErrors(ABC):
    """Evaluates a pair.

    Attributes:
        delivered: 0 for the first model, and 1 for the second with the rest.
        readers: The delivered model's.
    """

    def __init__(self, pair: Pair, delivered: int, readers: Readers) -> None:
        self.pair, self.delivered, self.readers = pair, delivered, readers

    def at(self, values: np.ndarray, with_neighbours: bool = True) -> Found:
        """Return the solutions and their errors at frequencies in increasing order."""
        reach = max(FEWEST_NEIGHBOURS, round(NEIGHBOURS * len(values))) if with_neighbours else 0
        pieces = [self._found(piece, reach) for piece in in_pieces(values)]
        joined: list = [
            list(map(np.concatenate, zip(*parts))) if isinstance(parts[0], list) else np.concatenate(parts)
            for parts in zip(*(vars(each).values() for each in pieces))
        ]
        return Found(*joined)

    def solution(self, found: Found, row: int, problem: Problem | None = None) -> Solution:
        """Return the fields that go with one frequency's values, perhaps for its problem as made already."""
        model, value = self.pair.models[self.delivered], float(found.values[row])
        coefficients = model.coefficients(found.y[row], found.loads[row])
        if self.delivered:
            for own, rest in zip(coefficients, self.pair.models[0].coefficients(found.rest[row])):
                own[..., : rest.shape[-1]] += rest
        return model.solution(problem or model.band.at(value), value, coefficients)

    @abstractmethod
    def _errors(self, compared: Compared, reach: int) -> Errors:
        """Return them without the allowance for a nearer mode. `reach` counts the neighbours on one side."""

    def _found(self, values: np.ndarray, reach: int) -> Found:
        compared = self.pair.compare(values)
        readings, errors, error, of_reduction, floors = self._errors(compared, reach)
        movement = compared.doubt * max(1, REST_MARGIN * self.pair.mean_further)
        nearer = 1 / np.maximum(1 - movement, 1 / MOST_NEARER)
        own, rest = compared.responses[self.delivered], compared.responses[0].others
        solutions = own.y[:, 0].copy(), own.loads[:, 0].copy(), rest.copy()
        errors = [nearer[:, None] * each for each in errors]
        return Found(values, *solutions, readings, errors, nearer * error, of_reduction, floors)


class OutputErrors(BandErrors):
    def __init__(self, pair: Pair, delivered: int, outputs: Sequence[Output]) -> None:
        self._both = [Readers(outputs, members) for members in pair.members]
        self._with_loads = Readers(outputs, WithLoadsOfRest(pair))
        super().__init__(pair, delivered, self._both[delivered])

    def _errors(self, compared: Compared, reach: int) -> Errors:
        firsts, seconds = (readers.read(state) for readers, state in zip(self._both, compared.states))
        with_rests = self._both[0].read(compared.with_rest)
        with_loads = self._with_loads.read(compared.states[1])
        bests = [
            second + (with_rest - first) for first, second, with_rest in zip(firsts, with_loads, with_rests)
        ]
        state, of_model = compared.states[self.delivered], compared.responses[self.delivered].errors
        count = sum(reader.compared(each).shape[1] for reader, each in zip(self.readers.each, firsts))
        share, errors, of_reduction, floors = OF_SUGGESTION * (count > MOST_ADJOINTS), [], [], []
        for reader, *readings in zip(self.readers.each, firsts, seconds, bests):
            (first, second, best) = map(reader.compared, readings)
            typical = reader.typical_size(state)
            floors.append(np.broadcast_to(reader.output.floor_at(typical), best.shape))
            d, scales = abs(second - first), np.maximum(abs(best), floors[-1])
            rest, suggested = abs(best - second), self.pair.mean_further * d
            around = np.maximum(d, typical * _around(quotients(d, typical), reach))
            of_rest = rest - (1 - OF_REST) * np.minimum(rest, suggested)
            of_best = np.max([of_rest, share * suggested, OF_CHANGE * around], axis=0)
            of_degree = 0 if self.delivered else abs(best - first)
            reduction = of_model[:, None] * reader.sensitivity(state, typical)
            squares = of_degree**2 + of_best**2 + reader.local_errors(state) ** 2 + reduction**2
            errors.append(relative(np.sqrt(squares), scales))
            of_reduction.append(relative(reduction, scales))
        error, worst_reduction = (np.hstack(each).max(axis=1) for each in (errors, of_reduction))
        return bests if self.delivered else firsts, errors, error, worst_reduction, floors


def in_pieces(values: np.ndarray) -> list[np.ndarray]:
    return np.array_split(values, len(values) // AT_ONCE + 1)


def _around(changes: np.ndarray, reach: int) -> np.ndarray:
    """Return a high quantile of each column, among the rows within a reach of each."""
    windows = sliding_window_view(np.pad(changes, ((reach, reach), (0, 0)), "reflect"), 2 * reach + 1, axis=0)
    return np.quantile(windows[..., :: reach // LOOKED_AT + 1], QUANTILE, axis=2)

"""The peaks and the dips of a band's outputs, between its frequencies too."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.reduction.band_errors import BandErrors, in_pieces
from hdg_helmholtz.reduction.members import State
from hdg_helmholtz.reduction.model import ReducedModel
from hdg_helmholtz.reduction.readers import Reader, Readers
from hdg_helmholtz.timing import stage

GRID = 600  # The curves are looked at in so many equal steps, or half as many ratios where those are finer.
ZOOM = 20  # Around each extremum they are looked at again, in steps that are so many times smaller.
LEAST_SIZE = 1e-100  # It stands in for zero, which has no logarithm.
SHARP = 3  # A resonance that is narrower than so many of those steps gets points of its own.
LADDER, NARROWEST = 2.0, 1e-9  # Their distances from it grow by the first, from its width or from the second.
NEWTON_STEPS, DIFFERENCE = 4, 1e-6  # For its frequency, with this relative step in the derivative.


@dataclass(frozen=True)
class Extremum:
    """A largest or a least magnitude of one of an output's compared numbers.

    Attributes:
        at, reading, error: Its frequency, the output's reading there, and the number's relative error.
        floor: The one that the error refers to.
    """

    output: int
    number: int
    is_largest: bool
    at: float
    reading: np.ndarray
    error: float
    floor: float


def extrema(errors: BandErrors, outputs: Sequence[int], tol: float) -> list[Extremum]:
    """Return those of some outputs, if they stand out by more than the tolerance. Collective."""
    if not outputs:
        return []
    readers, found = errors.readers, []
    with stage("peaks"):
        grid = _grid(readers.members.model)
        states = _states(readers, grid)
        for output in outputs:
            reader = readers.each[output]
            floors = np.concatenate([reader.output.floor_at(reader.typical_size(state)) for state in states])
            curves, floors = np.broadcast_arrays(_sizes(reader, states), floors)
            for number, curve in enumerate(curves.T):
                turns = turning_points(grid, curve, tol, tol * floors[:, number])
                found += [
                    (output, number, is_largest, at, np.diff(grid[i - 1 : i + 2]).min())
                    for is_largest, i, at in turns
                ]
        if not (found := readers.members.model.comm.bcast(found)):
            return []
        places = _closer(readers, found)
        values, rows = np.unique(places, return_inverse=True)
        there = errors.at(values, with_neighbours=False)
    return [
        Extremum(
            output,
            number,
            is_largest,
            at,
            there.readings[output][row],
            there.errors[output][row, number],
            there.floors[output][row, number],
        )
        for (output, number, is_largest, *_), at, row in zip(found, places, rows)
    ]


def turning_points(
    x: np.ndarray, sizes: np.ndarray, least_share: float, noise: np.ndarray | float = 0
) -> Iterator[tuple[bool, int, float]]:
    """Yield whether each is a peak, the nearest sample, and where it lies."""
    for sign, i in _turns(np.log(sizes + noise + LEAST_SIZE).tolist(), least_share):
        yield sign == 1, i, _vertex(x[i - 1 : i + 2], sizes[i - 1 : i + 2], sign == 1, reach=1)


def _vertex(x: np.ndarray, sizes: np.ndarray, is_peak: bool, reach: float) -> float:
    """Return where three samples put an extremum, within so many times their distances from the middle one.

    Near a zero of a response its square is a parabola, and near a pole the inverse of that is.
    """
    before, after = steps = x[::2] - x[1]
    slopes = (((sizes[::2] + LEAST_SIZE) / (sizes[1] + LEAST_SIZE)) ** (-2 if is_peak else 2) - 1) / steps
    curvature = (slopes[1] - slopes[0]) / (after - before)
    shift = (before - slopes[0] / curvature) / 2 if curvature > 0 else 0
    return float(x[1] + np.clip(shift, reach * before, reach * after))


def _closer(readers: Readers, found: list[tuple]) -> list[float]:
    """Place the extrema once more, from samples that lie much closer to each than the grid's."""
    low, high = readers.members.model.band.values[[0, -1]]
    triples = np.array(
        [np.clip(at, low + step, high - step) + step / ZOOM * np.arange(-1, 2) for *_, at, step in found]
    )
    values, rows = np.unique(triples, return_inverse=True)
    states = _states(readers, values)
    sizes = {output: _sizes(readers.each[output], states) for output in sorted({each[0] for each in found})}
    return readers.members.model.comm.bcast(
        [
            _vertex(x, sizes[output][own, number], is_largest, ZOOM)
            for (output, number, is_largest, *_), x, own in zip(found, triples, rows.reshape(triples.shape))
        ]
    )


def _states(readers: Readers, values: np.ndarray) -> list[State]:
    members = readers.members
    return [members.state(members.model.solve(piece, companions=False)) for piece in in_pieces(values)]


def _sizes(reader: Reader, states: list[State]) -> np.ndarray:
    return abs(np.vstack([reader.compared(reader.read(state)) for state in states]))


def _turns(curve: list[float], least: float) -> Iterator[tuple[int, int]]:
    """Yield +1 or -1 and the place of each top or bottom, from which the curve goes so far on both sides."""
    direction = top = bottom = 0
    for i, value in enumerate(curve):
        top, bottom = i if value > curve[top] else top, i if value < curve[bottom] else bottom
        if direction >= 0 and value < curve[top] - least:
            if direction:
                yield 1, top
            direction, bottom = -1, i
        elif direction <= 0 and value > curve[bottom] + least:
            if direction:
                yield -1, bottom
            direction, top = 1, i


def _grid(model: ReducedModel) -> np.ndarray:
    low, high = model.band.values[[0, -1]]
    step, ratio = (high - low) / GRID, (high / low) ** (2 / GRID)
    linear, geometric = np.linspace(low, high, GRID + 1), np.geomspace(low, high, GRID // 2 + 1)
    finer = geometric[geometric * (ratio - 1) < step]
    parts = [linear[:1], finer, linear[linear > finer.max(initial=0) + step / 2]]
    with parallel.together(model.comm):
        poles = list(_sharp_poles(model, SHARP * step))
    for pole in poles:
        width = max(abs(pole.imag) / LADDER, NARROWEST * pole.real)
        away = width * LADDER ** np.arange(np.log(LADDER * SHARP * step / width) / np.log(LADDER))
        parts += [pole.real - away, pole.real + away]
    grid = np.unique(np.concatenate(parts))
    grid = grid[(low <= grid) & (grid <= high)]
    return model.comm.bcast(grid[np.append(True, np.diff(grid) > NARROWEST / LADDER * grid[1:])])


def _sharp_poles(model: ReducedModel, widest: float) -> Iterator[complex]:
    """Yield the complex frequencies of the model's resonances that are narrower than a width.

    Such modes hardly feel what absorbs, so the operator at the centre of the band places them well enough for
    Newton's method to start from.
    """
    (low, high), centre, matrices = model.band.values[[0, -1]], model.band.centre, model.basis.matrices

    def linearized(value: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the operator, and minus its derivative by the square of the frequency."""
        nearby = value * (1 + (DIFFERENCE if value < centre else -DIFFERENCE))
        here, there = model.terms.factors(np.array([value, nearby]))
        slopes = (there - here) / (value**2 - nearby**2)
        return np.tensordot(here, matrices, 1), np.tensordot(slopes, matrices, 1)

    if not len(model.basis):
        return
    groups = len(model.terms.media)
    mass = matrices[groups : 2 * groups].sum(axis=0) / centre**2
    inverse_shifts = np.linalg.eigvals(np.linalg.solve(linearized(centre)[0], mass))
    for pole in np.sqrt(centre**2 + 1 / inverse_shifts[inverse_shifts != 0]):
        shape = np.cos(np.arange(len(mass)) ** 2.0)
        for _ in range(NEWTON_STEPS):
            if not (low < pole.real < high and abs(pole.imag) < widest):
                break
            A, slope = linearized(pole.real * (1 + NARROWEST))
            shape = np.linalg.solve(A, slope @ shape)
            shape /= np.linalg.norm(shape)
            pole = np.sqrt((pole.real * (1 + NARROWEST)) ** 2 + (shape @ A @ shape) / (shape @ slope @ shape))
        else:
            yield complex(pole)

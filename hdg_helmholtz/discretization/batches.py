"""Cells in batches that fit the cache, where cells of one shape, medium and degree share one matrix."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.kernels import Kernel
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.model.materials import Materials

# The numbers that are handled at once, so that they stay in the cache: of real matrices, of complex ones with
# a copy, and of vectors with their temporaries.
ENTRIES, COMPLEX_ENTRIES, VECTOR_ENTRIES = 2**20, 2**17, 2**16
FOR_QUADRATURE = 2  # Cells that need quadrature have larger temporaries, so their batches are this much less.
MOST_SHAPES = 2048  # In a batch, so that the threads have several to share.
SHAPE_BITS = 40  # Cells have the same shape if their edges agree to so many bits, which is 12 digits.
MIXING = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # The multipliers of the SplitMix64 generator.
MIXING_SHIFT = np.uint64(29)


@dataclass(eq=False)
class Batch:
    """Some shapes of one degree, and the cells that have them.

    Attributes:
        shapes: One cell of each shape.
        copies: How many cells have each shape, in increasing order.
        members: Those cells, shape after shape.
    """

    degree: int
    shapes: np.ndarray
    copies: np.ndarray
    members: np.ndarray

    def runs(self, most: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield slices of the shapes with their (shapes, copies) cells, in pieces of about `most` cells."""
        starts = [0, *np.flatnonzero(np.diff(self.copies)) + 1]
        done = 0
        for start, stop in zip(starts, [*starts[1:], len(self.shapes)]):
            cells = self.members[done : done + (stop - start) * self.copies[start]].reshape(stop - start, -1)
            done += cells.size
            width = max(1, most // len(cells))
            for first in range(0, cells.shape[1], width):
                yield slice(start, stop), cells[:, first : first + width]


def batches(
    materials: Materials,
    degrees: Degrees,
    kernels: Mapping[int, Kernel],
    size: Callable[[Kernel], int],
) -> list[Batch]:
    """Share this rank's cells among batches.

    Args:
        kernels: One for each degree.
        size: Gives the rows of the largest matrix that is formed of a kernel.
    """
    cells = materials.domain.cells
    path = cells.curved + 2 * materials.varies  # Each of the four takes another path in the kernel.
    alone = (path > 0) | kernels[degrees.highest].integrands.uses_position
    # This is the same for the degrees of a solve and for those of its verification.
    kind = np.where(alone, ~np.arange(cells.count), materials.medium) * len(degrees.present)
    kind += np.searchsorted(degrees.present, degrees.of_cells)
    if (key := ("shapes", hash(kind.tobytes()))) not in materials.domain.cache:
        materials.domain.cache[key] = _classes(_fingerprints(cells, kind))
    shapes, copies, members = materials.domain.cache[key]

    result: list[Batch] = []
    for degree, of_degree in degrees.groups():
        for value in np.unique(path[of_degree]):
            own = of_degree & (path == value)
            most = _batch_size(size(kernels[degree]) ** 2 * (FOR_QUADRATURE if value else 1))
            whole = Batch(degree, shapes[own[shapes]], copies[own[shapes]], members[own[members]])
            result += _pieces(whole, most)
    return result


def in_batches(cells: Cells, where: np.ndarray, kernel: Kernel) -> Iterator[np.ndarray]:
    """Yield the cells of a mask a few at a time, curved ones apart, for a kernel that treats each alone."""
    size = _batch_size(math.prod(kernel.shape))
    for index in np.flatnonzero(where & ~cells.curved), np.flatnonzero(where & cells.curved):
        for start in range(0, len(index), size):
            yield index[start : start + size]


def _batch_size(entries: int) -> int:
    return int(np.clip(ENTRIES // entries, 2, MOST_SHAPES))


def _pieces(whole: Batch, most: int) -> Iterator[Batch]:
    """Split a batch into those of at most so many shapes."""
    ends = np.concatenate([[0], np.cumsum(whole.copies)])
    for start in range(0, len(whole.shapes), most):
        own = slice(start, min(start + most, len(whole.shapes)))
        members = whole.members[ends[own.start] : ends[own.stop]]
        yield Batch(whole.degree, whole.shapes[own], whole.copies[own], members)


def _fingerprints(cells: Cells, kind: np.ndarray) -> np.ndarray:
    """Return a 64-bit hash of each cell's edges and of a number."""
    edges = (cells.vertices[:, 1:] - cells.vertices[:, :1]).reshape(cells.count, cells.dim**2)
    measures = [*(edges.T / cells.diameters), np.log(cells.diameters)]
    words = [np.rint(measure * 2.0**SHAPE_BITS).astype(np.int64) for measure in measures]
    hashes = np.zeros(cells.count, dtype=np.uint64)
    for word in (*words, kind.astype(np.int64)):
        hashes += word.view(np.uint64)
        for multiplier in MIXING:
            hashes ^= hashes >> MIXING_SHIFT
            hashes *= np.uint64(multiplier)
    return hashes


def _classes(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group cells by their hashes, and return the three arrays of one `Batch` that holds them all."""
    _, first, inverse, copies = np.unique(hashes, return_index=True, return_inverse=True, return_counts=True)
    rank = copies * np.int64(len(hashes)) + first
    order = np.argsort(rank)
    return first[order], copies[order], np.argsort(rank[inverse], kind="stable")

"""Cells in batches that fit the cache, where cells of the same shape and medium share one matrix."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.kernels import Kernel, real_product
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.model.materials import Materials

# The numbers that are handled at once, so that they stay in the cache: of real matrices, of complex ones with
# a copy, and of vectors with their temporaries.
ENTRIES, COMPLEX_ENTRIES, VECTOR_ENTRIES = 2**19, 2**17, 2**16
SHAPE_BITS = 40  # Cells have the same shape if their edges agree to so many bits, which is 12 digits.
MIXING = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # The multipliers of the SplitMix64 generator.
MIXING_SHIFT = np.uint64(29)


@dataclass(eq=False)
class Batch:
    """Some shapes and the cells that have them.

    Attributes:
        shapes: One cell of each shape.
        copies: How many cells have each shape, in increasing order.
        members: Those cells, shape after shape.
    """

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

    def apply(self, matrices: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        """Set out[cell] to the product of the cell's matrix with vectors[cell]."""
        for shapes, cells in self.runs(VECTOR_ENTRIES // max(matrices.shape[1:])):
            out[cells] = real_product(matrices[shapes], vectors[cells].transpose(0, 2, 1)).transpose(0, 2, 1)


def batches(materials: Materials, kernel: Kernel, layers_only: bool = False) -> list[Batch]:
    """Share this rank's cells, or only those in a PML, among batches."""
    cells = materials.domain.cells
    kind = cells.curved + 2 * materials.varies  # Each of the four kinds takes another path in the kernel.
    alone = (kind > 0) | kernel.integrands.uses_position
    key = "shapes", hash(materials.medium.tobytes()), hash(alone.tobytes())
    if key not in materials.domain.cache:
        materials.domain.cache[key] = _classes(_fingerprints(materials, alone))
    shapes, copies, members = materials.domain.cache[key]

    if layers_only:  # No cell of a layer shares its matrix.
        kept = materials.absorbing[shapes]
        shapes, copies, members = shapes[kept], copies[kept], members[materials.absorbing[members]]

    size, result = _batch_size(kernel), []
    for value in np.unique(kind[shapes]):
        chosen = kind[shapes] == value
        own_shapes, own_copies, own_members = shapes[chosen], copies[chosen], members[kind[members] == value]
        ends = np.concatenate([[0], np.cumsum(own_copies)])
        for start in range(0, len(own_shapes), size):
            stop = min(start + size, len(own_shapes))
            result.append(
                Batch(own_shapes[start:stop], own_copies[start:stop], own_members[ends[start] : ends[stop]])
            )
    return result


def in_batches(cells: Cells, where: np.ndarray, kernel: Kernel) -> Iterator[np.ndarray]:
    """Yield the cells of a mask a few at a time, curved ones apart, for a kernel that treats each alone."""
    size = _batch_size(kernel)
    for index in np.flatnonzero(where & ~cells.curved), np.flatnonzero(where & cells.curved):
        for start in range(0, len(index), size):
            yield index[start : start + size]


def _batch_size(kernel: Kernel) -> int:
    return max(2, ENTRIES // math.prod(kernel.shape))


def _fingerprints(materials: Materials, alone: np.ndarray) -> np.ndarray:
    """Return a 64-bit hash of each cell's medium and edges. Cells that are `alone` get one of their own."""
    cells = materials.domain.cells
    edges = (cells.vertices[:, 1:] - cells.vertices[:, :1]).reshape(cells.count, cells.dim**2)
    measures = [*(edges.T / cells.diameters), np.log(cells.diameters)]
    words = [np.rint(measure * 2.0**SHAPE_BITS).astype(np.int64) for measure in measures]
    hashes = np.zeros(cells.count, dtype=np.uint64)
    for word in (*words, np.where(alone, ~np.arange(cells.count), materials.medium).astype(np.int64)):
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

"""Eliminating the flux q from the matrices of a batch of cells.

    | qq  qr | | q    |
    | rq  rr | | rest |

The block qq is a mass matrix. On a straight cell in a uniform medium it is a dim x dim matrix times the
identity. Then q is eliminated in the reference tensors, and no matrix with q in it is ever formed.
"""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz.discretization.blocks import Blocks, real_product

type Selection = slice | np.ndarray  # Some of a batch's cells.


@dataclass(frozen=True, eq=False)
class Flux:
    """What it takes to find q again, for some of the cells. Vectors are (cells, rows, count).

    Attributes:
        inverse: -qq^-1. Unless that is a plain mass, it is given by its (cells, blocks, size, size) diagonal
            blocks, of which equal ones are kept once.
    """

    qr: Blocks
    rq: Blocks
    inverse: Blocks | np.ndarray

    def __call__(self, rest: np.ndarray, cells: Selection) -> np.ndarray:
        """Return q for some values of the rest."""
        return self._inverted(_applied(self.qr, rest, cells), cells)

    def passed_on(self, loads: np.ndarray, cells: Selection) -> np.ndarray:
        """Return the loads on the rest that act as these loads on the rows of q do."""
        return _applied(self.rq, self._inverted(loads, cells), cells)

    def _inverted(self, rows: np.ndarray, cells: Selection) -> np.ndarray:
        if isinstance(self.inverse, Blocks):
            return _applied(self.inverse, rows, cells)
        return _blockwise(self.inverse[cells], rows)


def without_flux(A: Blocks, q: slice, dim: int) -> tuple[np.ndarray, Flux]:
    """Return the matrices rr - rq qq^-1 qr, and the map from the rest to q.

    Args:
        q: The first rows and columns, which are those of q.
    """
    rest = slice(q.stop, None)
    qq, qr, rq, rr = (A.part(rows, columns) for rows in (q, rest) for columns in (q, rest))
    if qr.constant and rq.constant and _is_plain_mass(qq):
        plain, q_from_rest = _negative_inverse(qq, dim), Blocks(qr.shape)
        q_from_rest.add_product(plain, qr)
        rr.add_product(rq, q_from_rest)
        return rr.matrices(), Flux(qr, rq, plain)
    inverse = -np.linalg.inv(np.stack([each.matrices() for each in _diagonal_blocks(qq, dim)], axis=1))
    right = qr.matrices()
    rq, left = (qr.transposed(), right.mT) if rq.has_weights_of(qr.transposed()) else (rq, rq.matrices())
    return rr.matrices() + real_product(left, _blockwise(inverse, right)), Flux(qr, rq, inverse)


def _is_plain_mass(qq: Blocks) -> bool:
    """Tell whether each block is a multiple of the identity, as the basis is orthonormal."""
    pairings = [each for block in qq.terms.values() for (each,) in block]
    return qq.constant and all(
        (rule.facet, test.derivative, trial.derivative) == (None, None, None)
        for rule, test, trial in pairings
    )


def _negative_inverse(qq: Blocks, dim: int) -> Blocks:
    """Return -qq^-1 for a plain mass matrix. Its terms have the pairing of qq, which is the identity."""
    size, inverse = qq.shape[1] // dim, Blocks(qq.shape)
    weights = {place: sum(block.values()) for place, block in qq.terms.items()}
    small = np.zeros((qq.shape[0], dim, dim), dtype=np.result_type(float, *weights.values()))
    for (row, column), each in weights.items():
        small[:, row // size, column // size, None] = each
    small, (identity, *_) = -np.linalg.inv(small), qq.terms[0, 0]
    for i, j in np.argwhere(small.any(axis=0)).tolist():
        inverse.add(i * size, j * size, identity, small[:, i, j, None])
    return inverse


def _diagonal_blocks(qq: Blocks, dim: int) -> list[Blocks]:
    """Return the block of each component, one if they are equal, or all of qq if it couples them."""
    if any(row != column for row, column in qq.terms):
        return [qq]
    size = qq.shape[1] // dim
    blocks = [qq.part(own, own) for own in (slice(i * size, (i + 1) * size) for i in range(dim))]
    return blocks[:1] if all(each.has_weights_of(blocks[0]) for each in blocks[1:]) else blocks


def _applied(blocks: Blocks, vectors: np.ndarray, cells: Selection) -> np.ndarray:
    return blocks.apply(np.ascontiguousarray(vectors.transpose(1, 0, 2)), cells).transpose(1, 0, 2)


def _blockwise(diagonal: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Multiply (cells, rows, columns) matrices by block-diagonal ones."""
    pieces = matrices.reshape(len(matrices), -1, diagonal.shape[-1], matrices.shape[-1])
    return real_product(diagonal, pieces).reshape(matrices.shape)

"""A real basis that is spread over the ranks, and the operator's terms projected onto it.

The real and the imaginary part of a vector enter apart. The projected operator then keeps the symmetry and
the signs of the true one, so it has no false resonances.

A few more vectors serve only as tests. They are the responses to random loads, so testing a residual with
them samples the response to that residual, which is about the error.
"""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.blocks import real_product
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.reduction.inverse import Inverse
from hdg_helmholtz.reduction.terms import Terms

TESTS = 16  # Their root mean square is then above half of the norm, but once in 200,000 times.
MOST_OVERLAP = 1e-8  # Of a new vector with an old one, if it is not to be made orthogonal once more.
LEAST_NOVELTY = 1e-3  # Of new vectors of size 1: a direction in which they are smaller is left out.


class Basis:
    """It is orthonormal for a norm like that of sqrt(|kappa|) u. All methods are collective, but `combined`.

    Args:
        with_flux: Whether the tests sample the error of the flux too, as the norm of `assess` weights it.

    Attributes:
        matrices, tested: Each term on the basis, as (terms, size, size) and as (terms, tests, size).
    """

    def __init__(self, terms: Terms, inverse: Inverse, with_flux: bool) -> None:
        self.terms, self.comm, vectors = terms, terms.band.comm, terms.vectors
        materials, cells = terms.band.problem.on_mesh.materials, vectors.layout.cells
        measures = volumes(cells) / reference.volume(cells.dim)
        # The traces count as much as u. If they did not count at all, round-off would grow in them unseen.
        self._weights = (materials.beta * measures)[vectors.cell] / 2
        self._weights[vectors.traces] /= cells.dim * (cells.dim + 1)

        rng = np.random.default_rng([TESTS, self.comm.rank])

        def noise(weights: np.ndarray, count: int) -> np.ndarray:
            """Return random numbers, whose products with coefficients have their weighted norm in all."""
            numbers = rng.standard_normal((len(weights), count, 2 * TESTS)).view(complex)
            return np.sqrt(weights / (2 * TESTS))[:, None, None] * numbers

        loads = np.zeros((vectors.size, TESTS), dtype=complex)
        of_u, of_q = materials.beta * measures, abs(materials.density) * measures * ~materials.absorbing
        for run in vectors.runs:
            u, traces = run.of(loads)
            if with_flux:
                passed_on = run.matrices.flux.passed_on(
                    noise(of_q[run.cells], cells.dim * run.size), run.shapes
                )
                u[:], traces[:] = np.split(passed_on, [run.size], axis=1)
            u += noise(of_u[run.cells], run.size)
        self._tests = inverse(loads).view(float).T.copy()
        self._rows = np.zeros((0, vectors.size))
        count = terms.factors(terms.band.values[:1]).shape[1]
        self.matrices, self.tested = np.zeros((count, 0, 0), complex), np.zeros((count, TESTS, 0), complex)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def rows(self) -> np.ndarray:
        """The (size, entries) vectors. They move in memory as the basis grows, so keep no view of them."""
        return self._rows

    def combined(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the block of vectors that have these (count, size) coefficients."""
        return real_product(self._rows.T, coefficients.T.astype(complex))

    def tests_of(self, block: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return this rank's share in the (tests, count) products with a block, given on some entries."""
        parts = real_product(self._tests[:, rows], block)
        return parts[::2] + 1j * parts[1::2]

    def forget_tests(self) -> None:
        """Free their memory, when the basis grows no more."""
        del self._tests

    def extend(self, block: np.ndarray) -> int:
        """Add what is new in a block of complex vectors, and return how many real vectors that gave."""
        new = self._orthonormal(block.view(float))
        old, count = len(self), new.shape[1]
        if count == 0:
            return 0
        self._rows.resize((old + count, len(new)), refcheck=False)  # In place, since a copy may not fit.
        self._rows[old:] = new.T
        shares = [
            np.vstack([self.tests_of(product, rows), real_product(self._rows[:, rows], product)])
            for rows, product in self.terms.applied(new)
        ]
        tested, columns = np.split(parallel.total(self.comm, np.array(shares)), [TESTS], axis=1)
        self.tested = np.concatenate([self.tested, tested], axis=2)
        self.matrices = np.concatenate(
            [np.concatenate([self.matrices, columns[:, :old].mT], axis=1), columns], axis=2
        )
        return count

    def _orthonormal(self, parts: np.ndarray) -> np.ndarray:
        """Make the real and imaginary parts of some vectors orthonormal, to the basis and to each other."""
        parts -= self._rows.T @ self._inner(self._rows, parts)
        gram = self._inner(parts.T, parts)
        scales = np.repeat(quotients(1, np.sqrt(gram.diagonal().reshape(-1, 2).sum(axis=1))), 2)
        squares, directions = self.comm.bcast(np.linalg.eigh(gram * np.outer(scales, scales)))
        kept = squares > LEAST_NOVELTY**2
        new = parts @ (scales[:, None] * directions[:, kept] / np.sqrt(squares[kept]))
        # What cancelled above has magnified the round-off.
        if np.abs(overlaps := self._inner(self._rows, new)).max(initial=0) > MOST_OVERLAP:
            new -= self._rows.T @ overlaps
        return new

    def _inner(self, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        return parallel.total(self.comm, rows @ (self._weights[:, None] * block))

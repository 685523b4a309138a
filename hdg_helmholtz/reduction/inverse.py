"""The factored operator, applied to blocks of vectors that hold loads on u and on the traces."""

import numpy as np
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.blocks import real_product
from hdg_helmholtz.discretization.operator import FactoredOperator
from hdg_helmholtz.reduction.vectors import CellVectors


class Inverse:
    """It is as accurate as the factors are. All is collective. Call `destroy` to free it."""

    def __init__(self, operator: FactoredOperator, vectors: CellVectors) -> None:
        self._linear, self._vectors, system = operator.linear, vectors, operator.system
        self._scale, batches = system.scale, {run.matrices for run in vectors.runs}
        with parallel.together(system.comm):
            self._of_u = {
                each: np.linalg.inv(each.S[:, :n, :n]) for each in batches for n in each.mass.shape[1:2]
            }

        # Dirichlet facets have no unknowns, so their entries stay zero.
        side, place = np.divmod(vectors.trace_places, vectors.layout.size)
        free = np.flatnonzero(~system.dirichlet.ravel()[side])
        numbers = (vectors.layout.first_numbers().ravel()[side] + place)[free]
        self._shared = system.matrix.createVecRight()
        self._own = PETSc.Vec().createSeq(len(side), comm=PETSc.COMM_SELF)
        sets = [
            PETSc.IS().createGeneral(each.astype(PETSc.IntType), PETSc.COMM_SELF) for each in (numbers, free)
        ]
        self._scatter = PETSc.Scatter().create(self._shared, sets[0], self._own, sets[1])
        for each in sets:
            each.destroy()

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """Turn complex loads into their solutions, in place, and return them."""
        runs, traces = self._vectors.runs, block[self._vectors.traces]
        for run in runs:
            (u, own), n = run.of(block), run.size
            u[:] = real_product(self._of_u[run.matrices][run.shapes], u)
            own -= real_product(run.matrices.S[run.shapes, n:, :n], u)
        unknowns = self._linear.approximate(np.array([self._summed(each) for each in traces.T.copy()]))
        traces[:] = np.array([self._spread(each) for each in unknowns]).T
        for run in runs:
            (u, own), n = run.of(block), run.size
            u -= real_product(
                self._of_u[run.matrices][run.shapes], real_product(run.matrices.S[run.shapes, :n, n:], own)
            )
        return block

    def destroy(self) -> None:
        for each in self._scatter, self._shared, self._own:
            each.destroy()

    def _summed(self, moments: np.ndarray) -> np.ndarray:
        self._own.array[:] = moments
        self._shared.zeroEntries()
        self._scatter.scatter(self._own, self._shared, addv=True, mode="reverse")
        return self._shared.array_r * self._scale

    def _spread(self, unknowns: np.ndarray) -> np.ndarray:
        self._shared.array[:] = unknowns * self._scale
        self._own.zeroEntries()
        self._scatter.scatter(self._shared, self._own)
        return self._own.array_r.copy()

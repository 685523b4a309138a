"""MUMPS through PETSc, refined to full accuracy and checked against the true residual."""

import itertools
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError, SolverError, warn
from hdg_helmholtz.timing import stage

logger = logging.getLogger("hdg_helmholtz")

# Backward errors |b - A x| / (|x| + |b|), for a matrix scaled to size 1.
AIM, ACCEPTED = 2e-15, 1e-11
LARGEST_RESIDUAL = 1e-7  # Of |b|. A solution so large that it leaves more belongs to a singular system.
SINGLE_STEPS = 12  # Beyond so many, a factorization in double precision is cheaper.
SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
OUT_OF_MEMORY = {-5, -7, -13, -19}
SMALLER = "Use fewer cells, a lower degree or more nodes, or put the factors on disk with out_of_core."
SINGULAR = (
    "The system is singular: this is a resonance of a closed, lossless cavity. Add absorption or loss, "
    "or move the frequency."
)

_prefixes = (f"hdg_helmholtz_{number}_" for number in itertools.count())


def wants_own_solver(options: Mapping[str, Any]) -> bool:
    """Whether the options ask for something else than MUMPS's LDL^T."""
    chosen = options.get("pc_type", "cholesky"), options.get("pc_factor_mat_solver_type", "mumps")
    return chosen != ("cholesky", "mumps")


class LinearSolver:
    """Solves with a matrix whose values may change; its ordering and analysis are kept. Collective.

    Args:
        defaults: Our PETSc options.
        options: The user's, which win.
        single: Whether to try a factorization in single precision first.
    """

    def __init__(
        self, matrix: PETSc.Mat, defaults: dict[str, Any], options: Mapping[str, Any], single: bool
    ) -> None:
        self.matrix, self.comm, self.options = matrix, matrix.comm.tompi4py(), dict(options)
        self.defaults = (
            defaults
            | {
                "ksp_type": "fgmres",  # Plain GMRES reports a residual that a single-precision factor does not reach.
                "ksp_max_it": 10_000 if wants_own_solver(options) else SINGLE_STEPS,
                "pc_type": "cholesky" if matrix.type.endswith("sbaij") else "lu",
                "pc_factor_mat_solver_type": "mumps",
                "mat_mumps_icntl_14": 30,
                "mat_mumps_icntl_20": 0,  # Distributed right-hand sides can crash MUMPS.
            }
        )
        if single and not wants_own_solver(options) and not {"ksp_type", "pc_precision"} & options.keys():
            self.defaults["pc_precision"] = "single"
        self.ksp: PETSc.KSP | None = None
        self._x, self._b = matrix.createVecs()
        self._residual = self._b.duplicate()

    @property
    def _single(self) -> bool:
        return "pc_precision" in self.defaults

    def factor(self) -> None:
        """Factor the matrix's present values."""
        for retries_left in 2, 1, 0:
            with stage("factor"):
                code = self._try_to_factor()
            if code == 0:
                return
            limited = "mat_mumps_icntl_23" in self.defaults | self.options
            if code in SHORT_OF_WORKSPACE and retries_left and not limited:
                margin = int(self.options.pop("mat_mumps_icntl_14", self.defaults["mat_mumps_icntl_14"]))
                logger.info("MUMPS ran short of workspace; trying again with more")
                self._restart(mat_mumps_icntl_14=max(100, 4 * margin))
            elif code in SHORT_OF_WORKSPACE | OUT_OF_MEMORY:
                raise SolverError(f"MUMPS ran out of memory or workspace (its error {code}). {SMALLER}")
            elif code == -90:
                raise SolverError(
                    "MUMPS could not write its factors. Check the out-of-core folder and its disk."
                )
            elif self._single and retries_left:
                self._restart(pc_precision=None)
            else:
                raise SolverError(
                    SINGULAR if code in (-6, -10, 1) else f"MUMPS failed with its error {code}."
                )

    def _try_to_factor(self) -> int:
        """MUMPS's error code, 1 for another factorization's failure, or 0."""
        with self._options() as prefix:
            if self.ksp is None:
                self.ksp = PETSc.KSP().create(self.matrix.comm)
                self.ksp.setOptionsPrefix(prefix)
                self.ksp.setOperators(self.matrix)
                self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.pc.setUpOnBlocks()
        if not self.comm.allreduce(abs(self.ksp.pc.getFailedReason())):
            return 0
        by_mumps = self.ksp.pc.type in ("cholesky", "lu") and self.ksp.pc.getFactorSolverType() == "mumps"
        return (self.ksp.pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else 0) or 1

    @contextmanager
    def _options(self) -> Iterator[str]:
        """Put the options into PETSc's database, which is global and small, for as long as they are read."""
        fresh = self.ksp is None
        prefix = next(_prefixes) if self.ksp is None else self.ksp.getOptionsPrefix()
        database, options = PETSc.Options(prefix), self.defaults | self.options
        for name, value in options.items():
            database[name] = value
        try:
            yield prefix
            if fresh and (unused := [name for name in self.options if not database.used(name)]):
                warn(f"PETSc did not use the options {', '.join(unused)}. Check their spelling.")
        except PETSc.Error as error:
            if self.options:
                raise InputError(f"PETSc cannot work with petsc_options={self.options}:\n{error}") from None
            raise SolverError(f"PETSc failed. If memory ran out: {SMALLER}\n{error}") from None
        finally:
            for name in options:
                del database[name]

    def _restart(self, **changes: Any) -> None:
        self.defaults = {
            name: value for name, value in (self.defaults | changes).items() if value is not None
        }
        if self.ksp is not None:
            self.ksp.destroy()
        self.ksp = None

    def approximate(self, b: np.ndarray) -> np.ndarray:
        """The factors applied to all (columns, entries) right-hand sides in one pass."""
        assert self.ksp is not None
        if wants_own_solver(self.options) and self.ksp.pc.type not in ("lu", "cholesky"):
            return np.zeros_like(b)
        with stage("substitute"):
            x, size = np.empty_like(b), (self.matrix.sizes[0], (PETSc.DECIDE, len(b)))
            B, X = (PETSc.Mat().createDense(size, array=array, comm=self.matrix.comm) for array in (b, x))
            self.ksp.pc.matApply(B, X)
            B.destroy(), X.destroy()
        return x

    def refined(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The solution to full accuracy, from an approximation."""
        with stage("substitute"):
            self._b.array[:], self._x.array[:] = b, np.nan_to_num(x, posinf=0, neginf=0)
            residual, size, load = self._norms()
            if not residual <= 10 * AIM * size:
                assert self.ksp is not None
                self.ksp.setInitialGuessNonzero(self.ksp.type != "preonly")
                if not {"ksp_rtol", "ksp_atol"} & self.options.keys():
                    self.ksp.setTolerances(rtol=0 if size > load else 1e-13, atol=AIM * size)
                with self._options():
                    self.ksp.solve(self._b, self._x)
                residual, size, load = self._norms()
        if self._single and not residual <= 50 * AIM * size:
            logger.info("Single precision did not suffice; factoring in double precision")
            self._restart(pc_precision=None)
            self.factor()
            return self.refined(b, self.approximate(b[None])[0])
        allowed = min(ACCEPTED * size, LARGEST_RESIDUAL * load)
        if not residual <= max(allowed, 10 * float(self.options.get("ksp_rtol", 0)) * load):
            advice = f"Check petsc_options, or leave them out. Or: {SINGULAR}" if self.options else SINGULAR
            raise SolverError(f"The solve left a relative residual of {residual / load:.1e}. {advice}")
        return self._x.array_r.copy()

    def _norms(self) -> tuple[float, float, float]:
        """|b - A x|, |x| + |b| and |b|."""
        self.matrix.mult(self._x, self._residual)
        self._residual.axpy(-1, self._b)
        load = self._b.norm()
        return self._residual.norm(), self._x.norm() + load, load

    def norm(self, entries: np.ndarray) -> float:
        return float(np.sqrt(parallel.total(self.comm, np.vdot(entries, entries).real)))

    def destroy(self) -> None:
        self._restart()
        for vector in self._x, self._b, self._residual:
            vector.destroy()

"""MUMPS through PETSc, refined to full accuracy and checked against the true residual."""

import itertools
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.memory import return_freed_memory
from hdg_helmholtz.discretization.mumps_build import AMF, AUTOMATIC, METIS, abandon, build, options_set
from hdg_helmholtz.exceptions import InputError, SolverError, warn
from hdg_helmholtz.timing import stage

logger = logging.getLogger("hdg_helmholtz")

# Backward errors |b - A x| / (|x| + |b|), for a matrix scaled to size 1. The first is about round-off.
BEST_BACKWARD_ERROR = 2e-15  # The Krylov method aims at this.
GOOD_BACKWARD_ERROR = 10 * BEST_BACKWARD_ERROR  # A solution within this is not refined.
ROUGH_BACKWARD_ERROR = 50 * BEST_BACKWARD_ERROR  # Shortcuts that do not reach this are given up.
WORST_BACKWARD_ERROR = 1e-11  # Beyond this, a solve has failed.
RESIDUAL_FROM_ZERO = 1e-13  # Of |b|: the aim of an iteration that has no first guess to tell it |x|.
RTOL_SLACK = 10  # The true residual may be so many times the `ksp_rtol` that a user has set.
LEAST_GAIN = 10  # Plain refinement gives way to the Krylov method once a step gains less than this factor.
ROUGH_STEPS = 16  # Beyond so many Krylov steps, an exact factorization is cheaper.
OWN_SOLVER_STEPS = 10_000  # PETSc's own default, for a user's iterative method.
FEW_COLUMNS = 2  # PETSc sets up its scatters anew for each block, which so few columns do not repay.
# The workspace that MUMPS adds to its estimate, in percent: at first, at least on a retry, and their ratio.
FIRST_MARGIN, RETRY_MARGIN, MARGIN_FACTOR = 30, 100, 4
RETRIES = 3

# Shortcuts for a first factorization. Refinement makes up for them, or else careful factors do.
UNPIVOTED = {"mat_mumps_cntl_1": 0}
# Block low-rank compression to about the accuracy of single precision.
ROUGH = {"mat_mumps_icntl_35": 2, "mat_mumps_icntl_36": 1, "mat_mumps_cntl_7": 1e-6}
SINGLE_PRECISION = {"pc_precision": "single"}
ROUGH_ON_DISK = {"mat_mumps_icntl_35": 3}  # Compressed factors would stay in memory; these are written.
ROUGH_FROM = {2: 3e5, 3: 2e4}  # Unknowns. The benchmark solves smaller systems sooner in double precision.

# Values of MUMPS's INFOG(1), from its manual, and one of ours for the failure of another package.
SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
OUT_OF_MEMORY = {-5, -7, -13, -19}
CANNOT_WRITE = -90
NOT_BY_MUMPS = 1
ZERO_PIVOT = {-6, -10, NOT_BY_MUMPS}

SMALLER = "Use fewer cells, a lower degree or more nodes, or put the factors on disk with out_of_core."
SINGULAR = (
    "The system is singular: this is a resonance of a closed, lossless cavity. Add absorption or loss, "
    "or move the frequency. Cells that are a million times longer than thick do the same: split them."
)

_prefixes = (f"hdg_helmholtz_{number}_" for number in itertools.count())


def wants_own_solver(options: Mapping[str, Any]) -> bool:
    """Tell whether the options ask for something else than MUMPS's LDL^T."""
    chosen = options.get("pc_type", "cholesky"), options.get("pc_factor_mat_solver_type", "mumps")
    return chosen != ("cholesky", "mumps")


def ordering(dim: int) -> dict[str, Any]:
    """Return the option for the ordering that is fastest in this dimension."""
    dissection = METIS if build().metis else AUTOMATIC
    return {"mat_mumps_icntl_7": AMF if dim == 2 else dissection}


def shortcuts_for(dim: int, unknowns: float) -> dict[str, Any]:
    """Return the options that make a first, less accurate factorization of such a system faster."""
    if unknowns <= ROUGH_FROM[dim]:
        return UNPIVOTED
    # In 2D, refinement would take as many more steps without pivots as they cost, and could stall.
    shortcuts = ROUGH | UNPIVOTED if dim == 3 else ROUGH
    return shortcuts | SINGLE_PRECISION if build().single_precision else shortcuts


class LinearSolver:
    """Solves with a matrix whose values may change; its ordering and analysis are kept. Collective.

    Args:
        defaults: Our PETSc options.
        options: The user's, which win.
        shortcuts: Options for the first attempt, unless the user has chosen the method.
    """

    def __init__(
        self, matrix: Any, defaults: dict[str, Any], options: Mapping[str, Any], shortcuts: dict[str, Any]
    ) -> None:
        self.matrix, self.comm, self.options = matrix, parallel.lasting(matrix.comm.tompi4py()), dict(options)
        self.defaults = defaults | {
            "ksp_type": "fgmres",  # Plain GMRES reports a residual that rough factors do not reach.
            "ksp_max_it": OWN_SOLVER_STEPS if wants_own_solver(options) else ROUGH_STEPS,
            "pc_type": "cholesky" if matrix.type.endswith("sbaij") else "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_8": 0,  # The matrix is scaled already.
            "mat_mumps_icntl_13": 1,  # ScaLAPACK would factor the last front without its symmetry.
            "mat_mumps_icntl_14": FIRST_MARGIN,
            "mat_mumps_icntl_20": 0,  # Distributed right-hand sides can crash MUMPS.
        }
        user_chose = wants_own_solver(options) or {"ksp_type", "pc_precision"} & options.keys()
        self._shortcuts = {} if user_chose else shortcuts
        self.ksp: Any = None
        self._x, self._b = matrix.createVecs()
        self._residual = self._b.duplicate()

    def factor(self) -> None:
        """Factor the matrix's present values."""
        return_freed_memory()
        for retries_left in range(RETRIES, -1, -1):
            with stage("factor"):
                code = self._try_to_factor()
            if code == 0:
                return
            limited = "mat_mumps_icntl_23" in self.defaults | self.options
            if self._shortcuts and code not in OUT_OF_MEMORY | {CANNOT_WRITE}:
                self._shortcuts = {}
                self._restart()
            elif code in SHORT_OF_WORKSPACE and retries_left and not limited:
                margin = int(self.options.pop("mat_mumps_icntl_14", self.defaults["mat_mumps_icntl_14"]))
                logger.info("MUMPS ran short of workspace; trying again with more")
                self._restart(mat_mumps_icntl_14=max(RETRY_MARGIN, MARGIN_FACTOR * margin))
            elif code in SHORT_OF_WORKSPACE | OUT_OF_MEMORY:
                raise SolverError(f"MUMPS ran out of memory or workspace (its error {code}). {SMALLER}")
            elif code == CANNOT_WRITE:
                raise SolverError(
                    "MUMPS could not write its factors. Check the out-of-core folder and its disk."
                )
            else:
                raise SolverError(SINGULAR if code in ZERO_PIVOT else f"MUMPS failed with its error {code}.")

    def _try_to_factor(self) -> int:
        """Return the code of the factorization's failure, or 0."""
        with self._options() as prefix:
            if self.ksp is None:
                self.ksp = PETSc.KSP().create(self.matrix.comm)
                self.ksp.setOptionsPrefix(prefix)
                self.ksp.setOperators(self.matrix)
                self.ksp.setFromOptions()
            else:
                self.ksp.setOperators(self.matrix)  # Or new values would not be factored here.
            self.ksp.setUp()
            self.ksp.pc.setUpOnBlocks()
        if not self.comm.allreduce(abs(self.ksp.pc.getFailedReason())):
            return 0
        by_mumps = self.ksp.pc.type in ("cholesky", "lu") and self.ksp.pc.getFactorSolverType() == "mumps"
        return (self.ksp.pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else 0) or NOT_BY_MUMPS

    @contextmanager
    def _options(self) -> Iterator[str]:
        """Offer PETSc all options for the length of the block, and turn its errors into ours."""
        fresh = self.ksp is None
        prefix = next(_prefixes) if fresh else self.ksp.getOptionsPrefix()
        try:
            with options_set(prefix, self.defaults | self._shortcuts | self.options) as database:
                yield prefix
                used = [name for name in self.options if database.used(prefix + name)]
        except PETSc.Error as error:
            if fresh and self.ksp is not None:
                abandon(self.ksp)
                self.ksp = None
            if self.options:
                raise InputError(f"PETSc cannot work with petsc_options={self.options}:\n{error}") from None
            raise SolverError(f"PETSc failed. If memory ran out: {SMALLER}\n{error}") from None
        if fresh and self.options and (unused := sorted(self.options.keys() - self.comm.allreduce(used))):
            warn(f"PETSc did not use the options {', '.join(unused)}. Check their spelling.")

    def _restart(self, **changes: Any) -> None:
        self.defaults |= changes
        if self.ksp is not None:
            self.ksp.destroy()
        self.ksp = None

    def approximate(self, b: np.ndarray) -> np.ndarray:
        """Apply the factors to all (columns, entries) right-hand sides in one pass, without refinement."""
        if wants_own_solver(self.options) and self.ksp.pc.type not in ("lu", "cholesky"):
            return np.zeros_like(b)
        with stage("substitute"):
            x = np.empty_like(b)
            if len(b) <= FEW_COLUMNS:
                for column, result in zip(b, x):
                    self._b.array[:] = column
                    self.ksp.pc.apply(self._b, self._x)
                    result[:] = self._x.array_r
                return x
            size = self.matrix.sizes[0], (PETSc.DECIDE, len(b))
            B, X = (PETSc.Mat().createDense(size, array=array.T, comm=self.matrix.comm) for array in (b, x))
            self.ksp.pc.matApply(B, X)
            B.destroy()
            X.destroy()
        return x

    def solutions(self, b: np.ndarray, accuracy: float = 0) -> list[np.ndarray]:
        """Solve for (columns, entries) right-hand sides, to full accuracy.

        Args:
            accuracy: A residual of this share of each right-hand side is small enough too.
        """
        x, before = self.approximate(b), np.inf
        while self._shortcuts:  # Plain refinement takes all columns in one pass, and stores no Krylov basis.
            residuals, norms = np.empty_like(b), np.empty((3, len(b)))
            with stage("substitute"):
                for i in range(len(b)):
                    norms[:, i], residuals[i] = self._norms(b[i], x[i]), self._residual.array_r
            if (norms[0] <= accuracy * norms[2]).all():
                return list(x)
            if not GOOD_BACKWARD_ERROR < (error := quotients(norms[0], norms[1]).max()) < before / LEAST_GAIN:
                break
            x -= self.approximate(residuals)
            before = error
        return [self._refined(load, guess) for load, guess in zip(b, x)]

    def _refined(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Refine an approximate solution by the Krylov method, and check its true residual."""
        with stage("substitute"):
            residual, size, load = self._norms(b, x if np.isfinite(x).all() else 0 * b)
            if not residual <= GOOD_BACKWARD_ERROR * size:
                self.ksp.setInitialGuessNonzero(self.ksp.type != "preonly")
                if not {"ksp_rtol", "ksp_atol"} & self.options.keys():
                    rtol = 0 if size > load else RESIDUAL_FROM_ZERO
                    self.ksp.setTolerances(rtol=rtol, atol=BEST_BACKWARD_ERROR * size)
                with self._options():
                    self.ksp.solve(self._b, self._x)
                residual, size, load = self._norms(b, self._x.array_r)
        if self._shortcuts and not residual <= ROUGH_BACKWARD_ERROR * size:
            logger.info("The first factors did not suffice; factoring with pivots in double precision")
            self._shortcuts = {}
            self._restart()
            self.factor()
            return self._refined(b, self.approximate(b[None])[0])
        asked_for = float(self.options.get("ksp_rtol", 0)) * load
        if not residual <= max(WORST_BACKWARD_ERROR * size, RTOL_SLACK * asked_for):
            advice = f"Check petsc_options, or leave them out. Or: {SINGULAR}" if self.options else SINGULAR
            raise SolverError(f"The solve left a relative residual of {residual / load:.1e}. {advice}")
        return self._x.array_r.copy()

    def _norms(self, b: np.ndarray, x: np.ndarray) -> tuple[float, float, float]:
        """Return |b - A x|, |x| + |b| and |b|."""
        self._b.array[:], self._x.array[:] = b, x
        self.matrix.mult(self._x, self._residual)
        self._residual.axpy(-1, self._b)
        load = self._b.norm()
        return self._residual.norm(), self._x.norm() + load, load

    def norm(self, entries: np.ndarray) -> float:
        return parallel.norm(self.comm, entries)

    def destroy(self) -> None:
        self._restart()
        for vector in self._x, self._b, self._residual:
            vector.destroy()

"""What the installed PETSc and its MUMPS offer, found by factoring a small matrix."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from hdg_helmholtz.exceptions import InputError

AMF, METIS, AUTOMATIC = 2, 5, 7  # MUMPS's numbers for the orderings, in ICNTL(7) and INFOG(7).
TRIAL_SIZE = 100  # MUMPS orders a tiny matrix by itself, whatever it is asked for.


@dataclass(frozen=True)
class Build:
    """The features that differ between installations.

    Attributes:
        single_precision: Whether MUMPS can factor in single precision. That takes a PETSc that knows the
            option `pc_precision`, and a MUMPS that was built with all its precisions.
        metis: Whether MUMPS has the METIS ordering.
    """

    single_precision: bool
    metis: bool


@cache
def build() -> Build:
    """Find out what this installation offers. Each rank does so by itself."""
    if not PETSc.Sys.hasExternalPackage("mumps"):
        version = ".".join(map(str, PETSc.Sys.getVersion()))
        raise InputError(
            f"This PETSc {version} was built without MUMPS. Use one that has it, or install "
            '"hdg-helmholtz[dolfinx]" in a new environment.'
        )
    return Build(
        single_precision=_trial_ordering({"pc_precision": "single"}) is not None,
        metis=_trial_ordering({"mat_mumps_icntl_7": METIS}) == METIS,
    )


@contextmanager
def options_set(prefix: str, options: Mapping[str, Any]) -> Iterator[Any]:
    """Put options into PETSc's database, which is global and small, for as long as they are read."""
    database: Any = PETSc.Options()
    for name, value in options.items():
        database[prefix + name] = value
    try:
        yield database
    finally:
        for name in options:
            del database[prefix + name]


def abandon(ksp: Any) -> None:
    """Never destroy a solver whose set-up has raised: PETSc would end a MUMPS that never began, and crash."""
    ksp.incRef()


def _trial_ordering(options: Mapping[str, Any]) -> int | None:
    """Factor with these options. Return the ordering used, or None if an option is rejected or ignored."""
    matrix = PETSc.Mat().createAIJ(TRIAL_SIZE, nnz=3, comm=MPI.COMM_SELF)
    for row in range(TRIAL_SIZE):
        matrix.setValues([row], [(row - 1) % TRIAL_SIZE, row, (row + 1) % TRIAL_SIZE], [-1, 4, -1])
    matrix.assemble()
    prefix, ksp = "hdg_helmholtz_trial_", PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    with options_set(prefix, {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", **options}) as database:
        try:
            ksp.setFromOptions()
            ksp.setUp()
        except PETSc.Error:
            abandon(ksp)
            return None
        understood = all(database.used(prefix + name) for name in options)
    ordering = ksp.pc.getFactorMatrix().getMumpsInfog(7)
    ksp.destroy()
    matrix.destroy()
    return ordering if understood else None

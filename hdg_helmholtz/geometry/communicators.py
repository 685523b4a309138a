"""A guard against running out of MPI communicators, at which DOLFINx would abort the program.

Each mesh with its spaces and Functions holds some fifty of them, and MPICH has 2,048.
"""

import weakref
from contextlib import ExitStack

import dolfinx
from mpi4py import MPI

from hdg_helmholtz.exceptions import SolverError

RESERVE = 256  # Enough for one refinement, two solves and their outputs, with a factor of two to spare.
FEW_MESHES = 8  # With no more than these alive, the reserve is there, and is not tried.

_meshes: weakref.WeakSet = weakref.WeakSet()


def require_communicators(comm: MPI.Comm, mesh: dolfinx.mesh.Mesh) -> None:
    """Count a new mesh, and raise unless MPI has the communicators to work on it. Collective."""
    _meshes.add(mesh)
    if (count := comm.allreduce(len(_meshes), MPI.MAX)) > FEW_MESHES and not _has_reserve(comm):
        raise SolverError(
            f"MPI is about to run out of communicators, since {count} meshes are alive. Each result of a "
            "tolerance or of `adapt` holds its own. Take the values that you need from each result, or "
            "`save` it, and let it go; or sweep at a fixed degree, where all results share one mesh."
        )


def _has_reserve(comm: MPI.Comm) -> bool:
    """Take as many communicators as the reserve, and give them back. A failure reaches every rank."""
    with ExitStack() as stack:
        stack.callback(comm.Set_errhandler, comm.Get_errhandler())
        comm.Set_errhandler(MPI.ERRORS_RETURN)
        try:
            for _ in range(RESERVE):
                stack.callback(comm.Dup().Free)
        except MPI.Exception:
            return False
    return True

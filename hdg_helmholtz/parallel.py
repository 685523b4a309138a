"""Ranks and threads: errors that reach every rank, a few collectives, and a pool for cell loops."""

import importlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from hdg_helmholtz.exceptions import SolverError

_lasting: list[MPI.Comm] = []


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """Return a communicator of the same ranks that is never freed: one for all meshes. Collective.

    A mesh's own dies with it. If mpi4py has used it and an exception is under way, that deadlocks.
    """
    for kept in _lasting:
        if kept.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return kept
    _lasting.append(comm.Dup())
    return _lasting[-1]


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. Collective; the block must not be."""
    try:
        yield
    except Exception as error:
        shared = _first_error(comm, error) or error
        raise shared from (error.__cause__ if shared is error else error)
    if (remote := _first_error(comm, None)) is not None:
        raise remote


def _first_error(comm: MPI.Comm, error: Exception | None) -> Exception | None:
    """Return the error of the lowest rank that has one, or None. Collective."""
    first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
    if first == comm.size:
        return None
    if isinstance(error, MemoryError):
        error = SolverError("Out of memory. Use fewer cells, a lower degree or more nodes.")
    try:
        portable = pickle.loads(pickle.dumps(error))
    except Exception:
        portable = RuntimeError(repr(error))
    received = comm.bcast(portable, root=first)
    return error if comm.rank == first else received


def total(comm: MPI.Comm, local: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Return the entry-wise sum (or `op`) of an array over the ranks."""
    result = np.array(local, order="C")
    comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), op)
    return result


def largest(comm: MPI.Comm, local: np.ndarray) -> float:
    """Return the largest of the non-negative entries that the ranks hold, or 0."""
    return comm.allreduce(float(np.max(local, initial=0)), MPI.MAX)


def before(comm: MPI.Comm, count: int) -> int:
    """Return the sum of the counts of all lower ranks."""
    return sum(comm.allgather(count)[: comm.rank])


def anywhere(comm: MPI.Comm, mask: ArrayLike) -> bool:
    """Tell whether any entry of a mask is true on any rank."""
    return comm.allreduce(bool(np.any(mask)), MPI.LOR)


def norm(comm: MPI.Comm, local: np.ndarray) -> float:
    """Return the Euclidean norm of all the entries that the ranks hold."""
    return float(np.sqrt(total(comm, np.vdot(local, local).real)))


def quantiles(comm: MPI.Comm, keys: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return, for each share, the least key such that the keys up to it carry that share of the weight.

    Keys are non-negative int64. They stay on their ranks: the answer is found bit by bit.
    """
    order = np.argsort(keys)
    keys, carried = keys[order], np.concatenate([[0], np.cumsum(weights[order])])
    wanted = shares * total(comm, carried[-1:])
    found = np.zeros(len(shares), dtype=np.int64)
    for bit in reversed(range(63)):
        trial = found | (1 << bit)
        found = np.where(total(comm, carried[np.searchsorted(keys, trial)]) < wanted, trial, found)
    return found


def exchange(comm: MPI.Comm, rows: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """Send each row of an array to its destination rank; return the rows that arrive here."""
    sent = np.bincount(destinations, minlength=comm.size)
    arriving = np.array(comm.alltoall(sent.tolist()))
    received = np.empty((arriving.sum(), *rows.shape[1:]), dtype=rows.dtype)
    width = int(np.prod(rows.shape[1:]))
    comm.Alltoallv(
        [rows[np.argsort(destinations, kind="stable")], sent * width], [received, arriving * width]
    )
    return received


def in_turn[Item](comm: MPI.Comm, item: Item, receive: Callable[[int, Item], object]) -> None:
    """Have rank 0 `receive` each rank's number and item, while it holds only one at a time. Collective."""
    for rank in range(comm.size):
        if rank and comm.rank == rank:
            comm.send(item, 0)
        arrived = comm.recv(source=rank) if rank and comm.rank == 0 else item
        with together(comm):
            if comm.rank == 0:
                receive(rank, arrived)


@cache
def _libraries() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # It brings a BLAS of its own.
    return ThreadpoolController()


@cache
def thread_count() -> int:
    """Return this rank's threads: `OMP_NUM_THREADS` if set, else one under mpirun and every core without."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdigit():
        return max(1, int(asked))
    if MPI.COMM_WORLD.size > 1:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_cores() -> None:
    """Keep each rank's BLAS from starting a thread on every core under mpirun."""
    if MPI.COMM_WORLD.size > 1:
        _libraries().limit(limits=thread_count(), user_api="blas")


def threaded[Item, Value](work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Apply `work` to every item, spread over this rank's threads. NumPy's loops release the interpreter."""
    with _libraries().limit(limits=1, user_api="blas"):
        if thread_count() == 1:
            return [work(item) for item in items]
        with ThreadPoolExecutor(thread_count()) as pool:
            return list(pool.map(work, items))

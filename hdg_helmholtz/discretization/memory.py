"""The memory that the machine has free."""

import ctypes
import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

KILOBYTE = 1024.0  # The unit of the files in /proc.


def free_memory(comm: MPI.Comm) -> float:
    """Return the bytes that the ranks can still take between them, if they all take the same. Collective."""
    hosts = comm.allgather(MPI.Get_processor_name())
    own = min(_free_on_node() / hosts.count(hosts[comm.rank]), _free_address_space())
    return comm.size * comm.allreduce(own, MPI.MIN)


def return_freed_memory() -> None:
    """Give back to the system what NumPy has freed. glibc would keep it, and MUMPS could not reuse it."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def _free_on_node() -> float:
    free = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, KeyError):
        free = KILOBYTE * _fields("/proc/meminfo")["MemAvailable:"]
    for folder, limit, used in _control_groups():  # Containers and batch systems set these limits.
        with suppress(OSError, KeyError, ValueError):
            free = min(free, float((folder / limit).read_text()) - _fields(folder / "memory.stat")[used])
    return free


def _control_groups() -> list[tuple[Path, str, str]]:
    """Return each enclosing control group's folder, the file of its limit, and the key of its usage."""
    root, groups = Path("/sys/fs/cgroup"), []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            for folder in (own := Path(name.lstrip("/")), *own.parents):
                if not controllers:
                    groups.append((root / folder, "memory.max", "anon"))
                elif "memory" in controllers:
                    groups.append((root / "memory" / folder, "memory.limit_in_bytes", "total_rss"))
    return groups


def _free_address_space() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        with suppress(OSError, KeyError):
            return limit - KILOBYTE * _fields("/proc/self/status")["VmSize:"]
    return np.inf


def _fields(path: str | Path) -> dict[str, int]:
    rows = (line.split() for line in Path(path).read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}

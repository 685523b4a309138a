"""What a solve will take, and what the machine has."""

import ctypes
import os
import resource
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hdg_helmholtz.discretization.mumps_build import build
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.geometry import reference

# The memory of a factorization relative to that in single precision, in core, and in 3D with METIS.
# MUMPS reported 1.94; 0.30 in 2D and 0.36 in 3D; and 1.03 with PORD or 1.27 with AMF.
IN_DOUBLE_PRECISION, OUT_OF_CORE, WITHOUT_METIS = 2, 1 / 3, 1.3
WIDE_MISS = 8  # The model of the factors can be so many times too large on a slender domain.


@dataclass(frozen=True)
class Cost:
    """A model of one solve with its estimate, fitted to squares and cubes. Slender domains take less."""

    dim: int
    cells: float
    degree: int
    general: float = 0  # The share of cells that are curved, or whose coefficients vary.
    options: Options = field(default_factory=Options)

    @property
    def _facets(self) -> float:
        return self.cells * (self.dim + 1) / 2

    @property
    def _block(self) -> int:
        return reference.basis_size(self.dim - 1, self.degree)

    @property
    def unknowns(self) -> float:
        return self._facets * self._block

    @property
    def core_memory(self) -> float:
        """Bytes for all but the factors: the mesh, the fields, the matrix and MUMPS's copy of it."""
        fields = (self.dim + 4) * reference.basis_size(self.dim, self.degree + 1)
        return self.cells * (700 + 32 * fields) + 40 * (self.dim + 1) * self._facets * self._block**2

    @property
    def memory(self) -> float:
        """Bytes for the whole solve."""
        trace = (self.dim + 1) * self._block
        operators = 12 * trace * (trace + (self.dim + 1) * reference.basis_size(self.dim, self.degree))
        return 2e7 + self.core_memory + self.cells * operators + self._factor_memory

    @property
    def _factor_memory(self) -> float:
        fill = 1.0 * np.log2(self._facets + 2) if self.dim == 2 else 2.0 * self._facets ** (1 / 3)
        memory = 13 * fill * self._facets * self._block**2
        if self.options.asks_for_double_precision or not build().single_precision:
            memory *= IN_DOUBLE_PRECISION
        if self.options.out_of_core:
            memory *= OUT_OF_CORE
        if self.dim == 3 and not build().metis:
            memory *= WITHOUT_METIS
        return memory

    def may_fit(self, free: float) -> bool:
        """Tell whether so many bytes may suffice, if the domain is slender."""
        return self.core_memory <= free and self.memory <= WIDE_MISS * free

    @property
    def seconds(self) -> float:
        """On one core of the benchmark's machine, with no two cells alike."""
        fronts = 4e-11 * self._facets**1.5 if self.dim == 2 else 2e-11 * self._facets**2
        size = reference.basis_size(self.dim, self.degree + 2)
        per_cell = (1e-5 + 1e-7 * size**2 + 7e-10 * size**3) * (1 + 2 * self.general)
        return 0.02 + fronts * self._block**3 + 1.5e-6 * self._facets * self._block**2 + self.cells * per_cell


def free_memory(comm: MPI.Comm) -> float:
    """Bytes that the ranks can still take between them, if they all take the same. Collective."""
    hosts = comm.allgather(MPI.Get_processor_name())
    own = min(_free_on_node() / hosts.count(hosts[comm.rank]), _free_address_space())
    return comm.size * comm.allreduce(own, MPI.MIN)


def return_freed_memory() -> None:
    """glibc keeps what NumPy has freed, and MUMPS's large blocks cannot reuse it."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def _free_on_node() -> float:
    free = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, KeyError):
        free = 1024.0 * _fields("/proc/meminfo")["MemAvailable:"]
    for folder, limit, used in _control_groups():  # Containers and batch systems set these limits.
        with suppress(OSError, KeyError, ValueError):
            free = min(free, float((folder / limit).read_text()) - _fields(folder / "memory.stat")[used])
    return free


def _control_groups() -> list[tuple[Path, str, str]]:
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
    with suppress(OSError, KeyError):
        return (
            np.inf
            if limit == resource.RLIM_INFINITY
            else limit - 1024.0 * _fields("/proc/self/status")["VmSize:"]
        )
    return np.inf


def _fields(path: str | Path) -> dict[str, int]:
    rows = (line.split() for line in Path(path).read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}

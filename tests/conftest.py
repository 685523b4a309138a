"""Every test runs on 1, 2 and 3 ranks, unless it is marked `serial`."""

import shutil
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import hdg_helmholtz  # noqa: F401  It must precede DOLFINx and MPI.

# isort: split
from mpi4py import MPI

COMM = MPI.COMM_WORLD

# Seeded and without a clock, so that all ranks draw the same cases.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    if COMM.size > 1:
        serial = [item for item in items if item.get_closest_marker("serial")]
        config.hook.pytest_deselected(items=serial)
        items[:] = [item for item in items if item not in serial]


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    if report.failed and COMM.size > 1:  # The other ranks may be waiting for this one.
        print(f"\n{report.nodeid} failed on rank {COMM.rank}:\n{report.longreprtext}", flush=True)
        time.sleep(1)  # For mpirun to pass the report on.
        COMM.Abort(1)


@pytest.fixture
def folder():
    """A temporary folder that all ranks share."""
    path = Path(COMM.bcast(tempfile.mkdtemp() if COMM.rank == 0 else None))
    yield path
    COMM.barrier()
    if COMM.rank == 0:
        shutil.rmtree(path)

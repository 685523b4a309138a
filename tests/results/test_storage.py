"""Saved solutions load again, on any number of ranks and from earlier formats."""

import json
import zipfile

import cases
import numpy as np
import pytest
from mpi4py import MPI
from solved_cases import POINTS, cubic, scattering

import hdg_helmholtz as hdg

COMM = cases.COMM


@pytest.mark.parametrize("make", [scattering, lambda: cubic(3)[0], lambda: cubic(2)[0].solution])
def test_a_saved_solution_loads_on_any_number_of_ranks(make, folder):
    field = make()
    domain = getattr(field, "solution", field).problem.domain
    x = POINTS[:, : domain.mesh.topology.dim]
    expected, sizes = (
        hdg.probe(field, x, scattered=True),
        {k: COMM.allreduce(len(v)) for k, v in domain.boundaries.items()},
    )
    hdg.save(field, folder / "many.npz", notes={"who": "Zoë"})
    alone = hdg.load(folder / "many.npz", MPI.COMM_SELF)
    hdg.save(alone, folder / f"one{COMM.rank}.npz")
    COMM.barrier()
    for loaded in alone, hdg.load(folder / "many.npz"), hdg.load(folder / "one0.npz"):
        assert hdg.probe(loaded, x, scattered=True) == pytest.approx(expected, abs=1e-12)
        assert {
            key: loaded.domain.comm.allreduce(len(v)) for key, v in loaded.domain.boundaries.items()
        } == sizes
        assert loaded.notes == {"who": "Zoë"}


def test_files_of_format_1_open():
    """Written on 2 ranks: a hard cylinder of radius 1 at k = 1, to a tolerance of 0.01."""
    loaded, x = hdg.load(cases.HERE / "stored" / "solution_v1.npz"), np.array([[1.2, 0.1, 0], [-0.3, 1.1, 0]])
    when_written = [-0.375825640394547 - 0.807226162961828j, 1.182196501038384 + 0.710716630503472j]
    assert hdg.probe(loaded, x) == pytest.approx(when_written, abs=1e-13)
    assert hdg.probe(loaded, x) == pytest.approx(hdg.exact.cylinder(1, 1).u(x.T), abs=0.01)
    assert hdg.probe(loaded.q, x) == pytest.approx(-hdg.exact.cylinder(1, 1).grad_u(x.T)[:2].T, abs=2e-2)
    assert (set(loaded.domain.boundaries), loaded.omega) == ({"inner", "interface 1", "outer"}, 1)
    assert 0 < loaded.error < 0.01


@pytest.mark.serial
def test_damaged_and_future_files(folder):
    hdg.save(cubic(2)[0], path := folder / "a.npz")
    whole = path.read_bytes()
    for content in whole[:-100], whole[:300] + b"x" + whole[301:], b"":
        path.write_bytes(content)
        with pytest.raises(hdg.InputError, match="damaged"):
            hdg.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "hdg-helmholtz solution", "version": 99}))
    with pytest.raises(hdg.InputError, match="Upgrade"):
        hdg.load(path)

"""Saved solutions load again, on any number of ranks and from earlier formats."""

import json
import zipfile

import cases
import numpy as np
import pytest
from mpi4py import MPI
from solved_cases import POINTS, cubic, scattering, with_degrees

import hdg_helmholtz as hdg

COMM = cases.COMM


@pytest.mark.parametrize(
    "make",
    [
        scattering,
        lambda: cubic(3)[0],
        lambda: cubic(2)[0].solution,
        lambda: with_degrees(3)[0],
        lambda: with_degrees(2)[0].solution,
    ],
)
def test_a_saved_solution_loads_on_any_number_of_ranks(make, folder):
    field = make()
    solution = getattr(field, "solution", field)
    domain = solution.problem.domain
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
        assert hdg.probe(loaded.q, x) == pytest.approx(hdg.probe(solution.q, x), abs=1e-11)
        assert hdg.probe(loaded.degrees, x) == pytest.approx(hdg.probe(solution.degrees, x))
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
    assert np.all(loaded.degrees.x.array == loaded.degree)


def test_files_of_format_2_open():
    """Written on 2 ranks: the L-shape at omega = 3, with a silent point source, to a tolerance of 0.01."""
    loaded, x = (
        hdg.load(cases.HERE / "stored" / "solution_v2.npz"),
        np.array([[-0.01, -0.02, 0], [-0.6, 0.7, 0]]),
    )
    when_written = [
        0.11260549806858229 - 4.3670502964829276e-06j,
        0.12469885984792334 - 5.609378455525254e-06j,
    ]
    assert hdg.probe(loaded, x) == pytest.approx(when_written, abs=1e-13)
    assert hdg.probe(loaded, x) == pytest.approx(hdg.exact.corner(3).u(x.T), abs=1e-3)
    assert hdg.probe(loaded.q, x) == pytest.approx(-hdg.exact.corner(3).grad_u(x.T)[:2].T, rel=0.05)
    assert set(COMM.allreduce(loaded.degrees.x.array.real.tolist())) == {2, 3, 4}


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

"""A failed write keeps the old file, and tables keep their text."""

import csv

import cases
import pytest
from solved_cases import cubic

import hdg_helmholtz as hdg

COMM = cases.COMM


@pytest.mark.parametrize("write", [hdg.save, hdg.write_vtu])
def test_a_full_disk_leaves_the_old_file(write, folder):
    estimate, path = cubic(2)[0], folder / "field"
    write(estimate, path)
    before = path.read_bytes()
    if COMM.rank == 0:
        (folder / ".field.partial").symlink_to("/dev/full")
    with pytest.raises(hdg.InputError, match="No space left"):
        write(estimate, path)
    COMM.barrier()
    assert path.read_bytes() == before
    assert list(folder.iterdir()) == [path]


def test_text_stays_text_in_tables(folder):
    hdg.write_csv(
        [{"name": "=1+1", "value": -1.5}, {"name": 'a,"b"\n', "value": float("nan")}], folder / "t.csv"
    )
    with (folder / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["name", "value"], ["'=1+1", "-1.5"], ['a,"b"\n', ""]]

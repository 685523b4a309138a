"""Signals end the command quietly, and leave no temporary files."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import cases
import pytest

pytestmark = pytest.mark.serial

CASE = """
mesh = "bend.msh"
omega = 3
source = 1
[[boundary]]
type = "robin"
[solver]
degree = 2
out_of_core = "scratch"
"""
# With the factors on disk and a file half written, rank 0 enters compiled code that keeps the interpreter's
# lock, as MUMPS does. The other ranks wait for it in a collective.
STUCK = """
import ctypes, logging, sys
from pathlib import Path
import hdg_helmholtz as hdg
from hdg_helmholtz.cli.main import main
from hdg_helmholtz.results.files import replacing
from mpi4py import MPI

def get_stuck(record):
    if record.getMessage() == "substitute":
        with replacing("results/half", MPI.COMM_WORLD):
            if MPI.COMM_WORLD.rank == 0:
                Path("stuck").touch()
                library, lock = ctypes.PyDLL(None), ctypes.create_string_buffer(128)
                library.pthread_mutex_lock(lock), library.pthread_mutex_lock(lock)
logging.getLogger("hdg_helmholtz").addFilter(get_stuck)
logging.getLogger("hdg_helmholtz").setLevel(logging.DEBUG)
"""
COMMAND = 'sys.exit(main(["run", "case.toml"]))'
SCRIPT = """
hdg.solve(hdg.Problem(hdg.shapes.l_shape(4), 1, source=1, boundary=hdg.Robin()), 2, out_of_core="scratch")
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    shutil.copy(cases.HERE.parent / "demos" / "meshes" / "bend.msh", tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)
    Path("scratch").mkdir()


def stopped(launcher, program, number):
    """The exit code and all output of a program that gets a signal while it is stuck."""
    Path("stuck.py").write_text(STUCK + program)
    with subprocess.Popen(
        [*launcher, "stuck.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job ignores it.
    ) as process:
        try:
            while not Path("stuck").exists():
                assert process.poll() is None, process.stdout.read()
                time.sleep(0.05)
            assert any(path.is_file() for path in Path("scratch").rglob("*"))
            process.send_signal(number)
            said = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    return process.returncode, said


@pytest.mark.parametrize(
    ("ranks", "number", "code"),
    [(1, signal.SIGINT, 130), (1, signal.SIGTERM, 143), (2, signal.SIGINT, 130), (3, signal.SIGTERM, 143)],
)
def test_a_signal_ends_the_command_in_compiled_code(ranks, number, code):
    returned, said = stopped(cases.mpirun(ranks) if ranks > 1 else [sys.executable], COMMAND, number)
    assert returned == code
    (line,) = (line for line in said.splitlines() if not line.startswith("["))
    assert line.startswith("error: Interrupted.")
    assert os.listdir("scratch") == os.listdir("results") == []


@pytest.mark.parametrize("program", [COMMAND, SCRIPT], ids=["command", "script"])
def test_a_kill_leaves_no_factors(program):
    assert stopped([sys.executable], program, signal.SIGKILL)[0] == -signal.SIGKILL
    assert os.listdir("scratch") == []


def test_a_finished_solve_leaves_no_folder():
    exec("import hdg_helmholtz as hdg" + SCRIPT)
    assert os.listdir("scratch") == []

"""The `hdg-helmholtz` command. It imports the solver only when it has work for it."""

import argparse
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path

from hdg_helmholtz import __version__, runtime
from hdg_helmholtz.cleanup import Janitor
from hdg_helmholtz.cli import interrupts
from hdg_helmholtz.exceptions import InputError, SolverError

BROKEN, BAD_INPUT, FAILED_SOLVE, MISSED_TOLERANCE = 1, 2, 3, 4


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="hdg-helmholtz",
        description="Solve the Helmholtz equation to a stated accuracy. All commands run under mpirun too.",
        epilog="Exit codes: 0 done, 2 bad input, 3 failed solve, 4 missed tolerance, 130 or 143 interrupted.",
    )
    top.add_argument("--version", action="version", version=f"hdg-helmholtz {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    info, init, check, run, modes = (
        commands.add_parser(name, help=purpose, description=purpose)
        for name, purpose in {
            "info": "show a mesh's size, extent, quality and groups",
            "init": "write a commented case file for a CAD file or a mesh",
            "check": "validate a case, and show its unknowns, memory and resolution",
            "run": "solve a case, and write its results",
            "modes": "find the modes between a case's lowest and highest frequency",
        }.items()
    )
    for command in info, init:
        command.add_argument("mesh", type=Path, help="a CAD file, a closed surface, or a mesh")
        command.add_argument(
            "--scale", type=float, help="multiplies the file's numbers; by default its own unit"
        )
        command.add_argument("--facets", type=Path, help="a second file with the boundary groups")
        command.add_argument("--fluid", choices=["inside", "outside"], help="on which side of a shape it is")
        command.add_argument(
            "--size", type=float, help="the longest edge of the cells that are made, in metres"
        )
    info.add_argument("--picture", type=Path, help="draw the groups into this .png, .pdf or .svg file")
    init.add_argument(
        "--job", choices=["room", "duct", "radiator", "scatterer"], help="by default guessed from the groups"
    )
    init.add_argument("-o", "--output", type=Path, default=Path("case.toml"), help="default: case.toml")
    for command in check, run, modes:
        command.add_argument("case", type=Path, help="a TOML case file")
    again = run.add_mutually_exclusive_group()
    again.add_argument("--resume", action="store_true", help="go on from the last finished step")
    again.add_argument("--overwrite", action="store_true", help="replace earlier results")
    modes.add_argument(
        "--count", type=int, help="so many modes nearest to the case's first frequency instead"
    )
    modes.add_argument("--overwrite", action="store_true", help="replace earlier modes")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    options = parser().parse_args(arguments)
    with interrupts.ending_on_signals() as janitor:
        return _execute(options, janitor)


def _execute(options: argparse.Namespace, janitor: Janitor) -> int:
    try:
        runtime.require_dolfinx()
    except ImportError as error:
        return _failed(error, BROKEN)
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    interrupts.announce(janitor, comm.rank, comm.size)
    from hdg_helmholtz.cli import commands

    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # PETSc would report it as a crash.
    try:
        with ExitStack() as stack:
            for stream in sys.stdout, sys.stderr:
                if isinstance(stream, io.TextIOWrapper):
                    stream.reconfigure(errors="backslashreplace")
            if comm.rank:
                silence = stack.enter_context(open(os.devnull, "w", errors="ignore"))
                stack.enter_context(redirect_stdout(silence))
                stack.enter_context(redirect_stderr(silence))
            try:
                return 0 if getattr(commands, options.command)(options, comm) else MISSED_TOLERANCE
            except InputError as error:
                return _failed(error, BAD_INPUT)
            except SolverError as error:
                return _failed(error, FAILED_SOLVE)
    except MemoryError:
        code = _failed("Out of memory. Use fewer cells, a lower degree or more nodes.", FAILED_SOLVE)
    except Exception:
        code = _failed(
            f"This is a fault in hdg-helmholtz; please report it.\n{traceback.format_exc()}", BROKEN
        )
    if comm.size > 1:  # The other ranks may not know.
        comm.Abort(code)
    return code


def _failed(message: object, code: int) -> int:
    """Print an error message, and return the exit code."""
    print(f"error: {message}", file=sys.stderr, flush=True)
    return code

"""Whether the output goes to a terminal. Under mpirun each rank sees a pipe, so the launcher is asked."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

LAUNCHERS = r"hydra_pmi_proxy|mpiexec.*|mpirun.*|prterun|prted|orterun|orted"
USUAL_WIDTH = 80


def columns() -> int:
    """Return the width of the terminal that shows the output, or 0 if it goes to a file or a pipe."""
    if os.environ.get("TERM") == "dumb":
        return 0
    if launcher := _launcher():
        with suppress(OSError):
            if re.match(r"/dev/(pts/|tty)", device := os.readlink(f"/proc/{launcher}/fd/1")):
                with open(os.open(device, os.O_WRONLY | os.O_NOCTTY), "wb") as terminal:
                    return _width(terminal.fileno())
        return 0
    return _width(sys.stdout.fileno()) if sys.stdout.isatty() else 0


def _width(descriptor: int) -> int:
    return os.get_terminal_size(descriptor).columns or USUAL_WIDTH


def _launcher() -> int | None:
    """Return the outermost of the MPI launcher's processes that have started this one."""
    found, parent = None, os.getppid()
    with suppress(OSError, ValueError):
        while re.fullmatch(LAUNCHERS, Path(f"/proc/{parent}/comm").read_text().strip()):
            found, parent = (
                parent,
                int(Path(f"/proc/{parent}/stat").read_text().rpartition(")")[2].split()[1]),
            )
    return found

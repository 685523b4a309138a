"""A small process that removes another one's temporary files, however that one ends.

A signal handler cannot do this job. Python runs none while MUMPS factors, and no other thread either, since
petsc4py keeps the interpreter's lock. `cleanup.py` runs this file as a script, so it imports no more than
the standard library.

Orders arrive on the standard input, one JSON object on each line. The end of that input is the end of the
other process. The command also passes two pipes: on one Python reports signals, and the other takes the
code with which the command then exits.
"""

import json
import os
import select
import shutil
import signal
import struct
import sys
import time
from contextlib import suppress

STOPPING = signal.SIGINT, signal.SIGTERM
PIPE_SIZE = 2**16


def exit_code(number: int) -> int:
    """Return what a shell reports for a process that this signal has ended."""
    return 128 + number


class Orders:
    """What the other process has asked for so far.

    Attributes:
        paths: The files and folders to remove.
        message: What to say after a signal.
        linger: The seconds to stay after a signal.
    """

    def __init__(self) -> None:
        self.paths: set[str] = set()
        self.message, self.linger, self._unread = "", 0.0, b""

    def read(self) -> bool:
        """Take in what has arrived. False means that no more will come."""
        arrived = os.read(sys.stdin.fileno(), PIPE_SIZE)
        *lines, self._unread = (self._unread + arrived).split(b"\n")
        for order in map(json.loads, lines):
            self.paths.update(order.get("remove", []))
            self.paths.difference_update(order.get("forget", []))
            self.message, self.linger = order.get("message", self.message), order.get("linger", self.linger)
        return bool(arrived)

    def remove_paths(self) -> None:
        for path in self.paths:
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                os.unlink(path)


def serve(pipes: list[int]) -> None:
    """Wait for the end of the other process, or for a signal to it."""
    for number in STOPPING:  # A batch system sends its signal to every process of the job.
        signal.signal(number, signal.SIG_IGN)
    orders, signals, stopped = Orders(), pipes[:1], False
    while True:
        if sys.stdin in select.select([sys.stdin, *signals], [], [])[0]:
            if not orders.read():
                break
        elif not (arrived := os.read(signals[0], 1)):
            signals = []
        elif arrived[0] in STOPPING:
            orders.remove_paths()  # Now, since a container ends all its processes with the first one.
            with suppress(OSError):
                print(orders.message, end="", file=sys.stderr, flush=True)
            with suppress(OSError):
                os.write(pipes[1], struct.pack("i", exit_code(arrived[0])))
            signals, stopped = [], True
    orders.remove_paths()
    if stopped:
        time.sleep(orders.linger)


if __name__ == "__main__":
    serve([int(argument) for argument in sys.argv[1:]])

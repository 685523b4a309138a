"""Ctrl-C and SIGTERM end the command at once, whatever it is doing, and leave no temporary files.

Python writes each signal's number to a pipe, even while compiled code runs. The janitor reads it there,
removes the files, prints the message, and sends the exit code back through a second pipe.
"""

import ctypes
import importlib
import os
import platform
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from hdg_helmholtz.cleanup import Janitor
from hdg_helmholtz.cli import terminal
from hdg_helmholtz.janitor import STOPPING, exit_code

MESSAGE = "error: Interrupted. `run --resume` goes on from the last finished step.\n"
CLEAR_LINE = "\r\033[K"
# Seconds. Once a rank's socket to mpirun closes, mpirun kills the other ranks and reports a crash. So each
# janitor keeps that socket open for so long, and all ranks have the time to exit by themselves.
LINGER = 1.0
JANITOR_TIMEOUT = 5.0  # Seconds that Python's handler waits for the janitor, before it exits by itself.
SIGEV_THREAD = 2  # From <signal.h>: notify by a call in a new thread.


@contextmanager
def ending_on_signals() -> Iterator[Janitor]:
    """Have Ctrl-C and SIGTERM end the process within the block. It is silent until `announce` is called."""
    with ExitStack() as stack:
        heard, told = os.pipe()
        for end in heard, told:
            stack.callback(os.close, end)
        os.set_blocking(told, False)
        janitor = stack.enter_context(Janitor([heard, _exit_pipe()[0]], _launcher_sockets()))
        Janitor.of_command = janitor
        stack.callback(setattr, Janitor, "of_command", None)
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(told))

        # A shell starts a background job with Ctrl-C ignored, and means it.
        numbers = [number for number in STOPPING if signal.getsignal(number) != signal.SIG_IGN]
        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, _wait_for_the_end) or signal.SIG_DFL)
        with suppress(ImportError):  # `require_dolfinx` says what is missing.
            importlib.import_module("petsc4py.PETSc")
        for number in numbers:  # PETSc has put in its own handlers, which report a crash.
            signal.signal(number, _wait_for_the_end)
        yield janitor


def announce(janitor: Janitor, rank: int, ranks: int) -> None:
    """Have rank 0 say from now on that it was interrupted, and give all ranks the time to exit."""
    if rank == 0:
        janitor.order(message=CLEAR_LINE + MESSAGE if terminal.columns() else MESSAGE)
    if ranks > 1:
        janitor.order(linger=LINGER)


def _wait_for_the_end(number: int, _: object) -> None:
    """Do no more work, so that no new file appears while the janitor clears up."""
    time.sleep(JANITOR_TIMEOUT)
    os._exit(exit_code(number))


def _launcher_sockets() -> list[int]:
    """Return the connection to MPICH's mpirun, if there is one."""
    with suppress(KeyError, ValueError, OSError):
        os.fstat(socket := int(os.environ["PMI_FD"]))
        return [socket]
    return []


class _ReadRequest(ctypes.Structure):
    """The C library's `struct aiocb`: a read in the background, and a function to call after it."""

    _fields_ = (
        ("descriptor", ctypes.c_int),
        ("operation", ctypes.c_int),
        ("priority", ctypes.c_int),
        ("buffer", ctypes.c_void_p),
        ("size", ctypes.c_size_t),
        ("argument", ctypes.c_size_t),
        ("signal", ctypes.c_int),
        ("notification", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_char * 256),  # More than the library needs. All of it stays zero.
    )


@cache
def _exit_pipe() -> tuple[int, _ReadRequest]:
    """Return a pipe that ends this process with the code that is written to it, and the request that does so.

    The C library reads the code into the argument of `_exit` and calls it, so this needs no interpreter.
    Without glibc nothing reads the pipe, and the process ends as soon as Python's handler has run.
    """
    reading, writing = os.pipe()
    request = _ReadRequest(descriptor=reading, size=ctypes.sizeof(ctypes.c_int), notification=SIGEV_THREAD)
    if platform.libc_ver()[0] == "glibc" and sys.byteorder == "little":
        library = ctypes.CDLL("librt.so.1")
        request.argument = 1  # A read that fails must not look like success.
        request.buffer = ctypes.addressof(request) + _ReadRequest.argument.offset
        request.function = ctypes.cast(library._exit, ctypes.c_void_p)
        library.aio_read(ctypes.byref(request))
    return writing, request

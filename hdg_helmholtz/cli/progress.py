"""What the command shows while it works."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hdg_helmholtz.cli.interrupts import CLEAR_LINE

QUIET = 2.0  # Seconds, after which a log file gets a line for a stage that it has seen before.


class Progress(logging.Handler):
    """On a terminal the current stage is one line that changes; elsewhere all lines are plain.

    Attributes:
        step: Where the run is, such as "125 Hz, step 3".
        warnings: Each one that was shown. One that comes again is not shown again.
        recent: Those since the caller last emptied it, repeats included.
    """

    def __init__(self) -> None:
        super().__init__()
        self.step, self._terminal = "", sys.stdout.isatty()
        self.warnings: list[str] = []
        self.recent: set[str] = set()
        self._start = self._last = time.perf_counter()
        self._seen: set[str] = set()

    def say(self, text: str, end: str = "\n") -> None:
        """Print a line that begins with the seconds since the start."""
        self._last = time.perf_counter()
        start = CLEAR_LINE if self._terminal else ""
        print(f"{start}[{self._last - self._start:7.1f} s] {text}", end=end, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        if (stage := getattr(record, "stage", None)) is None:
            return
        if self._terminal or stage not in self._seen or time.perf_counter() - self._last > QUIET:
            self._seen.add(stage)
            self.say(f"{self.step}: {stage}" if self.step else stage, end="" if self._terminal else "\n")

    def clear(self) -> None:
        """Erase the line of the current stage, if the output is a terminal."""
        print(CLEAR_LINE if self._terminal else "", end="", flush=True)

    def _warn(self, message: Any, *_: Any, **__: Any) -> None:
        self.recent.add(str(message))
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.clear()
            step = f"{self.step}: " if self.step else ""
            print(f"warning: {step}{message}", file=sys.stderr, flush=True)

    @contextmanager
    def shown(self, stages: bool) -> Iterator["Progress"]:
        """Show the warnings, and the stages if they are wanted, while the block runs."""
        logger = logging.getLogger("hdg_helmholtz")
        level = logger.level
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = self._warn
            if stages:
                logger.addHandler(self)
                logger.setLevel(logging.DEBUG)
            try:
                yield self
            finally:
                self.clear()
                logger.removeHandler(self)
                logger.setLevel(level)

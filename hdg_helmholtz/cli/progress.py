"""What the command shows while it works."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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
        self._last = time.perf_counter()
        print(
            "\r\033[K" * self._terminal + f"[{self._last - self._start:7.1f} s] {text}", end=end, flush=True
        )

    def emit(self, record: logging.LogRecord) -> None:
        if (stage := getattr(record, "stage", None)) is None:
            return
        if self._terminal or stage not in self._seen or time.perf_counter() - self._last > QUIET:
            self._seen.add(stage)
            self.say(f"{self.step}: {stage}" if self.step else stage, end="" if self._terminal else "\n")

    def clear(self) -> None:
        print("\r\033[K" * self._terminal, end="", flush=True)

    def _warn(self, message: Any, *_: Any, **__: Any) -> None:
        self.recent.add(str(message))
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.clear()
            print(f"warning: {self.step}{': ' * bool(self.step)}{message}", file=sys.stderr, flush=True)

    @contextmanager
    def shown(self, stages: bool) -> Iterator["Progress"]:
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

"""What the command shows while it works."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from hdg_helmholtz.cli import terminal

QUIET = 2.0  # Seconds, after which a log file gets a line for a stage that it has seen before.
USUAL_STEPS, GROWTH = 4, 1.5  # A tolerance takes about so many steps, each so many times as long as the last.
ROWS = 24  # tqdm would hide the bar on a terminal that does not tell its height.
LONGEST_TEXT = 0.45  # Of the terminal's width.

tqdm.monitor_interval = 0  # No thread beside MPI.


class Remaining:
    """A guess at the seconds that a run still takes. It cannot know how many steps a tolerance needs."""

    def __init__(self, frequencies: int) -> None:
        self._left, self._done, self._part = frequencies, 0, frequencies
        self._start = self._part_start = self._step_start = time.perf_counter()
        self._steps: list[float] = []

    def begin(self, frequencies: int) -> None:
        """Start on one frequency, or on a band of so many."""
        self._part, self._steps = frequencies, []
        self._part_start = self._step_start = time.perf_counter()

    def step(self, ended: int) -> None:
        """Count a step, which has ended so many frequencies."""
        now = time.perf_counter()
        self._steps, self._step_start = [*self._steps, now - self._step_start], now
        self._left, self._done = self._left - ended, self._done + ended
        if ended:
            self.begin(0)

    def seconds(self) -> float | None:
        """Return the guess, or None before the first step has ended."""
        now = time.perf_counter()
        if self._done:
            whole = (self._part_start - self._start) / self._done * self._left
        elif self._steps:
            coming = sum(GROWTH ** (1 + i) for i in range(max(1, USUAL_STEPS - len(self._steps))))
            whole = (sum(self._steps) + self._steps[-1] * coming) * self._left / self._part
        else:
            return None
        # A step that takes longer than was expected is not about to end for that.
        return max(whole - (now - self._part_start), (now - self._step_start) / USUAL_STEPS)


class Progress(logging.Handler):
    """A terminal gets one bar, and a log gets plain lines.

    Attributes:
        step: Where the run is, such as "125 Hz, step 3".
        remaining: A run replaces it, and keeps it up to date.
        warnings: Each one that was shown. One that comes again is not shown again.
        recent: Those since the caller last emptied it, repeats included.
    """

    def __init__(self) -> None:
        super().__init__()
        self.step, self.remaining = "", Remaining(1)
        self.warnings: list[str] = []
        self.recent: set[str] = set()
        self._start = self._last = time.perf_counter()
        self._seen: set[str] = set()
        self._bar: Any = None

    def say(self, text: str) -> None:
        """Print a line that stays, after the seconds since the start."""
        self._last = time.perf_counter()
        self.tell(f"[{self._last - self._start:7.1f} s] {text}")

    def log(self, text: str) -> None:
        """Say something for which a terminal has its bar instead."""
        if self._bar is None:
            self.say(text)

    def tell(self, line: str, is_warning: bool = False) -> None:
        """Print a line above the bar. Under mpirun, only one stream keeps its order with that."""
        if self._bar is not None:
            self._bar.clear()
        print(line, file=sys.stderr if is_warning and self._bar is None else sys.stdout, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        if (stage := getattr(record, "stage", None)) is None:
            return
        text = f"{self.step}: {stage}" if self.step else stage
        if self._bar is not None:
            self._show(text)
        elif stage not in self._seen or time.perf_counter() - self._last > QUIET:
            self._seen.add(stage)
            self.say(text)

    def _show(self, text: str) -> None:
        bar, left, spent = self._bar, self.remaining.seconds(), time.perf_counter() - self._start
        width = int(LONGEST_TEXT * bar.ncols)
        bar.set_description_str(f"{text:{width}.{width}}", refresh=False)
        bar.set_postfix_str("" if left is None else f"about {tqdm.format_interval(left)} left", refresh=False)
        bar.update(0 if left is None else max(0, spent / (spent + left) - bar.n))

    def _warn(self, message: Any, *_: Any, **__: Any) -> None:
        self.recent.add(str(message))
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.tell(f"warning: {f'{self.step}: ' if self.step else ''}{message}", is_warning=True)

    @contextmanager
    def shown(self, stages: bool) -> Iterator["Progress"]:
        """Show the warnings, and the progress if it is wanted, while the block runs."""
        logger = logging.getLogger("hdg_helmholtz")
        level = logger.level
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = self._warn
            if stages:
                logger.addHandler(self)
                logger.setLevel(logging.DEBUG)
            if stages and (columns := terminal.columns()):
                layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}  {desc}"
                self._bar = tqdm(
                    total=1,
                    file=sys.stdout,
                    ncols=columns - 1,
                    nrows=ROWS,
                    bar_format=layout,
                    leave=False,
                    miniters=0,
                )
            try:
                yield self
            finally:
                if self._bar is not None:
                    self._bar.close()
                self._bar = None
                logger.removeHandler(self)
                logger.setLevel(level)

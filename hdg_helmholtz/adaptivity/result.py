"""What the adaptive loop gives: for each step a solution with its verdict, or in the end some modes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Self

from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.outputs.output import OutputValue


class Status(StrEnum):
    """Where a run stands. Checkpoints store these values."""

    RUNNING = auto()  # Another step follows.
    FINISHED = auto()  # It has done what was asked, which was no tolerance.
    CONVERGED = auto()  # The tolerance is verified.
    MISSED = auto()  # It has stopped short of the tolerance.
    FAILED = auto()  # A solve has raised an error, so there is no solution.


@dataclass(frozen=True)
class Verdict:
    """What a goal says of one solution.

    Attributes:
        reason: Why the run ends, in a sentence for the user.
        error: The estimated relative error, or NaN if none was computed.
        outputs: At the end of a run to a tolerance on outputs, the values and the errors of each.
    """

    status: Status
    reason: str = ""
    error: float = math.nan
    outputs: tuple[OutputValue, ...] = ()


@dataclass(frozen=True, eq=False)
class Result:
    """A solution with its verdict.

    Attributes:
        history: For each solve its step, degree, cells, unknowns, eta, error and seconds.
    """

    estimate: Estimate
    verdict: Verdict
    history: list[dict[str, float]] = field(repr=False)

    @property
    def solution(self) -> Solution:
        return self.estimate.solution

    @property
    def error(self) -> float:
        """The estimated relative error of the field or of the worst output, or NaN if none was computed."""
        return self.verdict.error

    @property
    def outputs(self) -> list[OutputValue]:
        """The `value` and the `error` of each output that the tolerance was on."""
        return list(self.verdict.outputs)

    @property
    def converged(self) -> bool:
        """Whether a tolerance was verified."""
        return self.verdict.status is Status.CONVERGED

    @property
    def reason(self) -> str:
        """Why the run ended, in a sentence."""
        return self.verdict.reason

    @property
    def frequency(self) -> float:
        """The frequency in Hz."""
        return self.solution.problem.frequency

    def completed(self) -> Self:
        """Make all Functions now, so that a user may look at them on one rank alone.

        It is collective, and for the package's own use.
        """
        self.estimate.complete()
        return self


@dataclass(frozen=True, eq=False)
class Mode:
    """A free vibration, whose pressure is its shape times exp(i omega t).

    Attributes:
        omega: Its imaginary part is the rate at which the amplitude decays.
        error: The estimated relative error of omega.
        shape: Makes the field that `probe`, `write_vtu` and `plots.field` use. It is for the package alone.
    """

    omega: complex
    error: float
    shape: Callable[[], Solution] = field(repr=False)

    @property
    def frequency(self) -> complex:
        """omega in Hz."""
        return self.omega / math.tau

    @property
    def quality(self) -> float:
        """Q: the frequency over the width of its resonance. It is infinite if nothing absorbs."""
        return self.omega.real / (2 * self.omega.imag) if self.omega.imag else math.inf

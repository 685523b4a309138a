"""A computed field without its problem: all that probes, files and pictures need."""

import math
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np

from hdg_helmholtz.adaptivity.loop import Step
from hdg_helmholtz.adaptivity.tolerance import Result
from hdg_helmholtz.discretization.fields import Split
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.model.sources import Pole, Waves

type Computed = Solution | Estimate | Step | Result


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What `load` returns. `probe`, `write_vtu` and `plots.field` take it like an estimate.

    Attributes:
        nu, indicators: None for a solution without an estimate.
        error: The estimated relative error; NaN if none was computed.
        notes: Whatever was saved with it.
    """

    domain: Domain
    omega: float
    degree: int
    error: float
    u: dolfinx.fem.Function = field(repr=False)
    q: dolfinx.fem.Function = field(repr=False)
    nu: dolfinx.fem.Function | None = field(repr=False)
    indicators: dolfinx.fem.Function | None = field(repr=False)
    _best: Split = field(repr=False)  # nu if there is one, else u.
    _known: list[tuple[Waves | Pole, np.ndarray]] = field(repr=False)  # Each with the mask of its cells.
    _absorbing: np.ndarray = field(repr=False)
    notes: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def frequency(self) -> float:
        """In Hz."""
        return self.omega / (2 * np.pi)

    @property
    def _incident(self) -> bool:
        return any(isinstance(formula, Waves) for formula, _ in self._known)


class Evaluator:
    """The best field of a snapshot, with its known parts in closed form."""

    def __init__(self, snapshot: Snapshot, scattered: bool = False) -> None:
        self._known, self._remainder, self._scattered = snapshot._known, snapshot._best.remainder(), scattered

    def __call__(self, points: Points) -> np.ndarray:
        values = points.values(self._remainder[points.index])
        for formula, cells in self._known:
            factor = cells[points.index] - float(self._scattered and isinstance(formula, Waves))
            rows = np.flatnonzero(factor)
            values[rows] += factor[rows, None] * formula(points.x[:, rows])[0]
        return values


def solution_of(computed: Any) -> Solution:
    if not isinstance(computed, Solution | Estimate | Step | Result):
        raise InputError(
            f"Expected a Solution, an Estimate, a Step or a Result, not {type(computed).__name__}."
        )
    return computed if isinstance(computed, Solution) else computed.solution


def as_snapshot(given: Any) -> Snapshot:
    if isinstance(given, Snapshot):
        return given
    solution = solution_of(given)
    problem, estimate = (
        solution.problem,
        given if isinstance(given, Estimate) else getattr(given, "estimate", None),
    )
    return Snapshot(
        problem.domain,
        problem.omega,
        solution.degree,
        getattr(given, "error", math.nan),
        solution.u,
        solution.q,
        estimate.nu if estimate else None,
        estimate.indicators if estimate else None,
        estimate._nu if estimate else solution._u,
        [(known.formula, known.cells) for known in problem._known],
        problem._materials.absorbing,
    )

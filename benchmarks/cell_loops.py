"""The cell loops in 3D beside their floors, in microseconds for a cell on one core, with no two cells alike.

A floor is plain NumPy on random matrices of the right sizes. For condensing, one product makes the matrix of
u and the trace, and u is eliminated. For estimating, one product makes the matrix of degree p + 2, which is
factored by Cholesky's method.
"""

import math
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from runs import heading, row

import hdg_helmholtz as hdg

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # The tests own the known cases.
import cases

REPEATS, ENTRIES = 5, 2**20
DIVISIONS = {3: 7, 5: 5, 7: 4}  # Of the cube, for each degree.
TERMS = {"condense": 14, "estimate": 10}  # Stiffness, mass, and for the first the penalty on each side.


def least_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(REPEATS))


def floor(stage: str, degree: int) -> float:
    n = math.comb(degree + 3, 3)
    size = n + 4 * math.comb(degree + 2, 2) if stage == "condense" else math.comb(degree + 5, 3)
    rng, count = np.random.default_rng(0), ENTRIES // size**2
    tensors = rng.random((TERMS[stage], size, size))
    tensors = (tensors + tensors.mT + size * np.eye(size)).reshape(TERMS[stage], -1)
    weights = rng.random((count, TERMS[stage]))

    def work() -> np.ndarray:
        S = (weights @ tensors).reshape(count, size, size)
        if stage == "estimate":
            return np.linalg.cholesky(S)
        return S[:, n:, n:] - S[:, n:, :n] @ np.linalg.solve(S[:, :n, :n], S[:, :n, n:])

    return least_seconds(work) / count


warnings.simplefilter("ignore", hdg.AccuracyWarning)
heading("Cell loops", "Degree", "condense", "Its floor", "Ratio", "estimate", "Its floor", "Ratio")
for degree, divisions in DIVISIONS.items():
    problem, runs = cases.plane_wave(cases.distorted(3, divisions), 3.0)[0], []
    for _ in range(2):  # The first makes the reference tensors.
        with hdg.timings() as seconds:
            solution = hdg.solve(problem, degree)
        runs.append(seconds["condense"])
    ours = {"condense": min(runs), "estimate": least_seconds(lambda: hdg.estimate(solution))}  # noqa: B023
    columns = []
    for stage, whole in ours.items():
        each, least = whole / solution.cells, floor(stage, degree)
        columns += [round(1e6 * each), round(1e6 * least), f"{each / least:.1f}"]
    row(degree, *columns)

"""The battery's scatterers with their drawn layers, and with open boundaries. Run it under mpirun."""

import sys
import time
from functools import partial
from pathlib import Path

import hdg_helmholtz as hdg

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import known_cases
import output_cases
from cases import COMM
from runs import heading, row

REPEATS = 2  # The least time of so many runs counts, or that of one in 3D.


def timed(make, tol: float, dim: int) -> tuple[float, int]:
    """Return the seconds from making the mesh to the verdict, and the unknowns."""
    seconds = []
    for _ in range(REPEATS if dim == 2 else 1):
        start = time.perf_counter()
        problem, known = make()
        outputs = [each.output for each in known] if isinstance(known, list) else None
        result = hdg.solve_to_tolerance(problem, tol, outputs=outputs)
        seconds.append(time.perf_counter() - start)
        if not result.converged:
            raise SystemExit(result.reason)
    return min(seconds), result.solution.unknowns


runs = [
    (
        "field",
        *case,
        tol,
        [partial(make, *case) for make in (known_cases.scatterer, known_cases.open_scatterer)],
    )
    for *case, tol in known_cases.SCATTERERS
]
runs += [
    (
        "far field",
        *case[:3],
        tol,
        [partial(output_cases.far_field, *case, is_open) for is_open in (False, True)],
    )
    for *case, tol in output_cases.FAR_FIELDS
]
if COMM.rank == 0:
    heading(
        "Drawn and grown layers",
        "Goal",
        "Scatterer",
        "Tolerance",
        "Drawn (s)",
        "Unknowns",
        "Open (s)",
        "Unknowns",
    )
for goal, dim, kind, ka, tol, makers in runs:
    drawn, grown = (timed(make, tol, dim) for make in makers)
    if COMM.rank == 0:
        row(goal, f"{dim}D, {kind}, ka = {ka}", f"{tol:g}", *drawn, *grown)

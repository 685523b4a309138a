"""Values at points."""

from collections.abc import Callable
from typing import Any

import dolfinx
import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.locate import NEAR, Hits, as_positions, require_inside
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.positions import padded, place
from hdg_helmholtz.geometry.reference import Rule
from hdg_helmholtz.model.sources import Pole
from hdg_helmholtz.results.snapshot import Computed, Evaluator, Snapshot, as_snapshot

AT_ONCE = 4096  # Points, each with its own table of the basis.


def probe(
    field: dolfinx.fem.Function | Computed | Snapshot, points: Any, *, scattered: bool = False
) -> np.ndarray:
    """The values at (m, dim) points, the same on every rank. Collective.

    On a facet, where a broken field has several values, it gives their mean. A point just outside the mesh,
    such as one on the circle that a polygon stands for, gets the value of the nearest cell's polynomial.

    Args:
        field: A Function; or an `Estimate`, a `Step` or a `Result`, which give nu; or a `Solution`.
        scattered: Leave out the incident wave.
    """
    if isinstance(field, dolfinx.fem.Function):
        if scattered:
            raise InputError("A Function does not know its incident wave. Probe the estimate or the result.")
        return _probe_function(field, points)
    snapshot = as_snapshot(field)
    domain = snapshot.domain
    x = agreed_positions(domain, points)
    hits = require_inside(domain, x, "The probe")
    poles = [formula.position for formula, _ in snapshot._known if isinstance(formula, Pole)]
    check_probes(domain, x, hits, poles, snapshot._absorbing)
    return _mean(domain, hits, at_hits(domain, hits, Evaluator(snapshot, scattered)))


def check_probes(domain: Domain, x: np.ndarray, hits: Hits, poles: Any, absorbing: np.ndarray) -> None:
    """Refuse probes on point sources, and warn of those in a PML or moved toward the mesh. Collective."""
    cells = domain.cells
    on_mesh = hits.positions(cells, hits.X_on_mesh)  # A source that was given outside has been moved there.
    for pole in poles:
        if parallel.largest(domain.comm, np.linalg.norm(on_mesh - pole, axis=1) < 1e-10 * cells.extent):
            raise InputError(f"The probe at {place(pole)} is on a point source, where the field is infinite.")
    if (hidden := _mean(domain, hits, absorbing[hits.cell]) == 1).any():
        warn(f"The probe at {place(x[hidden][0])} is inside a PML, where the field has no physical meaning.")
    shift = _mean(domain, hits, np.linalg.norm(hits.positions(cells, hits.X) - x[hits.point], axis=1))
    if (moved := shift > NEAR * cells.extent).any():
        warn(
            f"The probe at {place(x[moved][0])} is outside the mesh by much of a cell's height, so its value "
            "is taken nearer to the boundary. Move it inside, or give the boundary its true shape."
        )


def sound_pressure_level(pressure: Any, reference: float = 20e-6) -> np.ndarray:
    """20 log10(RMS / reference) in dB, for complex peak amplitudes. Under water the reference is 1e-6 Pa."""
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs(pressure) / np.sqrt(2) / checks.positive(reference, "The reference"))


def agreed_positions(domain: Domain, points: Any, name: str = "The points") -> np.ndarray:
    """Collective."""
    with parallel.together(domain.comm):
        x = as_positions(points, domain.cells.dim, name)
    if domain.comm.allreduce(int(not np.array_equal(domain.comm.bcast(x), x))):
        raise InputError(f"{name} must be the same on every rank.")
    return x


def at_hits(domain: Domain, hits: Hits, evaluate: Callable[[Points], np.ndarray]) -> np.ndarray:
    def piece(start: int) -> np.ndarray:
        rows = slice(start, start + AT_ONCE)
        return evaluate(Points(domain.cells, hits.cell[rows], Rule(hits.X[rows, None])))[:, 0]

    return np.concatenate(
        [np.zeros(0, dtype=complex), *parallel.threaded(piece, range(0, len(hits.cell), AT_ONCE))]
    )


def _probe_function(function: dolfinx.fem.Function, points: Any) -> np.ndarray:
    domain = Domain(function.function_space.mesh)
    x = agreed_positions(domain, points)
    hits = require_inside(domain, x, "The probe")
    values = np.zeros((len(hits.cell), *function.ufl_shape), dtype=function.x.array.dtype)
    with parallel.together(domain.comm):
        if len(values):
            positions = hits.positions(domain.cells, hits.X)
            values[:] = function.eval(padded(positions.T).T.copy(), hits.cell).reshape(values.shape)
    return _mean(domain, hits, values)


def _mean(domain: Domain, hits: Hits, values: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(hits.found), *values.shape[1:]), dtype=np.result_type(values, float))
    np.add.at(sums, hits.point, values)
    counts = parallel.total(domain.comm, np.bincount(hits.point, minlength=len(sums)))
    return (parallel.total(domain.comm, sums).T / counts).T

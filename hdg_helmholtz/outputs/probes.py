"""The pressure at points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry import nearest, reference
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.locate import (
    ON_BOUNDARY,
    Hits,
    agreed_positions,
    locate,
    require_inside,
    standoffs,
)
from hdg_helmholtz.geometry.points import squared
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.kirchhoff import AtPoints
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.outputs.surfaces import rim

MEAN_DEGREE = 6  # That of the rule for the mean pressure. A floor needs no more.
ON_WALL = 1e-9  # A probe whose barycentric coordinate is smaller has no side, but for round-off.
PEAK = 100  # In that mean, no squared pressure counts as more than so many times its cell's median.
ON_SOURCE = 1e-10  # Of the mesh's extent: a probe so near to a point source is on it, but for round-off.


@dataclass(frozen=True, eq=False)
class Probes(Output):
    """The complex pressure at (m, dim) points. On a facet it is the mean of the cells that meet there.

    A point beyond the open boundary gets the field that the boundary radiates.

    Attributes:
        scattered: Leave out the incident wave.
        floor: A pressure. The default is a tenth of the root mean square over the physical region. Beyond
            the open boundary it is at most a tenth of that over all directions, at the point's distance.
    """

    FLOOR_SHARE = 0.1

    points: Any
    scattered: bool = False

    def check(self, problem: Problem) -> None:
        on_mesh = problem.on_mesh
        _located(problem.domain, self.placed(problem).inside, on_mesh.poles, on_mesh.materials.absorbing)

    def count(self, problem: Problem) -> int:
        return len(agreed_positions(problem.domain, self.points))

    def placed(self, problem: Problem) -> "Placed":
        return Placed(problem.on_mesh, agreed_positions(problem.domain, self.points))

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        placed = self.placed(solution.problem)
        values = np.zeros(len(placed.beyond), dtype=complex)
        values[~placed.beyond] = values_in_mesh(pressure, placed.inside, self.scattered)
        if exterior := placed.exterior:
            waves = [] if self.scattered else solution.problem.on_mesh.incident
            incident = sum(wave.formula(exterior.targets.T)[0] for wave in waves)
            values[placed.beyond] = exterior.values(solution) + incident
        return values

    def typical_size(self, solution: Solution) -> np.ndarray | float:
        placed, in_mesh = self.placed(solution.problem), self._mean_pressure(solution)
        if not (exterior := placed.exterior) or self.hears_waves(solution.problem):
            return in_mesh
        far_size = exterior.typical_size(solution)
        return placed.typical_sizes(np.array([[in_mesh]]), far_size, np.array([[exterior.k]]))[0]

    def hears_waves(self, problem: Problem) -> bool:
        """Tell whether the values hold an incident wave, which is as loud at any distance."""
        return bool(problem.incident) and not self.scattered

    def _mean_pressure(self, solution: Solution) -> float:
        """Return the root mean square of the pressure that the probes measure."""
        on_mesh, degrees = solution.problem.on_mesh, solution.cell_degrees
        evaluate, sums = Pressure.of(on_mesh, solution.split_u).evaluator(self.scattered), np.zeros(2)
        for _, points in degrees.points(lambda p: min(2 * p, MEAN_DEGREE), ~on_mesh.materials.absorbing):
            squares = squared(evaluate(points))
            # A point that falls beside a source must not stand for its share of the cell.
            squares = np.minimum(squares, PEAK * np.median(squares, axis=1, keepdims=True))
            sums += points.integral(squares).sum(), points.integral(1.0).sum()
        square, volume = parallel.total(on_mesh.comm, sums)
        return float(np.sqrt(square / volume))

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """Return a point source at each probe. That is exact for u_h, to which nu converges."""
        domain, placed = solution.problem.domain, self.placed(solution.problem)
        hits = require_inside(domain, placed.inside, "The probe")
        shares = (weights[~placed.beyond] / hits.counts(domain.comm))[hits.point, None]
        f = solution.cell_degrees.zeros()
        np.add.at(f, hits.cell, shares * reference.legendre(solution.degree, hits.X)[0])
        loads = Loads(f, solution.layout.zeros(), solution.layout.zeros())
        if placed.exterior:
            loads += placed.exterior.adjoint_load(solution.layout, weights[placed.beyond])
        return loads


class Placed:
    """Which of some (m, dim) points lie beyond the open boundary. Construction is collective.

    Attributes:
        inside, exterior: The positions of the others, and the integral for these if there are any.
    """

    def __init__(self, on_mesh: ProblemOnMesh, x: np.ndarray) -> None:
        self.beyond = np.zeros(len(x), dtype=bool)
        self.exterior: AtPoints | None = None
        if on_mesh.materials.layers:
            hits = locate(on_mesh.domain, x)
            physical = hits.point[~on_mesh.materials.absorbing[hits.cell]]
            missing = parallel.total(on_mesh.comm, np.bincount(physical, minlength=len(x))) == 0
            if missing.any():
                self._place(on_mesh, x, np.flatnonzero(missing), hits.found)
        self.inside = x[~self.beyond]

    def typical_sizes(self, in_mesh: np.ndarray, far_size: Any, k: np.ndarray) -> np.ndarray:
        """Return each point's, from the mean pressure and the size of F. Rows stand for frequencies."""
        assert self.exterior is not None
        sizes = np.repeat(in_mesh, len(self.beyond), axis=1)
        sizes[:, self.beyond] = np.minimum(in_mesh, far_size * abs(self.exterior.outgoing(k)))
        return sizes

    def _place(self, on_mesh: ProblemOnMesh, x: np.ndarray, missing: np.ndarray, found: np.ndarray) -> None:
        """A point is beyond the open boundary if no wall is nearer, as one is to a point within a body."""
        cells, y, outlets = on_mesh.cells, x[missing], on_mesh.mirrors.enclosure
        to_outlet, to_any = (nearest.on_boundary(cells, each, y).distance for each in (outlets, rim(on_mesh)))
        beyond = to_outlet <= to_any + ON_BOUNDARY * cells.extent
        # The mesh can stand in for a point in a PML or just outside, where the integral cannot serve.
        in_reach = found[missing] | (to_any <= standoffs(on_mesh.domain, y))
        if len(hidden := y[beyond & ~in_reach & on_mesh.mirrors.hide(y)]):
            raise InputError(
                f"The probe at {place(hidden[0])} is outside the mesh, behind a wall that runs into the open "
                "boundary. If that wall is a plane of symmetry, probe the point's mirror image."
            )
        beyond &= ~on_mesh.mirrors.hide(y)
        try:
            self.exterior = AtPoints(on_mesh, y[beyond]) if beyond.any() else None
            self.beyond[missing[beyond]] = True
        except InputError as error:
            if len(far := y[beyond & ~in_reach]):
                raise InputError(f"The probe at {place(far[0])} is outside the mesh. {error}") from None


def values_in_mesh(pressure: Pressure, x: np.ndarray, scattered: bool) -> np.ndarray:
    """Return a pressure at (m, dim) points. It needs no solution, which a loaded one has not. Collective."""
    domain = pressure.split.domain
    hits = _located(domain, x, pressure.poles, pressure.absorbing)
    return hits.mean(domain.comm, hits.evaluated(domain.cells, pressure.evaluator(scattered)))


def _located(domain: Domain, x: np.ndarray, poles: Any, absorbing: np.ndarray) -> Hits:
    """Locate the probes. Refuse those on point sources, and warn of those in a PML or far outside."""
    cells, hits = domain.cells, require_inside(domain, x, "The probe")
    on_mesh = hits.positions(cells, hits.X_on_mesh)  # A source that was given outside has been moved there.
    for pole in poles:
        if parallel.anywhere(cells.comm, np.linalg.norm(on_mesh - pole, axis=1) < ON_SOURCE * cells.extent):
            raise InputError(f"The probe at {place(pole)} is on a point source, where the field is infinite.")
    on_wall = ((reference.barycentric(hits.X) < ON_WALL) & domain.inner_walls[hits.cell]).any(axis=1)
    if (torn := hits.mean(cells.comm, on_wall) > 0).any():
        raise InputError(
            f"The probe at {place(x[torn][0])} is on an inner wall, across which the pressure jumps. Move it "
            "a little to the side that you mean."
        )
    if (hidden := hits.mean(cells.comm, absorbing[hits.cell]) == 1).any():
        warn(f"The probe at {place(x[hidden][0])} is inside a PML, where the field has no physical meaning.")
    shifts = np.linalg.norm(hits.positions(cells, hits.X) - x[hits.point], axis=1)
    if (moved := hits.mean(cells.comm, shifts) > ON_BOUNDARY * cells.extent).any():
        warn(
            f"The probe at {place(x[moved][0])} is outside the mesh by much of a cell's height, so its "
            "value is taken nearer to the boundary. Move it inside, or give the boundary its true shape."
        )
    return hits

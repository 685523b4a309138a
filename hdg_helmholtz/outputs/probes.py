"""The pressure at points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import Pressure
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.locate import ON_BOUNDARY, Hits, agreed_positions, require_inside
from hdg_helmholtz.geometry.points import squared
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output

MEAN_DEGREE = 6  # That of the rule for the mean pressure. A floor needs no more.
PEAK = 100  # In that mean, no squared pressure counts as more than so many times its cell's median.
ON_SOURCE = 1e-10  # Of the mesh's extent: a probe so near to a point source is on it, but for round-off.


@dataclass(frozen=True, eq=False)
class Probes(Output):
    """The complex pressure at (m, dim) points. On a facet it is the mean of the cells that meet there.

    Attributes:
        scattered: Leave out the incident wave.
        floor: A pressure. The default is a tenth of the root mean square over the physical region.
    """

    FLOOR_SHARE = 0.1

    points: Any
    scattered: bool = False

    def check(self, problem: Problem) -> None:
        self._located(problem.domain, problem.on_mesh.poles, problem.on_mesh.materials.absorbing)

    def count(self, problem: Problem) -> int:
        return len(agreed_positions(problem.domain, self.points))

    def compared(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return self.values_of(pressure)

    def typical_size(self, solution: Solution) -> float:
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

    def values_of(self, pressure: Pressure) -> np.ndarray:
        """Return the values of a pressure that has no solution with it, as a loaded one has not."""
        domain = pressure.split.domain
        hits = self._located(domain, pressure.poles, pressure.absorbing)
        return hits.mean(domain.comm, hits.evaluated(domain.cells, pressure.evaluator(self.scattered)))

    def adjoint_load(self, solution: Solution, weights: np.ndarray) -> Loads:
        """Return a point source at each probe. That is exact for u_h, to which nu converges."""
        domain = solution.problem.domain
        hits = require_inside(domain, agreed_positions(domain, self.points), "The probe")
        shares = (weights / hits.counts(domain.comm))[hits.point, None]
        f = solution.cell_degrees.zeros()
        np.add.at(f, hits.cell, shares * reference.legendre(solution.degree, hits.X)[0])
        return Loads(f, solution.layout.zeros(), solution.layout.zeros())

    def _located(self, domain: Domain, poles: Any, absorbing: np.ndarray) -> Hits:
        """Locate the probes. Refuse those on point sources, and warn of those in a PML or far outside."""
        cells, x = domain.cells, agreed_positions(domain, self.points)
        hits = require_inside(domain, x, "The probe")
        nearest = hits.positions(
            cells, hits.X_on_mesh
        )  # A source that was given outside has been moved there.
        for pole in poles:
            if parallel.anywhere(
                cells.comm, np.linalg.norm(nearest - pole, axis=1) < ON_SOURCE * cells.extent
            ):
                raise InputError(
                    f"The probe at {place(pole)} is on a point source, where the field is infinite."
                )
        if (hidden := hits.mean(cells.comm, absorbing[hits.cell]) == 1).any():
            warn(
                f"The probe at {place(x[hidden][0])} is inside a PML, where the field has no physical "
                "meaning."
            )
        shifts = np.linalg.norm(hits.positions(cells, hits.X) - x[hits.point], axis=1)
        if (moved := hits.mean(cells.comm, shifts) > ON_BOUNDARY * cells.extent).any():
            warn(
                f"The probe at {place(x[moved][0])} is outside the mesh by much of a cell's height, so its "
                "value is taken nearer to the boundary. Move it inside, or give the boundary its true shape."
            )
        return hits

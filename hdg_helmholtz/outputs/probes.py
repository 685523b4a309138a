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
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output

ON_SOURCE = 1e-10  # Of the mesh's extent: a probe so near to a point source is on it, but for round-off.


@dataclass(frozen=True, eq=False)
class Probes(Output):
    """The complex pressure at (m, dim) points. On a facet it is the mean of the cells that meet there.

    Attributes:
        scattered: Leave out the incident wave.
    """

    points: Any
    scattered: bool = False

    def check(self, problem: Problem) -> None:
        self._located(problem.domain, problem.on_mesh.poles, problem.on_mesh.materials.absorbing)

    def values(self, solution: Solution, pressure: Pressure) -> np.ndarray:
        return self.values_of(pressure)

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
        f = np.zeros((domain.cells.count, reference.basis_size(domain.cells.dim, solution.degree)), complex)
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

"""The echoes of many plane waves, each on its own, from one factorization."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.loads import loads_of
from hdg_helmholtz.discretization.operator import RESIDUAL, FactoredOperator
from hdg_helmholtz.discretization.solving import AT_ONCE
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.sources import PlaneWave
from hdg_helmholtz.outputs.far_field import FarField
from hdg_helmholtz.outputs.kirchhoff import AtInfinity
from hdg_helmholtz.timing import stage


@dataclass(frozen=True, eq=False)
class Backscatter(FarField):
    """The directions from which plane waves come. For one solution it is just their far field."""

    def echoes(self, operator: FactoredOperator, tol: float = 0) -> np.ndarray:
        """Return F in each direction, for a wave of amplitude 1 that comes from there. Collective."""
        on_mesh, layout, found = operator.problem.on_mesh, operator.system.layout, []
        directions = self.integral(operator.problem).targets
        for start in range(0, len(directions), AT_ONCE):
            some = directions[start : start + AT_ONCE]
            driven = (ProblemOnMesh(on_mesh.boundary, [], [PlaneWave(tuple(-d))]) for d in some)
            loads = [loads_of(each, layout.degrees, tol) for each in driven]
            for d, own, x in zip(some, loads, operator.solve(loads, RESIDUAL * tol)):
                # F is linear in the trace and the flux, with its adjoint load as the weights.
                with stage("outputs"):
                    weights = AtInfinity(on_mesh, d[None]).adjoint_load(layout, np.ones(1))
                    traces = operator.system.cell_traces(x) + own.shift
                    fluxes = -operator.condensed.trace_rows(traces, own.f)
                    found.append((weights.g * traces + weights.shift * fluxes).sum())
        return parallel.total(on_mesh.comm, np.array(found))

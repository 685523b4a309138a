"""The mode whose eigenvalue k_n^2 is nearest to k^2, by inverse iteration with the factors at hand."""

import math
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.operator import FactoredOperator
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.model.problem import undriven
from hdg_helmholtz.timing import stage

# A mode counts as near if its detuning is below NEAR / (k L). An open domain has none below about 1 / (k L),
# where k L counts as at least SMALL_DOMAIN.
NEAR, SMALL_DOMAIN = 0.25, 5
LEAST_GROWTH = 2  # In one step, for a near mode. The lumped mass understates it on cells of several waves.
# A single solve warns from an amplification of RESONANT, or of CROWDED times k L, as modes crowd in a large
# domain. It warns from SUSPECT if the mode's own error may be SHIFT of its distance from the frequency.
RESONANT, CROWDED, SUSPECT, SHIFT = 1e3, 30, 50, 0.1
FIRST_STEP = 20  # The first step from a random load finds at least the amplification over this.


@dataclass(frozen=True, eq=False)
class NearMode:
    """A discrete eigenfunction near the frequency.

    Attributes:
        detuning: |k_n^2 - k^2| / k^2.
        multiple: How many times the solution contains it.
    """

    shape: Solution
    detuning: float
    multiple: complex


class InverseIteration:
    """Responses to loads that follow the last response, from a random one. All methods are collective.

    Attributes:
        masses: |kappa| times the volume of each cell.
        load, response: The last right-hand side, and its approximate solution.
    """

    def __init__(self, operator: FactoredOperator) -> None:
        materials = operator.problem.on_mesh.materials
        cells = operator.problem.domain.cells
        system = operator.system
        self.masses = materials.beta * volumes(cells)
        self._linear, self._root_mass = operator.linear, system.root_mass(self.masses)
        phases = np.random.default_rng(cells.comm.rank).random(len(system.layout.facet_sizes))
        self._next_load = self._root_mass * np.repeat(np.exp(2j * np.pi * phases), system.layout.facet_sizes)

    def step(self) -> float:
        """Take one more step. Its growth tends to the amplification k^2 / |k_n^2 - k^2|."""
        self.load, self.response = self._next_load, self._linear.approximate(self._next_load[None])[0]
        growth = self._linear.norm(self._root_mass * self.response)
        self._next_load = self._root_mass**2 * self.response / (growth or 1)
        return growth


def warn_if_resonant(operator: FactoredOperator, resolution: Resolution) -> None:
    """Warn if a mode amplifies errors so much that a single solve may mislead. Collective."""
    with stage("substitute"):
        eigenvalue_error = resolution.local_error(operator.degrees.highest) ** 2
        threshold = max(RESONANT, CROWDED * resolution.across)
        if eigenvalue_error > 0:
            threshold = min(threshold, max(SUSPECT, SHIFT / eigenvalue_error))
        iteration = InverseIteration(operator)
        if iteration.step() > threshold / FIRST_STEP and (amplification := iteration.step()) > threshold:
            warn(
                "The frequency is at or near a resonance: errors in the data and the mesh are amplified "
                f"about {amplification:.0e} times. Add absorption or loss, move the frequency, or ask for a "
                "tolerance."
            )


def nearest_mode(operator: FactoredOperator, loads: Loads) -> NearMode | None:
    """Return the mode that is nearest to resonance, or None if no mode is near. Collective."""
    problem, cells = operator.problem, operator.problem.domain.cells
    with stage("substitute"):
        iteration = InverseIteration(operator)
        iteration.step()
        if not iteration.step() > LEAST_GROWTH:
            return None
        iteration.step()
    u, _ = operator.condensed.recover(operator.system.cell_traces(iteration.response), None)
    # The system is symmetric, not Hermitian, so its Rayleigh quotient conjugates nothing.
    own = [
        iteration.masses @ (u**2).sum(axis=1) * math.factorial(cells.dim),
        iteration.response @ iteration.load,
        iteration.response @ operator.right_hand_side(loads),
    ]
    mass, stiffness, excitation = parallel.total(cells.comm, np.array(own)).tolist()
    across = parallel.largest(cells.comm, np.abs(problem.on_mesh.materials.wavenumber)) * cells.extent
    if not 0 < abs(stiffness) < NEAR * abs(mass) / max(across, SMALL_DOMAIN):
        return None
    zero = operator.system.layout.zeros()
    shape = operator.recover(undriven(problem), Loads(None, zero, zero), iteration.response)
    return NearMode(shape, abs(stiffness / mass), excitation / stiffness)

"""The mode whose eigenvalue k_n^2 is nearest to k^2, by inverse iteration with the factors at hand."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.operator import FactoredOperator
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.discretization.solution import Solution
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry.points import volumes

NEAR = 0.25  # Of 1 / (k L), which is about the least detuning that a mode of an open domain can have.


@dataclass(frozen=True, eq=False)
class Mode:
    """A discrete eigenfunction near the frequency.

    Attributes:
        detuning: |k_n^2 - k^2| / k^2.
        multiple: How many times the solution contains it.
    """

    shape: Solution
    detuning: float
    multiple: float


class InverseIteration:
    """All methods are collective."""

    def __init__(self, operator: FactoredOperator) -> None:
        self.operator, self.problem = operator, operator.problem
        self.system, self.linear = system, _ = operator.system, operator.linear
        materials, cells = self.problem._materials, self.problem.domain.cells
        self._masses = np.abs(materials.wavenumber**2 / materials.density) * volumes(cells)
        self._root = system.root_mass(self._masses)
        phases = np.random.default_rng(cells.comm.rank).random(system.owned)
        self._load = self._root * np.repeat(np.exp(2j * np.pi * phases), system.block)  # Excites every mode.

    def step(self) -> float:
        """The growth in one more step, which tends to the amplification k^2 / |k_n^2 - k^2|."""
        self._last_load, self._response = self._load, self.linear.approximate(self._load[None])[0]
        growth = self.linear.norm(self._root * self._response)
        self._load = self._root**2 * self._response / (growth or 1)
        return growth

    def warn_if_resonant(self, resolution: Resolution) -> None:
        # Past the second bound, the mode's own discretization error may be all that keeps it from resonance.
        discretization = resolution.local_error(self.system.degree) ** 2 + 1e-30
        threshold = min(max(1e3, 30 * resolution.across), max(50, 0.1 / discretization))
        if self.step() > threshold / 20 and (amplification := self.step()) > threshold:
            warn(
                "The frequency is at or near a resonance: errors in the data and the mesh are amplified "
                f"about {amplification:.0e} times. Add absorption or loss, move the frequency, or ask for a "
                "tolerance."
            )

    def nearest_mode(self, loads: Loads) -> Mode | None:
        """If one is near."""
        self.step()
        if not self.step() > 2:  # The lumped mass understates the growth on cells of several wavelengths.
            return None
        self.step()
        traces, cells = self.system.cell_traces(self._response), self.problem.domain.cells
        q, u = self.operator.condensed.recover(traces, None)
        load = self.operator.right_hand_side(loads)
        # The system is symmetric, not Hermitian, so its Rayleigh quotient conjugates nothing.
        mass = self._masses @ (u**2).sum(axis=1) * (2 if cells.dim == 2 else 6)
        own = np.array([mass, self._response @ self._last_load, self._response @ load])
        mass, stiffness, excitation = np.abs(parallel.total(cells.comm, own)).tolist()
        across = parallel.largest(cells.comm, np.abs(self.problem._materials.wavenumber)) * cells.extent
        if not 0 < stiffness < NEAR * mass / max(across, 5):
            return None
        shape = Solution._of(self.problem._undriven(), self.system.degree, q, u, traces)
        return Mode(shape, stiffness / mass, excitation / stiffness)

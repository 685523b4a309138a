"""How much the field outside a PML depends on the layer's stretch. The true field does not at all."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.loads import Loads, loads_of
from hdg_helmholtz.discretization.operator import FactoredOperator
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.norms import physical_norm
from hdg_helmholtz.geometry.points import squared
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.timing import stage

# The share by which the stretch is shortened for the difference quotient. Round-off grows as its inverse,
# and what the defect corrections leave as its square.
STEP, CORRECTIONS = 1e-4, 2
SENSITIVITY_ROUND_OFF = 3e-8  # The most that the difference quotient gives a perfect layer, relatively.
# The error over the sensitivity, where a layer has a fault. It was 0.5 to 7.7 for sloping grounds, and for
# linings that were not stretched: a longer stretch only moves the place at which they reflect.
FAULT = 8
# The sensitivity of a sound layer over its own error. It was up to 3.5, on coarse cells and for weak layers.
NOISE = 5
# The difference between the two solves over the sensitivity. A fault gives 0.15 to 0.22, near log(STRONGER).
STRETCH_ALONE = 0.3


@dataclass(frozen=True)
class StretchDependence:
    """The sensitivity to the stretch, beside what a sound layer may have of it. All are relative norms.

    Attributes:
        sensitivity: That of S du/dS, for the verifying solve.
        difference: That between the two solves.
        layer_error: What the first solve's cells in the layers reflect.
        echo: What comes back from the end of the layers.
    """

    sensitivity: float = 0
    difference: float = 0
    layer_error: float = 0
    echo: float = 0

    @property
    def worst_error(self) -> float:
        """The error if all of the sensitivity came from a fault of the layer."""
        return FAULT * max(0, self.sensitivity - SENSITIVITY_ROUND_OFF)

    @property
    def error(self) -> float:
        """The error that follows from the part which neither coarse cells nor the echo explain."""
        explained = NOISE * min(self.difference, self.layer_error + self.echo)
        return max(0, self.worst_error - FAULT * explained)

    @property
    def comes_from_echo(self) -> bool:
        """Whether the waves that return from the end of the layers can explain the sensitivity."""
        return NOISE * self.echo > self.sensitivity

    @property
    def is_inherent(self) -> bool:
        """Whether finer cells would not remove it, since the two solves differ by their stretch alone."""
        stretch_alone = self.difference < STRETCH_ALONE * self.sensitivity
        return self.error > 0 and stretch_alone and not self.comes_from_echo


def stretch_sensitivity(operator: FactoredOperator, loads: Loads, x: np.ndarray) -> float:
    """Return the norm of S du/dS outside the layers, where S is the length of the stretch. Collective.

    The problem with another stretch is solved by defect correction with the factors at hand, so only the
    cells of the layers are condensed again.
    """
    problem, degree, system = operator.problem, operator.degree, operator.system
    in_layer = problem.on_mesh.materials.absorbing
    with stage("assess"):
        other = problem.replace(pml=[scaled(pml, 1 - STEP) for pml in problem.pml]).on_mesh
        other_loads, other_walls = (
            loads_of(other, degree, within=in_layer),
            Walls(other.boundary, system.layout),
        )
        tau, has_source = operator.condensed.tau, other_loads.f is not None
        other_cells = Condensed(other.materials, degree, tau, takes_sources=has_source, layers_only=True)
        change = np.zeros_like(x)
        for _ in range(CORRECTIONS):
            traces = system.cell_traces(x + change) + loads.shift
            defect = _residuals(other_cells, other_walls, other_loads, traces)
            defect -= _residuals(operator.condensed, operator.walls, loads, traces)
            defect[~in_layer] = 0
            (change,) = operator.linear.solutions(system.summed(defect)[None])

        u, q = operator.condensed.recover(system.cell_traces(change / STEP), None)
        return physical_norm(
            problem.on_mesh, degree, lambda at: (at.values(u[at.index]), at.values(q[at.index]))
        )


def layer_squares(estimate: Estimate) -> np.ndarray:
    """Return the squared error that each cell of a PML sends out of it, and 0 for the others. Collective.

    eta_K assumes the damping of a wave that meets the layer head-on. One that grazes it, or is near a duct's
    cut-on, is damped far less. So here the way back is damped as much as the field was on its way in.
    """
    problem = estimate.solution.problem
    in_layer = problem.on_mesh.materials.absorbing
    mean_squares = squared(estimate.split_nu.remainder()).sum(axis=1)  # The basis is orthonormal.
    entering = parallel.largest(problem.domain.comm, mean_squares[in_layer])
    return np.where(in_layer, estimate.undamped**2 * mean_squares / (entering or 1), 0)


def _residuals(condensed: Condensed, walls: Walls, loads: Loads, traces: np.ndarray) -> np.ndarray:
    """Return each cell's share in b - A x."""
    return loads.g - condensed.trace_rows(traces, loads.f) - walls.apply(traces)

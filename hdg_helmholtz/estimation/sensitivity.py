"""How much the field outside a PML depends on the layer's stretch. The true field does not at all."""

from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.fields import mean_squares
from hdg_helmholtz.discretization.loads import Loads, loads_of
from hdg_helmholtz.discretization.operator import RESIDUAL, FactoredOperator
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.model.layers import scaled
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.timing import stage

# The share by which the stretch changes for the central difference. Round-off grows as its inverse, and the
# error of the difference as its square.
STEP = 1e-4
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


def change_with_stretch(
    operator: FactoredOperator, loads: Loads, traces: np.ndarray, tol: float
) -> np.ndarray:
    """Return the traces of S du/dS, where S is the length of the stretch. Collective.

    The equations' own change with S is a load, which the factors at hand turn into that of the solution.

    Args:
        tol: The relative error that is to be verified, or 0 if that is not known.
    """
    problem, layout = operator.problem, operator.system.layout
    in_layer = problem.on_mesh.materials.absorbing

    def of_data_and_walls(on_mesh: ProblemOnMesh) -> Loads:
        data = loads_of(on_mesh, layout.degrees, within=in_layer)
        return Loads(data.f, Walls(on_mesh.boundary, layout).added_to(data.g, -traces), layout.zeros())

    with stage("assess"):
        shorter, longer = (
            problem.replace(pml=[scaled(pml, 1 + side * STEP / 2) for pml in problem.pml]).on_mesh
            for side in (-1, 1)
        )
        f, g = operator.condensed.loads_of_change(
            (shorter.materials, longer.materials), in_layer, traces, loads.f
        )
        change = Loads(f, g, layout.zeros()) + of_data_and_walls(longer) - of_data_and_walls(shorter)
        (x,) = operator.solve([change], RESIDUAL * tol)
        return operator.system.cell_traces(x / STEP)


def layer_squares(estimate: Estimate) -> np.ndarray:
    """Return the squared error that each cell of a PML sends out of it, and 0 for the others. Collective.

    eta_K assumes the damping of a wave that meets the layer head-on. One that grazes it, or is near a duct's
    cut-on, is damped far less. So here the way back is damped no more than the field was on its way in.
    And an error reflects by its energy, which the stretch multiplies.
    """
    problem = estimate.solution.problem
    in_layer = problem.on_mesh.materials.absorbing
    squares = mean_squares(problem.domain.cells, estimate.split_nu.remainder())
    entering = parallel.largest(problem.domain.comm, squares[in_layer])
    reflected = np.maximum(estimate.undamped * np.sqrt(squares / (entering or 1)), estimate.eta_K)
    return np.where(in_layer, reflected * problem.on_mesh.materials.stiffening(), 0) ** 2

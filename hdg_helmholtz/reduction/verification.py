"""Building the two models of a band on one mesh, each as accurate as a tolerance needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.operator import FactoredOperator
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.estimation.influence import adjoint_loads
from hdg_helmholtz.estimation.readings import Readings
from hdg_helmholtz.estimation.second_solve import second_problem
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.output import Output
from hdg_helmholtz.reduction.band import Band
from hdg_helmholtz.reduction.band_errors import BandErrors, OutputErrors
from hdg_helmholtz.reduction.field_errors import FieldErrors
from hdg_helmholtz.reduction.growth import grown, random_loads
from hdg_helmholtz.reduction.model import Accuracy
from hdg_helmholtz.reduction.pair import Pair, Sections
from hdg_helmholtz.reduction.readers import Readers
from hdg_helmholtz.reduction.spectrum import Spectrum

# Where an output is at its floor, the reduction may take these shares of the tolerance in the model that is
# delivered and in the other. For the field, the third stands for the floor.
OF_DELIVERED, OF_OTHER, OF_FIELD = 0.2, 0.6, 0.1
OF_COMPANION = 0.03  # A companion only has to bring in its modes, for which this accuracy suffices.
BEST_ACCURACY = 1e-10  # Round-off leaves about this much of a reduced solution.


@dataclass(frozen=True, eq=False)
class Verification:
    """What a band is to give, on any mesh.

    Attributes:
        values: The frequencies for which the models are built, in increasing order.
        outputs, on_outputs: Those that are read at each frequency, and whether the tolerance is on them.
        keeps_degrees: Whether the first model must be the one that is delivered.
        tightening: Multiplies the errors that the reduction may make.
    """

    spectrum: Spectrum
    values: np.ndarray
    tol: float
    outputs: Sequence[Output]
    on_outputs: bool
    keeps_degrees: bool
    options: Options
    most_vectors: int
    tightening: float = 1

    def errors(self, top: Problem, of_cells: np.ndarray) -> BandErrors:
        """Build the models for the problem at the highest frequency, with these degrees. Collective."""
        second = self._model(second_problem(top), of_cells, 1)  # Its factors are larger, so it goes first.
        pair = Pair(self._model(top, of_cells, 0), second)
        if self.on_outputs:
            return OutputErrors(pair, self._delivered, self.outputs)
        return FieldErrors(pair, Readers(self.outputs, pair.members[0]))

    @property
    def _delivered(self) -> int:
        return int(self.on_outputs and not self.keeps_degrees)

    def _model(self, top: Problem, of_cells: np.ndarray, more: int) -> Sections:
        """Build that of so many degrees more."""
        floor = min(output.FLOOR_SHARE for output in self.outputs) if self.on_outputs else OF_FIELD
        share = self.tightening * floor * (OF_DELIVERED if more == self._delivered else OF_OTHER)
        accuracy = Accuracy(max(share * self.tol, BEST_ACCURACY), OF_COMPANION, not self.on_outputs, self.tol)
        band, degrees = Band(top, self.spectrum, self.values), Degrees(top.domain.cells, of_cells + more)
        companions = self._adjoint_loads if self.on_outputs else partial(random_loads, count=1, less=more + 1)
        with grown(band, degrees, self.options, companions, accuracy, self.most_vectors) as (model, inverse):
            return Sections(model, inverse)

    def _adjoint_loads(self, operator: FactoredOperator) -> list[Loads]:
        """As companions they give the basis the modes that the outputs feel."""
        solution = operator.solved(operator.problem, self.tol).solution
        return adjoint_loads(solution, Readings(self.outputs, solution))[0]

"""Finding out why the field depends on a PML's stretch: by coarse cells, a weak layer, or a fault.

Refinement removes the first, and a stronger layer the second. What neither removes is a fault.
"""

import math

from hdg_helmholtz.adaptivity.forecast import Forecast
from hdg_helmholtz.adaptivity.remedies import Outcome, Remedies, Trial
from hdg_helmholtz.adaptivity.result import Status, Verdict
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.sensitivity import StretchDependence

# A remedy has worked if it divides the sensitivity by this. Strengthening a faulty layer gained 1.5 at most.
GAIN = 2
REFINEMENTS = 2  # So many may pass without that gain. Near a duct's cut-on, the first one gains nothing.

DEPENDS_ON_STRETCH = (
    "Stopped because the field depends on the PML's stretch, as the true one does not. Within a layer, no "
    "medium, impedance or wall may change along the direction in which it stretches."
)


class LayerTrial:
    """What one run has tried on its layers. Each try is noted by the worst error that it was to remove."""

    def __init__(self, remedies: Remedies) -> None:
        self._remedies = remedies
        self._strengthened_at = math.inf
        self._refined_at: list[float] = []

    def passes(self, stretch: StretchDependence) -> bool:
        """Tell whether the sensitivity is too small to hide a fault that matters."""
        return stretch.worst_error <= self._allowed_error

    def improved(
        self, trial: Trial, estimate: Estimate, forecast: Forecast, stretch: StretchDependence
    ) -> Outcome:
        """Refine or strengthen the layers, or find that they have a fault. Collective."""
        if stretch.comes_from_echo:
            return self._remedies.strengthen_layers(trial)
        if not (stretch.is_inherent or self._survived_refinement(stretch)):
            self._refined_at.append(stretch.worst_error)
            return self._remedies.refine_layers(trial, estimate, forecast, stretch, self._allowed_error)
        if stretch.worst_error > self._strengthened_at / GAIN:
            return Verdict(Status.MISSED, DEPENDS_ON_STRETCH, self._strengthened_at)
        self._strengthened_at, self._refined_at = stretch.worst_error, []
        return self._remedies.strengthen_layers(trial)

    @property
    def _allowed_error(self) -> float:
        """The tolerance. After a strengthening it is less, if that must show the layer to be sound."""
        return min(self._remedies.tol, self._strengthened_at / GAIN)

    def _survived_refinement(self, stretch: StretchDependence) -> bool:
        if len(self._refined_at) < REFINEMENTS or stretch.error == 0:
            return False
        return stretch.worst_error > self._refined_at[-REFINEMENTS] / GAIN

"""The degrees and the cells that a tolerance is expected to need, before any solve.

Each cell takes the least degree at which a plane wave of its own wavelength is accurate enough, as Beriot,
Prinn and Gabard propose (doi:10.1002/nme.5172). A cell is split first if that saves work, or if no
degree serves.

The cells of all PMLs start with one degree. Lower ones would seem to do where the wave has died out, but a
layer that is not resolved does not damp as it should.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.limits import Limits
from hdg_helmholtz.discretization.cost import typical_degree, work
from hdg_helmholtz.discretization.resolution import Resolution
from hdg_helmholtz.geometry.cells import Cells

SPLITTING = 1.5  # Bisection makes so many times the cells that their sizes alone would need.
LOOSER = 2  # If the limits do not allow an aim, it is multiplied by this until they do.


class Aim(NamedTuple):
    """The relative errors that a plane wave may have within each cell, by pollution, and by a PML."""

    local: float
    pollution: float
    reflection: float


@dataclass(frozen=True)
class Sizing:
    """How the waves are to be resolved. All methods are collective.

    Attributes:
        lowest, highest: The bounds of the degrees. They are equal if the user has chosen one.
    """

    aim: Aim
    lowest: int
    highest: int

    def diameters(self, resolution: Resolution) -> np.ndarray:
        """Return the largest diameter that each cell may have, at the degree that takes the least work."""
        cells, degrees = resolution.cells, np.arange(self.lowest, self.highest + 1)
        allowed = np.array([resolution.diameters(degree, *self.aim) for degree in degrees.tolist()])
        children = 2 ** _bisections(cells, allowed)
        works = np.where(children > 1, SPLITTING * children, 1) * work(
            cells.dim, degrees[:, None], resolution.general
        )
        works[:, resolution.in_layer] = parallel.total(cells.comm, works[:, resolution.in_layer].sum(axis=1))[
            :, None
        ]
        return allowed[works.argmin(axis=0), np.arange(cells.count)]

    def degrees(self, resolution: Resolution, shrinking: np.ndarray | float = 1) -> np.ndarray:
        """Return the degree that each cell needs, or that its children need if they are so much smaller."""
        degrees = np.full(resolution.cells.count, self.highest)
        for degree in reversed(range(self.lowest, self.highest)):
            degrees[shrinking * resolution.cells.diameters <= resolution.diameters(degree, *self.aim)] = (
                degree
            )
        degrees[resolution.in_layer] = parallel.largest(resolution.cells.comm, degrees[resolution.in_layer])
        return degrees

    def expected(self, resolution: Resolution) -> tuple[float, float, int]:
        """Return how many cells the waves alone will need, and their typical and their highest degree."""
        cells = resolution.cells
        bisections = _bisections(cells, self.diameters(resolution))
        degrees, children = self.degrees(resolution, 2 ** (-bisections / cells.dim)), 2**bisections
        typical = typical_degree(cells.comm, cells.dim, degrees, children)
        return (
            cells.comm.allreduce(float(children.sum())),
            typical,
            int(parallel.largest(cells.comm, degrees)),
        )


def _bisections(cells: Cells, diameters: np.ndarray) -> np.ndarray:
    """Return how often each cell must be bisected to have at most this diameter."""
    return np.maximum(np.ceil(cells.dim * np.log2(cells.diameters / diameters)), 0)


def within_limits(sizing: Sizing, resolution: Resolution, limits: Limits) -> Sizing:
    """Loosen the aim until the memory and the time suffice for it, if the degrees are free. Collective."""
    while sizing.lowest < sizing.highest and sizing.aim.pollution < 1:
        cells, typical, highest = sizing.expected(resolution)
        if not limits.exceeded(min(cells, limits.cells), typical, highest):
            break
        sizing = Sizing(Aim(*(LOOSER * error for error in sizing.aim)), sizing.lowest, sizing.highest)
    return sizing

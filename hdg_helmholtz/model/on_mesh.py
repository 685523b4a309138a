"""A problem evaluated on its mesh at its frequency. This is all that the rest of the package reads of it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.model.boundary import Boundary
from hdg_helmholtz.model.data import Datum, EvaluatedDatum
from hdg_helmholtz.model.known import incident_field, singular_field
from hdg_helmholtz.model.mirrors import Mirrors
from hdg_helmholtz.model.sources import PlaneWave, PointSource


class ProblemOnMesh:
    """The coefficients and the data of a problem, ready to be evaluated at points of cells and facets.

    A `Problem` holds what the user posed: names of groups, and data for any frequency. Here the groups have
    become masks of cells and facets, and the data are those of one frequency. Construction is collective.

    Attributes:
        materials: The media and the layers. They give the coefficients within the cells.
        boundary: The conditions. They give the masks, the data and the admittance on the facets.
        sources: The volume sources that are not zero.
        incident: The sum of the incident waves as a known field, or nothing.
        singular: One known field for each point source.
        known: Both kinds. They are exact, and the method solves for the remainder.
        poles: The (m, dim) positions of the point sources.
    """

    def __init__(
        self, boundary: Boundary, sources: Sequence[Datum | PointSource], waves: Sequence[PlaneWave]
    ) -> None:
        self.boundary, self.materials = boundary, boundary.materials
        self.domain, self.omega = self.materials.domain, self.materials.omega
        self.cells, self.comm = self.domain.cells, self.domain.comm
        with parallel.together(self.comm):
            distributed = [source for source in sources if not isinstance(source, PointSource)]
            fields = [
                EvaluatedDatum(source, self.materials.frequency, "The source") for source in distributed
            ]
        self.sources = [field for field in fields if not field.vanishes]
        self.incident = [incident_field(waves, boundary, self.mirrors)] if waves else []
        self.singular = [singular_field(each, boundary) for each in sources if isinstance(each, PointSource)]
        self.known = self.incident + self.singular
        self.poles = np.array([field.pole for field in self.singular]).reshape(-1, self.cells.dim)

    @cached_property
    def mirrors(self) -> Mirrors:
        """The walls that run into the open boundary. The first use is collective."""
        return Mirrors.of(self.boundary)

    def same_operator(self, other: "ProblemOnMesh") -> bool:
        """Tell whether, on this rank, the two differ in their sources and boundary data alone."""
        return self.materials.same_as(other.materials) and self.boundary.same_operator(other.boundary)

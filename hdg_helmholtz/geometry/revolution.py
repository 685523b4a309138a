"""Bodies of revolution: a 2D domain whose integrals are those of the solid that it sweeps around an axis."""

import copy
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import AXIS, Domain
from hdg_helmholtz.geometry.growing import stripped

ON_AXIS = 1e-7  # Of the mesh's extent: what rounded coordinates may leave between a vertex and the axis.
RADIAL = {"x": 1, "y": 0}  # For each axis, the coordinate that is the distance from it.


def checked_axis(axis: Any) -> str | None:
    return None if axis is None else checks.one_of(axis, "axis", RADIAL)


def revolved(domain: Domain, axis: str | None) -> Domain:
    """Return the domain as revolved about the x or the y axis, or as flat for None. Collective."""
    radial = None if axis is None else RADIAL[axis]
    if radial == domain.cells.radial:
        return domain
    domain = copy.copy(stripped(domain))
    domain.cells, domain.facet_labels = copy.copy(domain.cells), domain.facet_labels.without([AXIS])
    cells = domain.cells
    cells.radial = radial
    if radial is None:
        return domain
    if cells.dim != 2:
        raise InputError("An axis revolves a 2D mesh, and this one is 3D. Leave the axis out.")
    round_off = ON_AXIS * cells.extent
    if cells.lower[radial] < -round_off and cells.upper[radial] > round_off:
        raise InputError(
            f"The mesh lies on both sides of the {axis} axis, from {'xy'[radial]} = "
            f"{cells.lower[radial]:.4g} to {cells.upper[radial]:.4g}. Mesh one half of the section."
        )
    domain.add_groups({}, {AXIS: lambda x: np.abs(x[radial]) <= round_off})
    return domain

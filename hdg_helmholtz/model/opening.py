"""From the domain that a user gives to the one that is solved on, with a layer beyond each open boundary."""

from collections.abc import Sequence

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.curving import largest_miss
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import as_list
from hdg_helmholtz.geometry.growing import grown, stripped
from hdg_helmholtz.geometry.outlines import Facets
from hdg_helmholtz.model.boundary import assigned
from hdg_helmholtz.model.conditions import Condition, Open
from hdg_helmholtz.model.layers import PML, GrownPML
from hdg_helmholtz.model.materials import Medium

FACING_AXIS = 1e-3  # A facet faces an axis of revolution if its normal has this component toward it.
OFF_SHAPE = 0.01  # Of a cell's diameter: the most that growing may take a wall's vertices off its shape.


def opened(
    domain: Domain, conditions: Sequence[Condition], media: Sequence[Medium], pmls: Sequence[PML]
) -> tuple[Domain, tuple[PML, ...]]:
    """Return the domain with its markers frozen, its layers grown and its inner walls marked. Collective.

    The PMLs of all layers come with it. A domain that has the right layers already keeps them, however they
    have been refined since.
    """
    drawn = [pml for pml in pmls if not isinstance(pml, GrownPML)]
    regions = [medium.where for medium in media] + [pml.where for pml in drawn]
    wheres = regions, [condition.where for condition in conditions]
    marked = domain.with_markers(*wheres)
    if domain.layer_keys:
        fronts = marked.fronts()
        is_known = marked is domain and domain.outlines
        if not is_known or parallel.anywhere(domain.comm, fronts != _open(marked, conditions, drawn)):
            marked = stripped(domain).with_markers(*wheres)
    if not marked.layer_keys and parallel.anywhere(domain.comm, where := _open(marked, conditions, drawn)):
        marked = _checked(marked, grown(marked, where))
    named = [each.where for each in conditions if not isinstance(each, Open)]
    walls = marked.facet_mask([key for where in named for key in as_list(where)])
    marked = marked.with_inner_walls(walls & ~marked.cells.exterior)
    earlier = {pml.where: pml for pml in pmls if isinstance(pml, GrownPML)}
    return marked, (*drawn, *(earlier.get(key, GrownPML(key)) for key in marked.layer_keys))


def _open(domain: Domain, conditions: Sequence[Condition], drawn: Sequence[PML]) -> np.ndarray:
    """Return the mask of the user's facets that are open. Those behind a PML need no layer. Collective."""
    nowhere = np.zeros_like(domain.cells.exterior)
    if not (numbers := [i for i, condition in enumerate(conditions) if isinstance(condition, Open)]):
        return nowhere
    where = np.isin(assigned(domain, conditions, ~nowhere), numbers) & domain.users_boundary()
    for pml in drawn:
        where[domain.cell_mask(pml.where)] = False
    return where


def _checked(bare: Domain, domain: Domain) -> Domain:
    """Return a grown domain, unless a layer faces the axis or leads a wall off its shape. Collective."""
    if (radial := domain.cells.radial) is not None:
        normals = Facets.gathered(domain.cells, domain.fronts()).normals
        if (-bare.cells.side * normals[:, radial] > FACING_AXIS).any():
            raise InputError("An open boundary must not face the axis. Mesh the fluid up to the axis.")
    for where, projection in domain.projections:
        if largest_miss(domain, where, projection, 1) > largest_miss(bare, where, projection, 1) + OFF_SHAPE:
            raise InputError(
                "A wall with a curved shape meets the open boundary, and cannot go on straight beyond it. "
                "Let the wall end before it, or give its last part no shape."
            )
    return domain

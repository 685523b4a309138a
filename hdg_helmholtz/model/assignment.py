"""Sharing the cells among media, or the boundary among conditions: each entity gets exactly one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import HIDDEN, as_list
from hdg_helmholtz.geometry.positions import place


def describe(item: Any) -> str:
    """Return the name that messages give a condition, a medium or a PML, such as `Robin('walls')`."""
    if str(item.where).startswith(HIDDEN):
        return "The layer of an open boundary"
    keys = ["<marker>" if callable(key) else repr(key) for key in as_list(item.where)]
    return f"{type(item).__name__}({', '.join(keys)})"


def assign(domain: Domain, items: Sequence[Any], eligible: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """Return the index of the item whose `where` holds each cell or facet, or -1. Collective.

    Args:
        eligible: (cells,) or (cells, dim + 1), the entities that an item without `where` may take.
        optional: Those that may be left over.
    """
    of_cells = eligible.ndim == 1
    labels = domain.cell_labels if of_cells else domain.facet_labels
    noun = "cells" if of_cells else "boundary facets"
    rest = [i for i, item in enumerate(items) if item.where is None]
    if len(rest) > 1:
        first, second = (describe(items[i]) for i in rest[:2])
        raise InputError(
            f"{first} and {second} both claim all the rest. Give one a `where`. {labels.listing()}"
        )

    owner = np.full(eligible.shape, -1, dtype=np.int32)
    for i, item in enumerate(items):
        if item.where is None:
            continue
        mask = domain.cell_mask(item.where) if of_cells else domain.facet_mask(item.where)
        for key in as_list(item.where) or [[]]:
            if not parallel.anywhere(domain.comm, labels.mask(key)):
                raise InputError(f"{describe(item)} matches no {noun}. {labels.listing()}")
        if twice := whereabouts(domain, mask & (owner >= 0)):
            other = items[int(parallel.largest(domain.comm, owner[mask]))]
            raise InputError(
                f"{describe(other)} and {describe(item)} both hold some {noun} ({twice}). "
                f"Each may have only one. {labels.listing()}"
            )
        owner[mask] = i
    if rest:
        owner[eligible & (owner < 0)] = rest[0]
    elif left := whereabouts(domain, eligible & ~optional & (owner < 0)):
        what = "medium" if of_cells else "condition"
        raise InputError(
            f"Some {noun} have no {what} ({left}). Add one without `where` for all the rest. "
            + labels.listing()
        )
    return owner


def whereabouts(domain: Domain, mask: np.ndarray) -> str:
    """Describe how many entities a mask holds, in which groups, and where one is.

    The text is empty if there are none.
    """
    comm, cells = domain.comm, domain.cells
    if not (count := comm.allreduce(int(mask.sum()))):
        return ""
    groups, mask_of = (
        (domain.regions, domain.cell_mask) if mask.ndim == 1 else (domain.boundaries, domain.facet_mask)
    )
    touched = [repr(key) for key in groups if parallel.anywhere(comm, mask_of(key) & mask)]
    examples = []
    for cell, *facet in np.argwhere(mask)[:1]:
        corners = cells.vertices[cell]
        corners = corners[reference.facet_vertices(cells.dim)[facet[0]]] if facet else corners
        examples.append(place(corners.mean(axis=0)))
    within = f" in {', '.join(touched)}" if touched else ""
    return f"{count}{within}, one at {comm.allreduce(examples)[0]}"

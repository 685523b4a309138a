"""Cells that are flat, folded over a neighbour, or tangled."""

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import cell_points, chunks
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.geometry.reference import Rule

FLAT = 1e-12  # Volume over diameter^dim at which a cell is round-off.


def samples(dim: int, order: int) -> np.ndarray:
    """Return where to look at the sign of a curved cell's Jacobian: a lattice finer than its degree."""
    return reference.lattice(dim, min(2 * dim * (order - 1), 9) if order > 1 else 1)


def signed_volumes(cells: Cells) -> np.ndarray:
    """Return the determinant of each cell's map at its centre.

    A thin curved cell may be sound although the straight one between its vertices is inside out.
    """
    determinants = np.empty(cells.count)
    for centres in cell_points(cells, 1):
        determinants[centres.index] = centres.determinant[:, 0]
    return determinants


def handedness(cells: Cells, volumes: np.ndarray | None = None) -> np.ndarray:
    """Return 1 or -1 for each side, by whether its outward normal follows the order of its corners."""
    volumes = signed_volumes(cells) if volumes is None else volumes
    return np.sign(volumes)[:, None] * (-1.0) ** np.arange(cells.dim + 1)


def require_valid(cells: Cells) -> None:
    """Raise an `InputError` that says where the mesh is invalid. Collective."""
    if cells.global_count == 0:
        raise InputError("The mesh has no cells.")
    volume = signed_volumes(cells)
    _refuse(cells, ~(np.abs(volume) > FLAT * cells.diameters**cells.dim), "is degenerate: it has no volume")

    tangled = np.zeros(cells.count, dtype=bool)
    rule = Rule(samples(cells.dim, cells.geometric_order))
    for points in chunks(cells, np.flatnonzero(cells.curved), rule):
        tangled[points.index] = ~((points.determinant / volume[points.index, None]).min(axis=1) > 0)
    _refuse(cells, tangled, "is tangled: its curved sides turn it inside out")

    folded = (cells.both_sides(handedness(cells, volume)) != 0) & ~cells.exterior
    _refuse(cells, folded.any(axis=1), "overlaps its neighbour: one of them is inside out or given twice")


def _refuse(cells: Cells, bad: np.ndarray, fault: str) -> None:
    """Raise an `InputError` that names the fault and a place, if any rank has a bad cell. Collective."""
    count = cells.comm.allreduce(int(bad.sum()))
    if count == 0:
        return
    with parallel.together(cells.comm):
        if bad.any():
            others = f" ({count} cells are affected)" if count > 1 else ""
            raise InputError(
                f"The cell at {place(cells.vertices[bad][0].mean(axis=0))} {fault}{others}. Mesh that part "
                "again, with smaller cells or with the mesher's optimization."
            )

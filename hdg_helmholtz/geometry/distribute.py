"""Sharing cells evenly among the ranks, along a space-filling curve.

MUMPS orders the whole trace system itself, so a graph partitioner would cost time and buy nothing.
"""

from collections.abc import Callable, Hashable

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import warn
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.arrays import Key, MeshArrays
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Labels
from hdg_helmholtz.geometry.skeleton import CellRecords, coordinate_element, input_positions, put_together


def distribute(comm: MPI.Comm, make: Callable[[], MeshArrays]) -> Domain:
    """Return the domain that `make` returns on rank 0, spread over `comm`. Collective."""
    with parallel.together(comm):
        if comm.rank == 0:
            arrays = make()
            vertices, x, records = _unpack(arrays)
    outline: tuple = ()
    if comm.rank == 0:
        outline = vertices[:0], x[:0], records.with_arrays(*(a[:0] for a in records.arrays))
    outline = comm.bcast(outline)
    for message in comm.bcast(arrays.warnings if comm.rank == 0 else None):
        warn(message)
    if comm.rank != 0:
        vertices, x, records = outline
    domain = put_together(*spread(comm, vertices, x, records))
    domain.scale, domain.gap = comm.bcast((arrays.scale, arrays.gap) if comm.rank == 0 else None)
    return domain


def rebalanced(
    skeleton: dolfinx.mesh.Mesh, records: CellRecords, weights: np.ndarray
) -> tuple[dolfinx.mesh.Mesh, CellRecords]:
    """Return the same straight mesh and records with equal shares of the cells' weights. Collective."""
    geometry, node_map = skeleton.geometry, skeleton.geometry.index_map()
    local = geometry.dofmaps[0][: len(records.nodes)]
    vertices = node_map.local_to_global(local.ravel()).reshape(local.shape)
    return spread(
        skeleton.comm, vertices, geometry.x[: node_map.size_local, : geometry.dim], records, weights
    )


def spread(
    comm: MPI.Comm,
    vertices: np.ndarray,
    x: np.ndarray,
    records: CellRecords,
    weights: np.ndarray | None = None,
) -> tuple[dolfinx.mesh.Mesh, CellRecords]:
    """Return a balanced straight mesh and its records. Collective.

    Args:
        vertices: (cells, dim + 1) global numbers, which count through the `x` of all ranks in turn.
        weights: The work of each cell. By default all have the same.
    """
    comm, dim = parallel.lasting(comm), x.shape[1]
    arrays = [vertices.astype(np.int64), *records.arrays]
    if comm.size > 1:
        keys = _curve_positions(comm, records.nodes[:, : dim + 1].mean(axis=1))
        weights = np.ones(len(keys)) if weights is None else weights
        cuts = parallel.quantiles(comm, keys, weights, np.arange(1, comm.size) / comm.size)
        destinations = np.searchsorted(cuts, keys)
        arrays = [parallel.exchange(comm, array, destinations) for array in arrays]
    element = coordinate_element(dim, 1)
    cmap = dolfinx.fem.coordinate_element(element.basix_element)._cpp_object
    # Only the compiled function takes "no partitioner" to mean that the cells stay where they are.
    created = dolfinx.cpp.mesh.create_mesh(comm, np.ascontiguousarray(arrays[0]), cmap, x.copy(), None, 2)
    mesh = dolfinx.mesh.Mesh(created, ufl.Mesh(element))
    positions = input_positions(mesh)
    return mesh, records.with_arrays(*(array[positions] for array in arrays[1:]))


def _curve_positions(comm: MPI.Comm, centres: np.ndarray) -> np.ndarray:
    """Return each centre's Morton key, which interleaves the bits of its coordinates. Collective."""
    dim = centres.shape[1]
    bits = 63 // dim
    centres = np.nan_to_num(centres)
    lower = parallel.total(comm, centres.min(axis=0, initial=np.inf), MPI.MIN)
    side = parallel.largest(comm, centres - lower) or 1.0
    grid = ((centres - lower) / side * (2**bits - 1)).astype(np.int64).T.copy()
    keys = np.zeros(len(centres), dtype=np.int64)
    for bit in range(bits):
        for axis in range(dim):
            keys |= ((grid[axis] >> bit) & 1) << (bit * dim + axis)
    return keys


def _unpack(arrays: MeshArrays) -> tuple[np.ndarray, np.ndarray, CellRecords]:
    """Return the cells' vertex numbers, the vertices' positions, and what the cells carry."""
    dim = arrays.points.shape[1]
    used, vertices = np.unique(arrays.cells[:, : dim + 1], return_inverse=True)
    facets = arrays.cells[:, reference.facet_vertices(dim)].reshape(-1, dim)
    cell_labels = Labels(np.zeros(len(arrays.cells), dtype=np.int32), numbers=arrays.region_numbers)
    facet_labels = Labels(
        np.zeros((len(arrays.cells), dim + 1), dtype=np.int32), numbers=arrays.boundary_numbers
    )
    records = CellRecords(
        arrays.points[arrays.cells].astype(float),
        cell_labels.with_groups(MPI.COMM_SELF, dict(arrays.regions.items())),
        facet_labels.with_groups(MPI.COMM_SELF, _positions_among(facets, arrays.boundaries)),
    )
    return vertices.reshape(-1, dim + 1), arrays.points[used].astype(float), records


def _positions_among(facets: np.ndarray, groups: dict[Key, np.ndarray]) -> dict[Hashable, np.ndarray]:
    """Return, for each group, the rows of `facets` that have the vertices of one of its facets."""
    if not groups:
        return {}
    tagged = np.concatenate([group.reshape(-1, facets.shape[1]) for group in groups.values()])
    candidates = np.flatnonzero(np.isin(facets, tagged).all(axis=1))
    rows = np.sort(np.concatenate([facets[candidates], tagged]), axis=1)
    identity = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    own, *of_groups = np.split(identity, np.cumsum([len(candidates), *map(len, groups.values())])[:-1])
    return {key: candidates[np.isin(own, ids)] for key, ids in zip(groups, of_groups)}

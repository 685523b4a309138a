"""DOLFINx's broken and facet spaces, and their Functions as Legendre coefficients in the sorted frame."""

from collections.abc import Iterator
from functools import cache

import basix
import basix.ufl
import dolfinx
import numpy as np

from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import by_frame, in_frame, sorted_frame
from hdg_helmholtz.geometry.domain import Domain

PIECE = 2**16  # Numbers converted at once, so that the temporaries stay in cache.
FEWEST_CELLS = 64  # At high degrees, fewer than these would not keep the matrix product busy.


@cache
def _element(dim: int, degree: int, shape: tuple[int, ...] = ()) -> basix.ufl._ElementBase:
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element("P", reference.SIMPLEX[dim], degree, variant, discontinuous=True, shape=shape)


@cache
def _table(degree: int, order: tuple[int, ...], to_nodes: bool) -> np.ndarray:
    """Return the sorted frame's basis at DOLFINx's nodes as (size, nodes), or the inverse."""
    nodes = _element(len(order) - 1, degree).basix_element.points
    table = reference.legendre(degree, in_frame(nodes, order))[0].T
    return table if to_nodes else np.linalg.inv(table)


def _conversions(frames: list, degree: int, to_nodes: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield pieces of the cells, each with the matrix that converts them."""
    for order, cells in frames:
        table = _table(degree, order, to_nodes).astype(complex)
        step = max(FEWEST_CELLS, PIECE // len(table))
        for start in range(0, len(cells), step):
            yield cells[start : start + step], table


def broken_space(domain: Domain, degree: int, shape: tuple[int, ...] = ()) -> dolfinx.fem.FunctionSpace:
    """Return the domain's discontinuous space of scalars, or of vectors of this shape. Collective."""
    if (key := ("space", degree, shape)) not in domain.cache:
        element = _element(domain.cells.dim, degree, shape)
        domain.cache[key] = dolfinx.fem.functionspace(domain.mesh, element)
    return domain.cache[key]


def new_function(domain: Domain, space: dolfinx.fem.FunctionSpace, name: str) -> dolfinx.fem.Function:
    """Return a Function on one of the domain's spaces, whose values the caller must set. Collective.

    A new Function takes two of MPI's few communicators, but a copy shares those of its original. So the
    domain keeps the first Function of each space, and all later ones are copies.
    """
    if (key := ("first function", id(space))) not in domain.cache:
        domain.cache[key] = dolfinx.fem.Function(space, name=name, dtype=complex)
        return domain.cache[key]
    function = domain.cache[key].copy()
    function.name = name
    return function


def to_function(domain: Domain, coefficients: np.ndarray, name: str) -> dolfinx.fem.Function:
    """Return the Function with these (cells, [dim,] size) coefficients. Collective."""
    degree = reference.degree_of(domain.cells.dim, coefficients.shape[-1])
    space = broken_space(domain, degree, coefficients.shape[1:-1])
    return _filled(new_function(domain, space, name), _frames(domain), coefficients, degree)


def to_coefficients(domain: Domain, function: dolfinx.fem.Function) -> np.ndarray:
    """Return the coefficients of a Function, as `to_function` takes them."""
    space = function.function_space
    degree, components, dofs = space.ufl_element().degree, space.dofmap.bs, space.dofmap.list
    coefficients = np.empty((domain.cells.count, components, dofs.shape[1]), dtype=complex)
    values = function.x.array.reshape(-1, components)  # DOLFINx interleaves the components.
    for piece, table in _conversions(_frames(domain), degree, to_nodes=False):
        nodal = values.take(dofs[piece], axis=0).transpose(0, 2, 1).reshape(-1, len(table))
        coefficients[piece] = (nodal @ table).reshape(len(piece), components, -1)
    return coefficients.reshape(len(coefficients), *space.value_shape, dofs.shape[1])


def cell_function(domain: Domain, values: np.ndarray, name: str) -> dolfinx.fem.Function:
    """Return the DG0 Function with one value for each owned cell. Collective."""
    space = broken_space(domain, 0)
    function = new_function(domain, space, name)
    function.x.array[space.dofmap.list[: len(values), 0]] = values
    function.x.scatter_forward()
    return function


def cell_values(domain: Domain, function: dolfinx.fem.Function) -> np.ndarray:
    """Return the real value of a DG0 Function in each owned cell."""
    return function.x.array.real[function.function_space.dofmap.list[: domain.cells.count, 0]]


def trace_function(domain: Domain, coefficients: np.ndarray) -> dolfinx.fem.Function:
    """Return the Function on the mesh of all facets with these (facets, size) coefficients. Collective."""
    dim = domain.cells.dim
    if "facet mesh" not in domain.cache:
        owned = np.arange(domain.cells.facet_map.size_local, dtype=np.int32)
        facet_mesh, entity_map = dolfinx.mesh.create_submesh(domain.mesh, dim - 1, owned)[:2]
        nodes = facet_mesh.geometry.dofmaps[0][: len(owned), :dim]
        frames = list(by_frame(sorted_frame(facet_mesh.geometry.x.take(nodes, axis=0)[..., :dim])))
        domain.cache["facet mesh"] = facet_mesh, entity_map.sub_topology_to_topology(owned, False), frames
    facet_mesh, facets, frames = domain.cache["facet mesh"]
    degree = reference.degree_of(dim - 1, coefficients.shape[1])
    if (key := ("trace space", degree)) not in domain.cache:
        domain.cache[key] = dolfinx.fem.functionspace(facet_mesh, _element(dim - 1, degree))
    return _filled(new_function(domain, domain.cache[key], "trace"), frames, coefficients[facets], degree)


def _frames(domain: Domain) -> list[tuple[tuple[int, ...], np.ndarray]]:
    if "frames" not in domain.cache:
        domain.cache["frames"] = list(by_frame(domain.cells.order))
    return domain.cache["frames"]


def _filled(
    function: dolfinx.fem.Function, frames: list, coefficients: np.ndarray, degree: int
) -> dolfinx.fem.Function:
    space = function.function_space
    components, dofs = space.dofmap.bs, space.dofmap.list
    # Seen as one item for each node, the values scatter fastest.
    nodes = function.x.array.view(np.dtype((np.void, function.x.array.itemsize * components)))
    for piece, table in _conversions(frames, degree, to_nodes=True):
        nodal = (coefficients[piece].reshape(-1, len(table)) @ table).reshape(len(piece), components, -1)
        nodes.put(dofs[piece], np.ascontiguousarray(nodal.transpose(0, 2, 1)).reshape(-1).view(nodes.dtype))
    function.x.scatter_forward()
    return function

"""A DOLFINx mesh with its groups, and the true shapes of its curved boundaries where they are known."""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from itertools import count, takewhile
from typing import Any, Self

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry import validity
from hdg_helmholtz.geometry.arrays import Key
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.communicators import require_communicators
from hdg_helmholtz.geometry.groups import HIDDEN, Groups, Labels, Marker, Where, as_list
from hdg_helmholtz.geometry.outlines import Outline
from hdg_helmholtz.geometry.positions import call, padded

type Projection = Callable[[np.ndarray], np.ndarray]

# The facets behind grown layers, and those on an axis of revolution. Neither takes a condition.
BACK, AXIS = f"{HIDDEN}back", f"{HIDDEN}axis"
INNER_WALLS = f"{HIDDEN}inner walls"


def layer_key(number: int) -> str:
    """Return the name of the region that a grown layer fills."""
    return f"{HIDDEN}layer {number}"


class Domain:
    """A mesh of triangles or tetrahedra with named or numbered groups, which may overlap. Collective.

    Args:
        mesh: A DOLFINx mesh.
        regions: For each name or number, the local indices of its cells, or a marker.
        boundaries: The same for facets.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        *,
        regions: Mapping[Key, np.ndarray | Marker] | None = None,
        boundaries: Mapping[Key, np.ndarray | Marker] | None = None,
    ) -> None:
        _require_supported(mesh)
        self.mesh, self.comm = mesh, parallel.lasting(mesh.comm)
        require_communicators(self.comm, mesh)
        self.cells = cells = Cells(mesh)
        validity.require_valid(cells)
        self.cell_labels = Labels(np.zeros(cells.count, dtype=np.int32))
        self.facet_labels = Labels(np.zeros(cells.facets.shape, dtype=np.int32))
        self.projections: tuple[tuple[Where, Projection], ...] = ()
        self.outlines: tuple[Outline, ...] = ()  # Those from which layers have grown, unless it was loaded.
        self.unrefined_boundary = cells.corners(cells.exterior)  # Refinement hands it on unchanged.
        self.scale: float = 1  # As `read_mesh` returns it: the factor on its file's numbers.
        self.gap: float | None = None  # Its distance from a CAD shape, which refinement does not lessen.
        self.cache: dict[Hashable, Any] = {}  # What depends on the mesh alone, such as function spaces.
        self.add_groups(regions or {}, boundaries or {})

    @property
    def extent(self) -> float:
        """The diagonal of the mesh's bounding box."""
        return self.cells.extent

    @property
    def regions(self) -> Groups:
        """The cells of each region."""
        return Groups(self.cell_labels, np.flatnonzero)

    @property
    def boundaries(self) -> Groups:
        """The facets of each boundary group, which may also lie inside the domain."""
        cells = self.cells

        def owned_facets(mask: np.ndarray) -> np.ndarray:
            facets = np.unique(cells.facets[cells.sort(mask)])
            return facets[facets < cells.facet_map.size_local]

        return Groups(self.facet_labels, owned_facets)

    def cell_mask(self, where: Where) -> np.ndarray:
        """Return the mask of this rank's cells in the regions `where`."""
        return self.cell_labels.mask(where)

    def facet_mask(self, where: Where) -> np.ndarray:
        """Return the (cells, dim + 1) mask of the facets in the groups `where`, in the sorted frame."""
        return self.cells.sort(self.facet_labels.mask(where))

    def hidden_facets(self, *keys: str) -> np.ndarray:
        """Return the mask of the facets in those of the package's own groups that this domain has."""
        return self.facet_mask([key for key in keys if key in self.facet_labels.members])

    @property
    def inner_walls(self) -> np.ndarray:
        """The mask of both sides of the inner facets across which the field jumps."""
        return self.hidden_facets(INNER_WALLS)

    def with_inner_walls(self, where: np.ndarray) -> Self:
        """Return this domain with those of a mask in place of its own. Collective."""
        if not parallel.anywhere(self.comm, where != self.inner_walls):
            return self
        domain = copy.copy(self)
        domain.facet_labels = self.facet_labels.without([INNER_WALLS])
        domain.add_groups({}, {INNER_WALLS: self.cells.facets[where]})
        return domain

    @property
    def layer_keys(self) -> list[str]:
        """The regions of the layers that have been grown."""
        return list(takewhile(self.cell_labels.members.__contains__, map(layer_key, count())))

    @property
    def grown(self) -> np.ndarray:
        """The mask of the cells of those layers. All others are the user's."""
        return self.cell_mask(self.layer_keys)

    def users_boundary(self) -> np.ndarray:
        """Return the mask of the facets that bound the user's cells, seen from those. Collective."""
        return self.cells.rim(~self.grown) if self.layer_keys else self.cells.exterior

    def fronts(self) -> np.ndarray:
        """Return the mask of those of them from which a layer has grown. Collective."""
        return self.users_boundary() & ~self.cells.exterior

    def users_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper corner of the box around the user's cells. Collective."""
        cells = self.cells
        if not self.layer_keys:
            return cells.lower, cells.upper
        nodes = self.mesh.geometry.dofmaps[0][: cells.count][~self.grown]
        x = self.mesh.geometry.x[nodes.ravel(), : cells.dim]
        negative_lower, upper = parallel.total(self.comm, np.max([-x, x], axis=1, initial=-np.inf), MPI.MAX)
        return -negative_lower, upper

    def with_markers(self, regions: list[Where], boundaries: list[Where]) -> Self:
        """Return this domain with each marker frozen into a group, whose meaning refinement keeps."""

        def new(wheres: list[Where], labels: Labels) -> dict:
            markers = [key for where in wheres for key in as_list(where) if callable(key)]
            return {marker: marker for marker in markers if marker not in labels.members}

        additions = new(regions, self.cell_labels), new(boundaries, self.facet_labels)
        if not any(additions):
            return self
        domain = copy.copy(self)
        domain.add_groups(*additions)
        return domain

    def add_groups(self, regions: Mapping, boundaries: Mapping) -> None:
        """Add groups to this domain, each given by its local indices or by a marker. Collective."""
        cell_groups = {key: self._cell_slots(group) for key, group in regions.items()}
        facet_groups = {key: self._facet_slots(group) for key, group in boundaries.items()}
        self.cell_labels = self.cell_labels.with_groups(self.comm, cell_groups)
        self.facet_labels = self.facet_labels.with_groups(self.comm, facet_groups)

    def _cell_slots(self, group: np.ndarray | Marker) -> np.ndarray:
        """Return the indices of a group's cells among the cell labels. Collective."""
        with parallel.together(self.comm):
            if callable(group):
                return np.flatnonzero(_marked(group, self.cells.centres))
            return np.flatnonzero(np.isin(np.arange(self.cells.count), group))

    def _facet_slots(self, group: np.ndarray | Marker) -> np.ndarray:
        """Return the flat indices of both sides of a group's facets among the facet labels. Collective."""
        cells, mask = self.cells, self.users_boundary().copy()
        with parallel.together(self.comm):
            if callable(group):
                mask[np.nonzero(mask)] = _marked(group, cells.corners(mask)).all(axis=1)
            else:
                mask = np.isin(cells.facets, group)
        cell, facet = np.nonzero(cells.both_sides(mask.astype(float)))
        return cell * (cells.dim + 1) + cells.order[cell, facet]

    def __repr__(self) -> str:
        size = f"{self.cells.global_count} cells in {self.cells.dim}D"
        return f"<Domain of {size}, regions {list(self.regions)}, boundaries {list(self.boundaries)}>"


def _marked(marker: Marker, positions: np.ndarray) -> np.ndarray:
    """Evaluate a marker at (..., dim) positions."""
    marks = call(marker, "A marker", padded(np.moveaxis(positions, -1, 0)))
    if not np.isin(marks, (0, 1)).all():
        raise InputError("A marker must return True or False for each point, like np.isclose(x[0], 0).")
    return marks.astype(bool).reshape(positions.shape[:-1])


def _require_supported(mesh: dolfinx.mesh.Mesh) -> None:
    if not np.issubdtype(PETSc.ScalarType, np.complexfloating):
        raise InputError(
            "This PETSc is built for real numbers, and the Helmholtz problem is complex. Use a complex "
            'build of PETSc and DOLFINx, or install "hdg-helmholtz[dolfinx]" in a new environment.'
        )
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"Expected a Domain or a DOLFINx mesh, not {mesh!r}. Files are read by read_mesh.")
    if (name := mesh.topology.cell_name()) not in ("triangle", "tetrahedron"):
        raise InputError(f"The mesh has {name} cells. Mesh it with triangles or tetrahedra.")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError(
            "The mesh has triangles in 3D space. Mesh the volume or, if it is flat, create it with gdim=2."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("The mesh is in single precision. Create it with dtype=np.float64.")


def as_domain(given: Any) -> Domain:
    """Return a `Domain`, given one, a DOLFINx mesh or DOLFINx's `MeshData`. Collective."""
    if isinstance(given, Domain):
        return given
    if not hasattr(given, "physical_groups"):
        return Domain(given)

    def tagged(tags: Any, dim: int) -> tuple[dict, dict[str, int]]:
        numbers = {name: int(tag) for name, (d, tag) in given.physical_groups.items() if d == dim and name}
        if tags is None:
            return {}, {}
        names = {number: name for name, number in numbers.items()}
        present = np.unique(np.concatenate(comm.allgather(np.unique(tags.values)))).tolist()
        groups = {names.get(number, number): tags.indices[tags.values == number] for number in present}
        return groups, {name: number for name, number in numbers.items() if name in groups}

    comm, dim = parallel.lasting(given.mesh.comm), given.mesh.topology.dim
    regions, region_numbers = tagged(given.cell_tags, dim)
    boundaries, boundary_numbers = tagged(given.facet_tags, dim - 1)
    domain = Domain(given.mesh, regions=regions, boundaries=boundaries)
    domain.cell_labels = replace(domain.cell_labels, numbers=region_numbers)
    domain.facet_labels = replace(domain.facet_labels, numbers=boundary_numbers)
    return domain

"""`hdg-helmholtz info`: what can be said of a mesh and its groups."""

import json
import math

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Groups
from hdg_helmholtz.geometry.points import cell_points, facet_points, volumes
from hdg_helmholtz.geometry.positions import place

SHOWN = 1e-4  # Of the extent: a smaller coordinate of a centre is shown as zero.


def describe_mesh(domain: Domain) -> list[str]:
    """Return the lines that `info` prints about a mesh. Collective."""
    cells, comm = domain.cells, domain.comm
    sizes, dim = volumes(cells), cells.dim
    quality = sizes / cells.diameters**dim / (np.sqrt((dim + 1) / 2**dim) / math.factorial(dim))
    worst = comm.allreduce(quality.min(initial=np.inf), MPI.MIN)
    mean = comm.allreduce(quality.sum()) / cells.global_count
    grouped = domain.facet_mask(list(domain.boundaries))
    curved = comm.allreduce(int(cells.curved.sum()))
    loose = comm.allreduce(int((cells.exterior & ~grouped).sum()))
    lines = [
        f"cells: {cells.global_count:,} {'triangles' if dim == 2 else 'tetrahedra'}, "
        f"of geometric order {cells.geometric_order} ({curved:,} curved)",
        f"extent: {place(cells.lower)} to {place(cells.upper)}",
        f"{'area' if dim == 2 else 'volume'}: {comm.allreduce(sizes.sum()):.10g}",
        f"cell diameters: {comm.allreduce(cells.diameters.min(initial=np.inf), MPI.MIN):.3g} to "
        f"{parallel.largest(comm, cells.diameters):.3g}",
        f"quality (1 is regular, 0 is flat): worst {worst:.2g}, mean {mean:.2g}",
        *([] if domain.gap is None else [f"distance from the CAD shape: {domain.gap:.2g}"]),
        "regions:" if domain.regions else "regions: none",
    ]
    lines += [
        f"  {_named(domain.regions, key)}: {comm.allreduce(len(own)):,} cells, "
        f"{measured(domain, domain.cell_mask(key))}"
        for key, own in domain.regions.items()
    ]
    lines.append("boundary groups:" if domain.boundaries else "boundary groups: none")
    for key, own in domain.boundaries.items():
        inner = _inner_facets(domain, key)
        inside = f", {inner:,} of them inside the domain" if inner else ""
        lines.append(
            f"  {_named(domain.boundaries, key)}: {comm.allreduce(len(own)):,} facets{inside}, "
            f"{measured(domain, domain.facet_mask(key))}"
        )
    return [
        *lines,
        f"boundary without a group: {loose:,} of {comm.allreduce(int(cells.exterior.sum())):,} facets",
    ]


def size_and_centre(domain: Domain, mask: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the measure and the centroid of the cells or the facets of a mask. Collective."""
    cells, sums = domain.cells, np.zeros(1 + domain.cells.dim)
    counts = np.ones(mask.shape) if mask.ndim == 1 else cells.both_sides(mask.astype(float))
    for points in (cell_points if mask.ndim == 1 else facet_points)(cells, cells.measure_degree + 2, mask):
        own = points.index if mask.ndim == 1 else (points.index, points.rule.facet)
        sums += points.integral(np.array([np.ones(points.shape), *points.x])) @ (1 / counts[own])
    size, *moments = parallel.total(domain.comm, sums)
    centre = quotients(np.array(moments), np.array(size))
    return size, centre


def net_area(domain: Domain, mask: np.ndarray) -> np.ndarray:
    """Return the integral of the outward normal over the facets of a mask. Collective."""
    own = np.zeros(domain.cells.dim)
    for points in facet_points(domain.cells, domain.cells.measure_degree + 1, mask):
        own += points.integral(points.normal).sum(axis=1)
    return parallel.total(domain.comm, own)


def measured(domain: Domain, mask: np.ndarray) -> str:
    """Return the same in words. Collective."""
    size, centre = size_and_centre(domain, mask)
    centre = np.where(abs(centre) < SHOWN * domain.extent, 0, centre)
    noun = ("length", "area", "volume")[domain.cells.space_dim - mask.ndim]
    return f"{noun} {size:.4g}, centre ({', '.join(f'{each:.4g}' for each in centre)})"


def _inner_facets(domain: Domain, key: str | int) -> int:
    """Count the facets of a group that lie inside the domain. Collective."""
    return domain.comm.allreduce(int((domain.facet_mask(key) & ~domain.cells.exterior).sum())) // 2


def _named(groups: Groups, key: str | int) -> str:
    """Return a group's key in TOML, followed by its number if it has both."""
    return quoted(key) + (f" ({groups.numbers[key]})" if key in groups.numbers else "")


def quoted(value: str | int) -> str:
    """Return a name or a number as TOML writes it. JSON's strings are TOML's too."""
    return json.dumps(value, ensure_ascii=False)

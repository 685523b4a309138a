"""`hdg-helmholtz info` and `init`: what can be said of a mesh, and a first case for it."""

import json
import math
import os
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.groups import Groups
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.results.files import write_bytes

TEMPLATE = """\
# Run it with: hdg-helmholtz run {name}
# Amplitudes are complex peak values, with the time factor exp(+i omega t). docs/case-files.md has all keys.

mesh = {mesh}{facets}
scale = {scale:g}  # Multiplies the coordinates; 0.001 turns millimetres into metres.
# The mesh now spans {lower} to {upper} m.

frequency = {frequency:g}  # Hz. Or a list, or {{start = 50, stop = 200, step = 5}}.

[[medium]]  # Without `where`, it fills all regions{regions}
speed = 343  # m/s
density = 1.2  # kg/m^3

[[source]]  # A small loudspeaker.
position = {source}
volume_velocity = 1e-4  # m^{dim}/s

# The types are rigid, pressure-release, velocity, impedance, absorbing and open.
{boundaries}[[boundary]]  # Without `where`, it holds all the rest.
type = "impedance"
impedance = "4000 + 0j"  # Pa s/m. This wall absorbs a third of what meets it head-on.

[solver]
tolerance = 0.05  # The relative error of the field. The mesh and the degrees are chosen to meet it.

[output]
directory = "results"
probes = [{probe}]
"""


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
        "regions:" if domain.regions else "regions: none",
    ]
    lines += [
        f"  {_named(domain.regions, key)}: {comm.allreduce(len(own)):,} cells"
        for key, own in domain.regions.items()
    ]
    lines.append("boundary groups:" if domain.boundaries else "boundary groups: none")
    for key, own in domain.boundaries.items():
        inner = _inner_facets(domain, key)
        inside = f", {inner:,} of them inside the domain" if inner else ""
        lines.append(f"  {_named(domain.boundaries, key)}: {comm.allreduce(len(own)):,} facets{inside}")
    return [
        *lines,
        f"boundary without a group: {loose:,} of {comm.allreduce(int(cells.exterior.sum())):,} facets",
    ]


def write_case(domain: Domain, path: Path, mesh: Path, facets: Path | None, scale: float) -> None:
    """Write a case file for the mesh that runs as it is. Collective."""
    cells = domain.cells
    if domain.comm.bcast(os.path.lexists(path)):
        raise InputError(f"{path} exists. Remove it, or name another file with --output.")

    def relative(file: Path) -> str:
        return _quoted(
            os.path.relpath(file.absolute().parent.resolve() / file.name, path.absolute().parent.resolve())
        )

    outer = [key for key in domain.boundaries if not _inner_facets(domain, key)]
    text = TEMPLATE.format(
        name=_quoted(path.name)[1:-1],
        mesh=relative(mesh),
        facets=f"\nfacets = {relative(facets)}" if facets else "",
        scale=scale,
        lower=place(cells.lower),
        upper=place(cells.upper),
        frequency=float(f"{2 * 343 / cells.extent:.2g}"),
        regions=f": {', '.join(map(_quoted, domain.regions))}" if domain.regions else ".",
        dim=cells.dim,
        source=_point_near(domain, 0.3, 0.0),
        probe=_point_near(domain, 0.7, 0.4),
        boundaries="".join(
            f'# [[boundary]]\n# where = {_quoted(key)}\n# type = "rigid"\n\n' for key in outer
        ),
    )
    write_bytes(text.encode(), path, domain.comm)


def _point_near(domain: Domain, share: float, shift: float) -> str:
    """Return a point well inside the cell that is nearest to this share of the bounding box's diagonal."""
    cells = domain.cells
    distances = np.linalg.norm(cells.centres - cells.lower - share * (cells.upper - cells.lower), axis=1)
    own = []
    for i in np.argsort(distances)[:1]:  # A rank may have no cell.
        point = cells.centres[i] + shift * (cells.vertices[i, 0] - cells.centres[i])
        own.append((distances[i], point.tolist(), cells.diameters[i]))
    _, x, diameter = min(domain.comm.allreduce(own))
    return str([round(coordinate, 3 - math.floor(math.log10(diameter))) + 0.0 for coordinate in x])


def _inner_facets(domain: Domain, key: str | int) -> int:
    """Count the facets of a group that lie inside the domain. Collective."""
    return domain.comm.allreduce(int((domain.facet_mask(key) & ~domain.cells.exterior).sum())) // 2


def _named(groups: Groups, key: str | int) -> str:
    """Return a group's key in TOML, followed by its number if it has both."""
    return _quoted(key) + (f" ({groups.numbers[key]})" if key in groups.numbers else "")


def _quoted(value: str | int) -> str:
    """Return a name or a number as TOML writes it. JSON's strings are TOML's too."""
    return json.dumps(value, ensure_ascii=False)

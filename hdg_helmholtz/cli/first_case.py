"""`hdg-helmholtz init`: a case that fits the job, and runs as it is. All is collective."""

import math
import os
import re
from argparse import Namespace
from pathlib import Path

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.cli.inspection import measured, net_area, quoted, size_and_centre
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.arrays import Key
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.results.files import write_bytes

SPEED = 343
ROOMS = 2.5, 10  # In metres: the extents of the rooms that get the usual band of 20 to 200 Hz.
FACING = 0.4  # A face moves air one way if its net area is more than this share of its area.
ON_END = 1e-6  # Of the extent: how near to the end of the box a face must lie.
NAMES = {
    "inlet": r"inlet|inflow|entry|\bin\b",
    "outlet": r"outlet|outflow|exit|\bout\b",
    "open": r"\bopen|outside|far.?field|infinit",
    "driver": r"cone|piston|driver|woofer|tweeter|membrane|diaphragm|dome",
}
HEAD = """\
# A {job}. Run it with: hdg-helmholtz run {name}
# Amplitudes are complex peak values, with the time factor exp(+i omega t). docs/case-files.md has all keys.
{geometry}
# The model now spans {lower} to {upper} m. `hdg-helmholtz info` shows its groups.
frequency = {frequency}  # Hz. Or one number, or a list.
{axis}
[[medium]]  # It fills all regions that no other medium names with `where`{regions}
model = "air"
temperature = 20  # Degrees Celsius.

# [[medium]]  # A porous region.
# where = {region}
# model = "miki"
# flow_resistivity = 10000  # Pa s/m^2
"""
ROOM = """
[[source]]  # A small loudspeaker.
position = {source}
volume_velocity = 1e-3  # m^{dim}/s

{groups}[[boundary]]  # All the walls that no other table names.
type = "absorber"
absorption = 0.1  # Or by bands, as in {{63 = 0.08, 125 = 0.1, 250 = 0.15}}.
"""
DUCT = """
[[boundary]]
where = {inlet}
type = "velocity"
velocity = -0.001  # m/s along the outward normal, so into the duct.

[[boundary]]
where = {outlet}
type = "absorbing"  # The duct goes on without an echo.

# A perforated plate inside has type = "transfer", and
# impedance = {{model = "perforate", hole_diameter = 0.002, thickness = 0.001, porosity = 0.1}}
{groups}[[boundary]]  # All the walls that no other table names.
type = "rigid"
"""
OUTDOORS = """
{drive}

[[boundary]]
where = {open}
type = "open"  # The air goes on for ever.

{groups}[[boundary]]  # All the walls that no other table names.
type = "rigid"
"""
DRIVER = """[[boundary]]  # The moving part. A number is a guess, so check it with `hdg-helmholtz info`.
where = {}
type = "velocity"
velocity = -0.01  # m/s along the outward normal of the air, so into the air."""
WAVE = "[[incident]]  # A plane wave of 1 Pa.\ndirection = {}"
TAIL = """
[solver]
tolerance = {tolerance}  # The relative error of each value below. 0.01 is 0.09 dB.
goal = "outputs"

[output]
directory = "results"
{outputs}
# fields = true  # A file for ParaView at each frequency.
# maps = [{top:g}]  # The frequencies that get a picture of the field.
"""
TOLERANCES_IN_3D = {"room": 0.01, "duct": 0.05, "radiator": 0.05, "scatterer": 0.05}
MOST_LISTED = 12  # Of the other groups, each as a table in a comment.


def named(domain: Domain, role: str) -> list[Key]:
    """Return the groups whose names suggest a role."""
    return [key for key in domain.boundaries if re.search(NAMES[role], str(key).lower().replace("_", " "))]


def guessed_job(domain: Domain) -> str:
    if named(domain, "inlet") and named(domain, "outlet"):
        return "duct"
    if named(domain, "open"):
        return "radiator" if named(domain, "driver") else "scatterer"
    return "room"


def write_case(domain: Domain, job: str, options: Namespace) -> None:
    """Write the case for a domain that was read with the command's options."""
    path, cells = options.output, domain.cells
    if domain.comm.bcast(os.path.lexists(path)):
        raise InputError(f"{path} exists. Remove it, or name another file with --output.")
    body, outputs, (start, top, step) = {"room": _room, "duct": _duct}.get(job, _outdoors)(domain, job)
    head = HEAD.format(
        job=job,
        name=quoted(path.name)[1:-1],
        geometry="\n".join(_geometry(domain, options)),
        lower=place(cells.lower),
        upper=place(cells.upper),
        frequency=f"{{start = {start:g}, stop = {top:g}, {step}}}",
        axis='# axis = "y"  # If the mesh is half the section of a round body.\n' * (cells.dim == 2),
        regions=f": {', '.join(map(quoted, list(domain.regions)[:MOST_LISTED]))}" if domain.regions else ".",
        region=quoted(next(reversed(list(domain.regions)), "lining")),
    )
    tolerance = TOLERANCES_IN_3D[job] if cells.dim == 3 else 0.01
    text = head + body + TAIL.format(tolerance=tolerance, outputs=outputs, top=top)
    write_bytes(text.encode(), path, domain.comm)


type Job = tuple[str, str, tuple[float, float, str]]  # Its tables, its outputs, and its range of frequencies.


def _room(domain: Domain, _: str) -> Job:
    top = 200 if ROOMS[0] < domain.extent < ROOMS[1] else _rounded(3 * SPEED / domain.extent)
    body = ROOM.format(
        source=_point_near(domain, 0.2, 0),
        dim=domain.cells.dim,
        groups=_others(domain, [], "absorber", "absorption = 0.3"),
    )
    return (
        body,
        f"probes = {{listener = {_point_near(domain, 0.65, 0.4)}}}",
        (top / 10, top, f"step = {top / 200:g}"),
    )


def _duct(domain: Domain, _: str) -> Job:
    axis = int(np.argmax(domain.cells.upper - domain.cells.lower))
    inlet, outlet = (
        named(domain, role) or _guess(domain, role, axis, side)
        for role, side in (("inlet", 0), ("outlet", 1))
    )
    width = max(size_and_centre(domain, domain.facet_mask(port))[0] for port in (inlet, outlet)) ** (
        1 / (domain.cells.dim - 1)
    )
    top = _rounded(min(2 * SPEED / domain.extent, 0.3 * SPEED / width))  # Below the ports' first cross mode.
    body = DUCT.format(
        inlet=_where(inlet),
        outlet=_where(outlet),
        groups=_others(
            domain,
            inlet + outlet,
            "impedance",
            'impedance = {model = "miki", flow_resistivity = 10000, thickness = 0.03}',
        ),
    )
    outputs = f"transmission_loss = {{inlet = {_where(inlet)}, outlet = {_where(outlet)}}}"
    outputs += f"\n# reflection = {_where(inlet)}\n# input_impedance = {_where(inlet)}"
    return body, outputs, (top / 50, top, f"step = {top / 200:g}")


def _outdoors(domain: Domain, job: str) -> Job:
    cells, outer = domain.cells, named(domain, "open") or _outermost(domain)
    body_facets = cells.exterior & ~domain.facet_mask(outer)
    if not parallel.anywhere(domain.comm, body_facets):
        raise InputError(
            f"A {job} needs a body within the open boundary. For a CAD file, add --fluid outside."
        )
    top, middle, driver = _rounded(2 * SPEED / domain.extent), size_and_centre(domain, body_facets)[1], []
    if job == "scatterer":
        drive, outputs = WAVE.format([1, 0, 0][: cells.dim]), "far_field = true  # With the target strength."
    else:
        driver = named(domain, "driver") or _smallest(domain, outer)
        centre = size_and_centre(domain, domain.facet_mask(driver))[1]
        axis = np.argmax(abs(centre - middle))
        direction = (np.copysign(1, centre - middle) * (np.arange(cells.dim) == axis)).astype(int).tolist()
        distance = 1 if domain.extent < 1 else _rounded(2 * domain.extent)
        drive = DRIVER.format(_where(driver))
        outputs = (
            "# The centre and the direction are those of the moving part. Change them with it.\n"
            f"directivity = {{distance = {distance:g}, centre = {_coordinates(centre, domain.extent)}, "
            f"direction = {direction}, step = 15}}\n"
            f"# input_impedance = {_where(driver)}\n# power = {_where(driver)}"
        )
    groups = _others(domain, outer + driver, "absorber", "absorption = 0.3")
    return (
        OUTDOORS.format(drive=drive, open=_where(outer), groups=groups),
        outputs,
        (top / 8, top, "per_octave = 1" if cells.dim == 3 else "per_octave = 12"),
    )


def _geometry(domain: Domain, options: Namespace) -> list[str]:
    def relative(file: Path) -> str:
        folder = options.output.absolute().parent.resolve()
        return quoted(os.path.relpath(file.absolute().parent.resolve() / file.name, folder))

    lines = [f"mesh = {relative(options.mesh)}"]
    lines += [f"facets = {relative(options.facets)}"] if options.facets else []
    lines += ['fluid = "outside"  # The air is around the body.'] * (options.fluid == "outside")
    lines += [f"size = {options.size!r}"] if options.size else []
    return [
        *lines,
        f"scale = {domain.scale:.12g}  # Multiplies the file's numbers; 0.001 turns millimetres into metres.",
    ]


def _guess(domain: Domain, role: str, axis: int, side: int) -> list[Key]:
    """Return the groups that lie on one end of the box around the domain, or else a formula for that end."""
    cells = domain.cells
    end = (cells.lower, cells.upper)[side][axis]
    found = [
        key
        for key in domain.boundaries
        if abs(size_and_centre(domain, domain.facet_mask(key))[1][axis] - end) < ON_END * cells.extent
    ]
    if not found:
        found = [f"{'xyz'[axis]} == {float(end)!r}"]
        domain.add_groups({}, {found[0]: lambda x: abs(x[axis] - end) < ON_END * cells.extent})
    if not parallel.anywhere(domain.comm, mask := domain.facet_mask(found)):
        raise InputError(f"No flat face ends the duct along {'xyz'[axis]}. Name its ends inlet and outlet.")
    warn(f"No group is named {role}, so {_where(found)} with {measured(domain, mask)} was taken. Check it.")
    return found


def _outermost(domain: Domain) -> list[Key]:
    """Return the groups that reach the ends of the domain."""
    cells, slack = domain.cells, ON_END * domain.extent

    def reaches(key: Key) -> bool:
        x = cells.corners(domain.facet_mask(key))
        return parallel.anywhere(domain.comm, (x < cells.lower + slack) | (x > cells.upper - slack))

    if not (found := list(filter(reaches, domain.boundaries))):
        raise InputError('No group holds the outer boundary. Name it "open" in the mesher.')
    warn(f"No group is named open, so {_where(found)} was taken for the open boundary. Check it.")
    return found


def _smallest(domain: Domain, outer: list[Key]) -> list[Key]:
    """Return the smallest group of the body that faces one way, as a piston does and its rim does not."""
    masks, sizes = {key: domain.facet_mask(key) for key in domain.boundaries}, {}
    for key, mask in masks.items():
        size, is_outer = (
            size_and_centre(domain, mask)[0],
            parallel.anywhere(domain.comm, mask & domain.facet_mask(outer)),
        )
        if not is_outer and np.linalg.norm(net_area(domain, mask)) > FACING * size:
            sizes[key] = size
    if not sizes:
        raise InputError("No group can be the moving part. Give it a face or a group of its own.")
    key = min(sizes, key=sizes.__getitem__)
    warn(f"No group is named cone or piston, so {key!r} with {measured(domain, masks[key])} moves. Check it.")
    return [key]


def _others(domain: Domain, taken: list[Key], kind: str, data: str) -> str:
    """Return a table in a comment for each group that has none yet, the named ones first."""
    masks = {
        key: domain.facet_mask(key) for key in sorted(domain.boundaries, key=lambda key: isinstance(key, int))
    }
    free = [
        key
        for key, mask in masks.items()
        if not parallel.anywhere(domain.comm, mask & domain.facet_mask(taken))
    ]
    free = [key for key in free if isinstance(key, str)] or free
    return "".join(
        f"# [[boundary]]  # {measured(domain, masks[key])}\n# where = {quoted(key)}\n"
        f'# type = "{kind}"\n# {data}\n\n'
        for key in free[:MOST_LISTED]
    )


def _where(keys: list[Key]) -> str:
    items = [f"{{formula = {quoted(key)}}}" if " == " in str(key) else quoted(key) for key in keys]
    return items[0] if len(items) == 1 else f"[{', '.join(items)}]"


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


def _coordinates(x: np.ndarray, length: float) -> list[float]:
    """Round them to a thousandth of a length, or less."""
    return [round(float(each), 3 - math.floor(math.log10(length))) + 0.0 for each in x]


def _point_near(domain: Domain, share: float, shift: float) -> list[float]:
    """Return a point well inside the cell that is nearest to this share of the bounding box's diagonal."""
    cells = domain.cells
    distances = np.linalg.norm(cells.centres - cells.lower - share * (cells.upper - cells.lower), axis=1)
    own = []
    for i in np.argsort(distances)[:1]:  # A rank may have no cell.
        point = cells.centres[i] + shift * (cells.vertices[i, 0] - cells.centres[i])
        own.append((distances[i], point.tolist(), cells.diameters[i]))
    _, x, diameter = min(domain.comm.allreduce(own))
    return _coordinates(x, diameter)

"""Problems whose outputs are known, with the floors that the documentation defines for them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cases
import dolfinx
import known_cases as known
import numpy as np
from cases import at
from held_out_cases import HELD_OUT
from known_cases import AIR, FOAM, WATER, Case

import hdg_helmholtz as hdg
from hdg_helmholtz.geometry.locate import locate
from hdg_helmholtz.geometry.points import cell_points


@dataclass(frozen=True)
class Expected:
    """An output with its true values and its floor. A loss is given as its amplitude ratio."""

    output: object
    values: np.ndarray | float
    floor: float

    def errors(self, value: np.ndarray | float) -> np.ndarray:
        computed = 10 ** (-value / 20) if isinstance(self.output, hdg.TransmissionLoss) else value
        return np.atleast_1d(abs(computed - self.values) / np.maximum(abs(self.values), self.floor))


type Asked = tuple[hdg.Problem, list[Expected]]


def true_error(result: hdg.Result, expected: list[Expected]) -> float:
    return max(each.errors(found.value).max() for each, found in zip(expected, result.outputs, strict=True))


def _padded(x: np.ndarray) -> np.ndarray:
    return np.pad(x.reshape(len(x), -1), ((0, 3 - len(x)), (0, 0)))


def pressures(problem: hdg.Problem, exact: hdg.exact.Exact, points: int | list) -> Expected:
    """Probes at these points, or at so many random ones outside any PML."""
    domain, physical = problem.domain, ~problem.on_mesh.materials.absorbing
    if isinstance(points, int):
        x = np.random.default_rng(points).uniform(
            domain.cells.lower, domain.cells.upper, (40 * points, domain.cells.dim)
        )
        hits = locate(domain, x)
        points = x[np.unique(cases.COMM.allreduce(hits.point[physical[hits.cell]].tolist()))[:points]]
    square = volume = 0.0
    for each in cell_points(domain.cells, 8, physical):
        square += each.integral(abs(exact.u(_padded(each.x))).reshape(each.shape) ** 2).sum()
        volume += each.integral(1.0).sum()
    rms = np.sqrt(cases.COMM.allreduce(square) / cases.COMM.allreduce(volume))
    return Expected(hdg.Probes(points), exact.u(_padded(np.transpose(points))), 0.1 * rms)


def probed(make: Callable, *arguments: object, points: int | list = 3) -> Asked:
    problem, exact = make(*arguments)
    return problem, [pressures(problem, exact, points)]


FAR_FIELDS = [
    (2, "hard", 5, 181, 1e-3),
    (2, "soft", 1, 1, 1e-4),
    (2, "fluid", 10, 360, 1e-2),
    (2, "hard", 20, 1, 1e-2),
    (3, "soft", 1.5, 19, 5e-2),
]


def far_field(dim: int, kind: str, ka: float, count: int, is_open: bool = False) -> Asked:
    make = known.open_scatterer if is_open else known.scatterer
    problem, exact = make(dim, kind, ka, 0.5 if dim == 2 else 1.0)
    angles, every = np.linspace(np.pi, 0, count), np.linspace(0, np.pi, 721)
    weights = np.sin(every) ** (dim - 2)
    rms = np.sqrt(np.trapezoid(weights * abs(exact.far_field(every)) ** 2) / np.trapezoid(weights))
    directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return problem, [Expected(hdg.FarField(directions), exact.far_field(angles), 0.1 * rms)]


def radiation(dim: int, wavelengths: float) -> Asked:
    """A point source in a PML: its power, its far field and a probe, all at once."""
    problem, green = known.point_source(dim, wavelengths)
    k, position, directions = problem.omega, np.array(problem.source.position), np.eye(dim)
    power = 1 / (8 * k) if dim == 2 else 1 / (8 * np.pi)
    size = np.exp(-0.25j * np.pi) / np.sqrt(8 * np.pi * k) if dim == 2 else 1 / (4 * np.pi)
    far = Expected(hdg.FarField(directions), size * np.exp(1j * k * directions @ position), 0.1 * abs(size))
    return problem, [Expected(hdg.Power(), power, 0.01 * power), far, pressures(problem, green, 1)]


def slab(dim: int, medium: tuple, wavelengths: float, into_layer: bool = False) -> Asked:
    """A duct of air with another medium from x = 1 to 2. A wave of amplitude 1 comes in."""
    (c, rho), (c2, rho2) = AIR, medium
    omega, length = 2 * np.pi * wavelengths * c, 4 if into_layer else 3
    phase, z = omega / c2, rho2 * c2 / (rho * c)
    transmitted = 1 / (np.cos(phase) + 0.5j * (z + 1 / z) * np.sin(phase))
    reflected = 0.5j * (z - 1 / z) * np.sin(phase) * transmitted
    mesh = cases.block([0] * dim, [length, 0.2, 0.2][:dim], [2 * length, 1, 1][:dim])
    mesh.topology.create_connectivity(dim - 1, dim)
    outlet = dolfinx.mesh.locate_entities(mesh, dim - 1, at(0, 3))
    problem = hdg.Problem(
        hdg.Domain(mesh, boundaries={"inlet": at(0, 0), "outlet": outlet}),
        omega,
        media=[
            hdg.Medium(lambda x: abs(x[0] - 1.5) < 0.5, speed=c2, density=rho2),
            hdg.Medium(speed=c, density=rho),
        ],
        boundary=[hdg.Robin("inlet", 2j * omega / (rho * c)), hdg.Robin(at(0, length)), hdg.Neumann()],
        pml=hdg.PML(lambda x: x[0] > 3) if into_layer else None,
    )
    incoming = 0.2 ** (dim - 1) / (2 * rho * c)
    return problem, [
        Expected(hdg.TransmissionLoss("inlet", "outlet"), abs(transmitted), 0.01),
        Expected(hdg.Power("inlet"), -incoming * (1 - abs(reflected) ** 2), 0.01 * incoming),
    ]


def chamber(dim: int, k: float) -> Asked:
    """A duct of height 1/4 widens to 1 between x = 1 and 2. Its corners, or edges in 3D, are singular."""
    whole = cases.block([0] * dim, [3, 1, 0.25][:dim], [12, 4, 1][:dim])
    kept = dolfinx.mesh.locate_entities(whole, dim, lambda x: (x[1] < 0.26) | (abs(x[0] - 1.5) < 0.51))
    centres = dolfinx.mesh.compute_midpoints(whole, dim, kept)
    mesh = dolfinx.mesh.create_submesh(
        whole, dim, kept[(centres[:, 1] < 0.25) | (abs(centres[:, 0] - 1.5) < 0.5)]
    )[0]
    problem = hdg.Problem(mesh, k, boundary=[hdg.Robin(at(0, 0), 2j * k), hdg.Robin(at(0, 3)), hdg.Neumann()])
    return problem, [Expected(hdg.TransmissionLoss(at(0, 0), at(0, 3)), chamber_ratio(k), 0.01)]


def chamber_ratio(k: float) -> float:
    coarse, fine = _matched_modes(k, 100), _matched_modes(k, 200)
    return fine + (fine - coarse) / 3


def _matched_modes(k: float, count: int) -> float:
    """Return the chamber's amplitude ratio, from its even and its odd fields. The error falls as count^-2."""
    m, n = np.arange(count)[:, None], np.arange(4 * count)
    overlaps = (np.sinc(n / 4 - m) + np.sinc(n / 4 + m)) / 4 * np.sqrt((2 - (m == 0)) * (2 - (n == 0)))
    in_pipe, in_chamber = (np.sqrt((np.pi * j) ** 2 - k**2 + 0j) for j in (4 * m[:, 0], n))
    reflections = []
    for ratio in np.tanh(in_chamber / 2), 1 / np.tanh(in_chamber / 2):
        impedance = np.diag(1 / in_pipe) + (overlaps / (in_chamber * ratio)) @ overlaps.T
        reflections.append(1 - 2 * np.linalg.inv(impedance)[0, 0] / in_pipe[0])
    return abs(reflections[0] - reflections[1]) / 2


def _case(tol: float, make: Callable, *arguments: object, quick: bool = False, **options: object) -> Case:
    names = {AIR: "air", WATER: "water", FOAM: "foam"}
    words = [
        getattr(item, "__name__", None) or str(names.get(item, item)) for item in (make, *arguments, tol)
    ]
    return Case(partial(make, *arguments, **options), " ".join(words), tol, quick)


OUTPUT_BATTERY = [
    _case(1e-3, probed, known.plane_wave, 2, 10, quick=True),
    _case(1e-6, probed, known.plane_wave, 2, 20, points=200),
    _case(1e-2, probed, known.plane_wave, 3, 2),
    _case(1e-3, probed, known.layers, 2, AIR, FOAM, 8),
    _case(1e-2, probed, known.layers, 3, AIR, WATER, 1),
    _case(1e-3, probed, known.narrow_source, 2, 2, 1e-2, points=[[0.37, 0.585], [0.8, 0.1]]),
    # Corners and edges. The last probe of the L-shape lies on a wall, where the pressure is zero.
    _case(1e-4, probed, known.l_shape, 1, quick=True),
    _case(1e-2, probed, known.l_shape, 12, points=20),
    _case(1e-5, probed, known.l_shape, 6, points=[[-0.02, -0.01], [0.5, -0.5], [0.3, 0]]),
    _case(1e-3, probed, known.wedge, 8, "hard", 9.0),
    _case(1e-3, probed, known.wedge, 7, "soft", 5.0),
    _case(1e-2, probed, known.edge, 1),
    _case(3e-3, probed, known.edge, 2),
    _case(1e-3, chamber, 2, 1.5, quick=True),
    _case(1e-4, chamber, 2, 3.0),
    _case(1e-3, chamber, 2, 3.8),
    _case(3e-3, chamber, 3, 2.0),
    # Resonances. The first probe of the first two lies on a nodal line of the mode.
    _case(1e-2, probed, known.cavity, 2, (2, 1), 1e-4, points=[[0.25, 0.3], [0.9, 0.8]], quick=True),
    _case(1e-2, probed, known.cavity, 3, (1, 1, 1), 1e-3, points=[[0.3, 0.5, 0.2], [0.1, 0.2, 0.9]]),
    _case(1e-1, probed, known.cavity, 2, (1, 1), 1e-7),
    _case(1e-4, probed, known.cavity, 2, (7, 4), 1e-3, points=12),
    # Layers, and far fields with their nulls.
    *(_case(tol, far_field, *case, quick=i == 0) for i, (*case, tol) in enumerate(FAR_FIELDS)),
    *(_case(tol, far_field, *case, True) for *case, tol in FAR_FIELDS),
    _case(1e-3, probed, known.scatterer, 2, "hard", 2),
    _case(1e-4, probed, known.multipole, 5, 7.0),
    _case(1e-3, probed, known.multipole, 1, 0.03),
    _case(3e-4, probed, known.source_over_a_soft_floor, 11.0),
    _case(1e-4, radiation, 2, 3),
    _case(1e-2, radiation, 2, 0.2),
    _case(5e-2, radiation, 3, 1),
    # The loss of the second is below the floor.
    _case(1e-3, slab, 2, FOAM, 0.3, quick=True),
    _case(1e-3, slab, 2, FOAM, 2),
    _case(1e-2, slab, 3, FOAM, 0.7),
    _case(1e-3, slab, 2, WATER, 1, True),
]
# Their problems have not been used to fit any constant.
HELD_OUT_OUTPUTS = [Case(partial(probed, each.make), each.name, each.tol, False) for each in HELD_OUT]

"""Problems with known solutions, each on a coarse mesh that a user might bring."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cases
import dolfinx
import numpy as np
from cases import box
from scipy import special

import hdg_helmholtz as hdg
from hdg_helmholtz import exact

type Known = tuple[hdg.Problem, exact.Exact]

AIR, WATER, STEEL, FOAM = (343, 1.2), (1480, 1000), (5900, 7850), (180 + 45j, 3.1 - 1.4j)


def plane_wave(dim: int, wavelengths: float, n: int = 2) -> Known:
    return cases.plane_wave(box(dim, n), 2 * np.pi * wavelengths)


def l_shape(wavelengths: float, n: int = 2) -> Known:
    return cases.l_shape(n, np.pi * wavelengths)


def edge(wavelengths: float, n: int = 1) -> Known:
    """The L-shape and its solution, extruded."""
    omega = np.pi * wavelengths
    corner, whole = exact.corner(omega), box(3, 2 * n, -1, 1)
    kept = dolfinx.mesh.locate_entities(whole, 3, lambda x: (x[0] < 1e-9) | (x[1] < 1e-9))
    centres = dolfinx.mesh.compute_midpoints(whole, 3, kept)
    prism = dolfinx.mesh.create_submesh(whole, 3, kept[(centres[:, :2] < 0).any(axis=1)])[0]
    walls = [lambda x, i=i: np.isclose(x[i], 0) & (x[1 - i] > -1e-9) for i in range(2)]
    boundary = [hdg.Dirichlet(walls), hdg.Robin(value=corner.robin(omega))]
    return hdg.Problem(prism, omega, boundary=boundary), corner


def wedge(eighths: int, first_side: str, k: float) -> Known:
    """The fluid fills so many eighths of a turn, and eight make a crack.

    The side along the x axis is "hard" or "soft", and the other one is hard.
    """
    angles = np.pi / 4 * np.arange(eighths + 1)
    rim = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    fan = np.array([[0, i + 1, i + 2] for i in range(eighths)])
    opening = angles[-1]
    if first_side == "hard":
        condition, order, shift = hdg.Neumann, np.pi / opening, 0
    else:
        condition, order, shift = hdg.Dirichlet, np.pi / (2 * opening), np.pi / 2

    def polar(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half_gap = np.pi - opening / 2  # The branch cut lies in the middle of the gap.
        return np.hypot(x[0], x[1]), (np.arctan2(x[1], x[0]) + half_gap) % (2 * np.pi) - half_gap

    def u(x: np.ndarray) -> np.ndarray:
        r, phi = polar(x)
        return special.jv(order, k * r) * np.cos(order * phi - shift)

    def grad_u(x: np.ndarray) -> np.ndarray:
        r, phi = polar(x)
        radial = k * special.jvp(order, k * r) * np.cos(order * phi - shift)
        angular = -order / r * special.jv(order, k * r) * np.sin(order * phi - shift)
        gradient = (radial + 1j * angular) * np.exp(1j * phi)
        return np.array([gradient.real, gradient.imag, 0 * r])

    def ray(end: np.ndarray) -> Callable:
        return lambda x: np.isclose(end @ x[:2], np.hypot(x[0], x[1]))

    field = exact.Exact(u, grad_u)
    boundary = [condition(ray(rim[0])), hdg.Robin(value=field.robin(k))]
    if eighths < 8:  # Both sides of a crack lie on the first ray.
        boundary.append(hdg.Neumann(ray(rim[-1])))
    return hdg.Problem(cases.mesh_of(np.vstack([[0, 0], rim]), fan), k, boundary=boundary), field


def layers(dim: int, first: tuple, second: tuple, wavelengths: float, n: int = 2, unit: float = 1) -> Known:
    """A wave meets the plane x = 1/2 at 12 degrees. `unit` is a metre in the mesh's units."""
    (c1, rho1), (c2, rho2) = ((c * unit, rho / unit**3) for c, rho in (first, second))
    omega = 2 * np.pi * wavelengths * min(abs(c1), abs(c2)) / unit
    along = omega / c1 * np.sin(np.radians(12))
    k1, k2 = (np.sqrt((omega / c) ** 2 - along**2 + 0j) for c in (c1, c2))
    reflection = (k1 / rho1 - k2 / rho2) / (k1 / rho1 + k2 / rho2)

    def left(x: np.ndarray) -> np.ndarray:
        return x[0] < unit / 2

    def field(x: np.ndarray) -> np.ndarray:
        """u, and below it the gradient."""

        def wave(across: complex) -> np.ndarray:
            phase = np.exp(-1j * (across * (x[0] - unit / 2) + along * x[1]))
            return np.outer([1, -1j * across, -1j * along, 0], phase)

        return np.where(left(x), wave(k1) + reflection * wave(-k1), (1 + reflection) * wave(k2))

    def robin(x: np.ndarray, n: np.ndarray) -> np.ndarray:
        u, c, rho = field(x), np.where(left(x), c1, c2), np.where(left(x), rho1, rho2)
        return ((u[1:] * n).sum(axis=0) + 1j * omega / c * u[0]) / rho

    media = [hdg.Medium(left, speed=c1, density=rho1), hdg.Medium(speed=c2, density=rho2)]
    problem = hdg.Problem(box(dim, n, 0, unit), omega, media=media, boundary=hdg.Robin(value=robin))
    return problem, exact.Exact(lambda x: field(x)[0], lambda x: field(x)[1:])


def scatterer(dim: int, kind: str, ka: float, size: float = 0.5, order: int = 4) -> Known:
    """A cylinder or a sphere of radius 1, within a radial PML."""
    media = [hdg.Medium(speed=1, density=1)]
    if kind == "fluid":
        shape = hdg.shapes.disc if dim == 2 else hdg.shapes.ball
        media.append(hdg.Medium(1, speed=0.7, density=2))
        boundary, outermost = (), 3
    else:
        shape = hdg.shapes.annulus if dim == 2 else hdg.shapes.shell
        boundary, outermost = {"hard": hdg.Neumann, "soft": hdg.Dirichlet}[kind]("inner"), 2
    problem = hdg.Problem(
        shape([1, 1.5, 2.5], size=size, order=order),
        ka,
        media=media,
        boundary=boundary,
        incident=hdg.PlaneWave((1, 0, 0)),
        pml=hdg.PML(outermost, "radial"),
    )
    return problem, (exact.cylinder if dim == 2 else exact.sphere)(ka, 1, kind, speed=0.7, density=2)


def open_scatterer(dim: int, kind: str, ka: float, size: float = 0.5) -> Known:
    """The same with an open boundary in place of its PML."""
    problem, field = scatterer(dim, kind, ka, size)
    shapes = [hdg.shapes.disc, hdg.shapes.ball] if kind == "fluid" else [hdg.shapes.annulus, hdg.shapes.shell]
    domain = shapes[dim - 2]([1, 1.5], size=size)
    return problem.replace(domain=domain, pml=None, boundary=[*problem.boundary, hdg.Open("outer")]), field


def revolved_sphere(kind: str, ka: float) -> Known:
    """A sphere of radius 1 as a body of revolution about the x axis, within an open sphere."""
    fluid = kind == "fluid"
    whole = (hdg.shapes.disc if fluid else hdg.shapes.annulus)([1, 1.5], size=0.5, order=1).mesh
    upper = dolfinx.mesh.locate_entities(whole, 2, lambda x: x[1] > -1e-9)
    mesh = dolfinx.mesh.create_submesh(whole, 2, upper)[0]
    on_body = dolfinx.mesh.locate_entities(mesh, 1, lambda x: np.isclose(np.hypot(x[0], x[1]), 1))
    domain = hdg.curve(hdg.Domain(mesh, boundaries={"body": on_body}), "body", hdg.Sphere(1))
    inside = [hdg.Medium(lambda x: np.hypot(x[0], x[1]) < 0.99, speed=0.7, density=2)] * fluid
    walls = [] if fluid else [{"hard": hdg.Neumann, "soft": hdg.Dirichlet}[kind]("body")]
    problem = hdg.Problem(
        domain,
        ka,
        media=[*inside, hdg.Medium(speed=1, density=1)],
        boundary=[*walls, hdg.Open()],
        incident=hdg.PlaneWave((1, 0)),
        axis="x",
    )
    return problem, exact.sphere(ka, 1, kind, speed=0.7, density=2)


def narrow_source(dim: int, wavelengths: float, width: float, n: int = 2) -> Known:
    """A plane wave with a Gaussian bump, which only the source tells of."""
    problem, wave = plane_wave(dim, wavelengths, n)
    centre, height = np.array([[0.37], [0.58], [0.44 if dim == 3 else 0]]), width ** (1 - dim / 2)

    def bump(x: np.ndarray) -> np.ndarray:
        return height * np.exp(-((x - centre) ** 2).sum(axis=0) / (2 * width**2))

    def source(x: np.ndarray) -> np.ndarray:
        return (dim / width**2 - ((x - centre) ** 2).sum(axis=0) / width**4 - problem.omega**2) * bump(x)

    both = exact.Exact(
        lambda x: wave.u(x) + bump(x), lambda x: wave.grad_u(x) - (x - centre) / width**2 * bump(x)
    )
    return problem.replace(source=source, boundary=hdg.Robin(value=both.robin(problem.omega))), both


def point_source(dim: int, wavelengths: float, n: int = 6, pml: bool = True) -> Known:
    """In free space: within a Cartesian PML, or with the exact data on the boundary."""
    omega, position = np.pi * wavelengths, (0.13, -0.21, 0.3)[:dim]
    green = exact.point_source(omega, position)
    layer = hdg.PML(lambda x: np.abs(x).max(axis=0) > 1)
    outside = {"pml": layer} if pml else {"boundary": hdg.Robin(value=green.robin(omega))}
    return hdg.Problem(box(dim, n, -1.5, 1.5), omega, source=hdg.PointSource(position), **outside), green


def sectoral_wave(dim: int, order: int, k: float, bessel: Callable) -> exact.Exact:
    """Return (x + i y)^order Z_n(k r) / r^n, where n = order + dim / 2 - 1 and Z is `bessel`."""
    n = order + dim / 2 - 1

    def radius(x: np.ndarray) -> np.ndarray:
        return np.maximum(np.linalg.norm(x, axis=0), 1e-12)

    def u(x: np.ndarray) -> np.ndarray:
        r = radius(x)
        return (x[0] + 1j * x[1]) ** order * bessel(n, k * r) / r**n

    def grad_u(x: np.ndarray) -> np.ndarray:
        r, z = radius(x), x[0] + 1j * x[1]
        of_polynomial = np.outer([1, 1j, 0], order * z ** (order - 1) * bessel(n, k * r))
        return (of_polynomial - k * z**order * bessel(n + 1, k * r) * x / r) / r**n

    return exact.Exact(u, grad_u)


def multipole(order: int, k: float) -> Known:
    """A cylinder of radius 1/2 radiates one multipole into a radial PML."""
    wave = sectoral_wave(2, order, k, special.hankel2)
    domain = hdg.shapes.annulus([0.5, 1.2, 2], size=0.4)
    boundary = hdg.Neumann("inner", wave.neumann)
    return hdg.Problem(domain, k, boundary=boundary, pml=hdg.PML(2, "radial")), wave


def source_over_a_soft_floor(k: float) -> Known:
    """The floor runs into a Cartesian PML, so the field is the source's less that of its mirror image."""
    direct, image = exact.point_source(k, (0.2, 0.35)), exact.point_source(k, (0.2, -0.35))
    problem = hdg.Problem(
        cases.block([-1.5, 0], [1.5, 1.5], [6, 3]),
        k,
        source=hdg.PointSource((0.2, 0.35)),
        boundary=[hdg.Dirichlet(cases.at(1, 0)), hdg.Neumann()],
        pml=hdg.PML(lambda x: np.abs(x).max(axis=0) > 1),
    )
    both = exact.Exact(lambda x: direct.u(x) - image.u(x), lambda x: direct.grad_u(x) - image.grad_u(x))
    return problem, both


def cavity(dim: int, mode: tuple[int, ...], detuning: float, n: int = 2) -> Known:
    """A rigid box, driven through one wall at this relative distance from a resonance."""
    across = np.pi * np.array([0, *mode[1:], 0][:3])[:, None]
    omega = np.pi * np.linalg.norm(mode) * (1 + detuning)
    k = np.sqrt(omega**2 - (across**2).sum()) * np.eye(3, 1) + across

    def grad_u(x: np.ndarray) -> np.ndarray:
        cosines = np.cos(k * x)
        return -k * np.sin(k * x) * np.roll(cosines, 1, axis=0) * np.roll(cosines, 2, axis=0)

    field = exact.Exact(lambda x: np.cos(k * x).prod(axis=0), grad_u)
    return hdg.Problem(box(dim, n), omega, boundary=hdg.Neumann(value=field.neumann)), field


@dataclass(frozen=True)
class Case:
    make: Callable[[], Known]
    name: str
    tol: float
    quick: bool


def _cases(kind: Callable, *rows: tuple, quick: int = 2) -> list[Case]:
    """Each row has the arguments and then the tolerance. The first `quick` rows are the quick ones."""
    media = {AIR: "air", WATER: "water", STEEL: "steel", FOAM: "foam"}
    names = (" ".join(str(media.get(item, item)) for item in (kind.__name__, *row)) for row in rows)
    return [
        Case(partial(kind, *row[:-1]), name, row[-1], i < quick)
        for i, (row, name) in enumerate(zip(rows, names))
    ]


SCATTERERS = [
    *[(2, "hard", 5, 1e-3), (2, "fluid", 3, 1e-2), (2, "soft", 1, 1e-4), (2, "hard", 40, 1e-2)],
    *[(2, "soft", 10, 1e-1), (2, "hard", 2, 1e-2), (2, "fluid", 10, 1e-6), (3, "hard", 2, 1e-1)],
]
BATTERY = [
    *_cases(
        plane_wave, (2, 10, 1e-3), (3, 1, 1e-2), (2, 1, 1e-1), (2, 1, 1e-6), (2, 20, 1e-1), (2, 20, 1e-5)
    ),
    *_cases(plane_wave, (2, 5, 1e-6), (3, 1, 1e-4), (2, 50, 1e-2), (2, 50, 1e-6), (3, 3, 1e-2), (3, 5, 1e-1)),
    *_cases(l_shape, (1, 1e-2), (6, 1e-4), (1, 1e-1), (1, 1e-6), (12, 1e-2), (23, 1e-3), (40, 1e-5)),
    *_cases(wedge, (8, "hard", 9.0, 1e-3), (7, "soft", 5.0, 1e-2)),
    *_cases(edge, (1, 1e-1), (2, 1e-1), (1, 3e-2)),
    *_cases(layers, (2, AIR, WATER, 5, 1e-4), (2, AIR, FOAM, 8, 1e-2), (2, WATER, AIR, 12, 1e-3)),
    *_cases(layers, (2, WATER, STEEL, 3, 1e-6), (3, AIR, WATER, 1, 1e-2), (3, AIR, FOAM, 2, 1e-3)),
    *_cases(scatterer, *SCATTERERS[:4]),
    *_cases(scatterer, *SCATTERERS[4:]),
    *_cases(open_scatterer, *SCATTERERS, quick=1),
    *_cases(revolved_sphere, ("fluid", 3, 1e-3), ("hard", 0.1, 1e-2), ("soft", 15, 1e-5), quick=1),
    *_cases(narrow_source, (2, 2, 1e-2, 1e-3), (2, 5, 2e-3, 1e-1), (2, 10, 1e-3, 1e-5), (3, 1, 2e-2, 1e-2)),
    *_cases(point_source, (2, 4, 1e-4), (2, 1, 1e-1), (2, 20, 1e-2), (2, 3, 1e-6), (3, 1, 5e-2)),
    *_cases(multipole, (5, 7.0, 1e-4), (1, 0.03, 1e-3), quick=0),
    *_cases(source_over_a_soft_floor, (11.0, 3e-4), quick=0),
    *_cases(cavity, (2, (2, 1), 1e-4, 1e-2), (3, (1, 1, 1), 1e-3, 1e-1), (2, (1, 1), 1e-7, 1e-1)),
    *_cases(
        cavity,
        (2, (7, 4), 1e-3, 1e-4),
        (2, (3, 2), 1e-6, 1e-5),
        (2, (20, 11), 1e-5, 1e-3),
        (3, (2, 1, 2), 1e-5, 1e-2),
    ),
]

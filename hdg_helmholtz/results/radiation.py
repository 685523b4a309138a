"""The far field, by Kirchhoff's integral over the open boundary of the physical region."""

from typing import Any

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.points import facet_points
from hdg_helmholtz.model.known import uniform_medium
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.model.sources import strength
from hdg_helmholtz.results.probes import agreed_positions
from hdg_helmholtz.results.snapshot import Computed, solution_of
from hdg_helmholtz.results.surfaces import Surface, open_rim


def far_field(field: Computed, directions: Any) -> np.ndarray:
    """F in each of (m, dim) directions. Collective.

    The scattered field tends to F exp(-i k r) / r in 3D, and to F exp(-i k r) / sqrt(r) in 2D, with r
    measured from the origin. A PML or an open boundary must enclose all scatterers and sources.
    """
    solution = solution_of(field)
    problem, cells = solution.problem, solution.problem.domain.cells
    d = agreed_positions(problem.domain, directions, "The directions")
    if not d.any(axis=1).all():
        raise InputError("A direction must not be the zero vector.")
    d /= np.linalg.norm(d, axis=1, keepdims=True)
    mask, rho, k = enclosure(problem)
    surface, F = Surface(solution, mask), np.zeros(len(d), dtype=complex)
    phase = parallel.largest(cells.comm, abs(k) * cells.diameters[mask.any(axis=1)])

    for points in surface.points(min(60, solution.degree + 2 * cells.geometric_order + 6 + int(phase))):
        u, flux = (
            values * points.stretch * points.rule.weights for values in surface.values(points, scattered=True)
        )
        layers = np.vstack([(1j * k * points.normal * u).reshape(cells.dim, -1), rho * flux.ravel()])
        for start in range(0, len(d), 32):
            some = d[start : start + 32]
            sums = np.exp(1j * k * (some @ points.x.reshape(cells.dim, -1))) @ layers.T
            F[start : start + 32] += (sums[:, :-1] * some).sum(axis=1) + sums[:, -1]
    green = 1 / (4 * np.pi) if cells.dim == 3 else np.exp(-0.25j * np.pi) / np.sqrt(8 * np.pi * k)
    return green * parallel.total(cells.comm, F)


def target_strength(field: Computed, directions: Any = None) -> np.ndarray | float:
    """20 log10 |F / amplitude| of the one incident wave: in dB re 1 m^2, or re 1 m in 2D. Collective.

    Without directions it is one number, for the backscatter.
    """
    problem = solution_of(field).problem
    if len(problem.incident) != 1 or not (amplitude := strength(problem.incident[0], problem.frequency)):
        raise InputError("A target strength needs exactly one incident wave, with an amplitude.")
    back = -checks.direction(problem.incident[0].direction, "direction")
    with np.errstate(divide="ignore"):
        levels = 20 * np.log10(
            np.abs(far_field(field, back if directions is None else directions) / amplitude)
        )
    return float(levels[0]) if directions is None else levels


def around(angles: np.ndarray) -> np.ndarray:
    """Directions in the x-y plane."""
    return np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def enclosure(problem: Problem) -> tuple[np.ndarray, complex, complex]:
    """The closed surface through which waves leave, and the density and the wavenumber there. Collective."""
    cells, materials = problem.domain.cells, problem._materials
    mask = open_rim(problem)

    # On a closed surface, the integral of n vanishes and that of x n is the volume times the identity.
    moments, centre = np.zeros((cells.dim + 1, cells.dim)), (cells.lower + cells.upper) / 2
    for points in facet_points(cells, cells.dim * cells.geometric_order, mask):
        x = (points.x - centre[:, None, None]) / cells.extent
        moments += points.integral(np.array([np.ones(points.shape), *x])[:, None] * points.normal).sum(axis=2)
    moments = parallel.total(cells.comm, moments)
    volume = np.trace(moments[1:]) / cells.dim
    if not np.abs(moments - volume * np.eye(cells.dim + 1, cells.dim, -1)).max() < 1e-7 * volume:
        raise InputError(
            "A far field needs a PML, or a Robin boundary without an impedance, all around. Here the open "
            "boundary is missing or has gaps; model the whole object, without planes of symmetry."
        )
    return mask, *uniform_medium(materials, mask.any(axis=1) | materials.absorbing, "A far field")

"""The boundary-value problem."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hdg_helmholtz import checks, parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.domain import as_domain
from hdg_helmholtz.geometry.groups import as_list
from hdg_helmholtz.geometry.revolution import checked_axis, revolved
from hdg_helmholtz.model.boundary import Boundary
from hdg_helmholtz.model.conditions import Condition, Dirichlet, Neumann, Open, Robin, Transfer
from hdg_helmholtz.model.data import Datum
from hdg_helmholtz.model.layers import PML
from hdg_helmholtz.model.materials import Materials, Medium
from hdg_helmholtz.model.on_mesh import ProblemOnMesh
from hdg_helmholtz.model.opening import opened
from hdg_helmholtz.model.sources import PlaneWave, PointSource
from hdg_helmholtz.timing import stage


class Problem:
    """q + grad u / rho = 0 and div q - omega^2 u / (rho c^2) = f, with the time factor exp(+i omega t).

    Construction is collective, and checks the input. A problem does not change; see `replace`.

    Args:
        domain: A `Domain`, a DOLFINx mesh, or DOLFINx's `MeshData`.
        omega: The angular frequency. Without media rho = c = 1, which is the paper's problem.
        frequency: In Hz, in place of omega. It needs media.
        source: f as a number or a function of x, a `PointSource`, or a list of these, which add up.
        boundary: Conditions that cover the boundary. Behind a PML none is needed. One on an inner group
            makes that a wall with two sides.
        media: Media that cover the cells.
        incident: One or more `PlaneWave`s, which add up.
        pml: One or more absorbing layers.
        axis: "x" or "y", about which a 2D mesh is revolved. The axis itself needs no condition.

    Attributes:
        domain, pml: With an `Open` boundary, they also hold the layers that have been grown for it.
        unit: "omega" or "frequency", whichever was given. It is for the package's own use.
    """

    def __init__(
        self,
        domain: Any,
        omega: float | None = None,
        *,
        frequency: float | None = None,
        source: Datum | PointSource | Sequence[Datum | PointSource] | None = None,
        boundary: Condition | Sequence[Condition] = (),
        media: Medium | Sequence[Medium] | None = None,
        incident: PlaneWave | Sequence[PlaneWave] | None = None,
        pml: PML | Sequence[PML] | None = None,
        axis: str | None = None,
    ) -> None:
        with stage("set up"):
            domain = as_domain(domain)
            with parallel.together(domain.comm):
                self.boundary = _all_of(boundary, "boundary", Dirichlet, Neumann, Robin, Open, Transfer)
                self.media = _all_of(media, "media", Medium)
                self.incident = _all_of(incident, "incident", PlaneWave)
                self.pml, self.axis = _all_of(pml, "pml", PML), checked_axis(axis)
                self.unit = "frequency" if omega is None else "omega"
                self.omega, self.frequency = _frequencies(omega, frequency, bool(self.media))
                if isinstance(source, np.ndarray) and source.ndim:
                    raise InputError("source must be a number or a function of x, not an array.")
                self.source = source
                self._require_densities([item for item in sources_of(self) if isinstance(item, PointSource)])

            self.domain, self.pml = opened(revolved(domain, self.axis), self.boundary, self.media, self.pml)
        _ = self.on_mesh

    @cached_property
    def on_mesh(self) -> ProblemOnMesh:
        """The same problem, evaluated on its mesh at its frequency. It is for the package's own use."""
        with stage("set up"):
            materials = Materials(self.domain, self.omega, self.frequency, media_of(self), self.pml)
            return ProblemOnMesh(Boundary(self.boundary, materials), sources_of(self), self.incident)

    def replace(self, **changes: Any) -> "Problem":
        """Return this problem with other values for some of the constructor's arguments. Collective."""
        names = "domain", "source", "boundary", "media", "incident", "pml", "axis"
        kept: dict = {name: getattr(self, name) for name in names}
        if "omega" in changes or "frequency" in changes:
            return Problem(**(kept | changes))
        unit = self.unit if changes.get("media", self.media) else "omega"
        return Problem(**(kept | {unit: getattr(self, unit)} | changes))

    def _require_densities(self, points: list[PointSource]) -> None:
        missing = [medium.density is None for medium in self.media]
        needed = [point.volume_velocity is not None for point in points]
        needed += [isinstance(c, Robin | Transfer) and c.impedance is not None for c in self.boundary]
        needed += [isinstance(c, Neumann) and c.velocity != 0 for c in self.boundary]
        if any(missing) and (any(needed) or not all(missing)):
            raise InputError(
                "Give every medium a density: a velocity, an impedance or another density relies on it."
            )

    def __repr__(self) -> str:
        return f"<Problem at omega = {self.omega:g} on {self.domain!r}>"


def as_omega(unit: str, values: Any) -> Any:
    """Return omega for values of "omega" or of "frequency", exactly as a problem has it."""
    return values if unit == "omega" else 2 * np.pi * values


def in_hertz(unit: str, values: Any) -> Any:
    return values / (2 * np.pi) if unit == "omega" else values


def sources_of(problem: Problem) -> list:
    """Return the point sources and the volume sources as one list."""
    source = problem.source
    return as_list(source) if isinstance(source, list | tuple | None) else [source]


def media_of(problem: Problem) -> Sequence[Medium]:
    """Return the media, or the one that stands for the paper's problem."""
    return problem.media or [Medium(speed=1, density=1)]


def retuned(problem: Problem, unit: str, value: float, pml: Sequence[PML]) -> Problem:
    """Return the problem at another frequency, with other strengths of its layers.

    Nothing is evaluated before `on_mesh` is first used, so only that is collective.
    """
    other = copy.copy(problem)
    other.omega, other.frequency = as_omega(unit, value), in_hertz(unit, value)
    other.unit, other.pml = unit, tuple(pml)
    vars(other).pop("on_mesh", None)
    return other


def undriven(problem: Problem) -> Problem:
    """Return the problem without its sources, incident waves and boundary data. Collective."""
    at_rest = [
        replace(each, **{key: 0 for key in ("value", "velocity") if key in vars(each)})
        for each in problem.boundary
    ]
    return problem.replace(source=None, incident=None, boundary=at_rest)


def _all_of(given: Any, name: str, *kinds: type) -> tuple:
    """Return one item or several as a tuple, and refuse any that is not of these kinds."""
    for item in (items := tuple(as_list(given))):
        if not isinstance(item, kinds):
            raise InputError(
                f"{name} takes {' or '.join(kind.__name__ for kind in kinds)} objects, not {item!r}."
            )
    return items


def _frequencies(omega: Any, frequency: Any, has_media: bool) -> tuple[float, float]:
    """Return omega and the frequency in Hz, of which just one must be given."""
    if (omega is None) == (frequency is None):
        raise InputError("Give either omega or frequency (in Hz).")
    if omega is not None:
        omega = checks.positive(omega, "omega")
        return omega, omega / (2 * np.pi)
    frequency = checks.positive(frequency, "frequency")
    if not has_media:
        raise InputError(
            "A frequency in Hz needs media, such as [Medium(speed=343, density=1.2)]. Or give omega."
        )
    return 2 * np.pi * frequency, frequency

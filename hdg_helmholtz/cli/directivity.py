"""The levels on arcs around a source, as the table `directivity` of a case asks for them."""

import math
from typing import Any

import numpy as np

from hdg_helmholtz import checks
from hdg_helmholtz.cli import values
from hdg_helmholtz.cli.document import REQUIRED, Table
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.locate import agreed_positions
from hdg_helmholtz.model.mirrors import RIGHT_ANGLE
from hdg_helmholtz.model.problem import Problem
from hdg_helmholtz.outputs.directivity import DirectivityIndex
from hdg_helmholtz.outputs.far_field import FarField

KEYS = "distance direction centre planes step"
DISTANCE, STEP, LEAST_STEP = 1.0, 5.0, 0.1  # In the case's unit of length, and in degrees.
NORMALS = {"xy": (0, 0, 1), "xz": (0, 1, 0), "yz": (1, 0, 0)}
DECIMALS = (
    12  # Of the distance. Points that agree to so many are one, as those that a mirror brings together.
)


class Directivity:
    """Construction is collective.

    A mirror that holds the line of `direction` through the centre is taken for a plane of symmetry, so the
    arcs go on behind it. Any other is a real wall, at which they end.

    Attributes:
        arcs: For each place on them its plane, its angle in degrees, and the point that has its level.
        on_axis, points: The point at the angle 0, and all different ones.
    """

    def __init__(self, table: Table, problem: Problem) -> None:
        cells, self._domain, mirrors = problem.domain.cells, problem.domain, problem.on_mesh.mirrors
        along_axis = REQUIRED if cells.radial is None else np.eye(3)[1 - cells.radial].tolist()
        self.distance = table.get("distance", values.positive, DISTANCE)
        direction = table.get("direction", lambda value: _unit(self._vector(value)), along_axis)
        centre = table.get("centre", self._vector, [0, 0, 0])
        holding = [name for name, normal in NORMALS.items() if abs(direction @ normal) < RIGHT_ANGLE]
        by_default = ["xy"] if cells.dim == 2 else holding or REQUIRED
        planes = table.get("planes", lambda value: self._planes(value, direction), by_default)
        steps = math.floor(180 / (step := table.get("step", _step, STEP)) + values.STEP_ROUND_OFF)
        angles = step * np.arange(-steps, steps + 1)
        with table.blaming():
            FarField([direction]).check(problem)

        line = agreed_positions(self._domain, [centre, centre + self.distance * direction])
        self._symmetries = [
            plane for plane in mirrors.planes if abs(line @ plane.normal - plane.offset).max() < mirrors.slack
        ]
        if mirrors.hide(line[1:]).any():
            with table.blaming("direction"):
                raise InputError("It points through a wall that runs into the open boundary. Turn it around.")
        self.index = DirectivityIndex(direction, len(mirrors.planes) - len(self._symmetries))
        (self.on_axis,) = self._folded(line[1:]).tolist()
        self.arcs: list[tuple[str, float, list[float]]] = []
        for name, sideways in planes.items():
            x = self._folded(centre + self.distance * turned(direction, sideways, angles))
            self.arcs += [
                (name, angle, point)
                for angle, point, is_hidden in zip(angles.tolist(), x.tolist(), mirrors.hide(x))
                if not is_hidden
            ]
        self.points = np.unique([point for *_, point in self.arcs], axis=0)

    def _folded(self, points: np.ndarray) -> np.ndarray:
        """Return the points on the meshed side of the planes of symmetry that have the same levels."""
        x = agreed_positions(self._domain, points)
        for plane in self._symmetries:
            x = np.where((x @ plane.normal > plane.offset)[:, None], plane.image(x), x)
        return (x / self.distance).round(DECIMALS) * self.distance + 0

    def _vector(self, value: Any) -> np.ndarray:
        return checks.vector(values.in_space(value, self._domain.cells.space_dim), "The vector")

    def _planes(self, value: Any, direction: np.ndarray) -> dict[str, np.ndarray]:
        """Return the name of each plane, with the direction at 90 degrees in it."""
        several = isinstance(value, list) and all(isinstance(item, str | list) for item in value)
        planes = {}
        for item in value if several and value else [value]:
            if isinstance(item, str):
                name = values.keyword(list(NORMALS)[: 1 if self._domain.cells.space_dim == 2 else None])(item)
                if abs(direction @ NORMALS[name]) > RIGHT_ANGLE:
                    raise InputError(f"The plane {name} does not hold the direction. Choose one that does.")
                sideways = np.cross(NORMALS[name], direction)
                planes[name] = sideways * np.sign(sideways[abs(sideways).argmax()])
            else:
                planes[" ".join(f"{each:g}" for each in self._vector(item))] = self._vector(item)
        return {name: across(direction, sideways) for name, sideways in planes.items()}


def across(direction: np.ndarray, toward: np.ndarray) -> np.ndarray:
    """Return the unit vector at a right angle to a unit direction, in its plane with another vector."""
    rest = toward - (toward @ direction) * direction
    if np.linalg.norm(rest) <= RIGHT_ANGLE * np.linalg.norm(toward):
        raise InputError(
            "This vector lies along the direction, so the two span no plane. Give one across it."
        )
    return _unit(rest)


def turned(direction: np.ndarray, sideways: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return a direction turned by each of some angles, toward one at a right angle to it."""
    cosines, sines = (np.round(part(np.radians(degrees)), DECIMALS + 2) for part in (np.cos, np.sin))
    return np.outer(cosines, direction) + np.outer(sines, sideways)


def _unit(vector: np.ndarray) -> np.ndarray:
    return checks.direction(vector, "The direction")


def _step(value: Any) -> float:
    if not LEAST_STEP <= (step := values.real(value)) <= 180:
        raise InputError(f"The step is in degrees, from {LEAST_STEP} to 180; not {step:g}.")
    return step

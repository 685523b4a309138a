"""True shapes that a boundary or an interface can be given."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from hdg_helmholtz import checks


@dataclass(frozen=True)
class Sphere:
    """A sphere or, in 2D, a circle. Calling it projects (3, m) points onto it."""

    radius: float
    _: KW_ONLY
    centre: Sequence[float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        checks.positive(self.radius, "The radius")
        checks.vector(self.centre, "The centre")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        outward = x - checks.vector(self.centre, "The centre")[:, None]
        return x + outward * (self.radius / np.linalg.norm(outward, axis=0) - 1)


@dataclass(frozen=True)
class Cylinder:
    """A cylinder around the line through `centre` along `axis`. Calling it projects points onto it."""

    radius: float
    _: KW_ONLY
    centre: Sequence[float] = (0.0, 0.0, 0.0)
    axis: Sequence[float] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        checks.positive(self.radius, "The radius")
        checks.vector(self.centre, "The centre")
        checks.direction(self.axis, "The axis")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        axis = checks.direction(self.axis, "The axis")
        outward = x - checks.vector(self.centre, "The centre")[:, None]
        outward -= np.outer(axis, axis @ outward)
        return x + outward * (self.radius / np.linalg.norm(outward, axis=0) - 1)

"""What a user may ask of a mesh that we make, and trying again until Gmsh gives one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.positions import place

MARGIN = 0.25  # Of a body's longest side: the distance of the open boundary from it.
OPEN = "open"


@dataclass(frozen=True)
class Meshing:
    """The arguments of `read_mesh` that bear on it.

    Attributes:
        size: The longest edge that is wanted, in scaled units.
    """

    scale: float | None = None
    outside: bool = False
    size: float | None = None

    def size_in_file(self, unit: float | None) -> float | None:
        """Return the size in the numbers of a file that has this unit, in metres, or none."""
        return self.size and self.size / (self.scale or unit or 1)


def first_success(results: Iterable[dict], to_file_units: float = 1) -> dict:
    """Return the first of Gmsh's results that is a mesh close to its shape, or else the closest mesh.

    No more are made than are needed.
    """

    def where(point: Any) -> str:
        return f"{place(to_file_units * np.array(point))} in the file's units"

    failures, coarse = [], []
    for found in results:
        if "refusal" in found:
            raise InputError(found["refusal"].format(*map(where, found["places"])))
        if "failure" in found:
            failures.append(
                found["failure"] + "".join(f", near {where(x)}" for x in found.get("places", [])[:1])
            )
        elif found.get("far"):
            coarse.append(found)
            if found["will_do"]:
                break
        else:
            return found
    if coarse:
        return min(coarse, key=lambda found: found["gap"])
    cause = max(failures, key=lambda text: "near" in text)
    raise InputError(
        f"it could not be meshed in {len(failures)} attempts ({cause}). "
        "Look for faces that cross or all but touch, and remove tiny details such as fillets and screws."
    )

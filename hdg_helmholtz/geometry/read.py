"""Reading a mesh file into a distributed domain."""

import os

from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.geometry.distribute import distribute
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.readers import read_arrays
from hdg_helmholtz.geometry.readers.meshing import Meshing
from hdg_helmholtz.timing import stage

FLUIDS = "inside", "outside"


def read_mesh(
    path: str | os.PathLike,
    comm: MPI.Comm = MPI.COMM_WORLD,
    scale: float | None = None,
    *,
    facets: str | os.PathLike | None = None,
    fluid: str = "inside",
    size: float | None = None,
) -> Domain:
    """Read a mesh with its groups, or make one from a CAD file or a closed surface. Collective.

    Args:
        scale: Multiplies the file's own numbers: 1e-3 turns millimetres into metres. Without it, a file that
            declares its unit comes in metres, and any other as it is.
        facets: A second file that holds the boundary groups, as XDMF meshes often have.
        fluid: "inside" the shape, or "outside" it, up to a box whose group is "open".
        size: The longest edge of the cells that are made, in scaled units. The default is coarse.
    """
    meshing = Meshing(
        None if scale is None else checks.positive(scale, "scale"),
        checks.one_of(fluid, "fluid", FLUIDS) == "outside",
        None if size is None else checks.positive(size, "size"),
    )
    with stage("read"):
        return distribute(comm, lambda: read_arrays(path, facets=facets, meshing=meshing))

"""Reading a mesh file into a distributed domain."""

import os
from dataclasses import replace

from mpi4py import MPI

from hdg_helmholtz import checks
from hdg_helmholtz.geometry.arrays import MeshArrays
from hdg_helmholtz.geometry.distribute import distribute
from hdg_helmholtz.geometry.domain import Domain
from hdg_helmholtz.geometry.readers import read_arrays
from hdg_helmholtz.timing import stage


def read_mesh(
    path: str | os.PathLike,
    comm: MPI.Comm = MPI.COMM_WORLD,
    scale: float = 1.0,
    *,
    facets: str | os.PathLike | None = None,
) -> Domain:
    """Read a Gmsh, XDMF, VTU, Medit, Abaqus or Netgen file with its groups. Collective.

    Args:
        scale: Multiplies the coordinates: 1e-3 turns millimetres into metres.
        facets: A second file that holds the boundary groups, as XDMF meshes often have.
    """
    scale = checks.positive(scale, "scale")

    def read() -> MeshArrays:
        arrays = read_arrays(path, facets=facets)
        return replace(arrays, points=scale * arrays.points)

    with stage("read"):
        return distribute(comm, read)

"""Ducts with plates across them, and what plane-wave theory says of those."""

import cases
import dolfinx
import numpy as np
from cases import at
from mpi4py import MPI

import hdg_helmholtz as hdg

AIR = hdg.fluids.air()
C, RHO = AIR.speed, AIR.density
LENGTH, PLATE = 0.2, 0.15


def facets(mesh, marker):
    """Those inside the domain too, which a marker alone leaves out."""
    return dolfinx.mesh.locate_entities(mesh, mesh.topology.dim - 1, marker)


def duct(dim):
    mesh = cases.block([0] * dim, [LENGTH, 0.02, 0.02][:dim], [4, 1, 1][:dim])
    groups = {"inlet": at(0, 0), "end": at(0, LENGTH), "plate": facets(mesh, at(0, PLATE))}
    return hdg.Domain(mesh, regions={"behind": lambda x: x[0] > PLATE}, boundaries=groups)


def through(Z, depth, hz, c=C, rho=RHO):
    """The impedance before so much of a fluid, if it is Z behind it. None is a rigid wall."""
    tangent, own = np.tan(2 * np.pi * hz / c * depth), rho * c
    return own / (1j * tangent) if Z is None else own * (Z + 1j * own * tangent) / (own + 1j * Z * tangent)


def of_fluid(fluid, hz):
    return fluid.speed.function(hz), fluid.density.function(hz)


def on_plate(x):
    return at(0, 0.5)(x) & (x[1] < 0.51)


def with_a_plate(dim, cut):
    """The unit square or cube with a plate on half of x = 1/2: as an inner group, or as a cut in the mesh."""
    serial = cases.box(dim, 4, comm=MPI.COMM_SELF)
    points, cells = serial.geometry.x[:, :dim], serial.geometry.dofmaps[0]
    if cut:
        doubled = at(0, 0.5)(points.T) & (points[:, 1] < 0.49)
        behind = points[cells].mean(axis=1)[:, :1] > 0.5
        cells = np.where(behind & doubled[cells], len(points) - 1 + np.cumsum(doubled)[cells], cells)
        points = np.vstack([points, points[doubled]])
    mesh = cases.mesh_of(points, cells)
    return hdg.Domain(mesh, boundaries={"plate": facets(mesh, on_plate)})

"""Meshes and problems that several tests use."""

import csv
import os
import shutil
import sys
from pathlib import Path

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

import hdg_helmholtz as hdg

COMM = MPI.COMM_WORLD
HERE = Path(__file__).parent
DIRECTION = {2: (np.cos(np.pi / 8), np.sin(np.pi / 8)), 3: (2, 3, 6)}


def mpirun(ranks):
    """The command that starts this Python on so many ranks."""
    launcher = shutil.which(
        "mpirun", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    )
    return [launcher, "-n", str(ranks), sys.executable]


def reference(name):
    with (HERE / "reference" / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [{key: text if key == "variant" else float(text) for key, text in row.items()} for row in rows]


def block(lower, upper, counts, comm=COMM):
    """A rectangle or a box with so many divisions along each axis."""
    create = dolfinx.mesh.create_rectangle if len(counts) == 2 else dolfinx.mesh.create_box
    return create(comm, [np.array(lower, float), np.array(upper, float)], list(counts))


def box(dim, n, lower=0, upper=1, comm=COMM):
    """Return a square or a cube with n divisions along each axis."""
    return block([lower] * dim, [upper] * dim, [n] * dim, comm)


def rounded(mesh, centre=0):
    """Blow up the squares or cubes around the centre into circles or spheres."""
    x = mesh.geometry.x - centre
    radii = np.linalg.norm(x, axis=1, keepdims=True)
    mesh.geometry.x[:] = centre + x * abs(x).max(axis=1, keepdims=True) / np.where(radii > 0, radii, 1)
    return mesh


def at(axis, value):
    return lambda x: np.isclose(x[axis], value)


def distance(found, right):
    """The relative RMS error of values at points that fill a region."""
    return np.linalg.norm(found - right) / np.linalg.norm(right)


def mesh_of(points, cells, comm=COMM, **options):
    dim = points.shape[1]
    element = basix.ufl.element("P", {2: "triangle", 3: "tetrahedron"}[dim], 1, shape=(dim,))
    own = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(
        comm, cells[own].astype(np.int64), ufl.Mesh(element), points[own], **options
    )


def distorted(dim, n, seed=0, comm=COMM, renumber=None, **options):
    """The unit square or cube with its inner vertices moved at random, and perhaps renumbered."""
    serial = box(dim, n, comm=MPI.COMM_SELF)
    points, cells = serial.geometry.x[:, :dim].copy(), serial.geometry.dofmaps[0].copy()
    free = (points > 1e-9) & (points < 1 - 1e-9)
    points += free * np.random.default_rng(seed).uniform(-0.2, 0.2, points.shape) / n
    if renumber is not None:
        rng = np.random.default_rng(renumber)
        order = rng.permutation(len(points))
        points, cells = points[order], rng.permuted(np.argsort(order)[rng.permutation(cells)], axis=1)
    return mesh_of(points, cells, comm, **options)


def plane_wave(mesh, omega):
    """The paper's first experiment: Dirichlet on the faces through the origin, Robin on the others."""
    dim = mesh.topology.dim
    exact = hdg.exact.plane_wave(omega, DIRECTION[dim])
    faces = [lambda x, axis=axis: np.isclose(x[axis], 0) for axis in range(dim)]
    boundary = [hdg.Dirichlet(faces, exact.u), hdg.Robin(value=exact.robin(omega))]
    return hdg.Problem(mesh, omega, boundary=boundary), exact


def l_shape(n, omega, comm=COMM):
    exact = hdg.exact.corner(omega)
    boundary = [hdg.Dirichlet("re-entrant"), hdg.Robin("outer", exact.robin(omega))]
    return hdg.Problem(hdg.shapes.l_shape(n, comm=comm), omega, boundary=boundary), exact


def polynomial(mesh, omega, degree):
    """u = (c + a.x)^degree, with a source and all three kinds of condition."""
    a = np.array([0.5, -0.3 + 0.2j, 0.4 if mesh.topology.dim == 3 else 0])

    def power(x, less):
        return (0.6 + a @ x) ** max(degree - less, 0)

    def source(x):
        return -degree * (degree - 1) * (a @ a) * power(x, 2) - omega**2 * power(x, 0)

    exact = hdg.exact.Exact(lambda x: power(x, 0), lambda x: degree * np.outer(a, power(x, 1)))
    boundary = [
        hdg.Dirichlet(lambda x: np.isclose(x[0], 0), exact.u),
        hdg.Neumann(lambda x: np.isclose(x[1], 0), exact.neumann),
        hdg.Robin(value=exact.robin(omega)),
    ]
    return hdg.Problem(mesh, omega, source=source, boundary=boundary), exact


def errors_of(problem, exact, degree, variant="plus", **options):
    estimate = hdg.estimate(hdg.solve(problem, degree, **options), variant)
    return estimate, hdg.errors(estimate, exact.u, exact.grad_u)


def measure(domain):
    """The area or volume, by DOLFINx's own assembly."""
    form = dolfinx.fem.form(
        1 * ufl.dx(domain.mesh, degree=8), jit_options={"cffi_extra_compile_args": ["-O0"]}
    )
    return COMM.allreduce(dolfinx.fem.assemble_scalar(form).real)

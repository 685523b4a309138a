"""One timed run of NGSolve on 2 threads: `peer.py KIND ARGUMENTS_AS_JSON`. It prints JSON."""

import json
import math
import re
import resource
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import ngsolve as ng
import numpy as np
import peer_ngsolve as hdg
import references
from netgen.read_gmsh import ReadGmsh


def plane(dim: int, n: int, degree: int, omega: float, inverse: str = "sparsecholesky") -> dict:
    mesh, h, u, _, g = hdg.plane_case(n, dim, omega)
    start = time.perf_counter()
    q_h, u_h, _ = hdg.solve(mesh, h, omega, degree, u, g, inverse=inverse)
    squares = hdg.estimate(mesh, omega, degree, +1, q_h, u_h)[2]
    return {"seconds": time.perf_counter() - start, "eta": squares.sum() ** 0.5}


def sweep(n: int, degree: int, omegas: list[float], inverse: str = "sparsecholesky") -> dict:
    runs = [plane(2, n, degree, omega, inverse) for omega in omegas]
    return {"seconds": sum(run["seconds"] for run in runs), "eta": runs[-1]["eta"]}


def l_shape(degree: int, eta: float, inverse: str = "sparsecholesky") -> dict:
    points, cells = hdg.box(4, 2)
    points = 2 * points - 1
    used, cells = np.unique(cells[(points[cells].mean(axis=1) < 0).any(axis=1)], return_inverse=True)
    mesh, _ = hdg.make_mesh(points[used], cells.reshape(-1, 3), lambda x: np.abs(x).max(axis=0) < 0.99)

    quarter = np.pi**2 * (ng.x**2 + ng.y**2) / 4
    series = ng.CF(0)
    for m in reversed(range(16)):  # Of J_{2/3}(pi r), by Horner's rule.
        series = 1 / (math.factorial(m) * math.gamma(m + 5 / 3)) - quarter * series
    u = quarter ** (1 / 3) * series * ng.sin(2 / 3 * (ng.atan2(ng.x - ng.y, -ng.x - ng.y) + 3 * np.pi / 4))
    g = (ng.CF((u.Diff(ng.x), u.Diff(ng.y))) * hdg.outward(mesh, [0, 0]) + 1j * np.pi * u).Compile()

    start, etas, times = time.perf_counter(), [], []
    while True:
        corners = mesh.ngmesh.Coordinates()[mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1]
        h = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max()
        q_h, u_h, _ = hdg.solve(mesh, h, np.pi, degree, ng.CF(0), g, inverse=inverse)
        squares = hdg.estimate(mesh, np.pi, degree, +1, q_h, u_h)[2]
        etas.append(squares.sum() ** 0.5), times.append(time.perf_counter() - start)
        if etas[-1] <= eta:
            return {"etas": etas, "times": times, "cells": mesh.ne}
        descending = np.sort(squares)[::-1]
        last = descending[np.searchsorted(np.cumsum(descending), squares.sum() / 2)]
        mesh.ngmesh.Elements2D().NumPy()["refine"] = squares >= last * (1 - 1e-8)
        mesh.Refine()


def accuracy(n: int, degree: int, omega: float) -> dict:
    """Conforming elements, condensed: what a user of NGSolve would pick."""
    mesh, _, exact, _, g = hdg.plane_case(n, 2, omega)
    start = time.perf_counter()
    space = ng.H1(mesh, order=degree, complex=True, dirichlet="D")
    trial, test = space.TnT()
    integrals = (ng.grad(trial) * ng.grad(test) - omega**2 * trial * test) * ng.dx
    form = ng.BilinearForm(integrals + 1j * omega * trial * test * ng.ds("R"), condense=True, symmetric=True)
    load = ng.LinearForm(g * test * ng.ds("R", bonus_intorder=6)).Assemble().vec
    field = ng.GridFunction(space)
    field.Set(exact, definedon=mesh.Boundaries("D"), bonus_intorder=6)
    load.data -= form.Assemble().mat * field.vec
    field.vec.data += form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky") * load
    field.vec.data += form.harmonic_extension * field.vec
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "l2": ng.Integrate(hdg.square(exact - field), mesh, order=2 * degree + 4).real ** 0.5,
    }


def job(case: str, hz: float, degree: int) -> dict:
    """One unverified solve of a case file with conforming elements, on its own mesh."""
    path = Path(case)
    given = tomllib.loads(path.read_text())
    mesh, (medium,) = _mesh(path.parent / given["mesh"]), given["medium"]
    omega, rho, c = 2 * np.pi * hz, medium["density"], medium["speed"]

    start = time.perf_counter()
    space = ng.H1(mesh, order=degree, complex=True)
    trial, test = space.TnT()
    form, load = ng.BilinearForm(space, condense=True, symmetric=True), ng.LinearForm(space)
    form += (ng.grad(trial) * ng.grad(test) / rho - omega**2 / (rho * c**2) * trial * test) * ng.dx
    for wall in (wall for wall in given["boundary"] if "where" in wall):
        on_wall = ng.ds(_one_word(wall["where"]))
        if "velocity" in wall:
            load += -1j * omega * wall["velocity"] * test * on_wall
        elif wall["type"] in ("impedance", "absorbing"):
            form += 1j * omega / wall.get("impedance", rho * c) * trial * test * on_wall
    for source in given.get("source", []):
        load += (1j * omega * source["volume_velocity"] * test)(*source["position"])
    form.Assemble()
    right, field = load.Assemble().vec, ng.GridFunction(space)
    right.data += form.harmonic_extension_trans * right
    field.vec.data = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky") * right
    field.vec.data += form.harmonic_extension * field.vec
    field.vec.data += form.inner_solve * right
    seconds = time.perf_counter() - start

    def mean(name: str) -> complex:
        port = mesh.Boundaries(name)
        return ng.Integrate(field, port, order=2 * degree) / ng.Integrate(ng.CF(1), port)

    if "probes" in given["output"]:
        values = [[(p := field(mesh(*x))).real, p.imag] for x in given["output"]["probes"]]
    else:  # The two pipes have the same area.
        entering = (mean("inlet") - rho * c * given["boundary"][0]["velocity"]) / 2
        values = 20 * math.log10(abs(entering / mean("outlet")))
    return {"seconds": seconds, "true": references.true_error(path, hz, values)}


def _one_word(name: str) -> str:
    return "_".join(re.findall(r"\w+", name))


def _mesh(path: Path) -> ng.Mesh:
    """Read a Gmsh file. Netgen's reader ends a group's name at its first blank."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name
        copy.write_text(re.sub(r'(?<=")[^"\n]+(?=")', lambda name: _one_word(name[0]), path.read_text()))
        return ng.Mesh(ReadGmsh(str(copy)))


if __name__ == "__main__":
    ng.SetNumThreads(2)
    ng.SetHeapSize(300_000_000)
    with ng.TaskManager():
        result = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    print(json.dumps(result | {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}))

"""One timed run of this package: `ours.py KIND ARGUMENTS_AS_JSON`, alone or under mpirun. It prints JSON.

The clock covers the problem's set-up, the solve and the estimate; like the peer's, it leaves out the mesh.
"""

import json
import resource
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import references

import hdg_helmholtz as hdg
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.main import main

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # The tests own the known cases.
import cases
from mpi4py import MPI

COMM, RESULT = MPI.COMM_WORLD, {}


@contextmanager
def clock() -> Iterator[None]:
    _ = hdg.adapt, hdg.sweep  # Imported before the clock starts.
    COMM.barrier()
    start = time.perf_counter()
    with hdg.timings() as stages:
        yield
    RESULT["seconds"] = COMM.allreduce(time.perf_counter() - start, MPI.MAX)
    RESULT["stages"] = {name: COMM.allreduce(seconds) / COMM.size for name, seconds in stages.items()}
    RESULT["megabytes"] = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def wave(mesh: object, omega: float, dim: int = 2) -> hdg.Problem:
    def at(hz: float) -> hdg.exact.Exact:
        return hdg.exact.plane_wave(2 * np.pi * hz, cases.DIRECTION[dim])

    faces = [lambda x, axis=axis: np.isclose(x[axis], 0) for axis in range(dim)]
    robin = hdg.Robin(value=hdg.PerFrequency(lambda hz: at(hz).robin(2 * np.pi * hz)))
    return hdg.Problem(
        mesh, omega, boundary=[hdg.Dirichlet(faces, hdg.PerFrequency(lambda hz: at(hz).u)), robin]
    )


def job(case: str, hz: float) -> dict:
    """One frequency of a case file, with its tolerance on the outputs."""
    read = Case(Path(case), COMM)
    with clock():
        problem, tol = read.problem.replace(frequency=hz), read.method.tolerance
        result = hdg.solve_to_tolerance(problem, tol, outputs=list(read.asked.values()))
    value = result.outputs[0].value
    values = value if np.isscalar(value) else np.column_stack([value.real, value.imag])
    sizes = {"solves": len(result.history), "unknowns": result.solution.unknowns}
    true = references.true_error(Path(case), hz, values)
    return sizes | {"tol": tol, "converged": result.converged, "stated": result.error, "true": true}


def band(case: str) -> dict:
    """The command `run` on a whole case file."""
    with clock():
        code = main(["run", case])
    summary = json.loads((Path(case).parent / "results" / "summary.json").read_text())
    return {"code": code, "stated": summary["error"], "tol": summary["case"]["solver"]["tolerance"]}


def plane(dim: int, n: int, degree: int, omega: float, distorted: bool = False, **options: object) -> dict:
    mesh = cases.box(dim, n)
    if distorted:  # Smoothly, so that no two cells have the same shape.
        x = mesh.geometry.x[:, :dim]
        x += 0.3 * (x * (1 - x)).prod(axis=1, keepdims=True) * np.sin(3 * x[:, ::-1] + x[:, :1])
    with clock():
        estimate = hdg.estimate(hdg.solve(wave(mesh, omega, dim), degree, **options))
    return {"eta": estimate.eta, "cells": estimate.solution.cells, "unknowns": estimate.solution.unknowns}


def sweep(n: int, degree: int, omegas: list[float]) -> dict:
    mesh = cases.box(2, n)
    with clock():
        etas = [
            result.estimate.eta for result in hdg.sweep(wave(mesh, omegas[0]), omegas=omegas, degree=degree)
        ]
    return {"eta": etas[-1]}


def l_shape(degree: int, eta: float) -> dict:
    problem, _ = cases.l_shape(2, np.pi)
    etas, seconds = [], []
    with clock():
        for step in hdg.adapt(problem, degree):
            etas.append(step.estimate.eta), seconds.append(step.seconds)
            if etas[-1] <= eta:
                break
    return {"etas": etas, "times": np.cumsum(seconds).tolist(), "cells": step.cells}


def accuracy(n: int, degree: int, omega: float) -> dict:
    mesh, exact = cases.box(2, n), hdg.exact.plane_wave(omega, cases.DIRECTION[2])
    with clock():
        estimate = hdg.estimate(hdg.solve(wave(mesh, omega), degree))
    return {"l2": hdg.errors(estimate, exact.u, exact.grad_u).nu_l2}


def loads(dim: int, n: int, degree: int, omega: float, count: int) -> dict:
    """Plane waves from `count` angles, without their estimates."""
    mesh = cases.box(dim, n)
    with clock():
        domain = hdg.Domain(mesh)
        waves = [hdg.exact.plane_wave(omega, (np.cos(i), np.sin(i))) for i in range(count)]
        problems = [hdg.Problem(domain, omega, boundary=hdg.Robin(value=each.robin(omega))) for each in waves]
        deque(hdg.solve_many(problems, degree), maxlen=0)
    return {}


def round_domain(dim: int, size: float, degree: int, order: int) -> dict:
    domain = (hdg.shapes.disc if dim == 2 else hdg.shapes.ball)(size=size, order=order)
    with clock():
        problem = hdg.Problem(domain, 5.0, boundary=hdg.Robin(value=1))
        estimate = hdg.estimate(hdg.solve(problem, degree))
    return {"eta": estimate.eta, "cells": estimate.solution.cells}


def read(path: str) -> dict:
    with clock():
        domain = hdg.read_mesh(path)
    gmsh = COMM.allreduce(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
    return {"cells": domain.cells.global_count, "gmsh": gmsh}


if __name__ == "__main__":
    found = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if COMM.rank == 0:
        print(json.dumps(RESULT | found))

"""How time and memory grow with the mesh, and fall with the ranks."""

import argparse
import os
import tempfile
from functools import partial

import gmsh
from runs import heading, medians, ours, outside_mumps, row

STAGES = "set up", "condense", "assemble", "recover", "estimate"
SIZES = {(2, 2): (128, 222, 405), (3, 1): (12, 17, 26)}  # 1, 3 and 10 times the cells.
LARGEST = (2, 1, 1291), (3, 1, 31)


def growth() -> None:
    title = "Growth on 2 ranks; stages in microseconds per cell"
    heading(title, "Case", "Cells", "Unknowns", "Seconds", "MB", "MUMPS (s)", *STAGES, "Outside MUMPS")
    for (dim, degree), sizes in SIZES.items():
        runs = [partial(ours, "plane", dim=dim, n=n, degree=degree, omega=10, distorted=True) for n in sizes]
        for run in medians(args.repeats, *runs):
            each = [
                1e6 * seconds / run["cells"]
                for seconds in (*map(run["stages"].get, STAGES), outside_mumps(run))
            ]
            size = f"{run['cells']:,}", f"{run['unknowns']:,}"
            mumps = run["seconds"] - outside_mumps(run)
            row(f"{dim}D, p = {degree}", *size, run["seconds"], round(run["megabytes"]), mumps, *each)


def ranks() -> None:
    heading(
        "Speed-up from 1 to 2 ranks, with one thread each", "Case", *STAGES, "Outside MUMPS", "MUMPS", "All"
    )
    for (dim, degree), sizes in SIZES.items():
        case = {"dim": dim, "n": sizes[-1], "degree": degree, "omega": 10, "distorted": True}
        pair = medians(args.repeats, *(partial(ours, "plane", ranks=count, **case) for count in (1, 2)))
        one, two = (
            [
                *map(run["stages"].get, STAGES),
                outside_mumps(run),
                run["seconds"] - outside_mumps(run),
                run["seconds"],
            ]
            for run in pair
        )
        row(f"{dim}D, p = {degree}", *(a / b for a, b in zip(one, two)))


def largest() -> None:
    heading("Large solves on 2 ranks", "Case", "Unknowns", "Seconds", "MB")
    for dim, degree, n in LARGEST:
        run = ours("plane", dim=dim, n=n, degree=degree, omega=n / 4)
        row(f"{dim}D, p = {degree}, n = {n}", f"{run['unknowns']:,}", run["seconds"], round(run["megabytes"]))


def reading() -> None:
    heading(
        "Reading a Gmsh 4.1 text file on 2 ranks", "Tetrahedra", "File (MB)", "Seconds", "MB", "Gmsh's MB"
    )
    gmsh.initialize(["", "-v", "0"])
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, range(1, 7), name="walls")
    gmsh.model.addPhysicalGroup(3, [1], name="air")
    with tempfile.TemporaryDirectory() as folder:
        for n in 35, 56:
            gmsh.model.mesh.clear()
            gmsh.model.mesh.setTransfiniteAutomatic(recombine=False)
            for _, curve in gmsh.model.getEntities(1):
                gmsh.model.mesh.setTransfiniteCurve(curve, n + 1)
            gmsh.model.mesh.generate(3)
            gmsh.write(path := f"{folder}/box.msh")
            run, size = ours("read", path=path), round(os.path.getsize(path) / 1e6)
            row(f"{run['cells']:,}", size, run["seconds"], round(run["megabytes"]), round(run["gmsh"]))


PARTS = {"reading": reading, "growth": growth, "ranks": ranks, "largest": largest}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--repeats", type=int, default=3)
parser.add_argument("--only", choices=PARTS)
args = parser.parse_args()
for part in [args.only] if args.only else PARTS:
    PARTS[part]()

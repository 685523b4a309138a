"""This package and NGSolve in turn on the same 2 cores. It checks that their answers agree."""

import argparse
import math
from functools import partial

import references
from runs import heading, medians, ours, outside_mumps, peer, row

PAPER = 16 * math.sqrt(2) * math.pi
JOBS = {"studio": 300, "office": 137, "muffler": 600}  # A hard frequency of each.
CASES = {
    "2D, p = 1, n = 384": ("plane", {"dim": 2, "n": 384, "degree": 1, "omega": PAPER}),
    "2D, p = 3, n = 256": ("plane", {"dim": 2, "n": 256, "degree": 3, "omega": PAPER}),
    "3D, p = 2, n = 14": ("plane", {"dim": 3, "n": 14, "degree": 2, "omega": 4 * math.pi}),
    "2D, p = 8, n = 48": ("plane", {"dim": 2, "n": 48, "degree": 8, "omega": 2 * PAPER}),
    "2D, p = 2, n = 8": ("plane", {"dim": 2, "n": 8, "degree": 2, "omega": math.pi}),
    "L-shape, p = 2, to eta = 3e-6": ("l_shape", {"degree": 2, "eta": 3e-6}),
    "Sweep of 8, p = 3, n = 64": ("sweep", {"n": 64, "degree": 3, "omegas": list(range(10, 90, 10))}),
}
STAGES = "set up", "refine", "condense", "assemble", "factor", "substitute", "recover", "estimate"


def jobs() -> None:
    columns = (
        "Tolerance",
        "Ours (s)",
        "Stated error",
        "True error",
        "NGSolve (s)",
        "Its true error",
        "Time ratio",
    )
    heading("One frequency of a job", "Job", *columns, "Ours (MB)", "NGSolve (MB)")
    for job, hz in JOBS.items():
        if (case := references.case_file(job)) is None:
            continue
        arguments = {"case": str(case), "hz": hz}
        mine, theirs = medians(
            args.repeats,
            partial(ours, "job", **arguments),
            partial(peer, args.peer, "job", degree=references.PEER_DEGREES[job], **arguments),
        )
        errors = (f"{error:.2%}" for error in (mine["stated"], mine["true"]))
        times = theirs["seconds"], f"{theirs['true']:.2%}", mine["seconds"] / theirs["seconds"]
        sizes = round(mine["megabytes"]), round(theirs["megabytes"])
        row(f"{job}, {hz} Hz", f"{mine['tol']:.0%}", mine["seconds"], *errors, *times, *sizes)


def speed() -> None:
    heading(
        "Solve + estimate",
        "Case",
        "Ours (s)",
        "NGSolve (s)",
        "Speed-up",
        "Ours (MB)",
        "NGSolve (MB)",
        "Memory ratio",
    )
    kept = {}
    for name, (kind, arguments) in list(CASES.items())[args.skip :]:
        runs = {name: partial(ours, kind, **arguments)}
        if arguments.get("n", 0) >= 256 or arguments.get("dim") == 3:
            runs["&ensp;without mpirun"] = partial(ours, kind, ranks=1, threads=2, **arguments)
            runs["&ensp;factors on disk"] = partial(ours, kind, out_of_core=True, **arguments)
            runs["&ensp;no two cells alike"] = partial(ours, kind, distorted=True, **arguments)
        theirs, *results = medians(
            args.repeats, partial(peer, args.peer, kind, inverse=args.inverse, **arguments), *runs.values()
        )
        kept[name] = results[0]
        for label, mine in zip(runs, results):
            comparable = kind != "l_shape" and "alike" not in label  # Otherwise the meshes differ.
            if not math.isclose(mine["eta"], theirs["eta"], rel_tol=1e-4 if comparable else 0.4):
                raise SystemExit(f"{name}: our eta is {mine['eta']}, and NGSolve's is {theirs['eta']}.")
            sizes = mine["megabytes"], theirs["megabytes"]
            times = mine["seconds"], theirs["seconds"]
            row(label, *times, f"{times[1] / times[0]:.1f}", *map(round, sizes), sizes[0] / sizes[1])
    heading("Our seconds per stage", "Case", *STAGES, "Outside MUMPS")
    for name, mine in kept.items():
        row(
            name,
            *(mine["stages"].get(stage, 0.0) for stage in STAGES),
            f"{outside_mumps(mine) / mine['seconds']:.0%}",
        )


def accuracy() -> None:
    heading("Time to an L2 error of 1.5e-6 at omega = 100 pi", "Method", "Degree", "n", "Error", "Seconds")
    sides = (
        ("Ours, nu", ours, (10, 11, 12)),
        ("NGSolve, conforming", partial(peer, args.peer), (8, 10, 12, 14, 16)),
    )
    for name, run, degrees in sides:
        candidates = []
        for degree in degrees:
            n, rate = round(48 * (12 / degree) ** 1.6), degree + 1
            for _ in range(6):  # The coarsest mesh that is accurate enough, by the rate of convergence.
                found = run("accuracy", n=n, degree=degree, omega=100 * math.pi)
                wanted = math.ceil(n * (found["l2"] / 1.5e-6) ** (1 / rate))
                if wanted == n or (found["l2"] <= 1.5e-6 and wanted == n - 1):
                    candidates.append((found["seconds"], degree, n))
                    break
                n = wanted
        _, degree, n = min(candidates)
        (best,) = medians(args.repeats, partial(run, "accuracy", n=n, degree=degree, omega=100 * math.pi))
        row(name, degree, n, f"{best['l2']:.2e}", best["seconds"])


def extras() -> None:
    heading("What the physics costs", "Case", "Plain (s)", "With it (s)", "Ratio")
    pairs = {
        "16 right-hand sides, 2D, p = 3, n = 128": (
            "loads",
            "count",
            1,
            16,
            {"dim": 2, "n": 128, "degree": 3, "omega": PAPER},
        ),
        "16 right-hand sides, 3D, p = 2, n = 14": (
            "loads",
            "count",
            1,
            16,
            {"dim": 3, "n": 14, "degree": 2, "omega": 12},
        ),
        "Curved disc, p = 3, 51,200 cells": (
            "round_domain",
            "order",
            1,
            4,
            {"dim": 2, "size": 1 / 80, "degree": 3},
        ),
        "Curved ball, p = 2, 16,464 cells": (
            "round_domain",
            "order",
            1,
            3,
            {"dim": 3, "size": 1 / 7, "degree": 2},
        ),
    }
    for name, (kind, key, *values, arguments) in pairs.items():
        plain, other = medians(
            args.repeats, *(partial(ours, kind, **arguments, **{key: value}) for value in values)
        )
        row(name, plain["seconds"], other["seconds"], other["seconds"] / plain["seconds"])


PARTS = {"jobs": jobs, "speed": speed, "accuracy": accuracy, "extras": extras}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--peer", required=True, help="a Python that has NGSolve")
parser.add_argument("--repeats", type=int, default=3)
parser.add_argument("--inverse", default="sparsecholesky", help="NGSolve's direct solver")
parser.add_argument("--skip", type=int, default=0, help="leave out the first so many speed cases")
parser.add_argument("--only", choices=PARTS)
args = parser.parse_args()
for part in [args.only] if args.only else PARTS:
    PARTS[part]()

"""Each job's whole case file, from the start of the command to its end. It fails if an output misses.

With a peer it also times that, at a few frequencies, and runs the case again with ten times the frequencies.
"""

import argparse
import re
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import references
from runs import heading, ours, peer, row

# Those of the references at which the peer is timed: the ends of each band, and its middle.
SHARES = 0, 0.5, 1


def whole_run(case: Path, finer: int = 1) -> dict:
    """Run a copy of the case file, perhaps with so many times the frequencies."""
    text = re.sub(
        r'mesh = "(.*)"', lambda found: f'mesh = "{(case.parent / found[1]).resolve()}"', case.read_text()
    )
    text = re.sub(r"step = ([\d.]+)", lambda found: f"step = {float(found[1]) / finer}", text)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, case.name)).write_text(text)
        start = time.perf_counter()
        run = ours("band", ranks=args.ranks, case=str(copy)) | {"seconds": time.perf_counter() - start}
        run["true"] = references.worst_error(case, Path(folder, "results"))
    if run["code"] or not run["true"] <= run["tol"]:
        raise SystemExit(f"{case.name} missed its tolerance: {run}")
    return run


def peer_seconds(job: str, case: Path, tol: float) -> tuple[float, float]:
    """Return the peer's time for the band at one degree, and at the lowest that serves each frequency."""
    given, known = tomllib.loads(case.read_text())["frequency"], np.array(references.frequencies(case))
    every, highest = (
        np.arange(given["start"], given["stop"] + 1e-9, given["step"]),
        references.PEER_DEGREES[job],
    )
    timed, at_one, at_best = [known[abs(known - hz).argmin()] for hz in np.quantile(every, SHARES)], [], []
    for hz in timed:
        runs = (peer(args.peer, "job", case=str(case), hz=hz, degree=degree) for degree in range(1, highest))
        at_one.append(peer(args.peer, "job", case=str(case), hz=hz, degree=highest)["seconds"])
        at_best.append(next((run["seconds"] for run in runs if run["true"] <= tol), at_one[-1]))
    # A time grows by about one factor for each degree, so its logarithm is interpolated.
    return np.mean(at_one) * len(every), np.exp(np.interp(every, timed, np.log(at_best))).sum()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("jobs", nargs="*", default=list(references.PEER_DEGREES))
parser.add_argument("--ranks", type=int, default=2)
parser.add_argument("--peer", help="a Python that has NGSolve")
args = parser.parse_args()
columns = ["Job", "Ours (s)", "GB", "Stated / tolerance", "True / tolerance"]
if args.peer:
    columns += [
        "NGSolve (s)",
        "Speed-up",
        "At its best degrees (s)",
        "Speed-up",
        "Ten times as many (s)",
        "Ratio",
        "GB",
    ]
heading("Whole bands", *columns)
for job in args.jobs:
    if (case := references.case_file(job)) is None:
        print(f"There is no {job}.toml in {' or '.join(map(str, references.FOLDERS))}.")
        continue
    run = whole_run(case)
    fields = [
        round(run["seconds"]),
        run["megabytes"] / 1e3,
        run["stated"] / run["tol"],
        run["true"] / run["tol"],
    ]
    if args.peer:
        finer = whole_run(case, finer=10)
        for seconds in peer_seconds(job, case, run["tol"]):
            fields += [round(seconds), f"{seconds / run['seconds']:.1f}"]
        fields += [round(finer["seconds"]), finer["seconds"] / run["seconds"], finer["megabytes"] / 1e3]
    row(job, *fields)

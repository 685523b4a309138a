"""Every job at each frequency of its reference, one at a time. It fails if an output misses its tolerance."""

import argparse

import references
from runs import heading, ours, row

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("jobs", nargs="*", default=["studio", "office", "muffler"])
parser.add_argument("--ranks", type=int, default=2)
args, missed = parser.parse_args(), []
heading("The jobs", "Job", "Hz", "Seconds", "Solves", "Unknowns", "Stated / tolerance", "True / tolerance")
for job in args.jobs:
    if (case := references.case_file(job)) is None:
        print(f"There is no {job}.toml in {' or '.join(map(str, references.FOLDERS))}.")
        continue
    for hz in references.frequencies(case):
        run = ours("job", ranks=args.ranks, case=str(case), hz=hz)
        row(
            job,
            f"{hz:g}",
            run["seconds"],
            run["solves"],
            run["unknowns"],
            *(run[key] / run["tol"] for key in ("stated", "true")),
        )
        if not (run["converged"] and run["true"] <= run["tol"]):
            missed.append(f"{job} at {hz:g} Hz")
if missed:
    raise SystemExit(f"The tolerance was missed: {', '.join(missed)}.")

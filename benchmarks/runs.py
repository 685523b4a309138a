"""Starting timed runs, each in a fresh process, and printing Markdown tables."""

import json
import math
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

HERE = Path(__file__).parent
MUMPS = "factor", "substitute"
# A BLAS that is pinned to an older processor would hide this one's vector instructions, on both sides.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}


def ours(kind: str, ranks: int = 2, threads: int = 1, **arguments: object) -> dict:
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    return _run([*launcher, sys.executable, str(HERE / "ours.py"), kind, json.dumps(arguments)], threads)


def peer(python: str, kind: str, **arguments: object) -> dict:
    return _run([python, str(HERE / "peer.py"), kind, json.dumps(arguments)], 2)


def _run(command: list[str], threads: int) -> dict:
    environment = ENVIRONMENT | {"OMP_NUM_THREADS": str(threads)}
    output = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True, env=environment, timeout=3600
    )
    result = json.loads(output.stdout.splitlines()[-1])
    if (
        "etas" in result
    ):  # An adaptive run overshoots its goal by chance, so interpolate between its last steps.
        (before, after), (early, late) = result.pop("etas")[-2:], result.pop("times")[-2:]
        goal = json.loads(command[-1])["eta"]
        seconds = early * (late / early) ** (math.log(before / goal) / math.log(before / after))
        stages = {name: part * seconds / late for name, part in result.get("stages", {}).items()}
        result |= {"eta": after, "seconds": seconds, "stages": stages}
    return result


def medians(repeats: int, *runs: Callable[[], dict]) -> list[dict]:
    """The runs take turns, so that a slow minute of the machine touches them all."""
    rounds = [[run() for run in runs] for _ in range(repeats)]
    return [_median(results) for results in zip(*rounds)]


def _median(results: Sequence) -> dict:
    return {
        key: (_median if isinstance(value, dict) else statistics.median)([result[key] for result in results])
        for key, value in results[0].items()
    }


def outside_mumps(result: dict) -> float:
    return result["seconds"] - sum(result["stages"][stage] for stage in MUMPS)


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*fields: object) -> None:
    print(
        "| "
        + " | ".join(f"{field:.2f}" if isinstance(field, float) else str(field) for field in fields)
        + " |",
        flush=True,
    )

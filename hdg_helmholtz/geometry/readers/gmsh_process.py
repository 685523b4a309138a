"""Gmsh in a process of its own, with a limit on its time."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.elements import CORNERS, from_reference, unsupported
from hdg_helmholtz.geometry.readers.files import scratch_copy
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, damaged

SECONDS, SECONDS_PER_MEGABYTE = 30, 10  # Gmsh is stopped after so long, for an input of some size.
SHAPES = {"quadrilateral": "quad", "hexahedron": "hexahedron", "prism": "wedge", "pyramid": "pyramid"}


def run(script: str, work: float, **arguments: Any) -> dict:
    """Return what `gmsh_worker.py` gives for one of the scripts beside it, for `work` bytes of input."""
    worker, seconds = (
        Path(__file__).with_name("gmsh_worker.py"),
        int(SECONDS + SECONDS_PER_MEGABYTE * work / 1e6),
    )
    with scratch_copy(pickle.dumps((str(worker.parent / script), arguments)), "job") as job:
        with subprocess.Popen(
            [sys.executable, "-P", worker, job, str(seconds)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as process:
            assert process.stderr is not None
            said, code = process.stderr.read(), process.wait()
        if code == -signal.SIGALRM:
            return {"failure": f"Gmsh did not finish within {seconds} s"}
        if code < 0:
            return {"failure": f"Gmsh was stopped by signal {-code}, perhaps for lack of memory"}
        if code > 0:
            cause = said.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"Gmsh failed ({cause}). Check that `import gmsh` works in this Python; on Debian it needs "
                "libglu1-mesa, libgl1, libgomp1, libxcursor1, libxft2 and libxinerama1."
            )
        return pickle.loads(job.read_bytes())


def loaded(data: bytes, name: str, switched: bool = False) -> dict:
    """Have Gmsh read a mesh file of this content and name, alone in its folder."""
    with scratch_copy(data, name) as path:
        found = run("gmsh_worker.py", len(data), path=str(path), switched=switched)
    if "failure" in found:
        raise damaged(found["failure"])
    return found


def mesh_of(found: dict) -> RawMesh:
    return RawMesh(found["points"], list(_blocks(found)), found["names"])


def _blocks(found: dict) -> Iterator[Block]:
    by_tag = np.argsort(found["tags"])
    tags = found["tags"][by_tag]
    if (tags[1:] == tags[:-1]).any():
        raise damaged("two nodes have the same number")
    for kind, node_tags, groups in found["blocks"]:
        name, dim, _, count, reference, vertices = found["kinds"][kind]
        nodes = by_tag[np.searchsorted(tags, node_tags)].reshape(-1, count)
        members = dict.fromkeys(groups, np.arange(len(nodes)))
        if vertices == dim + 1:
            yield Block(
                dim,
                nodes[:, :2] if dim == 1 else from_reference(nodes, reference.reshape(count, dim)),
                members,
            )
        elif (shape := SHAPES.get(name := name.split()[0].lower(), "")) in CORNERS:
            yield Block(dim, nodes, members, shape=shape)
        else:
            raise unsupported(name)

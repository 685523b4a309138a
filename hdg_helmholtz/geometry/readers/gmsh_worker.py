"""A script that has Gmsh read or make a mesh, and saves its arrays: `gmsh_worker.py JOB SECONDS`.

Gmsh has one global state, alters signal handlers and the environment, and can crash or hang on a damaged
file. In a process of its own, none of that reaches the user's program. The file JOB names a script and the
arguments of its function `build`, and is replaced by the result.
"""

import os
import pickle
import runpy
import signal
import sys
import threading
from pathlib import Path


def build(path: str, switched: bool = False) -> dict:
    """Read a mesh file.

    Args:
        switched: Version 2 of Gmsh's format gives a group to each element, but Gmsh would extend it to the
            element's whole entity. With the two tags switched, each entity is one group.
    """
    import gmsh

    gmsh.option.setNumber("Mesh.SwitchElementTags", switched)
    gmsh.merge(path)
    return {}


def _contents() -> dict:
    """Return the nodes, the elements, the groups and the partitions of Gmsh's model."""
    import gmsh

    model, switched = gmsh.model, gmsh.option.getNumber("Mesh.SwitchElementTags")
    blocks, partitions = [], []
    for dim, entity in model.getEntities():
        parent_dim, parent = model.getParent(dim, entity)
        if dim == 0 or parent_dim > dim:  # points, and the seams between partitions
            continue
        if switched:
            groups = [parent if parent_dim == dim else entity]
        else:
            groups = model.getPhysicalGroupsForEntity(dim, entity)
        if "Ghost" not in model.getType(dim, entity):
            kinds, _, node_tags = model.mesh.getElements(dim, entity)
            for kind, nodes in zip(kinds, node_tags):
                blocks.append((kind, nodes, {abs(int(group)) for group in groups} - {0}))
            # Where there are groups, Gmsh may have saved no elements outside them.
            due = len(groups) > 0 or not model.getPhysicalGroups()
            for partition in model.getPartitions(dim, entity):
                partitions.append((dim, int(partition), len(kinds) > 0, due))
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    return {
        "tags": tags,
        "points": coordinates.reshape(-1, 3),
        "blocks": blocks,
        "kinds": {kind: model.mesh.getElementProperties(kind) for kind in {block[0] for block in blocks}},
        "partitions": partitions,
        "dim": model.getDimension(),
        "names": {group: model.getPhysicalName(*group) for group in model.getPhysicalGroups()},
    }


def _places_of_fault() -> list:
    """Return a point near what Gmsh has last failed to mesh, if it knows one."""
    import gmsh

    try:
        nodes = [gmsh.model.mesh.getNode(tag)[0] for tag in gmsh.model.mesh.getLastNodeError()[:1]]
        boxes = [gmsh.model.getBoundingBox(*each) for each in gmsh.model.mesh.getLastEntityError()[:1]]
    except Exception:
        return []
    return nodes + [[(box[i] + box[3 + i]) / 2 for i in range(3)] for box in boxes]


def _work(script: str, arguments: dict) -> dict:
    """A script that cannot go on returns a `refusal`, or a `failure` if other settings may do."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        found = runpy.run_path(script)["build"](**arguments)
        return found if found.keys() & {"refusal", "failure"} else _contents() | found
    except Exception as error:  # Gmsh raises nothing more specific
        said = str(error).replace(arguments.get("path", "\0"), "the file")
        return {"failure": f"Gmsh says: {said}", "places": _places_of_fault()}


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # It ends the process, whatever that is doing.
    signal.alarm(int(sys.argv[2]))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    job = Path(sys.argv[1])
    job.write_bytes(pickle.dumps(_work(*pickle.loads(job.read_bytes()))))

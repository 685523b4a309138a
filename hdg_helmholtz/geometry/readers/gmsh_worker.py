"""A script that has Gmsh read a mesh, and saves its arrays: `gmsh_worker.py MESH RESULT VERSION`.

Gmsh has one global state, alters signal handlers and the environment, and can crash on a damaged
file. In a process of its own, none of that reaches the user's program.
"""

import pickle
import sys
from pathlib import Path


def load(path: str, version: str) -> dict:
    """Have Gmsh read the file, and return its nodes, elements, groups and partitions."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # Version 2 gives a group to each element, but Gmsh would extend it to the element's whole entity.
    # With the two tags switched, each entity is one group.
    switched = version == "2"
    gmsh.option.setNumber("Mesh.SwitchElementTags", switched)
    gmsh.merge(path)
    model = gmsh.model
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
    }


if __name__ == "__main__":
    try:
        result: dict | str = load(sys.argv[1], sys.argv[3])
    except (ImportError, OSError):
        raise
    except Exception as error:  # Gmsh raises nothing more specific
        result = str(error).replace(sys.argv[1], "the file")
    Path(sys.argv[2]).write_bytes(pickle.dumps(result))

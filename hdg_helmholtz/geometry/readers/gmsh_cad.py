"""A script for `gmsh_worker.py`, which meshes a STEP, IGES or BREP file.

Each face and each solid becomes a physical group, and they are numbered from 1 in the order of the model.
"""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from functools import cache
from itertools import product

import gmsh
import numpy as np

model, occ = gmsh.model, gmsh.model.occ
SAME = 1e-6  # Of the extent: shapes that differ by less are the same.
SEAM = 1e-5  # Of the extent: the gaps between loose faces that are sewn up.
# Of the extent, unless a size is given. Each facet of an open boundary costs some ten cells in its layer.
LARGEST_CELL, LARGEST_OUTSIDE = 0.25, 0.7
MOST_CELLS = 3e6
# A mesh of so many cells will do if it has the volume to this share. The next could be too large to solve on.
MANY_CELLS, SAME_MEASURE = 5000, 0.01
# A fillet is narrower than this share of the extent, and turns by less than this angle. Its cells are as long
# as so many widths, over the number of cells around a circle.
FILLET_WIDTH, FILLET_ANGLE, FILLET_CELLS = 0.05, 1.8, 50
EDGE_SAMPLES = 9
# A mesh is close to a face within this share of its radius, and to a fillet within this share of the extent.
CLOSE, CLOSE_TO_FILLET = 0.02, 3e-3
FLAT_FILLET = 0.2  # Of its width: a fillet's distance from its chord, which no mesh may exceed.
LEAST_JACOBIAN = 0.05  # Of its largest: a curved cell with a smaller one anywhere counts as tangled.
MOST_STRAIGHTENINGS = 30
# The distance from a face is first measured at few points of its largest facets, and then in the worst ones.
MOST_SCREENED, SCREENING_STEP, MOST_MEASURED = 1000, 5, 6
SAMPLES = {  # The points of Gmsh's reference line and triangle at which it is measured.
    1: [(i / 7, 0, 0) for i in range(-6, 7)],
    2: [(i / 7, j / 7, 0) for i in range(7) for j in range(7) if 0 < i + j <= 7],
}
STRAIGHT = "Line", "Plane"
# What CAD programs call a part that has no name.
NO_NAME = r"(?i)open cascade .*|shapes|solid|shell|face|compound|compsolid|none|=>.*|[\d. ]*"

type Entity = tuple[int, int]
type Names = dict[Entity, set[str]]


class UnusableError(Exception):
    """No other settings would help. The arguments are a sentence with a {} for each place, and the places."""


def build(
    path: str, solids: int, colours: dict, outside: bool, size: float | None, margin: float, attempt: dict
) -> dict:
    """Mesh the file. Lengths are those in which OpenCASCADE reads it.

    Args:
        solids: How many the file is known to have at least.
        colours: The dimension and the name that each colour stands for.
        margin: The distance of the open boundary from a body, over the body's longest side.
        attempt: The cells `around` a circle, the `smallest` over the extent, and Gmsh's `options`.
    """
    notes: list[str] = []
    try:
        bodies, sheets, names, are_shells = _imported(path, solids, colours)
        dim, extent = bodies[0][0], _extent()
        if outside:
            names = _around(bodies, sheets, names, margin)
        elif len(bodies) + len(sheets) > 1:
            pieces, names = _joined(bodies, sheets, names)
            _settle_overlaps([piece for body in bodies for piece in pieces[body]], are_shells, notes)
        _drop_loose(dim, notes)
        _extent.cache_clear()  # The model is now the fluid.
        if size and _measure(dim) * dim**2 / size**dim > MOST_CELLS:
            raise UnusableError("that size would give millions of cells. It is in metres; or leave it out.")
    except UnusableError as error:
        return {"refusal": error.args[0], "places": error.args[1:]}

    is_curved = _meshed(
        dim,
        size or (LARGEST_OUTSIDE if outside else LARGEST_CELL) * _extent(),
        attempt["smallest"] * extent,
        attempt,
    )
    if empty := [each for each in model.getEntities(dim) if not len(model.mesh.getElementTypes(*each))]:
        return {"failure": "a part stayed without cells", "places": [occ.getCenterOfMass(*empty[0])]}
    if is_curved and not _straightened(dim):
        place = model.mesh.getNode(model.mesh.getElement(_tangled(dim)[0])[1][0])[0]
        return {"failure": "curved cells are tangled", "places": [place]}
    gaps = {face: _gap(face) for face in model.getEntities(dim - 1)}
    far = [occ.getCenterOfMass(*face) for face, gap in gaps.items() if gap and gap > _allowed_gap(face)]

    labels = {}
    for own in dim - 1, dim:
        for number, entity in enumerate(model.getEntities(own), 1):
            model.addPhysicalGroup(own, [entity[1]], number)
            labels[own, number] = sorted(names.get(entity, ()))
    will_do = len(_cells(dim)) > MANY_CELLS and abs(_meshed_measure(dim) / _measure(dim) - 1) < SAME_MEASURE
    return {"labels": labels, "notes": notes, "gap": max(gaps.values()), "far": far, "will_do": will_do}


@cache
def _extent() -> float:
    """Return the diagonal of the model's box, for which Gmsh visits every face."""
    lower, upper = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    return float(np.linalg.norm(upper - lower))


def _measure(dim: int) -> float:
    return sum(abs(occ.getMass(*each)) for each in model.getEntities(dim))


def _meshed_measure(dim: int) -> float:
    (kind,) = model.mesh.getElementTypes(dim)
    X, weights = model.mesh.getIntegrationPoints(kind, f"Gauss{dim}")
    return float((abs(model.mesh.getJacobians(kind, X)[1]).reshape(-1, len(weights)) @ weights).sum())


def _imported(path: str, expected: int, colours: dict) -> tuple[list[Entity], list[Entity], Names, bool]:
    """Return the bodies, the loose sheets beside them, all names, and whether the bodies are mere shells.

    The bodies of a flat model are its faces, and its sheets are lines.
    """
    try:
        occ.importShapes(path, highestDimOnly=False)
    except Exception:
        raise UnusableError("OpenCASCADE finds it damaged, or of another format. Export it again.") from None
    occ.synchronize()
    if not (faces := model.getEntities(2)):
        raise UnusableError("it has no solid and no face. Export the bodies, and not a sketch or a drawing.")
    names: Names = defaultdict(set)
    for entity in model.getEntities():
        parts = [part.strip() for part in model.getEntityName(*entity).split("/")]
        names[entity] = set([part for part in parts if not re.fullmatch(NO_NAME, part)][-1:])
        own = model.getColor(*entity)[:3]
        for colour in product(*({each - 1, each, each + 1} for each in own)):
            dim, name = colours.get(colour, (None, ""))
            names[entity] |= {name} if dim == entity[0] else set()

    lower, upper = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    if not model.getEntities(3) and min(upper - lower) < SEAM * max(upper - lower):
        return faces, _sheets(1, names), names, False
    # OpenCASCADE keeps the faces of a solid that it cannot build. Left out, they would leave a wrong shape.
    if 0 < len(model.getEntities(3)) < expected:
        _require_closed([face for face in faces if not len(model.getAdjacencies(*face)[0])])
        raise UnusableError("one of its solids is damaged. Export it again.")
    are_shells = not model.getEntities(3)
    solids = _sewn(names) if are_shells else model.getEntities(3)
    for solid in solids:
        _require_closed(model.getBoundary([solid], oriented=False))
    return solids, _sheets(2, names), names, are_shells


def _fingerprint(face: Entity) -> np.ndarray:
    return np.array([*occ.getCenterOfMass(*face), abs(occ.getMass(*face)) ** 0.5])


def _sewn(names: Names) -> list[Entity]:
    """Make a solid of each closed shell of faces, as IGES files have them."""
    tolerance = SEAM * _extent()
    named = [(_fingerprint(face), names[face]) for face in model.getEntities(2) if names[face]]
    occ.healShapes([], tolerance, False, False, False, sewFaces=True, makeSolids=False)
    occ.synchronize()
    names.clear()
    shells: list[tuple[set, list[int]]] = []  # Each has its edges and its faces.
    for face in model.getEntities(2):
        names[face].update(*(own for mark, own in named if abs(mark - _fingerprint(face)).max() < tolerance))
        edges, faces = set(model.getAdjacencies(*face)[1].tolist()), [face[1]]
        for shell in [shell for shell in shells if shell[0] & edges]:
            edges, faces = edges | shell[0], faces + shell[1]
            shells.remove(shell)
        shells.append((edges, faces))
    for _, faces in shells:
        _require_closed([(2, face) for face in faces])
    solids = [(3, occ.addVolume([occ.addSurfaceLoop(faces)])) for _, faces in shells]
    occ.synchronize()
    return solids


def _require_closed(faces: list[Entity]) -> None:
    shortest = SEAM * _extent()
    if free := [edge for edge in model.getBoundary(faces, oriented=False) if occ.getMass(*edge) > shortest]:
        raise UnusableError(
            f"its surface is open: {len(free)} edges belong to one face alone, such as that around {{}}. "
            "Close the gap in the CAD program, and export solids.",
            occ.getCenterOfMass(*free[0]),
        )


def _sheets(dim: int, names: Names) -> list[Entity]:
    """Return the loose faces or lines. One that repeats another gives that its names, and is removed."""
    faces, tolerance = model.getEntities(dim), SAME * _extent()
    kept = [face for face in faces if len(model.getAdjacencies(*face)[0])]
    loose, sheets = [face for face in faces if face not in kept], list[Entity]()
    marks = [_fingerprint(face) for face in kept] if loose else []
    for face in loose:
        if len(twins := np.flatnonzero(abs(np.array(marks) - _fingerprint(face)).max(axis=1) < tolerance)):
            names[kept[twins[0]]] |= names.pop(face, set())
        else:
            kept, marks, sheets = [*kept, face], [*marks, _fingerprint(face)], [*sheets, face]
    occ.remove([face for face in loose if face not in sheets], recursive=True)
    occ.synchronize()
    return sheets


def _joined(bodies: list[Entity], sheets: list[Entity], names: Names) -> tuple[dict, Names]:
    """Cut all shapes along each other. Return the pieces of each, and the names of the pieces."""
    sides = model.getBoundary(bodies, combined=False, oriented=False)
    given = [*bodies, *sheets, *dict.fromkeys(side for side in sides if names.get(side))]
    marks = {entity: _fingerprint(entity) for entity in given}
    pieces = dict(zip(given, occ.fragment(given, [])[1]))
    occ.synchronize()
    for entity in [entity for entity in given if not pieces[entity]]:  # Gmsh loses those that stay whole.
        alike = model.getEntities(entity[0])
        pieces[entity] = [min(alike, key=lambda each: abs(_fingerprint(each) - marks[entity]).max())]
    inherited: Names = defaultdict(set)
    for entity, own in pieces.items():
        for piece in own:
            inherited[piece] |= names.get(entity, set())
    return pieces, inherited


def _settle_overlaps(pieces: list[Entity], are_shells: bool, notes: list[str]) -> None:
    """A shell within another bounds a hole. Solids that overlap are all fluid, which may be a mistake.

    Args:
        pieces: Each stands here once for each body that holds it.
    """
    counts = Counter(pieces)
    if are_shells:
        occ.remove([piece for piece, count in counts.items() if count % 2 == 0])
        occ.synchronize()
    elif max(counts.values()) > 1:
        notes.append(
            "some of its solids overlap, and all are taken for fluid. If one is a body in the air, cut it "
            "out in the CAD program, or sound will pass through it."
        )


def _around(bodies: list[Entity], sheets: list[Entity], names: Names, margin: float) -> Names:
    """Replace the bodies by the space around them. Their faces take their names."""
    dim, (lower, upper) = bodies[0][0], np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    if dim == 2 and np.argmin(upper - lower) != 2:
        raise UnusableError("a flat body must lie in the x-y plane, for the space around it to be made.")
    distance = margin * max(upper - lower)
    corner, sides = lower - distance, upper - lower + 2 * distance
    if dim == 3:
        box = 3, occ.addBox(*corner, *sides)
    else:
        box = 2, occ.addRectangle(*corner[:2], (lower[2] + upper[2]) / 2, *sides[:2])
    occ.synchronize()
    pieces, names = _joined([*bodies, box], sheets, names)
    for side in model.getBoundary(pieces[box], oriented=False):
        names[side] = {"open"}
    for piece in (piece for body in bodies for piece in pieces[body]):
        for side in model.getBoundary([piece], oriented=False):
            names[side] |= names[piece]
    outer = model.getAdjacencies(*model.getBoundary(pieces[box], oriented=False)[0])[0].tolist()
    occ.remove([piece for piece in pieces[box] if piece[1] not in outer], recursive=True)
    occ.synchronize()
    return names


def _drop_loose(dim: int, notes: list[str]) -> None:
    """Remove all that neither bounds the fluid nor lies in it."""
    for own in reversed(range(dim)):
        embedded = {each for whole in model.getEntities() for each in model.mesh.getEmbedded(*whole)}
        loose = [each for each in model.getEntities(own) if not len(model.getAdjacencies(*each)[0])]
        loose = [each for each in loose if each not in embedded]
        if loose and own == dim - 1:
            notes.append(f"{len(loose)} loose faces lie outside the fluid, and were left out.")
        occ.remove(loose)
        occ.synchronize()


def _meshed(dim: int, largest: float, smallest: float, attempt: dict) -> bool:
    """Make the cells, and tell whether any are curved."""
    options = {
        "MeshSizeMax": largest,
        "MeshSizeMin": min(smallest, largest / 2),
        "MeshSizeFromPoints": 0,
        "MeshSizeFromCurvature": attempt["around"],
        "MinimumCirclePoints": attempt["around"],
    }
    for name, value in (options | attempt["options"]).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    if dim == 3:
        relaxed = _along_fillets(attempt["around"])
        model.mesh.setSizeCallback(lambda own, tag, x, y, z, size: max(size, relaxed.get((own, tag), 0)))
    model.mesh.generate(dim)
    if is_curved := any(
        model.getType(*each) not in STRAIGHT for own in (1, 2) for each in model.getEntities(own)
    ):
        model.mesh.setOrder(2)
    return is_curved


def _along_fillets(around: int) -> dict[Entity, float]:
    """Return larger sizes for narrow curved faces and their edges, whose curvature would ask for tiny cells.

    Long cells follow them as well, since a few span their whole width.
    """
    sizes: dict[Entity, float] = {}
    for face in model.getEntities(2):
        if model.getType(*face) != "Plane":
            sizes[face] = FILLET_CELLS * _width(face) / around * _is_fillet(face)
    for dim in 1, 0:
        for entity in model.getEntities(dim):
            beside = [(dim + 1, tag) for tag in model.getAdjacencies(*entity)[0]]
            if own := [sizes[each] for each in beside if each in sizes]:
                sizes[entity] = min(*own, _radius(entity) * 2 * np.pi / around if dim else np.inf)
    return sizes


def _width(face: Entity) -> float:
    """Return that of a strip with the face's area and outline."""
    outline = sum(occ.getMass(*edge) for edge in model.getBoundary([face], oriented=False))
    return 2 * occ.getMass(*face) / max(outline, SAME * _extent())


def _curvature(face: Entity) -> float:
    """Return the larger one in its middle, and no less than the whole model has."""
    middle = np.mean(model.getParametrizationBounds(*face), axis=0)
    return max(abs(model.getCurvature(*face, middle)[0]), 1 / _extent())


def _is_fillet(face: Entity) -> bool:
    return face[0] == 2 and _width(face) < min(FILLET_WIDTH * _extent(), FILLET_ANGLE / _curvature(face))


def _allowed_gap(face: Entity) -> float:
    of_fillet = min(CLOSE_TO_FILLET * _extent(), FLAT_FILLET * _width(face)) if _is_fillet(face) else 0
    return max(CLOSE / _curvature(face), of_fillet)


def _radius(edge: Entity) -> float:
    """Return an edge's length over the angle by which it turns."""
    if (length := occ.getMass(*edge)) < SAME * _extent():
        return np.inf
    (start,), (end,) = model.getParametrizationBounds(*edge)
    places = np.linspace(start, end, EDGE_SAMPLES)
    return 1 / max(np.mean(model.getCurvature(*edge, places)), SAME / length)


def _cells(dim: int) -> np.ndarray:
    return np.concatenate(model.mesh.getElements(dim)[1])


def _tangled(dim: int) -> np.ndarray:
    cells = _cells(dim)
    least, most = (model.mesh.getElementQualities(cells, name) for name in ("minDetJac", "maxDetJac"))
    return cells[
        ~(np.minimum(least * np.sign(most), abs(most)) > LEAST_JACOBIAN * np.maximum(abs(most), abs(least)))
    ]


def _straightened(dim: int) -> bool:
    """Move the middle nodes of tangled cells toward their straight edges. Tell whether that has sufficed.

    Gmsh's own optimizer would keep the shape better, but it takes minutes on some coarse meshes.
    """
    for _ in range(MOST_STRAIGHTENINGS):
        if not len(tangled := _tangled(dim)):
            return True
        for cell in tangled:
            kind, nodes, *_ = model.mesh.getElement(cell)
            X = model.mesh.getElementProperties(kind)[4].reshape(-1, dim)
            x = np.array([model.mesh.getNode(node)[0] for node in nodes])
            for node, own, straight in zip(nodes, x, x[0] + X @ (x[1 : dim + 1] - x[0])):
                model.mesh.setNode(node, (own + straight) / 2, [])
    return False


def _gap(face: Entity) -> float:
    """Return the largest distance of some points of its facets from a face, or from a curved edge of it."""
    gaps = [_gap(edge) for edge in model.getBoundary([face], oriented=False)] if face[0] == 2 else []
    if model.getType(*face) not in STRAIGHT:
        for kind in model.mesh.getElementTypes(*face):
            X = np.array(SAMPLES[face[0]])
            x = model.mesh.getJacobians(kind, X.ravel(), face[1])[2].reshape(-1, *X.shape)
            x = x[np.argsort(-np.linalg.norm(np.ptp(x, axis=1), axis=1))[:MOST_SCREENED]]
            with suppress(Exception):  # OpenCASCADE finds no nearest point at some poles.
                worst = np.argsort(-_distances(face, x[:, ::SCREENING_STEP]))[:MOST_MEASURED]
                gaps.append(_distances(face, x[worst]).max())
    return float(max(gaps, default=0))


def _distances(face: Entity, x: np.ndarray) -> np.ndarray:
    """Return the largest distance from a face in each row of (facets, points, 3) positions."""
    nearest = np.reshape(model.getClosestPoint(*face, x.ravel())[0], x.shape)
    distances = np.linalg.norm(nearest - x, axis=2)
    # OpenCASCADE may give the farthest point instead. The nearest is no farther than a facet's own corners.
    is_found = distances < np.linalg.norm(np.ptp(x, axis=1), axis=1)[:, None]
    return (distances * is_found).max(axis=1)

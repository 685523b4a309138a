"""Abaqus input files.

meshio reads the tables of nodes and elements. The keywords around them are followed here, since it
knows no acoustic elements, surfaces or instances, and puts sets on the wrong elements.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.elements import from_vtk, unsupported
from hdg_helmholtz.geometry.readers.files import contents, decode, sections, unix_lines
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, damaged
from hdg_helmholtz.geometry.readers.topology import facets_of, find, sharing

# Families of elements: their dimension, and a member that meshio knows.
PLANE = r"(CPS|CPEG?|CG?AX|[AD]C2D|[AD]CAX|D?S|STRI|[MR]3D|SFM3D|ASI3D)"
FAMILIES = {
    r"[AD]?C3D4[A-Z]*": (3, "C3D4"),
    r"[AD]?C3D10[A-Z]*": (3, "C3D10"),
    PLANE + r"3[A-Z]*": (2, "CPS3"),
    PLANE + r"65?[A-Z]*": (2, "CPE6"),
    r"([TR][23]D2|B[23][13])[A-Z]*": (1, "T3D2"),
    r"(T[23]D3|B[23]2)[A-Z]*": (1, "T3D3"),
}
POINT_LIKE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP")
GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
FACES = {2: [[0, 1], [1, 2], [2, 0]], 3: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}
MAX_INCLUDE_DEPTH = 10


@dataclass
class Card:
    """A keyword line and the data below it."""

    keyword: str
    options: dict[str, str]
    body: str

    def rows(self) -> list[list[str]]:
        rows = ([word.strip(' \t"') for word in line.split(",")] for line in self.body.splitlines())
        return [[word for word in row if word] for row in rows if any(row)]


def read(path: Path) -> RawMesh:
    warnings: list[str] = []
    cards = list(_cards(_text(path, warnings)))
    deck = Deck()
    parts: dict[str, list[Card]] = {}
    several = sum(card.keyword == "INSTANCE" for card in cards) > 1
    stream = iter(cards)
    for card in stream:
        if card.keyword == "PART":
            parts[card.options["NAME"].upper()] = _until_end(card, stream)
        elif card.keyword == "INSTANCE":
            name, first = card.options["NAME"], len(deck.points)
            for inner in parts[card.options["PART"].upper()] + _until_end(card, stream):
                deck.add(inner, f"{name.upper()}.", f"{name}." if several else "")
            deck.points[first:] = [_placed(points, card) for points in deck.points[first:]]
        else:
            deck.add(card)
    if not deck.points:  # parts without an assembly
        for name, part in parts.items():
            for card in part:
                deck.add(card, f"{name}.", f"{name}." if len(parts) > 1 else "")
    mesh = deck.mesh()
    if any("AX" in card.options["TYPE"].upper() for card in cards if card.keyword == "ELEMENT"):
        warnings.append("its axisymmetric elements were read as plane ones, which is another problem.")
    # The format has no closing keyword, so nodes left over are the only sign of a cut.
    used = np.unique(np.concatenate([block.nodes.ravel() for block in mesh.blocks]))
    if cards[-1].keyword == "ELEMENT" and len(used) < len(mesh.points):
        warnings.append("it ends among its elements, with nodes unused. Check that it is not truncated.")
    mesh.warnings = warnings
    return mesh


def _text(path: Path, warnings: list[str], depth: int = 0) -> str:
    """The file with its included files, and without comments."""
    if depth > MAX_INCLUDE_DEPTH:
        raise InputError(f"{path.name} includes itself. Remove that *INCLUDE.")

    def included(match: re.Match) -> str:
        text = _text(path.parent / match[2].strip(' \t"'), warnings, depth + 1)
        return text if "INCLUDE" in match[1].upper() else f"{match[1].rstrip()}{match[3]}{text}"

    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + decode(unix_lines(contents(path)), warnings))
    return re.sub(
        r"(?i)(\n[ \t]*\*(?:INCLUDE|NODE|ELEMENT)\s*(?:,.*)?),\s*INPUT\s*=([^,\n]+)(.*)", included, text
    )


def _cards(text: str) -> Iterator[Card]:
    # A keyword line that ends in a comma goes on, if options follow.
    for line, body in sections(text, r"\*.*(?:(?<=,)\n[ \t]*[A-Za-z].*=.*)*"):
        keyword, *options = line[1:].split(",")
        pairs = (option.partition("=") for option in options)
        values = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield Card(" ".join(keyword.upper().split()), values, body)


def _until_end(opening: Card, stream: Iterator[Card]) -> list[Card]:
    cards: list[Card] = []
    for card in stream:
        if card.keyword == f"END {opening.keyword}":
            return cards
        cards.append(card)
    raise damaged(f"*{opening.keyword} has no *END {opening.keyword}")


def _placed(points: np.ndarray, instance: Card) -> np.ndarray:
    """An instance's lines are a translation, then an axis through two points and an angle."""
    rows = [np.array(row, dtype=float) for row in instance.rows()]
    if rows:
        points = points + np.pad(rows[0], (0, 3 - len(rows[0])))
    if len(rows) > 1:
        origin, axis, angle = rows[1][:3], rows[1][3:6] - rows[1][:3], rows[1][6]
        rotation = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
        points = origin + rotation.apply(points - origin)
    return points


class Deck:
    """What the cards have defined so far. Each instance is a scope with labels and sets of its own."""

    def __init__(self) -> None:
        self.points: list[np.ndarray] = []
        self.blocks: list[Block] = []
        self.surfaces: list[Block] = []
        # By (NSET or ELSET, scope): labels to running indices. Elements that are ignored get -1.
        self.labels: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
        # By (NSET or ELSET, scope and name in upper case).
        self.sets: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.titles: dict[tuple[str, str], str] = {}

    def add(self, card: Card, scope: str = "", prefix: str = "") -> None:
        if card.keyword in GENERATORS and card.rows():
            raise InputError(f"*{card.keyword} is not supported. Export explicit nodes and elements.")
        if card.keyword == "SURFACE":
            self._surface(card, scope, prefix)
            return
        if card.keyword == "NODE":
            kind, members = "NSET", self._nodes(card, scope)
        elif card.keyword == "ELEMENT":
            kind, members = "ELSET", self._elements(card, scope)
        elif card.keyword in ("NSET", "ELSET"):
            kind, members = card.keyword, self._set(card, scope)
        else:
            return
        if name := card.options.get(kind):
            key = kind, scope + name.upper()
            self.sets[key] += members
            if "INTERNAL" not in card.options:
                self.titles.setdefault(key, prefix + name)

    def mesh(self) -> RawMesh:
        if not self.blocks:
            raise damaged("it has no *ELEMENT")
        mesh = RawMesh(np.vstack(self.points), self.blocks + self.surfaces)
        for key, title in self.titles.items():
            if key[0] == "NSET":
                mesh.node_sets[title] = np.array(self.sets[key], dtype=np.int64)
            else:
                for block, rows in self._locate(self.sets[key]):
                    block.groups[title] = np.union1d(block.groups.get(title, rows), rows)
        return mesh

    def _locate(self, elements: list[int]) -> Iterator[tuple[Block, np.ndarray]]:
        rows = np.array(elements, dtype=np.int64)
        for block in self.blocks:
            inside = (rows >= 0) & (rows < len(block.nodes))
            if inside.any():
                yield block, rows[inside]
            rows = rows - len(block.nodes)

    def _nodes(self, card: Card, scope: str) -> list[int]:
        from meshio.abaqus._abaqus import _read_nodes

        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("its nodes are not in Cartesian coordinates. Export them as such.")
        points, labels, _ = _read_nodes(io.StringIO(re.sub(r",[ \t]*(?=\n|$)", "", card.body)))
        if not labels:
            return []
        first, known = sum(map(len, self.points)), self.labels["NSET", scope]
        if len(labels) < len(points) or not known.keys().isdisjoint(labels):
            raise damaged("two nodes have the same number")
        known |= {label: first + index for label, index in labels.items()}
        self.points.append(np.pad(points[:, :3], ((0, 0), (0, max(3 - points.shape[1], 0)))))
        return list(range(first, first + len(points)))

    def _elements(self, card: Card, scope: str) -> list[int]:
        from meshio.abaqus._abaqus import _read_cells

        kind, known = card.options["TYPE"].upper(), self.labels["ELSET", scope]
        if kind.startswith(POINT_LIKE) or not card.body.strip():
            known |= {int(row[0]): -1 for row in card.rows()}
            return []
        family = next((value for pattern, value in FAMILIES.items() if re.fullmatch(pattern, kind)), None)
        if family is None:
            raise unsupported(kind)
        dim, stand_in = family
        try:
            _, nodes, labels, *_ = _read_cells(
                io.StringIO(card.body), {"TYPE": stand_in}, self.labels["NSET", scope]
            )
        except KeyError as error:
            raise damaged(f"an element refers to node {error.args[0]}, which is missing") from None
        first = sum(len(block.nodes) for block in self.blocks)
        known |= {int(label): first + index for label, index in labels.items()}
        # A quadratic line has its middle node second.
        self.blocks.append(Block(dim, nodes[:, [0, -1]] if dim == 1 else from_vtk(nodes, dim)))
        return list(range(first, first + len(nodes)))

    def _members(self, kind: str, scope: str, word: str) -> list[int]:
        """What a label or the name of a set stands for; either may follow an instance's name."""
        word = scope + word.upper()
        if (kind, word) in self.sets:
            return self.sets[kind, word]
        instance, dot, label = word.rpartition(".")
        labels = self.labels[kind, instance + dot]
        if not label.isdigit() or int(label) not in labels:
            raise damaged(f"a set or surface refers to '{word}', which is not defined before it")
        return [labels[int(label)]]

    def _set(self, card: Card, scope: str) -> list[int]:
        kind = card.keyword
        if "INSTANCE" in card.options:
            scope = card.options["INSTANCE"].upper() + "."
        if "GENERATE" not in card.options:
            return [
                index for row in card.rows() for word in row for index in self._members(kind, scope, word)
            ]
        labels, members = self.labels[kind, scope], []
        for row in card.rows():
            span = range(int(row[0]), int(row[1]) + 1, int(row[2]) if len(row) > 2 else 1)
            members += [labels[i] for i in min(span, labels, key=len) if i in span and i in labels]
        return members

    def _surface(self, card: Card, scope: str, prefix: str) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            rows = "\n".join(row[0] for row in card.rows())
            self.add(Card("NSET", {"NSET": name}, rows), scope, prefix)
        if kind != "ELEMENT":
            return
        sides: dict[str, list[int]] = defaultdict(list)
        for word, *side in card.rows():
            sides["".join(side).upper()] += self._members("ELSET", scope, word)
        for label, elements in sides.items():
            for block, indices in self._locate(elements):
                dim, nodes = block.dim, block.nodes[indices, : block.dim + 1]
                if re.fullmatch(r"[SE]\d", label):
                    dim, nodes = dim - 1, nodes[:, FACES[dim][int(label[1]) - 1]]
                elif not label and dim == max(block.dim for block in self.blocks):
                    # Without a side, the free faces of the elements are meant.
                    cells = np.vstack([b.nodes[:, : dim + 1] for b in self.blocks if b.dim == dim])
                    facets, every = facets_of(nodes), facets_of(cells)
                    dim, nodes = dim - 1, facets[find(facets, every[sharing(every) == 1]) >= 0]
                self.surfaces.append(Block(dim, nodes, {prefix + name: np.arange(len(nodes))}))

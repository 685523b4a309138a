"""The nodes, elements, sets and surfaces that the cards of an Abaqus file define."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.abaqus_cards import Card, identifier, number
from hdg_helmholtz.geometry.readers.abaqus_elements import element_table, is_point_like
from hdg_helmholtz.geometry.readers.elements import SIDES
from hdg_helmholtz.geometry.readers.raw import Block, damaged
from hdg_helmholtz.geometry.readers.topology import sharing

NO_ELEMENT = -1  # The index of the elements that are no part of the mesh.
WHOLE = -1  # The side that stands for an element itself.
SURFACE_TYPES = (
    *("ELEMENT", "NODE", "SEGMENTS", "CYLINDER", "REVOLUTION"),
    *("USER", "CUTTINGSURFACE", "EULERIANMATERIAL", "BSPLINE", "BEZIER"),
)
COMBINATIONS: dict[str, Callable[..., set]] = {
    "UNION": set.union,
    "INTERSECTION": set.intersection,
    "DIFFERENCE": set.difference,
}


class Name(NamedTuple):
    """What identifies a set or a surface.

    Attributes:
        kind: One of NSET, ELSET, SURFACE and NODE SURFACE.
        scope: The identifier of its instance, or "" outside all instances.
        word: Its own identifier.
    """

    kind: str
    scope: str
    word: str


class Deck:
    """What the cards have defined so far. Each instance is a scope with labels and names of its own.

    Attributes:
        points: The coordinates of each node.
        blocks: The elements, whose indices count through all blocks.
        sets: The members of each set or surface: indices of nodes, indices of elements, or pairs of an
            element and its side.
        titles: The names as they were typed, of all but the internal sets.
    """

    def __init__(self, assembly: str) -> None:
        self.points: list[list[float]] = []
        self.blocks: list[Block] = []
        self.sets: dict[Name, set] = {}
        self.titles: dict[Name, str] = {}
        self._assembly = assembly
        # For NSET or ELSET, and a scope: the index that each label stands for.
        self._indices: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)

    def add_nodes(self, card: Card, scope: str) -> range:
        """Define a card's nodes, and return their indices."""
        if card.choice("SYSTEM", ("RECTANGULAR", "CYLINDRICAL", "SPHERICAL")) != "RECTANGULAR":
            raise InputError("its nodes are not in Cartesian coordinates. Export them as such.")
        first, indices = len(self.points), self._indices["NSET", scope]
        for label, *fields in card.rows():
            if int(label) in indices:
                raise InputError(f"two nodes have the same number, {label}. Define each node once.")
            indices[int(label)] = len(self.points)
            # Coordinates that are left out are zero, and a normal may follow them.
            self.points.append([number(field) for field in [*fields, "", "", ""][:3]])
        return range(first, len(self.points))

    def add_elements(self, card: Card, scope: str) -> range:
        """Define a card's elements, and return their indices."""
        indices, node_indices = self._indices["ELSET", scope], self._indices["NSET", scope]
        if is_point_like(card) or not card.body.strip():
            indices |= {int(row[0]): NO_ELEMENT for row in card.rows()}
            return range(0)
        labels, block = element_table(card)
        try:
            nodes = np.array([node_indices[label] for label in block.nodes.ravel().tolist()], dtype=np.int64)
        except KeyError as error:
            raise damaged(f"an element refers to node {error.args[0]}, which is missing") from None
        first = sum(len(block.nodes) for block in self.blocks)
        added = range(first, first + len(labels))
        indices.update(zip(labels.tolist(), added))
        block.nodes = nodes.reshape(block.nodes.shape)
        self.blocks.append(block)
        return added

    def extend(self, kind: str, scope: str, title: str, members: Iterable, *, internal: bool = False) -> None:
        """Add members to a set or surface, which may be new."""
        name = Name(kind, scope, identifier(title))
        self.sets.setdefault(name, set()).update(members)
        if not internal:
            self.titles.setdefault(name, title.strip('"'))

    def add_set(self, card: Card, scope: str) -> None:
        kind = card.keyword
        source = identifier(card.options.get("INSTANCE", "")) or scope
        if kind == "NSET" and "ELSET" in card.options:
            elements = self._members("ELSET", source, card.options["ELSET"])
            members = [node for block, rows in self.locate(elements) for node in block.nodes[rows].flat]
        elif "GENERATE" in card.options:
            members = [index for row in card.rows() for index in self._generated(kind, source, row)]
        else:
            members = [index for word in card.words() for index in self._members(kind, source, word)]
        self.extend(kind, scope, card.required(kind), members, internal="INTERNAL" in card.options)

    def add_surface(self, card: Card, scope: str) -> None:
        title, kind = card.required("NAME"), card.choice("TYPE", SURFACE_TYPES)
        if "CROP" in card.options:
            raise InputError(f"*SURFACE, CROP is not supported. List the faces of {title} instead.")
        if "COMBINE" in card.options:
            self._combine(card, scope)
        elif kind == "NODE":
            nodes = [index for row in card.rows() for index in self._members("NSET", scope, row[0])]
            self.extend("NODE SURFACE", scope, title, nodes)
        elif kind == "ELEMENT":
            elements: dict[str, set[int]] = defaultdict(set)
            for word, *side in card.rows():
                elements[identifier("".join(side))].update(self._members("ELSET", scope, word))
            if not elements and "," in card.body:  # An empty field stands for all elements.
                elements[""].update(range(sum(len(block.nodes) for block in self.blocks)))
            for label, chosen in elements.items():
                self.extend("SURFACE", scope, title, self._faces(chosen, label))

    @property
    def dim(self) -> int:
        return max(block.dim for block in self.blocks)

    def locate(self, elements: Iterable[int]) -> Iterator[tuple[Block, np.ndarray]]:
        """Yield the blocks that hold these elements, each with their rows in it."""
        for block, rows, _ in self._located(elements):
            yield block, rows

    def _located(self, elements: Iterable[int]) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
        indices, first = np.sort(np.fromiter(elements, dtype=np.int64)), 0
        for block in self.blocks:
            inside = indices[(indices >= first) & (indices < first + len(block.nodes))]
            if len(inside):
                yield block, inside - first, inside
            first += len(block.nodes)

    def _generated(self, kind: str, scope: str, row: list[str]) -> list[int]:
        """Return the members that a first label, a last one and a step stand for."""
        first, last, step = [*row, "", ""][:3]
        span = range(int(first), int(last or first) + 1, int(step or 1))
        indices = self._indices[kind, scope]
        return [indices[label] for label in min(span, indices, key=len) if label in span and label in indices]

    def _find(self, kind: str, scope: str, word: str) -> Iterable | None:
        """Return what a label or a name stands for.

        Either may follow the names of the assembly and an instance.
        """
        if word.isdecimal() and int(word) in self._indices[kind, scope]:
            return [self._indices[kind, scope][int(word)]]
        for spelling in (identifier(word), word.strip('"').upper()):
            if Name(kind, scope, spelling) in self.sets:
                return self.sets[Name(kind, scope, spelling)]
        outer, dot, inner = word.partition(".")
        if not dot or scope:
            return None
        if word.count('"') == 2 and outer.count('"') == 1:  # One pair of quotes may enclose both names.
            outer, inner = outer + '"', '"' + inner
        found = self._find(kind, identifier(outer), inner)
        return self._find(kind, "", inner) if found is None and identifier(outer) == self._assembly else found

    def _members(self, kind: str, scope: str, word: str) -> Iterable:
        """Return what a label or a name stands for, or refuse one that is not defined."""
        members = self._find(kind, scope, word)
        if members is None:
            raise InputError(
                f"a set or surface refers to '{word}', which is not defined before it. Define it, or check "
                "that the file is not truncated."
            )
        return members

    def _combine(self, card: Card, scope: str) -> None:
        """Define a surface as the union, the intersection or the difference of others."""
        combination, words = COMBINATIONS[card.choice("COMBINE", tuple(COMBINATIONS))], card.words()
        of_nodes = all(self._find("NODE SURFACE", scope, word) is not None for word in words)
        kind = "NODE SURFACE" if of_nodes else "SURFACE"
        surfaces = [set(self._members(kind, scope, word)) for word in words]
        self.extend(kind, scope, card.required("NAME"), combination(*surfaces))

    def _faces(self, elements: set[int], label: str) -> Iterator[tuple[int, int]]:
        """Yield each element with the side that a label such as S2 or SPOS means."""
        for block, _, indices in self._located(elements):
            if block.dim > 1 and re.fullmatch(r"[SE]\d", label):
                if not 1 <= int(label[1]) <= len(SIDES[block.shape or block.dim]):
                    raise damaged(f"a surface refers to the side {label}, which its elements do not have")
                yield from ((index, int(label[1]) - 1) for index in indices.tolist())
            elif block.dim < self.dim or block.dim == 1 or label in ("SPOS", "SNEG"):
                yield from ((index, WHOLE) for index in indices.tolist())
            elif label in ("", "EDGE"):
                yield from self._free_faces(indices)
            else:
                raise InputError(f"surfaces of {label} faces are not supported. Name the sides, as in S1.")

    def _free_faces(self, elements: np.ndarray) -> Iterator[tuple[int, int]]:
        """Return the faces of these cells that no other cell shares."""
        every = range(sum(len(block.nodes) for block in self.blocks))
        cells = [(block, indices) for block, _, indices in self._located(every) if block.dim == self.dim]
        faces, pairs = [], []
        for block, indices in cells:
            for place, side in enumerate(SIDES[block.shape or block.dim]):
                faces.append(np.pad(block.nodes[:, side] + 1, ((0, 0), (0, 4 - len(side)))))
                pairs.append(np.column_stack([indices, np.full(len(indices), place)]))
        owners, sides = np.vstack(pairs).T
        free = (sharing(np.vstack(faces)) == 1) & np.isin(owners, elements)
        return zip(owners[free].tolist(), sides[free].tolist())

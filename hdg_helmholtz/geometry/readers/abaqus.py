"""Abaqus input files: parts and their instances become one mesh, and sets and surfaces its groups.

meshio knows no abbreviations, acoustic elements, surfaces or instances, so it is not used here.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.abaqus_cards import GENERATORS, Card, identifier, number, read_cards
from hdg_helmholtz.geometry.readers.abaqus_deck import WHOLE, Deck, Name
from hdg_helmholtz.geometry.readers.elements import SIDES
from hdg_helmholtz.geometry.readers.raw import Block, RawMesh, damaged
from hdg_helmholtz.geometry.readers.topology import keys

# The keywords whose data are read, and the kind of set that each fills.
SET_KINDS = {"NODE": "NSET", "ELEMENT": "ELSET", "NSET": "NSET", "ELSET": "ELSET", "SURFACE": "SURFACE"}


@dataclass
class Scope:
    """The cards of one instance or, without a title, those outside all instances.

    Attributes:
        placement: The data lines of the instance.
    """

    title: str
    cards: list[Card]
    placement: list[list[str]] = field(default_factory=list)

    @property
    def key(self) -> str:
        return identifier(self.title)


def read(path: Path) -> RawMesh:
    """Read an Abaqus input file, and the files that it includes."""
    warnings: list[str] = []
    cards = read_cards(path, warnings)
    scopes = _scopes(cards)
    assembly = next((card.options.get("NAME", "") for card in cards if card.keyword == "ASSEMBLY"), "")
    deck = Deck(identifier(assembly))
    for scope in scopes:
        _define(deck, scope)
    if not deck.blocks:
        raise InputError("it has no *ELEMENT. Export the mesh too, or check that the file is not truncated.")
    # Surfaces come last, since their free faces depend on all elements.
    for scope in scopes:
        for card in scope.cards:
            if card.keyword == "SURFACE":
                deck.add_surface(card, scope.key)

    mesh = RawMesh(np.array(deck.points), list(deck.blocks), warnings=warnings)
    _add_groups(mesh, deck, _titles(deck, scopes))
    if any("AX" in card.options["TYPE"].upper() for card in cards if card.keyword == "ELEMENT"):
        warnings.append("its axisymmetric elements were read as plane ones, which is another problem.")
    # The format has no closing keyword, so nodes left over are the only sign of a cut.
    used = np.unique(np.concatenate([block.nodes.ravel() for block in mesh.blocks]))
    if cards[-1].keyword == "ELEMENT" and len(used) < len(mesh.points):
        warnings.append("it ends among its elements, with nodes unused. Check that it is not truncated.")
    return mesh


def _scopes(cards: list[Card]) -> list[Scope]:
    """Return the instances, and then the rest of the file, which may refer to them."""
    parts: dict[str, Scope] = {}
    instances, outside = [], Scope("", [])
    stream = iter(cards)
    for card in stream:
        if card.keyword == "PART":
            part = Scope(card.required("NAME"), _until_end(card, stream))
            parts[part.key] = part
        elif card.keyword == "INSTANCE":
            if "INSTANCE" in card.options:
                raise InputError("imported instances are not supported. Export their nodes and elements.")
            if (key := identifier(card.required("PART"))) not in parts:
                raise InputError(f"the part {card.options['PART']} is not defined. Include its file.")
            inner = parts[key].cards + _until_end(card, stream)
            instances.append(Scope(card.required("NAME"), inner, card.rows()))
        else:
            outside.cards.append(card)
    if not instances and not any(card.keyword == "NODE" for card in outside.cards):
        instances = list(parts.values())
    return [*instances, outside]


def _until_end(opening: Card, stream: Iterator[Card]) -> list[Card]:
    """Take the cards from the stream up to the *END that closes the opening card."""
    cards: list[Card] = []
    for card in stream:
        if card.keyword == f"END{opening.keyword}":
            return cards
        cards.append(card)
    raise damaged(f"*{opening.keyword} has no *END {opening.keyword}")


def _define(deck: Deck, scope: Scope) -> None:
    """Add the nodes, elements and sets of a scope. A label may be used above the card that defines it."""
    for card in scope.cards:
        if card.keyword in GENERATORS and card.rows():
            raise InputError(f"*{card.keyword} is not supported. Export explicit nodes and elements.")
        if card.keyword in SET_KINDS and "<" in card.body:
            raise InputError("*PARAMETER is not supported in a mesh. Put numbers in place of the <names>.")
    first = len(deck.points)
    added: dict[int, range] = {}
    for keyword, add in (("NODE", deck.add_nodes), ("ELEMENT", deck.add_elements)):
        added |= {i: add(card, scope.key) for i, card in enumerate(scope.cards) if card.keyword == keyword}
    deck.points[first:] = _placed(np.reshape(deck.points[first:], (-1, 3)), scope.placement).tolist()
    # A set takes from another what that one holds so far, so these go in the file's order.
    for i, card in enumerate(scope.cards):
        if card.keyword in ("NSET", "ELSET"):
            deck.add_set(card, scope.key)
        elif i in added and (title := card.options.get(SET_KINDS[card.keyword])):
            deck.extend(SET_KINDS[card.keyword], scope.key, title, added[i])


def _placed(points: np.ndarray, placement: list[list[str]]) -> np.ndarray:
    """Move points by an instance's lines: a translation, then an axis through two points and an angle."""
    for row in placement:
        values = np.array([number(word) for word in row])
        if len(values) <= 3:
            points = points + np.pad(values, (0, 3 - len(values)))
        else:
            origin, end, (angle,) = np.split(np.pad(values, (0, 7 - len(values))), [3, 6])
            axis = (end - origin) / np.linalg.norm(end - origin)
            points = origin + Rotation.from_rotvec(angle * axis, degrees=True).apply(points - origin)
    return points


def _titles(deck: Deck, scopes: list[Scope]) -> dict[Name, str]:
    """Return the name of each group.

    It follows its instance's name wherever it could be taken for another.
    """
    instances = {scope.key: scope.title.strip('"') for scope in scopes if scope.title}

    def meaning(name: Name) -> tuple[str, bool]:
        """Return a name's word and whether it is a region's, since a boundary can share that name."""
        elements = deck.sets[name] if name.kind == "ELSET" else ()
        return name.word, any(block.dim == deck.dim for block, _ in deck.locate(elements))

    outside = {meaning(name) for name in deck.titles if not name.scope}
    taken = {name.word for name in deck.titles if name.scope and meaning(name) in outside}
    return {
        name: f"{instances[name.scope]}.{title}"
        if name.scope and (len(instances) > 1 or name.word in taken)
        else title
        for name, title in deck.titles.items()
    }


def _add_groups(mesh: RawMesh, deck: Deck, titles: dict[Name, str]) -> None:
    for name, title in titles.items():
        members = deck.sets[name]
        if name.kind == "ELSET":
            for block, rows in deck.locate(members):
                block.groups[title] = rows
        elif name.kind == "SURFACE":
            faces = list(_face_blocks(deck, members, title))
            mesh.blocks += faces
            namesakes = deck.locate(deck.sets.get(name._replace(kind="ELSET"), ()))
            facets = [block.nodes[rows, : deck.dim] for block, rows in namesakes if block.dim == deck.dim - 1]
            if facets and _differ(facets, [b.nodes[:, : deck.dim] for b in faces if b.dim == deck.dim - 1]):
                mesh.warnings.append(
                    f"a surface and another set of elements are both named {title}, so that boundary has "
                    "the facets of both. If they are meant to differ, rename one."
                )
        elif name.kind == "NODE SURFACE" or name._replace(kind="NODE SURFACE") not in titles:
            mesh.node_sets[title] = np.array(sorted(members), dtype=np.int64)


def _face_blocks(deck: Deck, faces: set[tuple[int, int]], title: str) -> Iterator[Block]:
    by_side: dict[int, list[int]] = defaultdict(list)
    for element, side in sorted(faces):
        by_side[side].append(element)
    for side, elements in by_side.items():
        for block, rows in deck.locate(elements):
            nodes = block.nodes[rows]
            if side == WHOLE:
                yield Block(block.dim, nodes, {title: np.arange(len(rows))}, shape=block.shape)
            else:
                corners = nodes[:, SIDES[block.shape or block.dim][side]]
                shape = "quad" if corners.shape[1] == 4 else ""
                yield Block(block.dim - 1, corners, {title: np.arange(len(rows))}, shape=shape)


def _differ(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    """Tell whether two lists of arrays of facets hold different facets."""
    identities = keys(np.vstack(first + second))
    count = sum(map(len, first))
    return set(identities[:count]) != set(identities[count:])

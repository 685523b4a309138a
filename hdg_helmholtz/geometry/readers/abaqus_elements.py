"""The types of Abaqus's elements, of which only the shape matters here."""

import re

import numpy as np

from hdg_helmholtz.geometry.readers.abaqus_cards import Card, identifier
from hdg_helmholtz.geometry.readers.elements import unsupported
from hdg_helmholtz.geometry.readers.raw import Block, damaged
from hdg_helmholtz.geometry.readers.tags import block_of

# How the names of these families begin. The number of nodes follows.
SOLID = r"([AD]?C3D|EMC3D|Q3D)"
PLANAR = r"(CPS|CPEG?|CG?AX|[AD]C2D|EMC2D|[AD]CAX|D?S|STRI|[MRF]3D|SFM3D|ASI3D|ACIN3D)"
LINE = r"(T[23]D|RB?2D|RB3D|RAX|F2D|FAX|[AD]C1D|ASI|(ASI|ACIN)(2D|AX))"
# These names count the degree instead.
BEAM = r"(B|PIPE)[23]"
AXISYMMETRIC_SHELL = r"(D?S|MG?|SFMG?)AX"
# The shape and the number of nodes of each type. Letters at the end of a name change neither.
ELEMENT_SIZES = {
    **{f"{SOLID}{count}": ("tetra", count) for count in (4, 10)},
    **{f"{SOLID}{count}": ("wedge", count) for count in (6, 15)},
    **{f"{SOLID}{count}": ("hexahedron", count) for count in (8, 20)},
    **{f"{PLANAR}{count}": ("quad", count) for count in (4, 8)},
    f"{SOLID}5": ("pyramid", 5),
    f"{PLANAR}3": ("triangle", 3),
    f"{PLANAR}65?": ("triangle", 6),
    f"{LINE}2|{BEAM}[13]|{AXISYMMETRIC_SHELL}1": ("line", 2),
    f"{LINE}3|{BEAM}2|{AXISYMMETRIC_SHELL}2": ("line", 3),
}
POINT_LIKE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "ASI1", "HEATCAP", "GAP", "JOINT")


def is_point_like(card: Card) -> bool:
    """Tell whether an *ELEMENT card has masses, springs or the like, which are no part of the mesh."""
    return identifier(card.required("TYPE")).startswith(POINT_LIKE)


def element_table(card: Card) -> tuple[np.ndarray, Block]:
    """Return the labels of a card's elements, and their block with the labels of its nodes."""
    kind = identifier(card.required("TYPE"))
    shapes = [shape for pattern, shape in ELEMENT_SIZES.items() if re.fullmatch(f"({pattern})[A-Z]*", kind)]
    if not shapes:
        raise unsupported(kind)
    shape, count = shapes[0]
    if re.match(BEAM, kind):  # A further node may give a beam its orientation.
        words = [word for row in card.rows() for word in row[: 1 + count]]
    else:
        words = card.words()
    if len(words) % (1 + count):
        raise damaged(f"an element of type {kind} does not have {count} nodes")
    table = np.array(words, dtype=np.int64).reshape(-1, 1 + count)
    labels, nodes = table[:, 0], table[:, 1:]
    # A quadratic line has its middle node second.
    return labels, block_of(shape, nodes[:, [0, -1]] if shape == "line" else nodes)

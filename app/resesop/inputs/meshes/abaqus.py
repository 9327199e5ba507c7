"""Abaqus and CalculiX input files: nodes, elements, sets and surfaces.

meshio lacks most plane and thermal elements, and assigns sets to the wrong block of elements.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.inputs.cells import is_number
from resesop.inputs.meshes.abaqus_cards import (
    GENERATING_KEYWORDS,
    INTERACTION_KEYWORDS,
    JOINING_KEYWORDS,
    SECTION_KEYWORDS,
    Card,
    read_cards,
)
from resesop.inputs.meshes.abaqus_sets import Sets, UnreadSurface, among, surface_faces
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    DamagedMesh,
    LabelIndex,
    UnusableMesh,
    integers,
    make_block,
    unsupported,
)
from resesop.inputs.meshes.node_order import ABAQUS

# Prefixes of the element types, by dimension. The digits that follow are the number of nodes.
_TYPE_PREFIXES = {
    3: r"(?:D|DC|A|Q|EM)?C3D",
    2: r"CP[ES]G?|CG?AX|(?:D|DC|A|EM)?C2D|DC?C?AX|ACAX|(?:SF)?M3D|R3D|D?S|STRI",
    1: r"T[23]D|R2D|DC1D",
}
# Dimension and number of nodes of the types whose names do not follow that rule.
_IRREGULAR_TYPES = {"STRI65": (2, 6), "B21": (1, 2), "B31": (1, 2), "B22": (1, 3), "B32": (1, 3)}
# Point masses, springs and connectors, which are not part of the mesh.
_IGNORED_TYPES = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "HEATCAP")
_LIST_ALL = "Write a file that lists every node, in global x, y and z, and every element."


def read_abaqus(path: Path) -> Contents:
    deck = read_cards(path)
    _refuse_unread(deck)
    model, assembly, part = _split_scopes(deck)
    node_sets, element_sets = Sets(), Sets()
    tables, blocks = [], []
    node_cards = [card for card in model if card.keyword == "NODE"]
    if not node_cards:
        raise UnusableMesh("has no *NODE, so it is not an Abaqus mesh.")
    for card in node_cards:
        tables.append(_node_table(card))
        if "NSET" in card.options:
            node_sets.add(card.options["NSET"], integers(tables[-1][:, 0]))
    table = np.vstack(tables)
    labels = integers(table[:, 0])
    nodes = LabelIndex(labels, "node")
    element_cards = list(filter(_has_cells, model))
    types = [card.option("TYPE").upper() for card in element_cards]
    for card in element_cards:
        blocks.append(block := _elements(card, nodes))
        if "ELSET" in card.options and block.labels is not None:
            element_sets.add(card.options["ELSET"], block.labels)
    for card in model:
        if card.keyword == "ELEMENT" and "ELSET" in card.options and not _has_cells(card):
            element_sets.add(card.options["ELSET"], np.empty(0, np.int64))  # others may name it

    mesh_size = max(len(labels), sum(len(block.nodes) for block in blocks))
    faces: list[Block] = []
    warnings = list(_unread_physics(deck))
    for cards in (model, assembly):
        if cards is assembly:
            node_sets.qualify_duplicates(part, cards, "NSET")
            element_sets.qualify_duplicates(part, cards, "ELSET")
        for card in cards:
            if card.keyword == "NSET" and "ELSET" in card.options:
                members = element_sets.resolve(card.option("ELSET"))
                rows = [block.nodes[among(block, members)].ravel() for block in blocks]
                node_sets.add(card.option("NSET"), labels[np.concatenate(rows)])
            if card.keyword in ("NSET", "ELSET"):
                (node_sets if card.keyword == "NSET" else element_sets).read(card, mesh_size)
            elif card.keyword == "SURFACE":
                try:
                    faces += list(surface_faces(card, blocks, types, element_sets))
                except UnreadSurface as reason:
                    warnings.append(
                        f"has the *SURFACE '{card.option('NAME')}' with {reason}, which is left "
                        "out. To use it, give it by faces of the cells, or as an *NSET."
                    )

    # Abaqus/CAE begins the names of its own sets with an underscore.
    for block in blocks:
        block.groups = {
            name: np.flatnonzero(among(block, members))
            for name, members in element_sets.members.items()
            if not name.startswith("_")
        }
    node_groups = {
        name: np.flatnonzero(np.isin(labels, members))
        for name, members in node_sets.members.items()
        if not name.startswith("_")
    }
    axisymmetric = any("AX" in name for name in types)
    return Contents(
        table[:, 1:], blocks + faces, node_groups, axisymmetric=axisymmetric, warnings=warnings
    )


def _refuse_unread(cards: list[Card]) -> None:
    for card in cards:
        # Without data, *SYSTEM returns to the global coordinates.
        if card.keyword in GENERATING_KEYWORDS and (card.keyword != "SYSTEM" or card.body.strip()):
            raise UnusableMesh(
                f"makes or moves nodes or elements with *{card.keyword}, which is not supported. "
                f"{_LIST_ALL}"
            )
        if card.keyword in JOINING_KEYWORDS:
            raise UnusableMesh(
                f"joins nodes with *{card.keyword}, which is not supported. Mesh the parts so that "
                "they share their nodes, or remove the keyword if the case does not need it."
            )


def _unread_physics(cards: list[Card]) -> Iterator[str]:
    """Yield a warning for what makes the deck's body another than the bare mesh."""
    keywords = {card.keyword for card in cards}
    if named := [f"*{keyword}" for keyword in INTERACTION_KEYWORDS if keyword in keywords]:
        yield (
            f"has {', '.join(named)}, which the model ignores: it uses all cells alike, and joins "
            "them only at shared nodes. If that is right, remove the keyword(s)."
        )
    if len({_thickness(card) for card in cards if card.keyword in SECTION_KEYWORDS}) > 1:
        yield (
            "has sections of different thickness, which the model ignores. The coefficients then "
            "stand for their products with the thickness."
        )


def _thickness(section: Card) -> float:
    first = section.body.partition(",")[0].split()[:1]
    return float(first[0].upper().replace("D", "E")) if first and is_number(first[0]) else 1.0


def _split_scopes(cards: list[Card]) -> tuple[list[Card], list[Card], str]:
    """Return the cards that define the mesh, those of the assembly, and the instance's name."""
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    parts = [card for card in cards if card.keyword == "PART"]
    if max(len(instances), len(parts)) > 1 or any(card.numbers().any() for card in instances):
        raise UnusableMesh(
            "has several parts, or one that is moved (*INSTANCE). Merge them in the assembly into "
            "one part, and write the input file of that."
        )
    if not instances:
        return cards, [], ""
    end = next((i for i, card in enumerate(cards) if card.keyword == "END INSTANCE"), len(cards))
    if any(map(_has_cells, cards[end:])):
        raise UnusableMesh("has an *ELEMENT outside its instance. Move it into the part.")
    # The assembly's own nodes and their sets are reference points.
    name = instances[0].option("NAME")
    assembly = [
        card
        for card in cards[end:]
        if "INSTANCE" in card.options
        or card.keyword == "SURFACE"
        or f"{name.upper()}." in card.body.upper()
    ]
    return cards[:end], assembly, name


def _has_cells(card: Card) -> bool:
    return card.keyword == "ELEMENT" and not card.option("TYPE").upper().startswith(_IGNORED_TYPES)


def _node_table(card: Card) -> Floats:
    """Return rows of label, x, y and z."""
    lines = [line for line in card.body.splitlines() if line.strip()]
    widths = {line.rstrip(", \t").count(",") + 1 for line in lines} or {4}
    numbers = card.numbers()
    if len(widths) > 1 or (width := widths.pop()) < 2 or len(numbers) != width * len(lines):
        raise DamagedMesh("the lines of a *NODE differ in length")
    table = np.pad(numbers.reshape(-1, width), ((0, 0), (0, 2)))[:, :4]
    system = card.options.get("SYSTEM", "R").upper()
    if system == "C":
        radius, angle = table[:, 1], np.radians(table[:, 2])
        table[:, 1], table[:, 2] = radius * np.cos(angle), radius * np.sin(angle)
    elif system not in ("R", "RC"):
        raise UnusableMesh(f"has *NODE, SYSTEM={system}, which is not supported. {_LIST_ALL}")
    return table


def _elements(card: Card, nodes: LabelIndex) -> Block:
    dimension, width = _element_type(card.option("TYPE").upper())
    numbers = integers(card.numbers())
    if len(numbers) % (1 + width):
        raise DamagedMesh(f"its elements of type {card.option('TYPE')} lack nodes")
    rows = numbers.reshape(-1, 1 + width)
    if (dimension, width) == (1, 3):
        rows = rows[:, [0, 1, 3, 2]]  # Abaqus lists the midpoint between the two ends
    return make_block(dimension, nodes.rows(rows[:, 1:]), ABAQUS, rows[:, 0])


def _element_type(name: str) -> tuple[int, int]:
    for start, kind in _IRREGULAR_TYPES.items():
        if name.startswith(start):
            return kind
    for dimension, family in _TYPE_PREFIXES.items():
        if match := re.match(rf"(?:{family})(\d+)", name):
            return dimension, int(match[1])
    raise unsupported(f"elements of the type {name}")

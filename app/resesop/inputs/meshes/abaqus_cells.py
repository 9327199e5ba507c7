"""The *NODE and *ELEMENT cards of Abaqus and CalculiX input files."""

import re

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.inputs.meshes.abaqus_cards import (
    Card,
)
from resesop.inputs.meshes.contents import (
    Block,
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
LIST_ALL = "Write a file that lists every node, in global x, y and z, and every element."


def has_cells(card: Card) -> bool:
    return card.keyword == "ELEMENT" and not card.option("TYPE").upper().startswith(_IGNORED_TYPES)


def node_table(card: Card) -> Floats:
    """Return rows of label, x, y and z."""
    table = card.table(4)
    system = card.options.get("SYSTEM", "R").upper()
    if system == "C":
        radius, angle = table[:, 1], np.radians(table[:, 2])
        table[:, 1], table[:, 2] = radius * np.cos(angle), radius * np.sin(angle)
    elif system not in ("R", "RC"):
        raise UnusableMesh(f"has *NODE, SYSTEM={system}, which is not supported. {LIST_ALL}")
    return table


def element_block(card: Card, nodes: LabelIndex) -> Block:
    dimension, width = _element_type(card.option("TYPE").upper())
    # A beam may list one more node, which only orients its section.
    numbers = integers(card.table(1 + width).ravel() if dimension == 1 else card.numbers())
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

"""Abaqus and CalculiX input files: nodes, elements, sets and surfaces, in all instances.

meshio lacks most plane and thermal elements, and assigns sets to the wrong block of elements.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Indices
from resesop.inputs.cells import is_number
from resesop.inputs.meshes.abaqus_cards import (
    GENERATING_KEYWORDS,
    INTERACTION_KEYWORDS,
    JOINING_KEYWORDS,
    SECTION_KEYWORDS,
    Card,
    read_cards,
)
from resesop.inputs.meshes.abaqus_cells import LIST_ALL, has_cells
from resesop.inputs.meshes.abaqus_model import Model
from resesop.inputs.meshes.abaqus_parts import split_instances
from resesop.inputs.meshes.abaqus_sets import ASSEMBLY
from resesop.inputs.meshes.abaqus_surfaces import tied_nodes
from resesop.inputs.meshes.contents import (
    Contents,
    UnusableMesh,
)

_PARTIAL_TIES = ("TIED NSET", "CYCLIC SYMMETRY")  # options of a *TIE that change what it joins


def read_abaqus(path: Path) -> Contents:
    deck = read_cards(path)
    _refuse_unread(deck)
    instances, assembly = split_instances(deck)
    if any(map(has_cells, assembly)):
        raise UnusableMesh("has an *ELEMENT outside its instance. Move it into the part.")
    model = Model([instance.name for instance in instances], assembly)
    for instance in instances:
        model.add_mesh(instance)
    if not model.points:
        raise UnusableMesh("has no *NODE, so it is not an Abaqus mesh.")
    for instance in instances:
        model.add_groups(instance.name, instance.cards)
    model.add_groups(ASSEMBLY, assembly)
    contents = model.contents()
    contents.warnings += _unread_physics(deck)
    ties = [
        (model.surface(scope, row[0]), model.surface(scope, "".join(row[1:2])))
        for scope, cards in [*((each.name, each.cards) for each in instances), (ASSEMBLY, assembly)]
        for card in cards
        if card.keyword == "TIE"
        for row in card.rows()
    ]
    if ties:
        _merge_nodes(contents, tied_nodes(contents.points, ties))
    elif len(instances) > 1:
        contents.warnings.append(
            f"has {len(instances)} instances and no *TIE, so nothing flows from one to another. "
            "If they form one body, tie them, or merge them into one part."
        )
    return contents


def _merge_nodes(contents: Contents, numbers: Indices) -> None:
    contents.points = contents.points[np.unique(numbers, return_index=True)[1]]
    for block in contents.blocks:
        block.nodes = numbers[block.nodes]
    contents.node_groups = {name: numbers[rows] for name, rows in contents.node_groups.items()}


def _refuse_unread(cards: list[Card]) -> None:
    for card in cards:
        # Without data, *SYSTEM returns to the global coordinates.
        if card.keyword in GENERATING_KEYWORDS and (card.keyword != "SYSTEM" or card.body.strip()):
            raise UnusableMesh(
                f"makes or moves nodes or elements with *{card.keyword}, which is not supported. "
                f"{LIST_ALL}"
            )
        if card.keyword in JOINING_KEYWORDS or card.options.keys() & _PARTIAL_TIES:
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

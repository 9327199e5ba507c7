"""Nastran's bulk data, through meshio.

meshio skips elements in large fields, in lower case or in included files, takes an angle for a
node, and ignores coordinate systems. It is given the nodes and elements alone, in free fields.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from resesop.inputs.meshes.contents import Contents, DamagedMesh, UnusableMesh, unsupported
from resesop.inputs.meshes.included import NASTRAN_INCLUDE, nastran_include
from resesop.inputs.meshes.through_meshio import read_copy
from resesop.inputs.text import read_text

# The most nodes that each element has. Further fields hold angles, offsets and thicknesses.
_ELEMENTS = {
    **{"CROD": 2, "CBAR": 2, "CBEAM": 2},
    **{"CTRIA3": 3, "CTRIAR": 3, "CTRIA6": 6},
    **{"CQUAD4": 4, "CQUADR": 4, "CSHEAR": 4, "CQUAD8": 8, "CQUAD9": 9},
    **{"CTETRA": 10, "CHEXA": 20},
}
_VERTICES = {"CTRIA6": ("CTRIA3", 3), "CQUAD8": ("CQUAD4", 4)}  # if no other node is given
_OTHER_ELEMENTS = re.compile(r"C(TRI|TRAX|QUAD|QDMEM|TET|HEX|PENT|PYR|PLST|BEAM3|TUBE|ONROD)\w*")
_JOINING = re.compile(r"RBE\d|RBAR1?|RROD|RSPLINE|MPC|BGSET|BCTSET|CWELD")
_NUMBER = re.compile(r"[-+]?\d*\.|\d+$")
_MAX_INCLUDE_DEPTH = 8
_LIST_ALL = "Export a file that lists every node, in the basic system, and every element."


def read_nastran(path: Path) -> Contents:
    text = re.sub(r"(?m)\$.*|^(#|//).*", "", _text_with_includes(path, _MAX_INCLUDE_DEPTH)).upper()
    _, *sections = re.split(r"(?m)^[ \t]*BEGIN\b.*", text)
    if len(sections) > 1:
        raise UnusableMesh(f"has several BEGIN sections, such as superelements. {_LIST_ALL}")
    bulk, end, _ = (sections[0] if sections else text).partition("ENDDATA")
    if sections and not end:
        raise DamagedMesh("it has BEGIN BULK, but no ENDDATA")
    cards = list(_cards(bulk))
    _refuse_unread(cards)
    nodes = [_node(card) for card in cards if card[0] == "GRID"]
    elements = [_element(card) for card in cards if card[0] in _ELEMENTS]
    if not nodes or not elements:
        raise UnusableMesh("is not a Nastran mesh: it lacks GRID cards or elements.")
    if len({node[1] for node in nodes}) < len(set(nodes)):
        raise DamagedMesh("it defines a GRID twice, at different places")
    if unknown := {word for each in elements for word in each[3:]} - {node[1] for node in nodes}:
        raise DamagedMesh(f"it refers to GRID {min(unknown)}, which it does not define")
    elements.sort(key=lambda each: (each[0], len(each)))  # one block for each kind
    lines = ["BEGIN BULK", *map(",".join, [*dict.fromkeys(nodes), *elements]), "ENDDATA\n"]
    contents = read_copy("nastran", "\n".join(lines).encode())
    labels = np.array([each[1] for each in elements], dtype=np.int64)
    for block in contents.blocks:
        block.labels, labels = np.split(labels, [len(block.nodes)])
        block.groups.pop("0", None)
    if not end:
        contents.warnings.append("has no ENDDATA. Check that it is complete.")
    if joining := sorted({card[0] for card in cards if _JOINING.fullmatch(card[0])}):
        contents.warnings.append(
            f"has {', '.join(joining)}, which the model ignores: it joins cells only at shared "
            "nodes. If that is right, remove those cards."
        )
    return contents


def _text_with_includes(path: Path, depth: int) -> str:
    if not depth:
        raise UnusableMesh("includes itself, or nests its files too deeply. Join them into one.")
    return NASTRAN_INCLUDE.sub(
        lambda line: _text_with_includes(path.parent / nastran_include(line), depth - 1),
        read_text(path, has_names=False),
    )


def _cards(bulk: str) -> Iterator[list[str]]:
    """Yield each card's name and fields, with its continuation lines."""
    card: list[str] = []
    for line in filter(str.strip, bulk.expandtabs(8).splitlines()):
        free = "," in line
        name = (line.partition(",")[0] if free else line[:8]).strip()
        count, width = (4, 16) if "*" in name else (8, 8)
        if free:
            fields = line.rstrip().split(",")[1:]
            # A tenth field marks a continuation, unless the line runs on beyond it.
            if len(fields) == count + 1 and not _NUMBER.match(fields[-1].strip()):
                fields.pop()
            fields += [""] * (-len(fields) % count)
        else:
            fields = [line[start : start + width] for start in range(8, 72, width)]
        if name and name[0] not in "+*":
            if card:
                yield card
            card = [name.rstrip("* ")]
        card += map(str.strip, fields)
    if card:
        yield card


def _refuse_unread(cards: list[list[str]]) -> None:
    names = {card[0] for card in cards}
    if other := sorted(filter(_OTHER_ELEMENTS.fullmatch, names - _ELEMENTS.keys())):
        raise unsupported(f"elements of the type {other[0]}")
    read = (card for card in cards if card[0] in ("GRID", *_ELEMENTS) or card[0].startswith("="))
    if any(word.startswith(("=", "*")) for card in read for word in card):
        raise UnusableMesh(f"repeats cards with = or *, which is not supported. {_LIST_ALL}")
    if spaced := [name for name in names if re.match(r"(GRID|C[A-Z]+\d?) +\d", name)]:
        raise DamagedMesh(f"the fields of `{spaced[0]}` are neither in columns nor between commas")
    # Where no system is defined, the field holds a tag, as meshio writes it.
    systems = {card[2] for card in cards if card[0] in ("GRID", "GRDSET")} - {"", "0"}
    if systems and any(name.startswith("CORD") for name in names):
        raise UnusableMesh(
            f"gives nodes in the coordinate system {min(systems)}, which is not supported. "
            f"{_LIST_ALL}"
        )


def _node(card: list[str]) -> tuple[str, ...]:
    coordinates = (word.replace("D", "E") or "0." for word in [*card, "", ""][3:6])
    return ("GRID", str(int(card[1])), "", *coordinates)


def _element(card: list[str]) -> list[str]:
    name, label, part, *fields = card
    nodes = [str(int(word or 0)) for word in fields[: _ELEMENTS[name]]]
    while nodes and nodes[-1] == "0":
        nodes.pop()
    if "0" in nodes:
        raise unsupported(f"a {name} that leaves out some of its nodes")
    if name in _VERTICES and len(nodes) == _VERTICES[name][1]:
        name = _VERTICES[name][0]
    return [name, label, part or "0", *nodes]

"""Abaqus and CalculiX input files: nodes, elements, sets and surfaces.

meshio lacks most plane and thermal elements, and assigns sets to the wrong block of elements.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import element
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    DamagedMesh,
    LabelIndex,
    UnusableMesh,
    integers,
    make_block,
    parse_numbers,
    unsupported,
)
from resesop.inputs.meshes.node_order import ABAQUS, basix_numbers
from resesop.inputs.text import read_text

# Its group is the file's name, without blanks and quotes around it.
INCLUDE_CARD = re.compile(r'^\*INCLUDE\s*,\s*INPUT\s*=[ \t"]*(.*?)[ \t"]*$', re.M | re.I)
_MAX_INCLUDE_DEPTH = 8
_MAX_RANGE_FACTOR = 100  # bounds the length of a GENERATE range, relative to the size of the mesh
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
# The vertices of the faces S1, S2, ...
_FACES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}


@dataclass
class _Card:
    """A keyword line with its options, and the data lines below it."""

    keyword: str
    options: dict[str, str]
    body: str

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise DamagedMesh(f"a *{self.keyword} lacks its {name}")
        return self.options[name]

    def numbers(self) -> Floats:
        text = self.body.replace(",", " ").replace("D", "e").replace("d", "e")
        return parse_numbers(text, f"a *{self.keyword}")

    def rows(self) -> list[list[str]]:
        lines = filter(str.strip, self.body.splitlines())
        return [[word.strip(' \t"') for word in line.rstrip(", \t").split(",")] for line in lines]


@dataclass
class _Sets:
    """Sets of node or element numbers. Names ignore case, and a repeated name extends its set."""

    members: dict[str, Indices] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, labels: Indices) -> None:
        name = self.spellings.setdefault(name.upper(), name)
        self.members[name] = np.union1d(self.members.get(name, labels), labels)

    def resolve(self, word: str) -> Indices:
        if word.isdigit():
            return np.array([int(word)])
        for name in (word.upper(), word.upper().partition(".")[2]):  # may be instance.set
            if name in self.spellings:
                return self.members[self.spellings[name]]
        raise DamagedMesh(f"it refers to the set '{word}', which it does not define")

    def read(self, card: _Card, mesh_size: int) -> None:
        if "GENERATE" in card.options:
            ranges = [range(int(a), int(b) + 1, *map(int, step)) for a, b, *step in card.rows()]
            if any(len(numbers) > _MAX_RANGE_FACTOR * mesh_size for numbers in ranges):
                raise DamagedMesh(f"the set '{card.option(card.keyword)}' outnumbers the mesh")
            parts = [np.arange(r.start, r.stop, r.step) for r in ranges]
        elif re.search(r"[^\d,\s]", card.body):
            parts = [self.resolve(word) for row in card.rows() for word in row]
        else:
            parts = [integers(card.numbers())]
        self.add(card.option(card.keyword), np.concatenate([np.empty(0, np.int64), *parts]))

    def qualify_duplicates(self, part: str, cards: list[_Card], keyword: str) -> None:
        """Rename the part's sets to `part.set` where the assembly has a set of the same name."""
        for card in cards:
            if name := self.spellings.pop(card.options.get(keyword, "").upper(), None):
                self.add(f"{part}.{name}", self.members.pop(name))


def read_abaqus(path: Path) -> Contents:
    text = _text_with_includes(path, _MAX_INCLUDE_DEPTH)
    model, assembly, part = _split_scopes(list(_cards(text)))
    node_sets, element_sets = _Sets(), _Sets()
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
    for card in model:
        if card.keyword == "ELEMENT" and not card.option("TYPE").upper().startswith(_IGNORED_TYPES):
            blocks.append(block := _elements(card, nodes))
            if "ELSET" in card.options and block.labels is not None:
                element_sets.add(card.options["ELSET"], block.labels)

    mesh_size = max(len(labels), sum(len(block.nodes) for block in blocks))
    faces: list[Block] = []
    for cards in (model, assembly):
        if cards is assembly:
            node_sets.qualify_duplicates(part, cards, "NSET")
            element_sets.qualify_duplicates(part, cards, "ELSET")
        for card in cards:
            if card.keyword in ("NSET", "ELSET"):
                (node_sets if card.keyword == "NSET" else element_sets).read(card, mesh_size)
            elif card.keyword == "SURFACE" and card.options.get("TYPE", "").upper() in (
                "",
                "ELEMENT",
            ):
                faces += _surface(card, blocks, element_sets)

    # Abaqus/CAE begins the names of its own sets with an underscore.
    for block in blocks:
        block.groups = {
            name: np.flatnonzero(np.isin(np.asarray(block.labels), members))
            for name, members in element_sets.members.items()
            if not name.startswith("_")
        }
    node_groups = {
        name: np.flatnonzero(np.isin(labels, members))
        for name, members in node_sets.members.items()
        if not name.startswith("_")
    }
    return Contents(table[:, 1:], blocks + faces, node_groups)


def _text_with_includes(path: Path, depth: int) -> str:
    """Return the text without comments, and with the files that it includes."""

    def include(match: re.Match[str]) -> str:
        if not depth:
            raise UnusableMesh(
                "includes itself, or nests its files too deeply. Join them into one."
            )
        return _text_with_includes(path.parent / match[1], depth - 1)

    text = re.sub(r"^[ \t]*\*\*.*", "", read_text(path), flags=re.M)
    return INCLUDE_CARD.sub(include, text)


def _cards(text: str) -> Iterator[_Card]:
    # A keyword line that ends in a comma continues on the next line if that has an option.
    parts = re.split(r"^[ \t]*\*(.*(?:(?<=,)\n[ \t]*[A-Za-z]+ *=.*)*)", text, flags=re.M)
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *words = line.split(",")
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip(' \t"') for key, _, value in pairs}
        yield _Card(keyword.strip().upper(), options, body)


def _split_scopes(cards: list[_Card]) -> tuple[list[_Card], list[_Card], str]:
    """Return the cards that define the mesh, those of the assembly, and the instance's name."""
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    parts = [card for card in cards if card.keyword == "PART"]
    moved = any(card.numbers().any() for card in instances)
    if (
        max(len(instances), len(parts)) > 1
        or moved
        or any(c.keyword == "SYSTEM" and c.body.strip() for c in cards)
    ):
        raise UnusableMesh(
            "has several parts, or one that is moved. Merge them in the assembly into one part, "
            "and write the input file of that."
        )
    if not instances:
        return cards, [], ""
    end = next((i for i, card in enumerate(cards) if card.keyword == "END INSTANCE"), len(cards))
    # The assembly's own nodes and their sets are reference points.
    assembly = [c for c in cards[end:] if "INSTANCE" in c.options or c.keyword == "SURFACE"]
    return cards[:end], assembly, instances[0].option("NAME")


def _node_table(card: _Card) -> Floats:
    """Return rows of label, x, y and z."""
    lines = [line for line in card.body.splitlines() if line.strip()]
    widths = {line.rstrip(", \t").count(",") + 1 for line in lines} or {4}
    numbers = card.numbers()
    if len(widths) > 1 or (width := widths.pop()) < 3 or len(numbers) != width * len(lines):
        raise DamagedMesh("the lines of a *NODE differ in length")
    return np.pad(numbers.reshape(-1, width), ((0, 0), (0, 1)))[:, :4]


def _elements(card: _Card, nodes: LabelIndex) -> Block:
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


def _surface(card: _Card, blocks: list[Block], sets: _Sets) -> Iterator[Block]:
    """Yield the faces that rows such as `set, S2` name."""
    sides: dict[int, list[Indices]] = {}
    for word, *side in card.rows():
        if side and (match := re.fullmatch(r"[SE]([1-6])", side[0].upper())):
            sides.setdefault(int(match[1]) - 1, []).append(sets.resolve(word))
    for number, members in sides.items():
        for block in blocks:
            chosen = np.isin(np.asarray(block.labels), np.concatenate(members))
            if block.dimension > 1 and chosen.any():
                vertices = basix_numbers(ABAQUS, block.shape, element(block.shape).vertex_count)
                face = vertices[[int(digit) for digit in _FACES[block.shape].split()[number]]]
                faces = make_block(block.dimension - 1, block.nodes[chosen][:, face], ABAQUS)
                faces.groups = {card.option("NAME"): np.arange(len(faces.nodes))}
                yield faces

"""The syntax of Abaqus and CalculiX input files: keyword lines, their options and included files.

Case and blanks in keywords and options do not matter, and both may be abbreviated.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.inputs.meshes.contents import DamagedMesh, UnusableMesh, parse_numbers
from resesop.inputs.text import read_text

GENERATING_KEYWORDS = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "SYSTEM", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION"),
    *("ADJUST", "PARAMETER SHAPE VARIATION", "SYMMETRIC MODEL GENERATION"),
)
"""They make or move nodes or elements."""
JOINING_KEYWORDS = ("EQUATION", "MPC")
"""They join nodes that share no element."""
INTERACTION_KEYWORDS = (
    *("CONTACT", "CONTACT PAIR", "COUPLING", "KINEMATIC COUPLING", "DISTRIBUTING COUPLING"),
    *("SHELL TO SOLID COUPLING", "RIGID BODY", "EMBEDDED ELEMENT", "CYCLIC SYMMETRY MODEL"),
    *("MODEL CHANGE", "NODAL THICKNESS"),
)
"""They change which parts of the mesh act, or how they act on each other."""
SECTION_KEYWORDS = ("SOLID SECTION", "SHELL SECTION", "MEMBRANE SECTION")
"""For plane elements, their first number is the thickness."""

# The keywords that are read, with those of their options that matter.
_OPTIONS = {
    "INCLUDE": ("INPUT",),
    "NODE": ("INPUT", "NSET", "SYSTEM"),
    "ELEMENT": ("INPUT", "TYPE", "ELSET"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE"),
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP"),
    "TIE": ("TIED NSET", "CYCLIC SYMMETRY"),
    "PART": ("NAME",),
    "END PART": (),
    "INSTANCE": ("NAME", "PART", "INSTANCE"),
    "END INSTANCE": (),
}
_KEYWORDS = (
    *_OPTIONS,
    *("PARAMETER", *GENERATING_KEYWORDS),  # *PARAMETER is whole, and abbreviates nothing
    *(*JOINING_KEYWORDS, *INTERACTION_KEYWORDS, *SECTION_KEYWORDS),
)
_MAX_INCLUDE_DEPTH = 8
_COMMENT = re.compile(r"^[ \t]*\*\*.*", re.M)
# A keyword line that ends in a comma continues on the next line if that has an option.
_KEYWORD_LINE = re.compile(
    r"^[ \t]*\*(.*(?:(?<=,)\n[ \t]*(?:[A-Z][A-Z ]*=|(?:GENERATE|INTERNAL|UNSORTED)\b).*)*)",
    re.M | re.I,
)
_BETWEEN_COMMAS = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Card:
    """A keyword line with its options, and the data lines below it."""

    keyword: str
    options: dict[str, str]
    body: str

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise DamagedMesh(f"a *{self.keyword} lacks its {name}")
        return self.options[name]

    def numbers(self) -> Floats:
        return self._parse(self.body)

    def table(self, width: int) -> Floats:
        """Return the first `width` numbers of each line. A number that is left out is zero."""
        lines = filter(str.strip, self.body.splitlines())
        rows = [(line + "," * width).split(",")[:width] for line in lines]
        numbers = self._parse(" ".join(word.strip() or "0" for row in rows for word in row))
        if len(numbers) != width * len(rows):
            raise DamagedMesh(f"a *{self.keyword} lacks a comma between two numbers")
        return np.reshape(numbers, (-1, width))

    def rows(self) -> list[list[str]]:
        lines = filter(None, (line.rstrip(", \t") for line in self.body.splitlines()))
        return [[word.replace('"', "").strip() for word in line.split(",")] for line in lines]

    def _parse(self, text: str) -> Floats:
        if parameter := re.search(r"<\w+>", text):
            raise UnusableMesh(
                f"has the parameter {parameter[0]} in a *{self.keyword}, which is not supported. "
                "Put its value there."
            )
        text = text.replace(",", " ").replace("D", "e").replace("d", "e")
        return parse_numbers(text, f"a *{self.keyword}")


def read_cards(path: Path) -> list[Card]:
    return list(_cards(_text_with_inputs(path, _MAX_INCLUDE_DEPTH)))


def input_files(path: Path) -> list[str]:
    """Return the names of the files from which this one takes a part of the mesh."""
    return list(filter(None, map(_input_file, _cards(_COMMENT.sub("", read_text(path))))))


def _text_with_inputs(path: Path, depth: int) -> str:
    """Return the text without comments, and with the files that it names as INPUT."""

    def with_input(line: re.Match[str]) -> str:
        card = _card(line[1], "")
        if not (name := _input_file(card)):
            return line[0]
        if not depth:
            raise UnusableMesh(
                "includes itself, or nests its files too deeply. Join them into one."
            )
        text = _text_with_inputs(path.parent / name, depth - 1)
        return text if card.keyword == "INCLUDE" else f"{line[0]}\n\n{text}"

    return _KEYWORD_LINE.sub(with_input, _COMMENT.sub("", read_text(path)))


def _input_file(card: Card) -> str:
    if card.keyword == "INCLUDE":
        return card.option("INPUT")
    return card.options.get("INPUT", "") if card.keyword in _OPTIONS else ""


def _cards(text: str) -> Iterator[Card]:
    parts = _KEYWORD_LINE.split(text)
    return map(_card, parts[1::2], parts[2::2])


def _card(line: str, body: str) -> Card:
    first, _, rest = line.partition(",")
    keyword = _spelled_out(first, _KEYWORDS)
    pairs = (word.partition("=") for word in _BETWEEN_COMMAS.findall(rest))
    known = _OPTIONS.get(keyword, ())
    return Card(keyword, {_spelled_out(k, known): v.strip(' \t\n"') for k, _, v in pairs}, body)


def _spelled_out(word: str, names: Collection[str]) -> str:
    """Return the name that a word is or abbreviates, or else the word in capitals."""
    word = "".join(word.split()).upper()
    by_letters = {name.replace(" ", ""): name for name in names}
    if not word or word in by_letters:
        return by_letters.get(word, word)
    fitting = [name for letters, name in by_letters.items() if letters.startswith(word)]
    if len(fitting) > 1:
        raise UnusableMesh(f"has '{word}', which may be {' or '.join(fitting)}. Spell it out.")
    return fitting[0] if fitting else word

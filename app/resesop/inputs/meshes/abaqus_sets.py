"""The node and element sets of Abaqus and CalculiX input files.

Each instance numbers its nodes and elements anew. A key is such a number plus the offset of its
instance, and is unique in the file.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pde_models.geometry.mesh_data import Indices
from resesop.inputs.meshes.abaqus_cards import Card
from resesop.inputs.meshes.contents import DamagedMesh, integers

ASSEMBLY = ""  # the scope of what belongs to no instance
OFFSET_STEP = 2**40  # from one instance to the next; above any number that Abaqus accepts
_MAX_RANGE_FACTOR = 100  # bounds the length of a GENERATE range, relative to the size of the mesh

type ScopedName = tuple[str, str]  # the name of an instance or ASSEMBLY, and a name within it


@dataclass
class Sets:
    """Sets of keys. Names ignore case, and a repeated name extends its set."""

    offsets: dict[str, int]  # by scope, in capitals
    members: dict[ScopedName, Indices] = field(default_factory=dict)
    _spellings: dict[ScopedName, ScopedName] = field(default_factory=dict)

    def add(self, scope: str, name: str, keys: Indices) -> None:
        spelled = self._spellings.setdefault((scope.upper(), name.upper()), (scope, name))
        self.members[spelled] = np.union1d(self.members.get(spelled, keys), keys)

    def resolve(self, scope: str, word: str) -> Indices:
        """Return the keys of a number or a set, either of which may follow `instance.`."""
        scope, name = scope.upper(), word.upper()
        instance, _, inner = name.partition(".")
        places = [(scope, name), (instance, inner)]
        if scope == ASSEMBLY:  # it may leave out the instance where only one is possible
            owners = [key for key in self._spellings if key[1] == name]
            places += owners if len(owners) == 1 else []
        for place in places:
            if place[1].isdecimal() and place[0] in self.offsets:
                return np.array([self.offsets[place[0]] + int(place[1])])
            if place in self._spellings:
                return self.members[self._spellings[place]]
        raise DamagedMesh(f"it refers to the set '{word}', which it does not define")

    def read(self, scope: str, card: Card, mesh_size: int) -> None:
        """Add the members that an *NSET or *ELSET lists."""
        name, source = card.option(card.keyword), card.options.get("INSTANCE", scope)
        if source.upper() not in self.offsets:
            raise DamagedMesh(f"it refers to the instance '{source}', which it does not define")
        offset = self.offsets[source.upper()]
        if "GENERATE" in card.options:
            ranges = [range(a, b + 1, step or 1) for a, b, step in integers(card.table(3))]
            if any(len(numbers) > _MAX_RANGE_FACTOR * mesh_size for numbers in ranges):
                raise DamagedMesh(f"the set '{name}' outnumbers the mesh")
            parts = [offset + np.arange(r.start, r.stop, r.step) for r in ranges]
        elif re.search(r"[^\d,\s]", card.body):
            parts = [self.resolve(source, word) for row in card.rows() for word in row if word]
        else:
            parts = [offset + integers(card.numbers())]
        self.add(scope, name, np.concatenate([np.empty(0, np.int64), *parts]))


def group_names(names: Iterable[ScopedName]) -> dict[ScopedName, str]:
    """Name each group as the file does, or as `instance.name` where another scope has the name.

    The sets that Abaqus/CAE makes for itself begin with an underscore, and get no name.
    """
    visible = [key for key in dict.fromkeys(names) if not key[1].startswith("_")]
    scopes = Counter(name for _, name in {(scope, name.upper()) for scope, name in visible})
    return {
        (scope, name): f"{scope}.{name}" if scope and scopes[name.upper()] > 1 else name
        for scope, name in visible
    }

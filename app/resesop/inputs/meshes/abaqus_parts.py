"""The parts of an Abaqus input file, and the instances that place them in the assembly."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats
from resesop.inputs.meshes.abaqus_cards import Card
from resesop.inputs.meshes.contents import DamagedMesh, UnusableMesh

_PLACEMENT_WIDTH = 7  # two points on the axis of rotation, and the angle


@dataclass
class Instance:
    """The cards of one body. A file without an assembly is one instance, which has no name."""

    name: str
    cards: list[Card]
    # A row for the translation, and one for the rotation that follows it. Either may be absent.
    placement: Floats = field(default_factory=lambda: np.empty((0, _PLACEMENT_WIDTH)))

    def place(self, points: Floats) -> Floats:
        """Return the positions in the assembly of points that are given in the part."""
        if len(self.placement):
            points = points + self.placement[0, :3]
        if len(self.placement) > 1 and (angle := self.placement[1, 6]):
            start, end = self.placement[1, :6].reshape(2, 3)
            if not (length := np.linalg.norm(end - start)):
                raise DamagedMesh(f"the instance '{self.name}' is rotated about no axis")
            vector = np.radians(angle) * (end - start) / length
            points = start + scipy.spatial.transform.Rotation.from_rotvec(vector).apply(
                points - start
            )
        return points


def split_instances(deck: list[Card]) -> tuple[list[Instance], list[Card]]:
    """Return the instances, each with the cards of its part, and the cards outside of them."""
    keywords = [card.keyword for card in deck]
    if "INSTANCE" not in keywords:
        if keywords.count("PART") > 1:
            raise UnusableMesh(
                "has several parts, but no *INSTANCE that places them. Write the input file of "
                "the whole assembly."
            )
        return [Instance("", deck)], []
    parts: dict[str, list[Card]] = {}
    instances, outside = [], list[Card]()
    cards = outside
    for card in deck:
        if card.keyword == "PART":
            cards = parts[card.option("NAME").upper()] = []
        elif card.keyword == "INSTANCE":
            cards = list(_part_of(card, parts))
            instances.append(Instance(card.option("NAME"), cards, _placement(card)))
        elif card.keyword in ("END PART", "END INSTANCE"):
            cards = outside
        else:
            cards.append(card)
    if len({instance.name.upper() for instance in instances}) < len(instances):
        raise DamagedMesh("two of its instances have the same name")
    return instances, outside


def _part_of(instance: Card, parts: dict[str, list[Card]]) -> list[Card]:
    if "INSTANCE" in instance.options:
        raise UnusableMesh(
            "imports an *INSTANCE from an earlier analysis, which is not supported. Name the "
            "input file that defines its part."
        )
    if (name := instance.option("PART")).upper() not in parts:
        raise DamagedMesh(f"it refers to the part '{name}', which it does not define")
    return parts[name.upper()]


def _placement(instance: Card) -> Floats:
    rows = instance.table(_PLACEMENT_WIDTH)
    if len(rows) and rows[0, 3:].any():  # the line of a zero translation was left blank
        rows = np.pad(rows, ((1, 0), (0, 0)))
    if len(rows) > 2:
        raise DamagedMesh("an *INSTANCE has more lines than a translation and a rotation")
    return rows

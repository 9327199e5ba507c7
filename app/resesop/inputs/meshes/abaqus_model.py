"""The mesh and groups of an Abaqus input file, collected from all its instances."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.inputs.meshes.abaqus_cards import (
    Card,
)
from resesop.inputs.meshes.abaqus_cells import element_block, has_cells, node_table
from resesop.inputs.meshes.abaqus_parts import Instance
from resesop.inputs.meshes.abaqus_sets import ASSEMBLY, OFFSET_STEP, ScopedName, Sets, group_names
from resesop.inputs.meshes.abaqus_surfaces import Elements, UnreadSurface, surface_faces
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    LabelIndex,
    integers,
)


class Model:
    """Collects the nodes, elements, sets and surfaces of all instances."""

    def __init__(self, instances: list[str], assembly: list[Card]) -> None:
        self.instances = instances
        self.offsets = {name.upper(): OFFSET_STEP * k for k, name in enumerate(instances)}
        # The assembly's own nodes and elements are reference points and connectors, and match
        # no key. If it has no elements, its numbers stand for those of its only instance.
        own_numbers = len(instances) > 1 or any(card.keyword == "ELEMENT" for card in assembly)
        self.node_sets = Sets({ASSEMBLY: -OFFSET_STEP} | self.offsets)
        self.element_sets = Sets({ASSEMBLY: -OFFSET_STEP * own_numbers} | self.offsets)
        self.node_surfaces = Sets(self.offsets)
        self.surfaces: dict[ScopedName, list[Block]] = {}
        self.points: list[Floats] = []
        self.node_keys = np.empty(0, np.int64)
        self.elements: list[Elements] = []
        self.warnings: list[str] = []

    def add_mesh(self, instance: Instance) -> None:
        scope, offset = instance.name, self.offsets[instance.name.upper()]
        node_cards = [card for card in instance.cards if card.keyword == "NODE"]
        if not node_cards:
            return
        tables = list(map(node_table, node_cards))
        for card, table in zip(node_cards, tables, strict=True):
            if "NSET" in card.options:
                self.node_sets.add(scope, card.option("NSET"), offset + integers(table[:, 0]))
        table = self._last_definitions(np.vstack(tables))
        nodes, first_row = LabelIndex(integers(table[:, 0]), "node"), len(self.node_keys)
        self.points.append(instance.place(table[:, 1:]))
        self.node_keys = np.append(self.node_keys, offset + integers(table[:, 0]))
        for card in instance.cards:
            keys = np.empty(0, np.int64)  # other sets may name a set of ignored elements
            if has_cells(card):
                block = element_block(card, nodes)
                keys = offset + np.asarray(block.labels)
                block = Block(block.dimension, first_row + block.nodes, keys)
                self.elements.append(Elements(block, card.option("TYPE").upper()))
            if card.keyword == "ELEMENT" and "ELSET" in card.options:
                self.element_sets.add(scope, card.option("ELSET"), keys)

    def _last_definitions(self, table: Floats) -> Floats:
        """Keep the last row of a node that is defined again, as Abaqus does."""
        last = len(table) - 1 - np.unique(table[::-1, 0], return_index=True)[1]
        if len(last) < len(table) and len(last) < len(np.unique(table, axis=0)):
            self.warnings.append(
                "defines some nodes twice, at different places, and the last place is used. If "
                "they are different nodes, give them different numbers."
            )
        return table[np.sort(last)]

    def add_groups(self, scope: str, cards: list[Card]) -> None:
        size = max(len(self.node_keys), sum(len(each.block.nodes) for each in self.elements))
        for card in cards:
            if card.keyword == "NODE" and "NSET" in card.options:  # perhaps of reference points
                self.node_sets.add(scope, card.option("NSET"), self.node_keys[:0])
            elif card.keyword == "ELEMENT" and "ELSET" in card.options:
                self.element_sets.add(scope, card.option("ELSET"), self.node_keys[:0])
            elif card.keyword == "ELSET":
                self.element_sets.read(scope, card, size)
            elif card.keyword == "NSET":
                self.node_sets.read(scope, card, size)
                if "ELSET" in card.options:
                    self._add_nodes_of_elements(scope, card)
            elif card.keyword == "SURFACE":
                self._add_surface(scope, card)

    def _add_nodes_of_elements(self, scope: str, card: Card) -> None:
        keys = self.element_sets.resolve(card.options.get("INSTANCE", scope), card.option("ELSET"))
        for each in self.elements:
            rows = each.block.nodes[each.among(keys)].ravel()
            self.node_sets.add(scope, card.option("NSET"), self.node_keys[rows])

    def _add_surface(self, scope: str, card: Card) -> None:
        name, kind = card.option("NAME"), card.options.get("TYPE", "").upper()
        if kind and "NODE".startswith(kind) and not card.options.keys() & {"COMBINE", "CROP"}:
            members = [self.node_sets.resolve(scope, row[0]) for row in card.rows()]
            self.node_surfaces.add(scope, name, np.concatenate([self.node_keys[:0], *members]))
            return
        try:
            faces = surface_faces(card, scope, self.elements, self.element_sets)
        except UnreadSurface as reason:
            self.warnings.append(
                f"has the *SURFACE '{name}' with {reason}, which is left out. To use it, give it "
                "by faces of the cells, or as an *NSET."
            )
        else:
            self.surfaces.setdefault((scope, name), []).extend(faces)

    def surface(self, scope: str, word: str) -> list[Block]:
        """Return the faces of the surface that a card in this scope names."""
        wanted = f"{scope}.{word}" if scope else word
        return [
            faces
            for (owner, name), surface in self.surfaces.items()
            if (f"{owner}.{name}" if owner else name).upper() == wanted.upper()
            for faces in surface
        ]

    def contents(self) -> Contents:
        node_rows = {
            name: rows
            for name, keys in (self.node_surfaces.members | self.node_sets.members).items()
            if len(rows := np.flatnonzero(np.isin(self.node_keys, keys)))
        }
        # Nodes and surfaces both become boundary groups, so their names must differ.
        boundaries = group_names([*node_rows, *self.surfaces])
        faces = [
            replace(block, groups={boundaries[name]: np.arange(len(block.nodes))})
            for name, surface in self.surfaces.items()
            if name in boundaries
            for block in surface
        ]
        return Contents(
            np.vstack(self.points),
            [*self._cells(), *faces],
            {boundaries[name]: rows for name, rows in node_rows.items() if name in boundaries},
            axisymmetric=any("AX" in each.type for each in self.elements),
            warnings=self.warnings,
        )

    def _cells(self) -> Iterator[Block]:
        """Yield the elements with their sets. Each of several instances is a region too."""
        sets = {name: keys for name, keys in self.element_sets.members.items() if len(keys)}
        names = group_names(sets)
        taken = {name.upper() for name in names.values()}
        dimension = max((each.block.dimension for each in self.elements), default=0)
        for each in self.elements:
            owners, labels = np.divmod(np.asarray(each.block.labels), OFFSET_STEP)
            groups = {names[key]: np.flatnonzero(each.among(sets[key])) for key in names}
            if len(self.instances) > 1 and each.block.dimension == dimension and len(owners):
                instance = self.instances[owners[0]]
                if instance.upper() not in taken:
                    groups[instance] = np.arange(len(labels))
            yield replace(each.block, labels=labels, groups=groups)

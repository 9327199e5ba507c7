"""The surfaces of Abaqus and CalculiX input files, and the ties that join them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import element
from pde_models.geometry.topology import number_entities
from resesop.inputs.meshes.abaqus_cards import Card
from resesop.inputs.meshes.abaqus_sets import Sets
from resesop.inputs.meshes.contents import Block, UnusableMesh, side_of
from resesop.inputs.meshes.node_order import ABAQUS

# Shells and membranes. In CalculiX their faces S1 and S2 are the two sides, and S3 is edge E1.
_SHELL_TYPES = re.compile(r"S|DS|M3D|R3D")
# The vertices of the faces S1, S2, ...
_FACES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_TIE_TOLERANCE = 1e-3  # tied nodes coincide within this share of the distance to the next node


class UnreadSurface(Exception):
    """A surface is defined in a way that is not read. The message names that way."""


@dataclass
class Elements:
    """The elements of one card. The labels of the block are their keys."""

    block: Block
    type: str

    def among(self, keys: Indices) -> NDArray[np.bool_]:
        return np.isin(np.asarray(self.block.labels), keys)


def surface_faces(card: Card, scope: str, elements: list[Elements], sets: Sets) -> list[Block]:
    """Return the faces that rows such as `set, S2` name. `set` alone means its free faces."""
    if not "ELEMENT".startswith(kind := card.options.get("TYPE", "").upper()):
        raise UnreadSurface(f"TYPE={kind}")
    if options := card.options.keys() & {"COMBINE", "CROP"}:
        raise UnreadSurface(min(options))
    sides: dict[str, list[Indices]] = {}
    for word, *rest in card.rows():
        sides.setdefault(rest[0].upper() if rest else "", []).append(sets.resolve(scope, word))
    faces = []
    for side, members in sides.items():
        for each in elements:
            if len(rows := np.flatnonzero(each.among(np.concatenate(members)))):
                if side:
                    faces.append(side_of(each.block, rows, _vertices(each, side), ABAQUS))
                else:
                    faces += _free_faces(each, rows, elements)
    return faces


def _vertices(elements: Elements, side: str) -> str:
    """Return the vertices of a face such as `S2`."""
    first = 3 if _SHELL_TYPES.match(elements.type) else 1
    by_label = {
        f"{letter}{number}": face
        for letter, start in (("E", 1), ("S", first))
        for number, face in enumerate(_FACES.get(elements.block.shape, "").split(), start)
    }
    if side not in by_label:
        raise UnreadSurface(f"the face {side} of {elements.type}")
    return by_label[side]


def _free_faces(chosen: Elements, rows: Indices, elements: list[Elements]) -> Iterator[Block]:
    """Yield the faces of these rows that no other element of the whole mesh has."""
    if _SHELL_TYPES.match(chosen.type) or chosen.block.shape not in _FACES:
        raise UnreadSurface(f"a row that names no face of {chosen.type}")
    own = list(_all_faces(chosen.block, rows))
    everywhere = [
        face
        for each in elements
        if each.block.dimension == chosen.block.dimension
        for face in _all_faces(each.block, np.arange(len(each.block.nodes)))
        if face.shape == own[0].shape
    ]
    numbers = number_entities(np.vstack([_corners(face) for face in own + everywhere]))
    # An own face is listed twice, and a third time if another element has it.
    free = np.bincount(numbers)[numbers[: len(own) * len(rows)]] == 2
    for face, kept in zip(own, free.reshape(len(own), -1), strict=True):
        yield Block(face.dimension, face.nodes[kept])


def _all_faces(block: Block, rows: Indices) -> Iterator[Block]:
    return (side_of(block, rows, face, ABAQUS) for face in _FACES[block.shape].split())


def _corners(faces: Block) -> Indices:
    return faces.nodes[:, : element(faces.shape).vertex_count]


def tied_nodes(points: Floats, ties: list[tuple[list[Block], list[Block]]]) -> Indices:
    """Return a number for each point, which is the same for points that a tie joins."""
    pairs = np.hstack([_matching_nodes(points, *surfaces) for surfaces in ties])
    links = scipy.sparse.coo_array((np.ones(pairs.shape[1]), pairs), shape=(len(points),) * 2)
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(np.int64)


def _matching_nodes(points: Floats, first: list[Block], second: list[Block]) -> Indices:
    """Pair the nodes of the smaller surface, whose faces must all be faces of the other."""
    if len({faces.nodes.shape[1] for faces in first + second}) == 1 and first and second:
        smaller, larger = sorted(
            (np.vstack([faces.nodes for faces in surface]) for surface in (first, second)), key=len
        )
        own, others = np.unique(smaller), np.unique(larger)
        distances, nearest = scipy.spatial.KDTree(points[others]).query(points[own], k=2)
        if (distances[:, 0] <= _TIE_TOLERANCE * distances[:, 1]).all():
            partners = others[nearest[:, 0]]
            moved = partners[np.searchsorted(own, smaller)]
            if set(map(frozenset, moved.tolist())) <= set(map(frozenset, larger.tolist())):
                return np.array([own, partners])
    raise UnusableMesh(
        "joins nodes with *TIE, which is not supported unless both surfaces consist of faces "
        "whose nodes coincide. Mesh the parts so that they match, or merge them into one part."
    )

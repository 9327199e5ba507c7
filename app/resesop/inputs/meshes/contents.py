"""The contents of a mesh file in any format, and helpers that the readers share."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.inputs.meshes.node_order import SHAPES, VTK, Convention, basix_numbers

_MAX_TAGS = 1000  # integer data with more distinct values are cell numbers, not group tags


class UnusableMesh(Exception):
    """A mesh file cannot be used. The message is appended to the file's name."""


class DamagedMesh(UnusableMesh):
    def __init__(self, detail: str) -> None:
        super().__init__(f"is cut short or damaged: {detail}. Export or copy it again.")
        self.detail = detail


@dataclass
class Block:
    """Cells, facets or points of one kind."""

    dimension: int
    nodes: Indices  # rows of the points, in Basix's order
    labels: Indices | None = None  # each cell's number in the file
    groups: dict[str, Indices] = field(default_factory=dict)  # rows of this block
    fields: dict[str, NDArray] = field(default_factory=dict)

    @property
    def shape(self) -> str:
        return SHAPES[self.dimension][self.nodes.shape[1]]


@dataclass
class Contents:
    points: Floats
    blocks: list[Block]
    node_groups: dict[str, Indices] = field(default_factory=dict)
    node_fields: dict[str, NDArray] = field(default_factory=dict)
    names: dict[tuple[int, str], str] = field(default_factory=dict)  # by dimension and number
    axisymmetric: bool = False
    # Whether it describes surfaces or volumes, even if it holds none of their cells.
    has_surfaces: bool = False
    # What the file says and the mesh does not honour. Each is appended to the file's name.
    warnings: list[str] = field(default_factory=list)


def make_block(
    dimension: int, nodes: NDArray, convention: Convention, labels: Indices | None = None
) -> Block:
    """Make a block of cells, converted from a format's node order to Basix's."""
    count = nodes.shape[1]
    if count not in SHAPES[dimension]:
        raise unsupported(f"{dimension}D cells of {count} nodes")
    order = basix_numbers(convention, SHAPES[dimension][count], count).argsort()
    return Block(dimension, integers(nodes).take(order, axis=1), labels)


def side_of(block: Block, rows: Indices, vertices: str, convention: Convention) -> Block:
    """Return one side of these cells, with all its nodes. The digits number its vertices."""
    words = convention[block.shape].split()[: block.nodes.shape[1]]
    columns = basix_numbers(convention, block.shape, len(words))
    column_of = dict(zip(map(frozenset, words), columns, strict=True))
    side_words = VTK[SHAPES[block.dimension - 1][len(vertices)]].split()
    wanted = [frozenset(vertices[int(digit)] for digit in word) for word in side_words]
    chosen = [column_of[word] for word in wanted if word in column_of]
    return make_block(block.dimension - 1, block.nodes[rows][:, chosen], VTK)


def unsupported(cells: str) -> UnusableMesh:
    return UnusableMesh(
        f"has {cells}. Mesh it again with triangles, quadrilaterals, tetrahedra or hexahedra of "
        "first or second order, and without prisms or pyramids."
    )


def periodic_sides(section: str) -> str:
    """Return the warning for a section that pairs sides. It may only serve to mesh them alike."""
    return (
        f"pairs sides in {section}, but periodic conditions are not supported: those sides are "
        "no-flux unless the case gives them a condition. If they were only to be meshed alike, "
        "nothing is wrong, and that part of the file can be removed."
    )


def rows_by_tag(tags: NDArray) -> dict[str, Indices]:
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(str, map(int, values)), np.split(order, starts)[1:], strict=True))


def group_by_integer_fields(blocks: list[Block], skipped: Collection[str] = ()) -> None:
    """Group cells by their integer fields: as `3`, or as `material:3` if there are several.

    Gmsh's physical groups are always plain numbers too, so that their names apply.
    """
    for dimension in SHAPES:
        tagged = [
            (block, name, values.ravel())
            for block in blocks
            for name, values in block.fields.items()
            if block.dimension == dimension
            and values.dtype.kind in "iu"
            and values.size == len(block.nodes)
            and not name.startswith(("vtk", "gmsh:geometrical"))
            and name not in skipped
            and len(np.unique(values)) <= _MAX_TAGS
        ]
        several = len({name for _, name, _ in tagged}) > 1
        for block, name, values in tagged:
            prefix = f"{name}:" if several else ""
            groups = rows_by_tag(values)
            block.groups |= {prefix + tag: rows for tag, rows in groups.items()}
            if name == "gmsh:physical":
                block.groups |= groups


class LabelIndex:
    """Finds the rows of nodes or cells from the numbers that a file gives them, in any order."""

    def __init__(self, labels: Indices, kind: str) -> None:
        self._order, self._kind = np.argsort(labels, kind="stable"), kind
        self._sorted = labels[self._order]
        if not len(labels):
            raise DamagedMesh(f"it has no {kind}s")
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise DamagedMesh(f"it defines {kind} {repeated[0]} twice")

    def rows(self, labels: Indices) -> Indices:
        positions = np.searchsorted(self._sorted, labels).clip(max=len(self._sorted) - 1)
        unknown = labels[self._sorted[positions] != labels]
        if len(unknown):
            raise DamagedMesh(f"it refers to {self._kind} {unknown[0]}, which it does not define")
        return self._order[positions]


def parse_numbers(text: str | bytes, where: str) -> Floats:
    """Parse numbers separated by white space. Integers are exact up to 2⁵³."""
    if not text.strip():
        return np.empty(0)
    try:
        return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        raise DamagedMesh(f"{where} holds something that is not a number") from None


def whole_numbers(values: NDArray) -> Indices:
    """Return real numbers as tags. DOLFIN's mark for no tag, the largest unsigned one, is -1."""
    return integers(np.where(np.abs(values) < 2.0**63, values, -1))


def integers(values: NDArray) -> Indices:
    with np.errstate(invalid="ignore"):
        converted = values.astype(np.int64)
    if values.dtype.kind == "f" and (converted != values).any():
        raise DamagedMesh(f"{values[converted != values][0]} stands where an integer belongs")
    return converted

"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

meshio cannot read a 4.1 file saved with `SaveAll`, keeps only one unnamed group of a cell and one
group of a name, and trusts the counts in headers.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    DamagedMesh,
    LabelIndex,
    UnusableMesh,
    integers,
    make_block,
    periodic_sides,
    rows_by_tag,
    unsupported,
)
from resesop.inputs.meshes.gmsh_sections import INT, REAL, SIZE, SectionReader, split_sections
from resesop.inputs.meshes.node_order import GMSH
from resesop.inputs.text import read_bytes, read_text

# The dimension and count of nodes of each element type.
_TYPES = {
    15: (0, 1),
    **{1: (1, 2), 8: (1, 3)},
    **{2: (2, 3), 9: (2, 6), 3: (2, 4), 16: (2, 8), 10: (2, 9)},
    **{4: (3, 4), 11: (3, 10), 5: (3, 8), 17: (3, 20), 12: (3, 27)},
}
_VERSIONS = (2.0, 2.1, 2.2, 4.0, 4.1)
_RARE_FORMAT = "is in an old or rare Gmsh format. Export it as version 4.1, in ASCII."
_MESH_SECTIONS = ("PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements")
_PRISM_AND_PYRAMID_TYPES = (6, 7, 13, 14, 18, 19)
_HEADER_BYTES = 4096  # searched for the flag that marks a binary file
_WINDOW_GROWTH = 8  # factor by which the search for the end of a run of equal headers widens

type _Groups = dict[tuple[int, int], list[int]]  # by an entity's dimension and number


def read_gmsh(path: Path) -> Contents:
    data = read_bytes(path)
    binary = bool(re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:_HEADER_BYTES]))
    if not binary:
        data = read_text(path).encode()
    if data.lstrip().startswith(b"$NOD"):
        raise UnusableMesh(_RARE_FORMAT)
    if b"$MeshFormat" not in data:
        raise UnusableMesh("is not a Gmsh mesh. Export it in Gmsh's format 4.1 or 2.2.")
    listed = list(split_sections(data))
    sections = dict(listed)
    version_text, _, size, *_ = sections["MeshFormat"].split()
    if (version := float(version_text)) not in _VERSIONS or (
        binary and (size != b"8" or b"\1\0\0\0" not in sections["MeshFormat"])
    ):
        raise UnusableMesh(_RARE_FORMAT)
    if "PartitionedEntities" in sections:
        raise UnusableMesh("is partitioned. Save it whole; the ranks divide it among themselves.")
    for name, body in listed:
        # Views that are appended to a file may each repeat its mesh.
        if name in _MESH_SECTIONS and body != sections[name]:
            raise UnusableMesh(f"has several ${name} sections. Open it in Gmsh and save it again.")

    def numbers(name: str) -> SectionReader:
        if name not in sections:
            raise DamagedMesh(f"it has no ${name} section")
        return SectionReader(name, sections[name], binary)

    if version >= 4:
        labels, points = _nodes_4(numbers("Nodes"), version)
        groups = _entities_4(numbers("Entities"), version) if "Entities" in sections else {}
        blocks = list(_elements_4(numbers("Elements"), groups, version))
    else:
        if "ParametricNodes" in sections:
            labels, points = _parametric_nodes_22(numbers("ParametricNodes"))
        else:
            labels, points = _nodes_22(numbers("Nodes"))
        groups, blocks = {}, list(_elements_22(numbers("Elements")))
    nodes = LabelIndex(labels, "node")
    for block in blocks:
        block.nodes = nodes.rows(block.nodes)
    contents = Contents(points, blocks, names=_names(sections.get("PhysicalNames", b"")))
    contents.has_surfaces = any(dimension > 1 for dimension, _ in (*groups, *contents.names))
    if sections.get("Periodic", b"").strip(b"0\0 \r\n"):  # more than a count of zero
        contents.warnings.append(periodic_sides("$Periodic"))
    for name, body in listed:
        if name in ("NodeData", "ElementData"):
            _add_field(contents, nodes, name, body, binary)
    return contents


def _names(body: bytes) -> dict[tuple[int, str], str]:
    text = body.decode(errors="replace").expandtabs(1)
    rows = re.findall(r'^ *(\d) +(\d+) +"?(.+?)"?\s*$', text, re.M)
    return {(int(dimension), number): name for dimension, number, name in rows}


def _element_type(code: int) -> tuple[int, int]:
    if code not in _TYPES:
        kind = "prisms or pyramids" if code in _PRISM_AND_PYRAMID_TYPES else "cells of a high order"
        raise unsupported(f"{kind} (Gmsh's type {code})")
    return _TYPES[code]


def _entities_4(numbers: SectionReader, version: float) -> _Groups:
    groups = {}
    for dimension, count in enumerate(numbers.take_integers(SIZE, 4)):
        for _ in range(count):
            [entity] = numbers.take_integers(INT, 1)
            numbers.take(REAL, 6 if dimension or version == 4 else 3)  # its bounding box
            groups[dimension, entity] = numbers.take_integers(INT, *numbers.take_integers(SIZE, 1))
            if dimension:
                numbers.take(INT, *numbers.take_integers(SIZE, 1))  # the entities that bound it
    return groups


def _nodes_4(numbers: SectionReader, version: float) -> tuple[Indices, Floats]:
    blocks, total, *_ = numbers.take_integers(SIZE, 2 if version == 4 else 4)
    labels, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        dimension, _, parametric, count = _block_header(numbers, version)
        width = 3 + dimension * parametric
        if version == 4:
            own, rows = numbers.labelled_rows(count, width)
        else:
            own = integers(numbers.take(SIZE, count))
            rows = numbers.take(REAL, count * width).reshape(count, width)
        labels.append(own)
        points.append(rows[:, :3])
    if (found := sum(map(len, labels))) != total:
        raise DamagedMesh(f"$Nodes announces {total:,} nodes and holds {found:,}")
    return np.concatenate(labels), np.vstack(points)


def _block_header(numbers: SectionReader, version: float) -> tuple[int, int, int, int]:
    """Return the dimension and number of a block's entity, its kind and its count of rows."""
    first, second, kind = numbers.take_integers(INT, 3)
    [count] = numbers.take_integers(SIZE, 1)
    return (second, first, kind, count) if version == 4 else (first, second, kind, count)


def _elements_4(numbers: SectionReader, groups: _Groups, version: float) -> Iterator[Block]:
    for _ in range(numbers.take_integers(SIZE, 2 if version == 4 else 4)[0]):
        _, entity, code, count = _block_header(numbers, version)
        dimension, width = _element_type(code)
        rows = numbers.take(INT if version == 4 else SIZE, count * (1 + width))
        rows = rows.reshape(count, 1 + width)
        block = make_block(dimension, rows[:, 1:], GMSH, integers(rows[:, 0]))
        # A negative number stands for the group, with the entity's orientation reversed.
        group_numbers = groups.get((dimension, entity), [])
        block.groups = {str(abs(number)): np.arange(count) for number in group_numbers}
        yield block
    numbers.require_end()


def _nodes_22(numbers: SectionReader) -> tuple[Indices, Floats]:
    nodes = numbers.labelled_rows(numbers.text_count(), 3)
    numbers.require_end()
    return nodes


def _parametric_nodes_22(numbers: SectionReader) -> tuple[Indices, Floats]:
    """Read rows of `label x y z dimension entity`, with parameters on curves and surfaces."""
    labels, points = [], []
    for _ in range(numbers.text_count()):
        labels += numbers.take_integers(INT, 1)
        points.append(numbers.take(REAL, 3))
        dimension, _ = numbers.take_integers(INT, 2)
        numbers.take(REAL, dimension if dimension < 3 else 0)
    numbers.require_end()
    return np.array(labels, dtype=np.int64), np.reshape(points, (-1, 3))


def _elements_22(numbers: SectionReader) -> Iterator[Block]:
    """Read rows of `label type tag-count tags nodes`.

    In binary, `type row-count tag-count` precedes rows of `label tags nodes`.
    """
    total, values = numbers.text_count(), numbers.remaining_integers()
    header = [0, 1, 2] if numbers.binary else [1, 2]
    runs: dict[tuple[int, int], list[Indices]] = defaultdict(list)
    while len(values) >= 3:
        first, second, tags = values[:3].tolist()
        code, count = (first, second) if numbers.binary else (second, 1)
        width = 1 + tags + _element_type(code)[1]
        length = len(header) + count * width
        if tags < 0 or count < 0 or length > len(values):
            raise DamagedMesh("$Elements ends within an element")
        records = _leading_run(values[: len(values) // length * length].reshape(-1, length), header)
        runs[code, tags].append(np.delete(records, header, axis=1).reshape(-1, width))
        values = values[records.size :]
    found = sum(len(rows) for run in runs.values() for rows in run)
    if found != total:
        raise DamagedMesh(f"$Elements announces {total:,} elements and holds {found:,}")
    for (code, tags), run in runs.items():
        rows = np.vstack(run)
        block = make_block(_TYPES[code][0], rows[:, 1 + tags :], GMSH, rows[:, 0])
        block.groups = rows_by_tag(np.abs(rows[:, 1])) if tags else {}
        block.groups.pop("0", None)
        yield block


def _leading_run(records: Indices, header: list[int]) -> Indices:
    """Return the leading records with equal headers, in time proportional to their number."""
    count = 1
    while count < len(records):
        window = records[count : _WINDOW_GROWTH * count, header]
        differs = (window != records[0, header]).any(axis=1)
        if differs.any():
            return records[: count + differs.argmax()]
        count *= _WINDOW_GROWTH
    return records


def _add_field(
    contents: Contents, nodes: LabelIndex, section: str, body: bytes, binary: bool
) -> None:
    """Add a view's values. Of several time steps the last one is kept."""
    headers = []
    for _ in ("strings", "reals", "integers"):
        count, body = body.split(b"\n", 1)
        *lines, body = body.split(b"\n", int(count))
        headers.append(lines)
    name = headers[0][0].decode(errors="replace").strip().strip('"')
    width, length = map(int, headers[2][1:3])
    labels, values = SectionReader(section, body, binary).labelled_rows(length, width)
    if section == "NodeData":
        contents.node_fields[name] = np.full((len(contents.points), width), np.nan)
        contents.node_fields[name][nodes.rows(labels)] = values
        return
    cells = LabelIndex(labels, "element")
    for block in contents.blocks:
        assert block.labels is not None
        known = np.isin(block.labels, labels)
        block.fields[name] = np.full((len(known), width), np.nan)
        block.fields[name][known] = values[cells.rows(block.labels[known])]

"""The files of TetGen and Triangle, through meshio.

meshio reads only .node and .ele, with three coordinates, four nodes and no comment among the rows.
Each list of cells or facets is padded to that form.
"""

import re
from pathlib import Path

import numpy as np

from resesop.inputs.meshes.contents import (
    Contents,
    DamagedMesh,
    UnusableMesh,
    group_by_integer_fields,
    make_block,
)
from resesop.inputs.meshes.included import tetgen_file
from resesop.inputs.meshes.node_order import VTK
from resesop.inputs.meshes.through_meshio import read_with_meshio, scratch_file
from resesop.inputs.text import read_text

type _Rows = list[list[str]]


def read_tetgen(path: Path) -> Contents:
    node_file, cell_file = tetgen_file(path, ".node"), tetgen_file(path, ".ele")
    for file in (node_file, cell_file):
        if not file.is_file():
            raise UnusableMesh(f"needs {file.name}, which is missing. Put the two together.")
    (dimension, attributes, markers), nodes = _table(node_file, _rows(node_file), [3, 0, 0])
    (width, _), cells = _table(cell_file, _rows(cell_file), [dimension + 1, 0])
    if dimension not in (2, 3):
        raise DamagedMesh(f"{node_file.name} announces {dimension} coordinates")
    if width != dimension + 1:
        raise UnusableMesh(
            f"has cells of {width} nodes in {dimension}D, which are not supported in this format. "
            "Mesh it again without the switch -o2."
        )
    if any(len(row) < 1 + dimension + attributes + markers for row in nodes):
        raise DamagedMesh(f"a line of {node_file.name} is too short")
    nodes = [
        [*row[: 1 + dimension], *["0"] * (3 - dimension), row[-1] if markers else "0"]
        for row in nodes
    ]
    with scratch_file("copy.node") as copy:
        copy.write_text(_text([len(nodes), 3, 0, 1], nodes))
        contents = _read_cells(copy, cells, dimension)
        if facets := _facets(path, dimension):
            [block] = _read_cells(copy, facets, dimension - 1).blocks
            block.groups.pop("0", None)
            contents.blocks.append(block)
    if any(not float(word).is_integer() for row in cells for word in row[1 + width :]):
        contents.warnings.append("has attributes of cells that are not whole, and make no regions.")
    return contents


def _rows(file: Path) -> _Rows:
    lines = re.sub(r"#.*", "", read_text(file)).replace(",", " ").splitlines()
    return [words for words in map(str.split, lines) if words]


def _table(file: Path, rows: _Rows, defaults: list[int]) -> tuple[list[int], _Rows]:
    """Return the header's numbers after the count, or their defaults, and the counted rows."""
    count, *given = map(int, rows[0] if rows else ["1"])
    if len(rows) != 1 + count and not (file.suffix == ".poly" and len(rows) > count):
        raise DamagedMesh(f"{file.name} is not as long as it announces")
    return (given + defaults[len(given) :])[: len(defaults)], rows[1 : 1 + count]


def _facets(path: Path, dimension: int) -> _Rows:
    """Return the marked facets of the first file beside the mesh that lists some."""
    for suffix in (".face",) if dimension == 3 else (".edge", ".poly"):
        if not (file := tetgen_file(path, suffix)).is_file():
            continue
        rows = _rows(file)
        if suffix == ".poly":  # Triangle's input lists its own nodes, and its output none
            if not rows or int(rows[0][0]):
                continue
            rows = rows[1:]
        [marked], rows = _table(file, rows, [0])
        if marked:
            return [row[: 2 + dimension] for row in rows]
    return []


def _read_cells(node_copy: Path, rows: _Rows, dimension: int) -> Contents:
    """Read rows of a number, the vertices and the attributes."""
    end = 2 + dimension
    if not rows or len(rows[0]) < end or any(len(row) != len(rows[0]) for row in rows):
        raise DamagedMesh("its lines of cells or facets differ in length, or there are none")
    attributes = np.array([row[end:] for row in rows], dtype=np.float64)
    tags = attributes[:, (attributes == attributes.round()).all(axis=0)].astype(np.int64)
    padded = [
        [*row[:end], *row[1:2] * (3 - dimension), *map(str, own)]
        for row, own in zip(rows, tags.tolist(), strict=True)
    ]
    node_copy.with_suffix(".ele").write_text(_text([len(rows), 4, tags.shape[1]], padded))
    contents = read_with_meshio("tetgen", node_copy)
    [read] = contents.blocks
    labels = np.array([row[0] for row in rows], dtype=np.int64)
    block = make_block(dimension, read.nodes[:, : dimension + 1], VTK, labels)
    block.fields = read.fields
    contents.blocks = [block]
    group_by_integer_fields(contents.blocks)
    return contents


def _text(header: list[int], rows: _Rows) -> str:
    return "\n".join(map(" ".join, [list(map(str, header)), *rows])) + "\n"

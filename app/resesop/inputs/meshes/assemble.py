"""Build one checked mesh from the contents of a file."""

import logging
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from pde_models.geometry.memory import require_memory
from pde_models.geometry.mesh_data import CellType, Floats, Indices, MeshData
from pde_models.geometry.reference import element
from pde_models.geometry.topology import number_entities
from resesop.inputs.meshes.checks import (
    check_cells,
    drop_constant_axes,
    refuse_overlapping_lines,
    require_cells,
    warn_of_coincident_nodes,
)
from resesop.inputs.meshes.contents import Block, Contents, DamagedMesh, UnusableMesh
from resesop.inputs.meshes.convert import complete_serendipity, split_quadrilaterals
from resesop.inputs.meshes.groups import (
    first_rows,
    group_rows,
    names_by_number,
    with_facets_and_points,
)

log = logging.getLogger(__name__)

# More unused nodes give a warning. A few are normal: centres of arcs, reference points.
_MAX_UNUSED_NODES = 10


@dataclass(frozen=True)
class Assembled:
    """A mesh, with the index maps that transfer the file's fields to it."""

    mesh: MeshData
    blocks: list[Block]  # the cells as the file has them
    cell_rows: Indices  # for each of those, after splitting, its row in all these blocks
    cell_numbers: Indices  # and its number in the mesh
    node_rows: Indices  # each node's row in the file; completed cells add nodes beyond its end


def assemble(contents: Contents, path: Path | str) -> Assembled:
    points = np.asarray(contents.points, dtype=np.float64)
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    require_cells(contents, dimension)
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise DamagedMesh(f"a cell refers to a node beyond its {len(points):,}")
    domain = [block for block in blocks if block.dimension == dimension]
    points, cells, cell_rows, shape = _cells_of_one_kind(points, domain, path)
    require_memory(len(cells), shape, f"the mesh in {path}")

    # Gmsh 2.2 repeats a cell for each of its groups, and XDMF for each set of tags.
    distinct_numbers = number_entities(cells[:, : element(shape).vertex_count])
    first = np.unique(distinct_numbers, return_index=True)[1]
    kept = np.sort(first)
    cell_numbers = np.searchsorted(kept, first)[distinct_numbers]

    node_rows = np.flatnonzero(np.bincount(cells[kept].ravel()))
    node_numbers = np.full(len(points), -1)
    node_numbers[node_rows] = np.arange(len(node_rows))
    degree = 1 if cells.shape[1] == element(shape).vertex_count else 2
    mesh = MeshData(
        drop_constant_axes(points[node_rows], dimension), node_numbers[cells[kept]], shape, degree
    )
    check_cells(mesh, _cell_labels(domain)[cell_rows[kept]])
    if dimension == 1:
        refuse_overlapping_lines(mesh)
    warn_of_coincident_nodes(mesh, path)
    if (unused := len(points) - len(node_rows)) > _MAX_UNUSED_NODES:
        log.warning(
            "%s: %d of its %d nodes are in no cell. Check that it has all its cells.",
            *(path, unused, len(points)),
        )

    regions = {
        name: np.unique(cell_numbers[np.isin(cell_rows, rows)])
        for name, rows in group_rows(domain, contents).items()
    }
    mesh = replace(
        mesh,
        axisymmetric=contents.axisymmetric,
        regions=regions,
        region_numbers=names_by_number(contents, dimension, regions),
    )
    mesh = with_facets_and_points(mesh, contents, node_numbers, path)
    return Assembled(mesh, domain, cell_rows, cell_numbers, node_rows)


def _cells_of_one_kind(
    points: Floats, blocks: list[Block], path: Path | str
) -> tuple[Floats, Indices, Indices, CellType]:
    """Return the points, the cells, each cell's row in the blocks, and their shape."""
    shapes = {block.shape for block in blocks}
    if len(shapes) > 1 and blocks[0].dimension == 3:
        raise UnusableMesh("mixes tetrahedra and hexahedra. Mesh it again with only one of them.")
    if len({block.nodes.shape[1] == element(block.shape).vertex_count for block in blocks}) > 1:
        raise UnusableMesh("mixes cells of first and second order. Mesh it again with one order.")
    kinds = defaultdict(list)
    for block, start in zip(blocks, first_rows(blocks), strict=True):
        kinds[block.shape, block.nodes.shape[1]].append(
            (block.nodes, start + np.arange(len(block.nodes)))
        )
    if len(kinds) > len(shapes):
        raise UnusableMesh("mixes cells with and without central nodes. Mesh it with one kind.")
    all_cells, all_rows = [], []
    for (shape, width), members in kinds.items():
        cells, rows = (np.concatenate(column) for column in zip(*members, strict=True))
        if element(shape).vertex_count < width < len(element(shape, 2).nodes):
            points, cells = complete_serendipity(points, cells, shape)
        if shape == "quadrilateral" and len(shapes) > 1:
            log.info(
                "%s mixes cells: its %d quadrilaterals are split into triangles.", path, len(rows)
            )
            cells, rows = split_quadrilaterals(points, cells), rows.repeat(2)
        all_cells.append(cells)
        all_rows.append(rows)
    shape = shapes.pop() if len(shapes) == 1 else "triangle"
    return points, np.vstack(all_cells), np.concatenate(all_rows), cast(CellType, shape)


def _cell_labels(blocks: list[Block]) -> Indices:
    """Return each cell's label in the file, or else its position, counted from 1."""
    return np.concatenate(
        [
            start + 1 + np.arange(len(block.nodes)) if block.labels is None else block.labels
            for block, start in zip(blocks, first_rows(blocks), strict=True)
        ]
    )

"""Turn the tags and sets of a file into the groups of its mesh."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.groups import WHOLE_BOUNDARY
from pde_models.geometry.mesh_data import Indices, MeshData
from pde_models.geometry.reference import element
from pde_models.geometry.topology import (
    boundary_vertices,
    exterior_facets,
    facet_nodes,
    match_facets,
)
from resesop.inputs.meshes.contents import Block, Contents

log = logging.getLogger(__name__)


def with_facets_and_points(
    mesh: MeshData, contents: Contents, node_numbers: Indices, path: Path | str
) -> MeshData:
    """Return the mesh with the file's boundary groups and point groups.

    `node_numbers` has the mesh's number for each node of the file, or -1 if it is in no cell.
    """
    points = _tagged_points(contents, node_numbers)
    node_sets = {
        name: node_numbers[rows] for name, rows in contents.node_groups.items() if len(rows)
    }
    node_groups = {}
    if mesh.dimension == 1:
        points, ends = node_sets | points, boundary_vertices(mesh)
        at_ends = [name for name, nodes in points.items() if np.isin(nodes, ends).all()]
        facet_groups = {name: np.unique(points.pop(name))[:, None] for name in at_ends}
    else:
        facet_groups = _facet_groups(mesh, contents, node_numbers, path)
        sides = facet_nodes(mesh, *exterior_facets(mesh)) if node_sets else mesh.cells[:0]
        for name in [name for name in node_sets if name not in facet_groups]:
            nodes = np.setdiff1d(node_sets[name], [-1])
            # As a point group, a set called `boundary` would be hidden by the whole boundary.
            if name == WHOLE_BOUNDARY or np.isin(sides, nodes).all(axis=1).any():
                node_groups[name] = nodes
            else:
                points.setdefault(name, node_sets[name])
    return replace(
        mesh,
        facet_groups=facet_groups,
        node_groups=node_groups,
        point_groups={
            name: np.unique(nodes) if nodes.min() >= 0 else nodes[:0]
            for name, nodes in points.items()
        },
        boundary_numbers=names_by_number(contents, mesh.dimension - 1, facet_groups),
        point_numbers=names_by_number(contents, 0, points),
    )


def first_rows(blocks: list[Block]) -> NDArray:
    return np.cumsum([0, *(len(block.nodes) for block in blocks)])[:-1]


def group_rows(blocks: list[Block], contents: Contents) -> dict[str, Indices]:
    """Return each group's rows in the concatenated blocks."""
    listed = [
        (key, start + rows)
        for block, start in zip(blocks, first_rows(blocks), strict=True)
        for key, rows in block.groups.items()
        if len(rows)
    ]
    parts = defaultdict(list)
    for key, rows in sorted(listed, key=lambda item: int(item[0]) if item[0].isdecimal() else -1):
        parts[contents.names.get((blocks[0].dimension, key), key)].append(rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}


def names_by_number(contents: Contents, dimension: int, groups: Iterable[str]) -> dict[str, str]:
    """Map the numbers of these groups to their names."""
    names = contents.names.items()
    return {number: name for (dim, number), name in names if dim == dimension and name in groups}


def tagged_blocks(contents: Contents, dimension: int) -> list[Block]:
    return [block for block in contents.blocks if block.dimension == dimension and block.groups]


def _tagged_points(contents: Contents, node_numbers: Indices) -> dict[str, Indices]:
    if not (blocks := tagged_blocks(contents, 0)):
        return {}
    nodes = node_numbers[np.concatenate([block.nodes[:, 0] for block in blocks])]
    return {name: nodes[rows] for name, rows in group_rows(blocks, contents).items()}


def _facet_groups(
    mesh: MeshData, contents: Contents, node_numbers: Indices, path: Path | str
) -> dict[str, Indices]:
    if not (blocks := tagged_blocks(contents, mesh.dimension - 1)):
        return {}
    sides = element(mesh.cell_type).facets
    facets = np.vstack(
        [
            node_numbers[block.nodes[:, : sides.shape[1]]]
            if element(block.shape).vertex_count == sides.shape[1]
            else np.full((len(block.nodes), sides.shape[1]), -1)
            for block in blocks
        ]
    )
    # Each facet becomes cell × sides + local number, or -1 if no cell has it.
    keys = np.full(len(facets), -1)
    attached = (facets >= 0).all(axis=1)
    cells, local, counts = match_facets(mesh, facets[attached])
    keys[attached] = np.where(counts, cells * len(sides) + local, -1)
    groups = {}
    for name, rows in group_rows(blocks, contents).items():
        if unmatched := np.count_nonzero(keys[rows] < 0):
            log.warning(
                "%s: %d of the %d facets in the group '%s' are no side of a cell, and are left "
                "out. If they matter, embed them in the domain and mesh it again.",
                *(path, unmatched, len(rows), name),
            )
        if unmatched < len(rows):
            cells, local = np.divmod(np.setdiff1d(keys[rows], [-1]), len(sides))
            groups[name] = mesh.cells[cells[:, None], sides[local]]
    return groups

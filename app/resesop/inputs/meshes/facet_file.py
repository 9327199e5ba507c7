"""Boundary groups from a second file, as FEniCS and meshio write them beside a mesh."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pde_models.geometry.locate import nearest_nodes
from pde_models.geometry.mesh_data import Indices, MeshData
from pde_models.geometry.reference import element, element_of
from pde_models.geometry.topology import exterior_facets, match_facets
from resesop.errors import describe_point
from resesop.inputs.meshes.checks import constant_axes
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    UnusableMesh,
    group_by_integer_fields,
    whole_numbers,
)
from resesop.inputs.meshes.groups import tagged_blocks, with_facets_and_points

_GROUPS = ("facet_groups", "node_groups", "point_groups")
_NUMBERS = ("boundary_numbers", "point_numbers")


def with_tags_of(mesh: MeshData, contents: Contents, path: Path) -> MeshData:
    """Return the mesh with the groups of the file's facets and points, matched by coordinates."""
    sides = [block for block in contents.blocks if block.dimension == mesh.dimension - 1]
    if not any(block.groups for block in sides):
        _group_by_whole_numbers(sides)
    if not (sides := tagged_blocks(contents, mesh.dimension - 1)):
        kind = ("points", "lines", "triangles or quadrilaterals")[mesh.dimension - 1]
        raise UnusableMesh(
            f"has no {kind} with integer tags, which the facets of a {mesh.dimension}D mesh need. "
            "In mesh.facets, name the file with the tags of the boundary."
        )
    node_numbers = _node_numbers(mesh, contents)
    for block in sides:
        _require_facets(mesh, block, contents, node_numbers)
    tags = with_facets_and_points(mesh, contents, node_numbers, path)
    tags = replace(tags, facet_groups=_without_default_inside(tags))
    for name, members in (item for kind in _GROUPS for item in getattr(tags, kind).items()):
        known = [getattr(mesh, kind)[name] for kind in _GROUPS if name in getattr(mesh, kind)]
        if any(not np.array_equal(np.unique(each), np.unique(members)) for each in known):
            raise UnusableMesh(
                f"has a group '{name}', and the mesh has another of that name. Rename one of "
                "them, or leave mesh.facets out."
            )
    return replace(
        mesh, **{kind: getattr(mesh, kind) | getattr(tags, kind) for kind in _GROUPS + _NUMBERS}
    )


def _group_by_whole_numbers(blocks: list[Block]) -> None:
    """Take real data as tags if they are whole: legacy FEniCS declares no type for inline ones."""
    for block in blocks:
        for name, values in block.fields.items():
            if values.dtype.kind == "f" and (values == np.round(values)).all():
                block.fields[name] = whole_numbers(values)
    group_by_integer_fields(blocks)


def _node_numbers(mesh: MeshData, contents: Contents) -> Indices:
    """Return the mesh's node at each node of the file, or -1."""
    points = np.asarray(contents.points, dtype=np.float64)
    if points.shape[1] < mesh.dimension or not constant_axes(points)[mesh.dimension :].all():
        raise UnusableMesh(f"does not fit the mesh, which is {mesh.dimension}D. Write both anew.")
    points = points[:, : mesh.dimension]
    if np.array_equal(points, mesh.points):  # this also tells apart the two sides of a crack
        return np.arange(len(points))
    nodes, certain = nearest_nodes(mesh, points)
    return np.where(certain, nodes, -1)


def _require_facets(mesh: MeshData, block: Block, contents: Contents, numbers: Indices) -> None:
    rows = np.unique(np.concatenate(list(block.groups.values())))
    corners = block.nodes[rows, : element(block.shape).vertex_count]
    facets = numbers[corners]
    fits = (facets >= 0).all(axis=1) & (facets.shape[1] == element_of(mesh).facets.shape[1])
    if fits.any():
        fits[fits] = match_facets(mesh, facets[fits])[2] > 0
    if not fits.all():
        place = describe_point(
            contents.points[corners[fits.argmin()]].mean(axis=0)[: mesh.dimension]
        )
        raise UnusableMesh(
            f"does not fit the mesh: {np.count_nonzero(~fits):,} of its {len(fits):,} tagged "
            f"facets are no side of a cell, the first near {place}. Write both files from the "
            "same mesh, in the same units."
        )


def _without_default_inside(mesh: MeshData) -> dict[str, Indices]:
    """Return the facet groups, with a tag that most inner facets have kept to the boundary.

    A MeshFunction lists all facets, and gives its default value to those that nobody marked.
    """
    sides = len(mesh.cells) * len(element_of(mesh).facets)
    inner_count = (sides - len(exterior_facets(mesh)[0])) // 2
    groups = {}
    for name, facets in mesh.facet_groups.items():
        inner = match_facets(mesh, facets)[2] > 1
        kept = facets[~inner] if 2 * inner.sum() > inner_count else facets
        if len(kept):
            groups[name] = kept
    return groups

"""The contents of a `meshio.Mesh`, with the groups that meshio's readers keep in various places."""

import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pde_models.geometry.mesh_data import Indices
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    DamagedMesh,
    group_by_integer_fields,
    integers,
    make_block,
    periodic_sides,
    rows_by_tag,
    unsupported,
)
from resesop.inputs.meshes.node_order import SHAPES, VTK, Convention

if TYPE_CHECKING:
    import meshio

_CELL_TYPE = re.compile(r"(?:vtk_lagrange_)?(vertex|line|curve|triangle|quad|tetra|hexahedron)")
_SHAPES = {
    **{"vertex": "point", "line": "interval", "curve": "interval", "triangle": "triangle"},
    **{"quad": "quadrilateral", "tetra": "tetrahedron", "hexahedron": "hexahedron"},
}
# Point data that mark groups of nodes. Zero marks none.
_NODE_TAGS = ("medit:ref", "tetgen:ref")


def contents_of(mesh: "meshio.Mesh", convention: Convention = VTK) -> Contents:
    """Convert the mesh, without changing it."""
    points = np.asarray(mesh.points, dtype=np.float64)
    contents = Contents(
        points.reshape(len(points), -1),
        [_block(cells, convention) for cells in mesh.cells],
        node_fields={name: np.asarray(values) for name, values in mesh.point_data.items()},
        names=_names(mesh.field_data),
    )
    for name, parts in mesh.cell_data.items():
        if [len(part) for part in parts] != [len(block.nodes) for block in contents.blocks]:
            raise DamagedMesh(f"its cell data '{name}' do not have one value for each cell")
        for block, part in zip(contents.blocks, parts, strict=True):
            block.fields[name] = np.asarray(part)
    _group_cells(contents.blocks, mesh)
    contents.node_groups = _node_groups(mesh)
    if mesh.gmsh_periodic:
        contents.warnings.append(periodic_sides("gmsh_periodic"))
    return contents


def _block(cells: "meshio.CellBlock", convention: Convention) -> Block:
    if not (kind := _CELL_TYPE.match(cells.type.lower())):
        raise unsupported(f"cells of the type {cells.type}")
    nodes, shape = np.asarray(cells.data), _SHAPES[kind[1]]
    if not nodes.size:
        return Block(0, np.empty((0, 1), np.int64))
    nodes = nodes.reshape(len(nodes), -1)
    # The count of nodes alone does not tell the shape: a cubic tetrahedron has 20.
    if SHAPES[cells.dim].get(nodes.shape[1]) != shape:
        raise unsupported(f"{shape} cells of {nodes.shape[1]} nodes")
    return make_block(cells.dim, nodes, convention)


def _names(field_data: dict[str, ArrayLike]) -> dict[tuple[int, str], str]:
    """Return the names that field data of the form `name: [number, dimension]` give to groups."""
    pairs = {name: np.ravel(value) for name, value in field_data.items()}
    return {
        (int(pair[1]), str(pair[0])): name
        for name, pair in pairs.items()
        if pair.dtype.kind in "iu" and len(pair) == 2
    }


def _group_cells(blocks: list[Block], mesh: "meshio.Mesh") -> None:
    families = getattr(mesh, "cell_tags", None)  # of a MED file
    group_by_integer_fields(blocks, skipped=["cell_tags"] if families else [])
    for block in blocks:
        if families and "cell_tags" in block.fields:
            block.groups |= _family_groups(block.fields["cell_tags"], families)
    for name, parts in mesh.cell_sets.items():
        if str(name).startswith("gmsh:"):
            continue
        if len(parts) != len(blocks):
            raise DamagedMesh(f"its cell set '{name}' does not have one list for each cell block")
        for block, part in zip(blocks, parts, strict=True):
            if part is not None:
                block.groups[str(name)] = _rows(part, len(block.nodes), f"cell set '{name}'")


def _node_groups(mesh: "meshio.Mesh") -> dict[str, Indices]:
    groups: dict[str, Indices] = {}
    for name in mesh.point_data.keys() & _NODE_TAGS:
        groups |= rows_by_tag(integers(np.ravel(mesh.point_data[name])))
        groups.pop("0", None)
    if (families := getattr(mesh, "point_tags", None)) and "point_tags" in mesh.point_data:
        groups |= _family_groups(mesh.point_data["point_tags"], families)
    for name, members in mesh.point_sets.items():
        groups[str(name)] = _rows(members, len(mesh.points), f"point set '{name}'")
    return groups


def _family_groups(tags: NDArray, families: dict[int, list[str]]) -> dict[str, Indices]:
    """Return MED's groups. Each tag is a family, which lists the groups that it belongs to."""
    names = dict.fromkeys(name for listed in families.values() for name in listed)
    return {
        name: np.flatnonzero(np.isin(tags, [tag for tag in families if name in families[tag]]))
        for name in names
    }


def _rows(members: ArrayLike, count: int, what: str) -> Indices:
    given = np.ravel(members)
    if given.dtype.kind == "b" and len(given) == count:
        return np.flatnonzero(given)
    rows = integers(given)
    if len(rows) and not 0 <= rows.min() <= rows.max() < count:
        raise DamagedMesh(f"its {what} has an index outside 0 to {count - 1}")
    return rows

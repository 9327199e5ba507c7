"""Exodus II files, through meshio.

meshio knows few of the names of cell types, and drops the numbers and names of blocks, side sets
and node sets without names. It is given the nodes and cells alone, and the groups are added here.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from pde_models.geometry.mesh_data import Indices
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    DamagedMesh,
    UnusableMesh,
    integers,
    side_of,
    unsupported,
)
from resesop.inputs.meshes.groups import first_rows
from resesop.inputs.meshes.node_order import EXODUS, VTK
from resesop.inputs.meshes.through_meshio import read_with_meshio, scratch_file

# The type that meshio knows, by the beginning of a type's name and the count of nodes.
_TYPES = {
    "SPH|CIR": {1: "SPHERE"},
    "BAR|BEA|TRU|EDG|ROD": {2: "BEAM2", 3: "BEAM3"},
    "TRI": {3: "TRI3", 6: "TRI6"},
    "QUA|SHE": {4: "QUAD4", 8: "QUAD8", 9: "QUAD9"},
    "TET": {4: "TETRA", 10: "TETRA10"},
    "HEX": {8: "HEX8", 20: "HEX20", 27: "HEX27"},
}
# The vertices of the sides 1, 2, ... A shell's sides 1 and 2 are the cell itself, and these follow.
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
_SHELL_FACES = 2
_MAX_SIDES = 6


def read_exodus(path: Path) -> Contents:
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        if "num_nodes" not in file.dimensions:
            raise UnusableMesh("is not an Exodus mesh: it has no nodes.")
        _require_whole(file, path)
        indices = sorted(int(key[7:]) for key in file.variables if re.fullmatch(r"connect\d+", key))
        types = [str(getattr(file[f"connect{k}"], "elem_type", "")).upper() for k in indices]
        # meshio writes the nodes of a cell in VTK's order.
        title = str(getattr(file, "title", "")).lower()
        with scratch_file("copy.e") as copy:
            _copy_mesh(file, copy, dict(zip(indices, types, strict=True)))
            contents = read_with_meshio("exodus", copy, VTK if "meshio" in title else EXODUS)
        groups = dict(_groups(file, "eb", "num_el_blk"))
        for index, block in zip(indices, contents.blocks, strict=True):
            block.groups = {_add_name(contents, block.dimension, *groups[index]): _all(block)}
        _add_side_sets(file, contents, types, by_cubit=title.startswith("cubit"))
        numbers = {number for _, (number, _) in _groups(file, "ss", "num_side_sets")}
        for index, (number, name) in _groups(file, "ns", "num_node_sets"):
            key = name or (f"nodeset:{number}" if number in numbers else number)
            nodes = _members(file, f"node_ns{index}", len(contents.points))
            contents.node_groups[key] = np.union1d(contents.node_groups.get(key, nodes), nodes)
    return contents


def _require_whole(file: netCDF4.Dataset, path: Path) -> None:
    """Refuse a file that is shorter than its arrays. netCDF 3 would read zeros for the rest."""
    size = sum(each.size * np.dtype(each.dtype).itemsize for each in file.variables.values())
    if file.data_model.startswith("NETCDF3") and size > path.stat().st_size:
        raise DamagedMesh("it is shorter than the arrays that it announces")


def _copy_mesh(file: netCDF4.Dataset, path: Path, types: dict[int, str]) -> None:
    coordinates = [key for key in ("coord", "coordx", "coordy", "coordz") if key in file.variables]
    with netCDF4.Dataset(path, "w") as copy:
        for name, dimension in file.dimensions.items():
            copy.createDimension(name, len(dimension))
        for key in (*coordinates, *(f"connect{index}" for index in types)):
            copy.createVariable(key, file[key].dtype, file[key].dimensions)[:] = file[key][:]
        for index, name in types.items():
            cells = copy[f"connect{index}"]
            known = next((_TYPES[start] for start in _TYPES if re.match(start, name)), {})
            if cells.shape[-1] not in known:
                raise unsupported(f"cells of Exodus's type {name} with {cells.shape[-1]} nodes")
            cells.elem_type = known[cells.shape[-1]]


def _groups(file: netCDF4.Dataset, kind: str, count: str) -> Iterator[tuple[int, tuple[str, str]]]:
    """Yield the position of each block or set, counted from 1, with its number and its name."""
    numbers, names = (file.variables.get(f"{kind}_{key}") for key in ("prop1", "names"))
    for row in range(len(file.dimensions.get(count, ()))):
        number = row + 1 if numbers is None else int(numbers[row])
        name = b"" if names is None else names[row].tobytes().partition(b"\0")[0]
        yield row + 1, (str(number), name.decode(errors="replace").strip())


def _add_name(contents: Contents, dimension: int, number: str, name: str) -> str:
    if name:
        contents.names[dimension, number] = name
    return number


def _all(block: Block) -> Indices:
    return np.arange(len(block.nodes))


def _members(file: netCDF4.Dataset, key: str, count: int) -> Indices:
    """Return a set's members, counted from 0. An empty set has no array."""
    members = integers(file[key][:]) - 1 if key in file.variables else np.empty(0, np.int64)
    if len(members) and not 0 <= members.min() <= members.max() < count:
        raise DamagedMesh(f"its array {key} holds a number outside 1 to {count:,}")
    return members


def _add_side_sets(
    file: netCDF4.Dataset, contents: Contents, types: list[str], by_cubit: bool
) -> None:
    blocks = list(contents.blocks)
    dimension = max((block.dimension for block in blocks), default=0)
    listed = list(_listed_sides(file, blocks))
    triangles_are_shells = len(file.dimensions["num_dim"]) == 3 and by_cubit
    if len(file.dimensions["num_dim"]) == 3 and not by_cubit:
        # The specification makes a triangle in space a shell, but not every writer follows it.
        sides = {side for _, k, side, _ in listed if blocks[k].shape == "triangle"}
        triangles_are_shells = dimension == 3 or not sides or max(sides) > 2
        if sides == {2} and not any("SHELL" in kind for kind in types) and dimension == 2:
            contents.warnings.append(
                "names only side 3 of its triangles, which is read as the third edge. In a shell "
                "it would be the first. Check the side sets, or save the mesh with 2 coordinates."
            )
    for (number, name), k, side, rows in listed:
        block = blocks[k]
        is_shell = "SHELL" in types[k] or (block.shape == "triangle" and triangles_are_shells)
        by_side = [""] * (_SHELL_FACES * is_shell) + _SIDES.get(block.shape, "").split()
        if side >= len(by_side):
            raise DamagedMesh(f"a side set names side {side + 1} of a {types[k]}")
        if by_side[side]:
            faces = side_of(block, rows, by_side[side], EXODUS)
        else:
            faces = Block(block.dimension, block.nodes[rows])
        key = f"sideset:{number}" if faces.dimension == dimension else number
        faces.groups = {_add_name(contents, faces.dimension, key, name): _all(faces)}
        contents.blocks.append(faces)


def _listed_sides(
    file: netCDF4.Dataset, blocks: list[Block]
) -> Iterator[tuple[tuple[str, str], int, int, Indices]]:
    """Yield a side set's number and name, a block's position, a side, and the rows that have it."""
    starts, total = first_rows(blocks), sum(len(block.nodes) for block in blocks)
    for index, group in _groups(file, "ss", "num_side_sets"):
        cells = _members(file, f"elem_ss{index}", total)
        sides = _members(file, f"side_ss{index}", _MAX_SIDES)
        owners = np.searchsorted(starts, cells, side="right") - 1
        for k, side in np.unique([owners, sides], axis=1).T.tolist():
            yield group, k, side, cells[(owners == k) & (sides == side)] - starts[k]

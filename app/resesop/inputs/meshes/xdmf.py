"""XDMF, with its arrays inline or in HDF5.

meshio reads only files of one grid, but DOLFINx writes a grid for the mesh, for each set of tags
and for each time step of a function.
"""

from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from numpy.typing import NDArray

from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    DamagedMesh,
    UnusableMesh,
    group_by_integer_fields,
    integers,
    make_block,
    parse_numbers,
    unsupported,
    whole_numbers,
)
from resesop.inputs.meshes.hdf5 import read_dataset
from resesop.inputs.meshes.node_order import VTK

# The dimension and count of nodes, by the first letters and the suffix of a topology's name.
_TYPES = {
    **{"polyv": (0, 1), "polyl": (1, 2), "edg3": (1, 3)},
    **{"tri": (2, 3), "tri6": (2, 6), "qua": (2, 4), "qua8": (2, 8), "qua9": (2, 9)},
    **{"tet": (3, 4), "tet10": (3, 10), "hex": (3, 8), "hex20": (3, 20), "hex27": (3, 27)},
}
# The same, by the code that precedes a cell in a mixed topology.
_MIXED_TYPES = {
    **{0x1: "polyv", 0x2: "polyl", 0x22: "edg3"},
    **{0x4: "tri", 0x24: "tri6", 0x5: "qua", 0x25: "qua8", 0x23: "qua9"},
    **{0x6: "tet", 0x26: "tet10", 0x9: "hex", 0x30: "hex20", 0x32: "hex27"},
}
# Attributes that shift the coordinates, or shift or permute the nodes of cells.
_SHIFTS = (
    ("Geometry", "Origin"),
    *(("Topology", key) for key in ("BaseOffset", "Offset", "Order")),
)
_SAVE_PLAINLY = "Open it in ParaView and save it as VTU."


def read_xdmf(path: Path) -> Contents:
    root = ElementTree.parse(path).getroot()
    _refuse_unread(root)
    # Legacy FEniCS gives a grid of tags a geometry that only refers to the mesh's.
    own = [geometry for geometry in root.iter("Geometry") if "Reference" not in geometry.attrib]
    geometries = [_points(geometry, path) for geometry in own]
    if not geometries:
        raise UnusableMesh("holds no mesh. Write the mesh into it, or name the file that has it.")
    if not all(np.array_equal(points, geometries[0], equal_nan=True) for points in geometries[1:]):
        raise UnusableMesh("holds several meshes. Write one to a file of its own.")
    contents = Contents(geometries[0], [])
    grids = list(root.iter("Grid"))
    own_blocks = {
        grid: _blocks(topology, path)
        for grid in grids
        if (topology := grid.find("Topology")) is not None and "Reference" not in topology.attrib
    }
    if not own_blocks and len(shared := root.findall("Domain/Topology")) == 1:
        own_blocks[root] = _blocks(shared[0], path)
    contents.blocks = [block for blocks in own_blocks.values() for block in blocks]
    # A grid without a topology of its own refers to the mesh's, which may come later in the file.
    mesh_blocks = max(own_blocks.values(), key=_dimension, default=[])
    untyped = []
    for grid in grids:
        blocks = own_blocks.get(grid, mesh_blocks)
        # Of several time steps the last one is kept.
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node")
            if centre not in ("Node", "Cell") or "ItemType" in attribute.attrib:
                continue
            values = _array(attribute, path)
            if centre == "Node":
                contents.node_fields[name] = values
                continue
            *ends, count = np.cumsum([len(block.nodes) for block in blocks] or [0])
            if len(values) != count:
                contents.warnings.append(
                    f"has the attribute '{name}', which is left out: it has {len(values):,} "
                    f"values for {count:,} cells. If it is needed, write it with its own topology."
                )
                continue
            for block, part in zip(blocks, np.split(values, ends), strict=True):
                block.fields[name] = part
                if grid in own_blocks and _may_be_tags(grid, attribute, values):
                    untyped.append((block, name))
    group_by_integer_fields(contents.blocks)
    # Tags that are declared as integers keep their plain numbers.
    grouped = {block.dimension for block in contents.blocks if block.groups}
    for block, name in untyped:
        if block.dimension not in grouped:
            block.fields[name] = whole_numbers(block.fields[name])
    group_by_integer_fields(contents.blocks)
    return contents


def _dimension(blocks: list[Block]) -> int:
    return max((block.dimension for block in blocks), default=0)


def _may_be_tags(
    grid: ElementTree.Element, attribute: ElementTree.Element, values: NDArray
) -> bool:
    """Tell whether these are whole numbers without a type, as FEniCS writes tags in ASCII.

    It writes a function in the same way, but with a time.
    """
    item = attribute.findall("DataItem")[0]
    return (
        item.get("Format", "XML") == "XML"
        and not item.attrib.keys() & {"DataType", "NumberType"}
        and grid.find("Time") is None
        and bool((values == np.round(values)).all())
    )


def _refuse_unread(root: ElementTree.Element) -> None:
    """Refuse what adds grids, moves nodes or renumbers them, and is not read."""
    for parent in (*root.iter("Domain"), *root.iterfind(".//Grid[@GridType='Collection']")):
        if (include := parent.find("{*}include[@href]")) is not None:
            raise UnusableMesh(f"includes {include.get('href')}. Write the mesh into one file.")
    for tag, key in _SHIFTS:
        for element in root.iter(tag):
            if parse_numbers(element.get(key, ""), f"a {tag}").any():
                raise UnusableMesh(f"has a {tag} with the attribute {key}. {_SAVE_PLAINLY}")


def _points(geometry: ElementTree.Element, path: Path) -> NDArray:
    layout = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
    if layout not in ("X", "XY", "XYZ"):
        raise UnusableMesh(f"has a geometry of type {layout}. Save it as an unstructured grid.")
    return _array(geometry, path).reshape(-1, len(layout))


def _blocks(topology: ElementTree.Element, path: Path) -> list[Block]:
    name = topology.get("TopologyType") or topology.get("Type", "")
    if name.lower() == "mixed":
        kinds = _mixed_cells(integers(_array(topology, path)).ravel())
    else:
        word, _, suffix = name.lower().partition("_")
        key = word[: 5 if word.startswith("poly") else 3] + suffix
        if key not in _TYPES:
            raise unsupported(f"cells of XDMF's type {name}")
        dimension, width = _TYPES[key]
        if dimension and (stated := int(topology.get("NodesPerElement", width))) not in (0, width):
            raise unsupported(f"cells of XDMF's type {name} with {stated} nodes")
        kinds = [(dimension, _array(topology, path).reshape(-1, width))]
    return [make_block(dimension, nodes, VTK) for dimension, nodes in kinds]


def _mixed_cells(data: NDArray) -> list[tuple[int, NDArray]]:
    """Return the dimension and nodes of each run of cells of one type.

    meshio's translation fails on vertices and on cells of second order.
    """
    runs: list[tuple[int, int, list[int]]] = []  # with the position of each cell's first node
    position, numbers = 0, data.tolist()
    while position < len(numbers):
        if (code := numbers[position]) not in _MIXED_TYPES:
            raise unsupported(f"cells of XDMF's type {code}")
        dimension, width = _TYPES[_MIXED_TYPES[code]]
        if _MIXED_TYPES[code].startswith("poly"):  # these state their count of nodes
            position += 1
            if numbers[position] != width:
                raise unsupported(f"a polyline or polyvertex of {numbers[position]} nodes")
        if not runs or runs[-1][:2] != (dimension, width):
            runs.append((dimension, width, []))
        runs[-1][2].append(position + 1)
        position += 1 + width
    if position > len(numbers):
        raise DamagedMesh("its topology ends within a cell")
    return [(dim, data[np.add.outer(starts, np.arange(width))]) for dim, width, starts in runs]


def _array(parent: ElementTree.Element, path: Path) -> NDArray:
    item = parent.find("DataItem")
    if item is None:
        raise DamagedMesh(f"a {parent.tag} has no data")
    if (kind := item.get("ItemType", "Uniform")) != "Uniform":
        raise UnusableMesh(f"has a DataItem of the type {kind}. {_SAVE_PLAINLY}")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "HDF":
        name, _, key = text.rpartition(":")
        if not (path.parent / name).is_file():
            raise UnusableMesh(
                f"keeps its arrays in {name}, which is missing. Put the two together."
            )
        with h5py.File(path.parent / name, "r") as file:
            return read_dataset(file[key])
    if storage != "XML" or "Reference" in item.attrib:
        raise UnusableMesh(
            "stores its arrays in an unsupported way. Save it with HDF5 or inline data."
        )
    values = parse_numbers(text, f"a {parent.tag}")
    shape = [int(length) for length in item.attrib["Dimensions"].split()]
    if np.prod(shape, dtype=float) != len(values):
        raise DamagedMesh(f"a {parent.tag} is not as long as it announces")
    kind = item.get("DataType") or item.get("NumberType", "Float")
    return (values if kind == "Float" else integers(values)).reshape(shape)

"""XDMF, with its arrays inline or in HDF5.

meshio reads only files of one grid, but DOLFINx writes a grid for the mesh, for each set of tags
and for each time step of a function.
"""

from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from meshio.xdmf.common import translate_mixed_cells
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
)
from resesop.inputs.meshes.hdf5 import read_dataset
from resesop.inputs.meshes.node_order import VTK

# The dimension and count of nodes, by the first letters and the suffix of a topology's name.
_TYPES = {
    **{"polyv": (0, 1), "polyl": (1, 2), "edg3": (1, 3)},
    **{"tri": (2, 3), "tri6": (2, 6), "qua": (2, 4), "qua8": (2, 8), "qua9": (2, 9)},
    **{"tet": (3, 4), "tet10": (3, 10), "hex": (3, 8), "hex20": (3, 20), "hex27": (3, 27)},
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
    for grid in root.iter("Grid"):
        topology = grid.find("Topology")
        if topology is not None:
            blocks = _blocks(topology, path)
            contents.blocks += blocks
        else:  # the grid refers to the mesh's topology by an include
            highest = max((block.dimension for block in contents.blocks), default=0)
            blocks = [block for block in contents.blocks if block.dimension == highest]
            blocks = blocks[:1] if grid.find("Attribute") is not None else []
        # Of several time steps the last one is kept.
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node")
            if centre not in ("Node", "Cell") or "ItemType" in attribute.attrib:
                continue
            values = _array(attribute, path)
            if centre == "Node":
                contents.node_fields[name] = values
            else:
                ends = np.cumsum([len(block.nodes) for block in blocks])[:-1]
                for block, part in zip(blocks, np.split(values, ends), strict=True):
                    block.fields[name] = part
    group_by_integer_fields(contents.blocks)
    return contents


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
        found = translate_mixed_cells(integers(_array(topology, path)).ravel())
        kinds = [(cells.dim, cells.data) for cells in found]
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

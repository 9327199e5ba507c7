"""The XML files of legacy DOLFIN, through meshio.

meshio takes every file `mesh_*.xml` beside `mesh.xml` for data on the cells, and ignores the tags
within the mesh. It is given the mesh alone.
"""

from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Indices
from pde_models.geometry.topology import number_entities
from resesop.inputs.meshes.contents import (
    Block,
    Contents,
    DamagedMesh,
    UnusableMesh,
    group_by_integer_fields,
    whole_numbers,
)
from resesop.inputs.meshes.included import dolfin_functions, unzipped_text
from resesop.inputs.meshes.through_meshio import read_copy

_USE_XDMF = "Write it in DOLFIN with XDMFFile."


def read_dolfin(path: Path) -> Contents:
    root = _parse(path)
    if (mesh := root.find("mesh")) is None:
        raise UnusableMesh(
            "holds no DOLFIN mesh. Name the mesh's file. Beside mesh.xml, the tags in files "
            "called mesh_*.xml are read with it."
        )
    if (shape := mesh.get("celltype")) not in ("triangle", "tetrahedron"):
        raise UnusableMesh(f"has {shape} cells, which are not supported in XML. {_USE_XDMF}")
    if int(mesh.attrib["dim"]) not in (2, 3):
        raise DamagedMesh(f"it announces {mesh.get('dim')} coordinates")
    functions = [("domains", each) for each in mesh.iterfind("domains/mesh_value_collection")]
    functions += [(name, _parse(file)[0]) for name, file in dolfin_functions(path).items()]
    mesh[:] = [*mesh.iterfind("vertices"), *mesh.iterfind("cells")]
    if len(mesh) != 2 or not all(map(_is_complete, mesh)):
        raise DamagedMesh("it does not list the vertices and cells that it announces")
    contents = read_copy("dolfin", ElementTree.tostring(mesh))
    # Cells come first, because their regions help to check the numbers of facets.
    for name, function in sorted(functions, key=lambda item: -_dimension(item[1])):
        if not _add_function(contents, name, _values_of(function)):
            contents.warnings.append(
                f"has the mesh function '{name}', which is left out because its entities cannot "
                f"be matched with the mesh's. If it is needed: {_USE_XDMF}"
            )
    group_by_integer_fields(contents.blocks)
    return contents


def _parse(path: Path) -> ElementTree.Element:
    return ElementTree.fromstring(unzipped_text(path).lstrip())


def _is_complete(parent: ElementTree.Element) -> bool:
    indices = sorted(int(child.attrib["index"]) for child in parent)
    return len(indices) == int(parent.attrib["size"]) and indices == list(range(len(indices)))


def _values_of(function: ElementTree.Element) -> ElementTree.Element:
    return next(function.iter("mesh_value_collection"), function)


def _dimension(function: ElementTree.Element) -> int:
    return int(_values_of(function).attrib["dim"])


def _column(parent: ElementTree.Element, attribute: str) -> NDArray:
    words = [child.attrib[attribute] for child in parent]
    return np.array([{"true": "1", "false": "0"}.get(word, word) for word in words], np.float64)


def _add_function(contents: Contents, name: str, function: ElementTree.Element) -> bool:
    """Add a block of the entities that have values. Tell whether they could be found."""
    if len(function) != int(function.attrib["size"]):
        raise DamagedMesh(f"the mesh function '{name}' is not as long as it announces")
    cells, dimension = contents.blocks[0], _dimension(function)
    if dimension > cells.dimension:
        return False
    values, entities = _column(function, "value"), _entities(cells, dimension)
    if function.get("type") not in ("double", "float"):
        values = whole_numbers(values)
    if function.tag == "mesh_value_collection":
        rows, local = (_column(function, key).astype(int) for key in ("cell_index", "local_entity"))
        if (rows >= len(entities)).any() or (local >= entities.shape[1]).any():
            return False
        nodes = entities[rows, local]
    else:
        values = values[_column(function, "index").argsort()]
        if (numbered := _numbered(contents, entities, values)) is None:
            return False
        nodes = numbered
    if dimension < cells.dimension:
        kept = ~_has_default_inside(entities, nodes, values)
        nodes, values = nodes[kept], values[kept]
    contents.blocks.append(Block(dimension, nodes, fields={name: values}))
    return True


def _entities(cells: Block, dimension: int) -> Indices:
    """Return the vertices of each local entity of each cell, in the order of UFC."""
    local = list(combinations(range(cells.dimension + 1), dimension + 1))
    if dimension == cells.dimension:
        return cells.nodes[:, None]
    return np.sort(cells.nodes, axis=1)[:, local[::-1] if dimension else local]


def _numbered(contents: Contents, entities: Indices, values: NDArray) -> Indices | None:
    """Return the entities in the order of their numbers, or None if that is not certain.

    The file does not say how facets are numbered: by their sorted vertices in recent versions, and
    as the cells list them in old ones. An order is accepted if every facet with a tag other than
    that of most inner facets lies on the boundary or between two regions.
    """
    width, listed = entities.shape[2], entities.reshape(-1, entities.shape[2])
    codimension = contents.blocks[0].dimension + 1 - width
    if not codimension:
        return listed if len(listed) == len(values) else None
    facets, first, numbers = np.unique(listed, axis=0, return_index=True, return_inverse=True)
    if len(facets) != len(values) or (codimension > 1 and width > 1):
        return None
    if width == 1:
        return facets
    inner = (np.bincount(numbers.ravel()) == 2) & ~_between_regions(contents, numbers.ravel())
    fitting = [
        order
        for order in (np.arange(len(facets)), first.argsort())
        if len(np.unique(values[inner[order]])) <= 1
    ]
    tags = [values[order.argsort()] for order in fitting]
    return facets[fitting[0]] if fitting and np.array_equal(tags[0], tags[-1]) else None


def _between_regions(contents: Contents, numbers: Indices) -> NDArray[np.bool_]:
    """Tell for each facet whether its cells differ in a tag. `numbers` lists each cell's facets."""
    cells, *others = contents.blocks
    between = np.zeros(numbers.max() + 1, dtype=bool)
    for block in (block for block in others if np.array_equal(block.nodes, cells.nodes)):
        for values in (values for values in block.fields.values() if values.dtype.kind == "i"):
            tags, one = values.repeat(cells.dimension + 1), np.empty(len(between), np.int64)
            one[numbers] = tags
            between[numbers[tags != one[numbers]]] = True
    return between


def _has_default_inside(entities: Indices, nodes: Indices, values: NDArray) -> NDArray[np.bool_]:
    """Tell which entities lie between cells and have the value that most such entities have."""
    numbers = number_entities(np.vstack([nodes, entities.reshape(-1, entities.shape[2])]))
    shared = np.bincount(numbers[len(nodes) :]) > 1
    numbers = numbers[: len(nodes)]
    inner = shared[numbers]
    # A collection may list an entity once for each of its cells.
    once = np.unique(numbers, return_index=True)[1]
    tags, counts = np.unique(values[once][inner[once]], return_counts=True)
    return inner & np.isin(values, tags[2 * counts > shared.sum()])

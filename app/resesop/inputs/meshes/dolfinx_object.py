"""The contents of a DOLFINx mesh and its tags, which a Python program gives in place of a file."""

import sys
from typing import Any

import numpy as np

from pde_models.geometry.mesh_data import Indices
from resesop.errors import InputError
from resesop.inputs.meshes.contents import Block, Contents, rows_by_tag
from resesop.inputs.meshes.node_order import SHAPES


def is_dolfinx_mesh(given: Any) -> bool:
    """Tell whether it is such a mesh, or a sequence that starts with one."""
    module = sys.modules.get("dolfinx.mesh")  # Reading a result must not load DOLFINx.
    first = given[0] if isinstance(given, list | tuple) and given else given
    return module is not None and isinstance(first, module.Mesh)


def dolfinx_contents(given: Any) -> Contents:
    """Gather a mesh with any MeshTags and physical groups after it. Collective on the mesh's ranks.

    Nodes and cells keep DOLFINx's global numbers, so on one rank the nodes are `geometry.x`.
    """
    mesh, *others = given if isinstance(given, list | tuple) else [given]
    dimension, geometry = mesh.topology.dim, mesh.geometry
    owned = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    blocks = [Block(dimension, _nodes(mesh, dimension, owned))]
    if blocks[0].nodes.shape[1] not in SHAPES[dimension] or geometry.dim < dimension:
        raise InputError(
            "mesh.data must have triangles, quadrilaterals, tetrahedra or hexahedra of first or "
            "second order, or intervals. Mesh it again with those."
        )
    names: dict[tuple[int, str], str] = {}
    for each in (each for each in others if each is not None):
        if isinstance(each, dict):  # DOLFINx's reader of Gmsh files gives the groups' names.
            names |= {(dim, str(tag)): name for name, (dim, tag) in each.items()}
        elif getattr(each, "topology", None) is None or not hasattr(each, "indices"):
            raise InputError(
                f"mesh.data has a {type(each).__name__} after its mesh. Give (mesh, cell_tags, "
                "facet_tags), with any of DOLFINx's MeshTags."
            )
        else:
            is_owned = each.indices < mesh.topology.index_map(each.dim).size_local
            tags = np.concatenate(mesh.comm.allgather(each.values[is_owned]))
            if len(tags):  # A tagged cell is thus listed twice, and `assemble` merges the two.
                nodes = _nodes(mesh, each.dim, each.indices[is_owned])
                blocks.append(Block(each.dim, nodes, groups=rows_by_tag(tags)))
    points = np.vstack(mesh.comm.allgather(geometry.x[: geometry.index_map().size_local]))
    return Contents(points, blocks, names=names)


def _nodes(mesh: Any, dimension: int, entities: Any) -> Indices:
    """Return the global numbers of the nodes of all ranks' entities."""
    for pair in (dimension, mesh.topology.dim), (mesh.topology.dim, dimension):
        mesh.topology.create_connectivity(*pair)
    numbers = None
    if len(entities):  # DOLFINx 0.9 crashes if there are none.
        local = sys.modules["dolfinx.mesh"].entities_to_geometry(mesh, dimension, entities)
        flat = mesh.geometry.index_map().local_to_global(local.ravel().astype(np.int32))
        numbers = np.reshape(flat, local.shape)
    return np.vstack(
        [each for each in mesh.comm.allgather(numbers) if each is not None], dtype=np.int64
    )

"""Mesh files. A reader for each format gives its contents, and `assemble` makes a mesh of them."""

from resesop.inputs.meshes.dolfinx_object import is_dolfinx_mesh
from resesop.inputs.meshes.read import (
    MESH_SUFFIXES,
    from_dolfinx,
    from_meshio,
    read_facets,
    read_field,
    read_mesh,
)

__all__ = [
    "MESH_SUFFIXES",
    "from_dolfinx",
    "from_meshio",
    "is_dolfinx_mesh",
    "read_facets",
    "read_field",
    "read_mesh",
]

"""Convert a mesh for meshio's writers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pde_models.geometry.mesh_data import MeshData
from resesop.inputs.meshes.node_order import VTK, basix_numbers

if TYPE_CHECKING:
    import meshio

_MESHIO_TYPES = {
    "interval": ("line", "line3"),
    "triangle": ("triangle", "triangle6"),
    "quadrilateral": ("quad", "quad9"),
    "tetrahedron": ("tetra", "tetra10"),
    "hexahedron": ("hexahedron", "hexahedron27"),
}


def to_meshio(
    mesh: MeshData,
    point_data: Mapping[str, ArrayLike] | None = None,
    cell_data: Mapping[str, ArrayLike] | None = None,
) -> "meshio.Mesh":
    """Return the mesh and its fields with 3D points and VTK's node order, without its groups."""
    import meshio

    order = basix_numbers(VTK, mesh.cell_type, mesh.cells.shape[1])
    return meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))),
        [(_MESHIO_TYPES[mesh.cell_type][mesh.degree - 1], mesh.cells.take(order, axis=1))],
        point_data=dict(point_data or {}),
        cell_data={name: [values] for name, values in (cell_data or {}).items()},
    )

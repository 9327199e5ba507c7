"""Build DOLFINx's mesh from parts that are already distributed and numbered.

`dolfinx.mesh.create_mesh` would work that out again from the graph of the cells, which takes
twenty times as long and sets the peak memory of a large run.
"""

from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import cpp, fem, mesh

from pde_models.fem.compatibility import create_index_map, create_topology
from pde_models.geometry.mesh_data import CellType
from pde_models.geometry.partition import Part


def create_mesh(comm: MPI.Comm, part: Part, cell_type: CellType, degree: int) -> mesh.Mesh:
    """Return the mesh of each rank's part, in its order and with no ghost cells. Collective."""
    element = basix.ufl.element("Lagrange", cell_type, degree, shape=part.points.shape[1:])
    vertex_map = create_index_map(comm, part.vertices)
    topology = create_topology(comm, cell_type, vertex_map, part)
    # `mesh.create_geometry` fails before DOLFINx 0.11.
    geometry = cpp.mesh.Geometry_float64(
        vertex_map if degree == 1 else create_index_map(comm, part.nodes),
        part.nodes.cells,
        fem.coordinate_element(element.basix_element)._cpp_object,
        part.points,
        part.nodes.nodes,
    )
    return mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(element))

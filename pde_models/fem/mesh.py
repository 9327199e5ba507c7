"""Build DOLFINx's mesh from parts that are already distributed and numbered.

`dolfinx.mesh.create_mesh` would work that out again from the graph of the cells, which takes
twenty times as long and sets the peak memory of a large run.
"""

from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import cpp, fem, mesh
from dolfinx.common import IndexMap

from pde_models.geometry.mesh_data import CellType
from pde_models.geometry.partition import Numbering, Part

# The tag of the messages by which an index map finds the ranks that have its ghosts.
_GHOSTS_TAG = 1202


def create_mesh(comm: MPI.Comm, part: Part, cell_type: CellType, degree: int) -> mesh.Mesh:
    """Return the mesh of each rank's part, in its order and with no ghost cells. Collective."""
    element = basix.ufl.element("Lagrange", cell_type, degree, shape=part.points.shape[1:])
    vertex_map = _index_map(comm, part.vertices)
    topology = cpp.mesh.Topology(
        mesh.to_type(cell_type),
        vertex_map,
        IndexMap(comm, len(part.cell_numbers)),
        cpp.graph.AdjacencyList_int32(part.vertices.cells),
        part.cell_numbers,
    )
    geometry = mesh.create_geometry(
        vertex_map if degree == 1 else _index_map(comm, part.nodes),
        part.nodes.cells,
        fem.coordinate_element(element.basix_element),
        part.points,
        part.nodes.nodes,
    )
    return mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))


def _index_map(comm: MPI.Comm, numbering: Numbering) -> IndexMap:
    return IndexMap(comm, numbering.owned, numbering.ghosts, numbering.ghost_owners, _GHOSTS_TAG)

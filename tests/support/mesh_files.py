"""Small meshes, and ways to write them to files."""

import meshio
import numpy as np

from resesop.inputs.meshes.node_order import VTK, basix_numbers
from support import ROOT

SAMPLES = ROOT / "meshes"
SQUARE = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
TWO_TRIANGLES = [("triangle", [[0, 1, 2], [0, 2, 3]])]
WRITERS = {
    "text22.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2", binary=False),
    "binary22.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2"),
    "text41.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1", binary=False),
    "binary41.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1"),
    "binary.vtu": meshio.vtu.write,
    "binary.vtk": meshio.vtk.write,
    "text.vtk": lambda path, mesh: meshio.vtk.write(path, mesh, binary=False),
    "heavy.xdmf": meshio.xdmf.write,
    "inline.xdmf": lambda path, mesh: meshio.xdmf.write(path, mesh, data_format="XML"),
}
FIRST_ORDER_WRITERS = WRITERS | {
    "text.mesh": meshio.medit.write,
    "binary.meshb": meshio.medit.write,
    "salome.med": meshio.med.write,
    "deck.inp": meshio.abaqus.write,
}
MESHIO_TYPES = {
    "interval": ("line", "line3"),
    "triangle": ("triangle", "triangle6"),
    "quadrilateral": ("quad", "quad9"),
    "tetrahedron": ("tetra", "tetra10"),
    "hexahedron": ("hexahedron", "hexahedron27"),
}


def to_meshio(mesh):
    """Return the mesh with 3D points and VTK's node order, without its groups."""
    order = basix_numbers(VTK, mesh.cell_type, mesh.cells.shape[1])
    return meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))),
        [(MESHIO_TYPES[mesh.cell_type][mesh.degree - 1], mesh.cells[:, order])],
    )


def write_vtu(folder, points, cells, **data):
    meshio.Mesh(points, cells, **data).write(folder / "mesh.vtu")
    return folder / "mesh.vtu"


def write_text(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path

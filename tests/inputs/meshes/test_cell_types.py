"""Each type of cell, written to a file and read again."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes, region_cells
from pde_models.geometry.reference import element
from pde_models.geometry.refine import second_order_cells
from pde_models.geometry.shapes import box
from resesop.inputs.meshes import read_field, read_mesh
from support.mesh_files import (
    FIRST_ORDER_WRITERS,
    WRITERS,
    to_meshio,
    write_vtu,
)

KINDS = [(d, simplices, degree) for d in (2, 3) for simplices in (True, False) for degree in (1, 2)]


def sheared(dimension, simplices, degree):
    """Return a box with straight, slanted edges and the volume 6."""
    mesh = box([2, 1, 1][:dimension], [2, 3, 1][:dimension], simplices)
    points = mesh.points @ np.triu(np.ones((dimension, dimension)))
    if degree == 1:
        return replace(mesh, points=points)
    quadratic = element(mesh.cell_type, 2)
    cells = second_order_cells(mesh.cells, mesh.cell_type, len(points))
    nodes = np.empty((cells.max() + 1, dimension))
    nodes[cells] = quadratic.linear.basis(quadratic.nodes) @ points[mesh.cells]
    return replace(mesh, points=nodes, cells=cells, degree=2)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_cell_in_every_format(tmp_path, kind):
    mesh = sheared(*kind)
    for name, write in (FIRST_ORDER_WRITERS if mesh.degree == 1 else WRITERS).items():
        write(str(tmp_path / name), to_meshio(mesh))
        read = read_mesh(tmp_path / name)
        assert (read.cell_type, read.degree) == (mesh.cell_type, mesh.degree), name
        assert read.points[read.cells] == pytest.approx(mesh.points[mesh.cells]), name
        assert cell_volumes(read).sum() == pytest.approx(6), name


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_files_written_by_dolfinx(tmp_path, kind):
    import basix.ufl
    import dolfinx

    from pde_models.fem.compatibility import cell_nodes

    mesh = sheared(*kind)
    geometry = basix.ufl.element("P", mesh.cell_type, mesh.degree, shape=(mesh.dimension,))
    theirs = dolfinx.mesh.create_mesh(MPI.COMM_SELF, mesh.cells, e=geometry, x=mesh.points)
    side = mesh.dimension - 1
    theirs.topology.create_connectivity(side, mesh.dimension)
    left = dolfinx.mesh.locate_entities_boundary(theirs, side, lambda x: np.isclose(x[0], 0))
    first = dolfinx.mesh.meshtags(theirs, mesh.dimension, np.array([0], np.int32), 4)
    first.name = "cells"
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "mesh.xdmf", "w") as file:
        file.write_mesh(theirs)
        file.write_meshtags(dolfinx.mesh.meshtags(theirs, side, left, 7), theirs.geometry)
        file.write_meshtags(first, theirs.geometry)
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "mesh.pvd", "w") as file:
        file.write_mesh(theirs)

    expected = theirs.geometry.x[cell_nodes(theirs), : mesh.dimension]
    [vtu] = tmp_path.glob("*.vtu")
    for path in (vtu, tmp_path / "mesh.xdmf"):
        read = read_mesh(path)
        assert read.points[read.cells] == pytest.approx(expected), path.name
    assert region_cells(read, "4").tolist() == [0]
    assert read.points[boundary_facets(read, "7"), 0] == pytest.approx(0)


@pytest.mark.parametrize(("dimension", "name", "count"), [(2, "quad8", 8), (3, "hexahedron20", 20)])
def test_serendipity_cells_and_their_fields_are_completed(tmp_path, dimension, name, count):
    mesh = sheared(dimension, False, 2)
    mesh.points[:, 1] += 0.1 * mesh.points[:, 0] ** 2
    full = to_meshio(mesh)
    cells = [(name, full.cells[0].data[:, :count])]
    path = write_vtu(tmp_path, full.points, cells, point_data={"y": mesh.points[:, 1]})
    read, values, _ = read_field(path)
    assert len(read.points) == len(mesh.points)
    assert read.points[read.cells] == pytest.approx(mesh.points[mesh.cells])
    assert values == pytest.approx(read.points[:, 1])

import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes, region_cells
from resesop.inputs.meshes import read_mesh
from support.mesh_files import write_text


def test_medit_references_and_utm_coordinates(tmp_path):
    text = """MeshVersionFormatted 1 # nominally single precision
    Dimension 2 Vertices 3  500000.1 5400000.1 8  500001.1 5400000.1 0  500000.1 5400002.2 8
    Triangles 1  1 2 3 4  RequiredEdges 1 1  Edges 1  1 2 9  End"""
    mesh = read_mesh(write_text(tmp_path / "site.mesh", text))
    assert cell_volumes(mesh)[region_cells(mesh, "4")] == pytest.approx([1.05])
    assert [boundary_facets(mesh, name).tolist() for name in "89"] == [[[0, 2]], [[0, 1]]]

import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes
from resesop.errors import InputError
from resesop.inputs.meshes import read_mesh
from support.mesh_files import write_text

# A square whose only surface is in two unnamed groups, saved with its ungrouped curve and point.
SAVE_ALL = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
1
1 5 "Südrand 1"
$EndPhysicalNames
$Entities
1 2 1 0
1 9 9 0 0
1 0 0 0 1 0 0 1 5 0
2 1 0 0 1 1 0 0 0
1 0 0 0 1 1 0 2 5 6 0
$EndEntities
$Nodes
2 5 10 4000000000
0 1 0 1
4000000000
9 9 9
2 1 0 4
40
10
20
30
0 1 3
0 0 3
1 0 3
1 1 3
$EndNodes
$Elements
4 5 1 12
0 1 15 1
1 4000000000
1 1 1 1
2 10 20
1 2 1 1
3 20 30
2 1 2 2
11 10 20 30
12 10 40 30
$EndElements
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_save_all_sparse_numbers_unused_nodes_and_both_orientations(tmp_path, encoding):
    mesh = read_mesh(write_text(tmp_path / "Küste 1.MSH", SAVE_ALL.replace("\n", "\r\n"), encoding))
    assert mesh.points.shape == (4, 2)
    assert cell_volumes(mesh) == pytest.approx([0.5, 0.5], rel=1e-12)
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {
        "5": [0, 1],
        "6": [0, 1],
    }
    assert list(mesh.facet_groups) == ["Südrand 1"]
    assert mesh.points[boundary_facets(mesh, "5")].tolist() == [[[0, 0], [1, 0]]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 1 3\n", "2 2 3\n", "cell 12 near"),
        ("12 10 40 30", "12 10 41 30", "node 41, which it does not define"),
        ("2 1 0 4\n", "2 1 0 1000000000\n", "less than it announces"),
        ("2 5 10 ", "2 1000000000 10 ", "announces 1,000,000,000 nodes"),
        ("1 1 3\n", "1 1,5 3\n", "not a number"),
        ("4.1 0 8", "3 0 8", "Export it as version 4.1"),
        ("$MeshFormat", "(0 Fluent)", "not a Gmsh mesh"),
    ],
)
def test_bad_gmsh_files_are_explained(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write_text(tmp_path / "bad.msh", SAVE_ALL.replace(old, new)))

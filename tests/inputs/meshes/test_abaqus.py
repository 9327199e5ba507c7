import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes
from resesop.errors import InputError
from resesop.inputs.meshes import read_mesh
from support.mesh_files import write_text

ABAQUS_INPUT = """*Heading
** Two squares, the second cut in two
*Part, name=Plate
*Node
 1, 0., 0.
 2, 1.0D0, 0.
 3, 1., 1.
*Node, nset=Far
 4, 0., 1.
*Include, input=more nodes.inp
*Element, type=DC2D4
 7, 1, 2,
    3, 4
*Element, type=CPE3,
 elset=Steel
 8, 2, 5, 6
 9, 2, 6, 3
*Elset, elset=All
 STEEL, 7
*Nset, nset=Edge, generate
 5, 6, 1
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Node
 1, 50., 50., 0.
*Nset, nset=Edge, instance=Plate-1
 1, 4
*Elset, elset=_Top_S3, internal, instance=Plate-1
 7,
*Surface, type=ELEMENT, name=Top
 _Top_S3, S3
 9, S2
*End Assembly
"""


def test_abaqus_sets_surfaces_and_includes(tmp_path):
    write_text(tmp_path / "more nodes.inp", "*NODE\n5, 2, 0\n6, 2, 1\n")
    mesh = read_mesh(write_text(tmp_path / "job.inp", ABAQUS_INPUT))
    areas = {name: cell_volumes(mesh)[cells].sum() for name, cells in mesh.regions.items()}
    assert areas == pytest.approx({"Steel": 1, "All": 2}, rel=1e-12)
    for name, axis, position, count in [
        ("Edge", 0, 0, 1),
        ("Plate-1.Edge", 0, 2, 1),
        ("Top", 1, 1, 2),
    ]:
        assert mesh.points[boundary_facets(mesh, name), axis].tolist() == [[position] * 2] * count
    with pytest.raises(InputError, match="one that is moved"):
        read_mesh(
            write_text(
                tmp_path / "job.inp", ABAQUS_INPUT.replace("*End Inst", "5, 0, 0\n*End Inst")
            )
        )
    with pytest.raises(InputError, match="includes itself"):
        read_mesh(write_text(tmp_path / "job.inp", "*INCLUDE, INPUT=job.inp\n"))

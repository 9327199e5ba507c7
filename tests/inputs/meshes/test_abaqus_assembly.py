import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets
from resesop.errors import InputError
from resesop.inputs.meshes import read_mesh
from support.mesh_files import write_text

PARTS = """*Part, name=Unused
*Node
1, 9., 9.
*End Part
*Part, name=Square
*Node
1, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
5, .5, 0.
6, 1., .5
7, .5, 1.
8, 0., .5
*Element, type=DC2D8, elset=Body
1, 1, 2, 3, 4, 5, 6, 7, 8
*Nset, nset=Low
1, 2, 5
*Surface, name=West
Body, S4
*End Part
*Assembly, name=Assembly
"""
TIE = """*Elset, elset=_East_S2, internal, instance=A
1
*Surface, type=ELEMENT, name=East
_East_S2, S2
*Tie, name=Joint, adjust=yes
B.West, East
"""


@pytest.fixture
def assembly(tmp_path):
    """Read instances A, B, ... of a unit square, placed by these data lines."""

    def read(*placements, more=""):
        instances = [
            f"*Instance, name={name}, part=square\n{lines}\n*End Instance\n"
            for name, lines in zip("AB", placements, strict=False)
        ]
        text = PARTS + "".join(instances) + more + "*End Assembly\n"
        return read_mesh(write_text(tmp_path / "job.inp", text))

    return read


def extent(mesh, nodes):
    points = mesh.points[np.ravel(nodes)]
    return pytest.approx([*points.min(axis=0), *points.max(axis=0)], abs=1e-12)


@pytest.mark.parametrize(
    ("lines", "low_side"),
    [
        ("2., 0., 0.", [2, 0, 3, 0]),
        (", 3.", [0, 3, 1, 3]),
        ("2., 0., 0.\n1., 0., 0., 1., 0., 5., 90.", [1, 1, 1, 2]),
        ("\n0., 0., 0., 0., 0., 1., -90.", [0, -1, 0, 0]),
    ],
)
def test_an_instance_is_translated_and_then_rotated(assembly, caplog, lines, low_side):
    mesh = assembly(lines)
    assert extent(mesh, boundary_facets(mesh, "Low")) == low_side
    assert list(mesh.regions) == ["Body"]
    assert not caplog.messages


def test_each_instance_has_its_own_numbers_and_names(assembly, caplog):
    more = "*Nset, nset=Top, instance=B\n3, 4, 7\n*Elset, elset=Both\nA.1, B.Body\n"
    mesh = assembly("", "2., 0., 0.", more=more + "*Node\n3, 7., 7.\n*Nset, nset=Handle\n3\n")
    regions = {name: cells.tolist() for name, cells in mesh.regions.items()}
    assert regions == {"A": [0], "A.Body": [0], "B": [1], "B.Body": [1], "Both": [0, 1]}
    for name, box in [("Top", [2, 1, 3, 1]), ("A.Low", [0, 0, 1, 0]), ("B.West", [2, 0, 2, 1])]:
        assert extent(mesh, boundary_facets(mesh, name)) == box
    assert not mesh.point_groups
    assert "2 instances and no *TIE" in caplog.text


def test_a_tie_joins_surfaces_whose_nodes_coincide(assembly, caplog):
    mesh = assembly("", "1.0000001, 0., 0.", more=TIE)
    assert (len(mesh.points), len(boundary_facets(mesh, "boundary"))) == (15, 6)
    assert len(boundary_facets(mesh, "B.Low")) == 1
    assert not caplog.messages
    with pytest.raises(InputError, match=r"\*TIE, which is not supported unless"):
        assembly("", "1., 0.5, 0.", more=TIE)

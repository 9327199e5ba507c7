import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes
from pde_models.geometry.refine import refine
from resesop.errors import InputError
from resesop.inputs.meshes import read_mesh
from resesop.inputs.meshes.included import included_files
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
    with pytest.raises(InputError, match="includes itself"):
        read_mesh(write_text(tmp_path / "job.inp", "*INCLUDE, INPUT=job.inp\n"))


NODES = "1, 1, 0\n2, 2, 0\n3, 3, 0\n4, 1, 30\n5, 2, 30\n6, 3, 30\n"
ELEMENTS = "1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"


@pytest.fixture
def strip(tmp_path):
    """Read two quadrilaterals side by side, with further cards."""

    def read(more="", element="CPS4", node=""):
        text = f"*NODE{node}\n{NODES}*ELEMENT, TYPE={element}, ELSET=ALL\n{ELEMENTS}{more}\n"
        return read_mesh(write_text(tmp_path / "strip.inp", text))

    return read


@pytest.mark.parametrize(
    "line", ["*ELSET, ELSET=A, GEN", "*els, el set=A, Gener", "*EL SET, ELS=A,\n GENERATE"]
)
def test_abbreviations_and_blanks(strip, line):
    assert strip(f"{line}\n2, 2, 1").regions["A"].tolist() == [1]


def test_data_in_other_files_are_read_and_count_as_included(tmp_path):
    texts = {"nodes.txt": NODES, "a, b.txt": ELEMENTS, "set.inp": "*ELSET, ELSET=A\n2"}
    files = [write_text(tmp_path / name, text).resolve() for name, text in texts.items()]
    deck = '*NODE, INPUT=nodes.txt\n*ELEM, INP="a, b.txt", TYPE=CPS4\n *INCL, INP=set.inp\n'
    mesh = read_mesh(path := write_text(tmp_path / "job.inp", deck))
    assert (len(mesh.cells), mesh.regions["A"].tolist()) == (2, [1])
    assert included_files(path) == files


def test_cylindrical_coordinates(strip):
    assert strip(node=", SYSTEM=C").points[4] == pytest.approx([np.sqrt(3), 1])
    with pytest.raises(InputError, match="SYSTEM=S"):
        strip(node=", SYSTEM=S")


@pytest.mark.parametrize(
    "keyword", ["NGEN", "NFILL", "NCOPY", "NMAP", "SYSTEM", "ELGEN", "ELCOPY", "TIE", "EQUATION"]
)
def test_keywords_that_make_move_or_join_are_refused_by_name(strip, keyword):
    with pytest.raises(InputError, match=rf"\*{keyword}, which is not supported"):
        strip(f"*{keyword[:4].lower()}\n1, 2, 1")


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ("*SYSTEM\n*PARAMETER\na=1\n*STEP\n*NODE PRINT\nU\n*EL FILE\nS\n*END STEP", ""),
        ("*SOLID SECTION, ELSET=A\n1.D0,\n*SOLID SECTION, ELSET=B\n,", ""),
        ("*SOLID SECTION, ELSET=A\n2.\n*SOLID SECTION, ELSET=B", "different thickness"),
        ("*CONTACT PAIR\nA, B", "*CONTACT PAIR, which the model ignores"),
        ("*SURFACE, NAME=A\n1, S5", "'A' with the face S5 of CPS4"),
        ("*SURFACE, NAME=A, TYPE=SEGMENTS\nSTART, 0, 0", "'A' with TYPE=SEGMENTS"),
        ("*NODE\n1, 1, 0", ""),
        ("*NODE\n1, 0, 0", "defines some nodes twice"),
    ],
)
def test_other_cards_give_a_warning_only_if_they_matter(strip, caplog, more, warning):
    assert not strip(more).facet_groups
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("element", "face", "nodes"),
    [("CPS4", "S3", [3, 4]), ("S4", "S3", [0, 1]), ("S4R", "S6", [0, 3]), ("S4", "E3", [3, 4])],
)
def test_the_edges_of_shells_begin_at_s3(strip, element, face, nodes):
    mesh = strip(f"*SURFACE, NAME=A\n1, {face}", element)
    assert sorted(mesh.facet_groups["A"].ravel()) == nodes


def test_the_nodes_of_an_element_set(strip):
    mesh = strip("*ELSET, ELSET=A\n2\n*NSET, NSET=B, ELSET=A")
    assert mesh.node_groups["B"].tolist() == [1, 2, 4, 5]


def test_the_assembly_names_members_by_instance_and_has_no_cells(tmp_path):
    def read(cards):
        text = ABAQUS_INPUT.replace("*End Assembly", cards)
        return read_mesh(write_text(tmp_path / "job.inp", text))

    write_text(tmp_path / "more nodes.inp", "*NODE\n5, 2, 0\n6, 2, 1\n")
    assert len(read("*Elset, elset=Both\nPlate-1.7, Plate-1.Steel").regions["Both"]) == 4
    with pytest.raises(InputError, match="outside its instance"):
        read("*Element, type=CPE3\n1, 1, 2, 3")


def test_axisymmetric_elements_mark_the_mesh(strip):
    assert refine(strip(element="DCAX4")).axisymmetric
    assert not strip().axisymmetric


def test_a_surface_without_faces_has_the_free_ones_and_one_of_nodes_is_a_node_group(strip):
    mesh = strip("*SURFACE, NAME=Skin\n1,\n*SURFACE, NAME=Low, TYPE=NODE\n1, 1.\n2")
    assert sorted(np.sort(mesh.facet_groups["Skin"]).tolist()) == [[0, 1], [0, 3], [3, 4]]
    assert np.sort(boundary_facets(mesh, "Low")).tolist() == [[0, 1]]


def test_numbers_that_are_left_out_are_zero(tmp_path):
    text = "*NODE\n1\n2, 1.\n3, 1., 1.,\n4, , 1.\n*ELEMENT, TYPE=CPS4\n1,1,2,3,4\n"
    text += "*ELEMENT, TYPE=B21, ELSET=Low\n2, 1, 2, 4"
    mesh = read_mesh(write_text(tmp_path / "job.inp", text))
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert np.sort(mesh.facet_groups["Low"]).tolist() == [[0, 1]]
    for wrong, message in [("2, <width>", "parameter <width>"), ("2 1.", "lacks a comma")]:
        with pytest.raises(InputError, match=message):
            read_mesh(write_text(tmp_path / "job.inp", text.replace("2, 1.", wrong)))

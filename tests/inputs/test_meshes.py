import shutil
from dataclasses import replace

from mpi4py import MPI

import h5py
import meshio
import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes, facet_cells, region_cells
from pde_models.geometry.locate import locate
from pde_models.geometry.reference import element
from pde_models.geometry.refine import second_order_cells
from pde_models.geometry.shapes import box
from resesop.errors import InputError
from resesop.inputs.meshes import read_field, read_mesh, to_meshio
from support import ROOT, shared

SAMPLES = ROOT / "meshes"
SQUARE = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
TWO_TRIANGLES = [("triangle", [[0, 1, 2], [0, 2, 3]])]
KINDS = [(d, simplices, degree) for d in (2, 3) for simplices in (True, False) for degree in (1, 2)]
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


def write_vtu(folder, points, cells, **data):
    meshio.Mesh(points, cells, **data).write(folder / "mesh.vtu")
    return folder / "mesh.vtu"


def write_text(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


@pytest.fixture(autouse=True)
def printable_numbers():
    """meshio's text writers print NumPy's repr of a number."""
    with np.printoptions(legacy="1.25"):
        yield


@pytest.mark.parametrize(
    ("name", "volume", "group", "facets"),
    [
        ("KIT4_mesh_coarse.msh", pytest.approx(np.pi, rel=1e-3), "Elektrode1", 11),
        ("abaqus_tet.inp", pytest.approx(2 / 3), "boundary", 22),
        ("annulus.msh", pytest.approx(0.24 * np.pi, rel=0.03), "exter", 15),
        ("beams.msh", pytest.approx(0.12), "fixed", 8),
        ("circle_in_square_small.mesh", pytest.approx(1), "boundary", 68),
        ("cooks_tri_mesh.xdmf", pytest.approx(1440), "boundary", 32),
        ("mixedtriquad.msh", pytest.approx(np.pi / 8, rel=0.02), "2", 22),
        ("quadratic_tri.msh", pytest.approx(np.pi / 4, rel=1e-4), "boundary", 23),
        ("square_binary.msh", pytest.approx(1), "4", 1),
        ("t1.med", pytest.approx(0.03), "G_1D_2", 40),
    ],
)
def test_meshes_from_other_projects(name, volume, group, facets):
    mesh = read_mesh(shared(f"data/meshes/{name}"))
    assert cell_volumes(mesh).sum() == volume
    assert len(boundary_facets(mesh, group)) == facets


def test_sample_with_a_curved_hole():
    mesh = read_mesh(SAMPLES / "plate_with_hole.msh")
    assert cell_volumes(mesh).sum() == pytest.approx(2 - np.pi * 0.2**2, rel=1e-4)
    rim = mesh.points[boundary_facets(mesh, "hole")].reshape(-1, 2) - [0.6, 0.5]
    assert np.linalg.norm(rim, axis=1) == pytest.approx(0.2)
    assert locate(mesh, [[0.6, 0.5], [0.6, 0.69], [0.6, 0.7]]).outside.tolist() == [
        True,
        True,
        False,
    ]


def test_sample_whose_overlapping_groups_repeat_its_cells():
    mesh = read_mesh(SAMPLES / "two_layers.msh")
    volumes = cell_volumes(mesh)
    assert volumes.sum() == pytest.approx(1)
    for name, volume in {"clay": 0.4, "2": 0.6, "soil": 1}.items():
        assert volumes[region_cells(mesh, name)].sum() == pytest.approx(volume)
    assert facet_cells(mesh, boundary_facets(mesh, "interface"))[2].all()


@pytest.mark.parametrize("suffix", ["inp", "med"])
def test_sample_of_curved_hexahedra(suffix):
    mesh = read_mesh(SAMPLES / f"quarter_pipe.{suffix}")
    assert cell_volumes(mesh).sum() == pytest.approx(3 * np.pi / 4, rel=1e-4)
    radii = np.linalg.norm(mesh.points[:, :2], axis=1)
    assert radii[boundary_facets(mesh, "inner")] == pytest.approx(1)
    quadratic = element("hexahedron", 2)
    cylindrical = np.column_stack([radii, np.angle(mesh.points @ [1, 1j, 0]), mesh.points[:, 2]])
    straight = quadratic.linear.basis(quadratic.nodes) @ cylindrical[mesh.cells[:, :8]]
    # Gmsh leaves inner edges straight. A node in the wrong place would be off by 0.19 or more.
    assert straight == pytest.approx(cylindrical[mesh.cells], abs=0.05)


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

    mesh = sheared(*kind)
    geometry = basix.ufl.element("P", mesh.cell_type, mesh.degree, shape=(mesh.dimension,))
    theirs = dolfinx.mesh.create_mesh(MPI.COMM_SELF, mesh.cells, geometry, mesh.points)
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

    expected = theirs.geometry.x[theirs.geometry.dofmaps[0], : mesh.dimension]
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


def test_medit_references_and_utm_coordinates(tmp_path):
    text = """MeshVersionFormatted 1 # nominally single precision
    Dimension 2 Vertices 3  500000.1 5400000.1 8  500001.1 5400000.1 0  500000.1 5400002.2 8
    Triangles 1  1 2 3 4  RequiredEdges 1 1  Edges 1  1 2 9  End"""
    mesh = read_mesh(write_text(tmp_path / "site.mesh", text))
    assert cell_volumes(mesh)[region_cells(mesh, "4")] == pytest.approx([1.05])
    assert [boundary_facets(mesh, name).tolist() for name in "89"] == [[[0, 2]], [[0, 1]]]


def test_integer_cell_data_become_groups(tmp_path, caplog):
    cells = [*TWO_TRIANGLES, ("line", [[0, 1], [1, 3]])]
    mesh = read_mesh(write_vtu(tmp_path, SQUARE, cells, cell_data={"tag": [[0, 3], [3, 3]]}))
    assert region_cells(mesh, "3").tolist() == [1]
    assert boundary_facets(mesh, "3").tolist() == [[0, 1]]
    assert "1 of the 2 facets in the group '3'" in caplog.text
    mesh = read_mesh(
        write_vtu(tmp_path, SQUARE, TWO_TRIANGLES, cell_data={"a": [[1, 1]], "b": [[1, 2]]})
    )
    assert list(mesh.regions) == ["a:1", "b:1", "b:2"]


def test_a_concave_quadrilateral_is_split_along_its_inner_diagonal(tmp_path):
    points = [[0.0, 0, 0], [5, -0.1, 0], [4, 0, 0], [5, 0.1, 0], [0, 2, 0]]
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[0, 3, 4]])]
    mesh, values, _ = read_field(
        write_vtu(tmp_path, points, cells, cell_data={"k": [[1.0], [2.0]]})
    )
    assert cell_volumes(mesh) == pytest.approx([0.2, 0.2, 5])
    assert values.tolist() == [1, 1, 2]


def test_unmerged_nodes_are_reported(tmp_path, caplog):
    read_mesh(write_vtu(tmp_path, SQUARE, TWO_TRIANGLES))
    assert not caplog.text
    read_mesh(write_vtu(tmp_path, [*SQUARE, [1, 1, 0]], [("triangle", [[0, 1, 2], [0, 4, 3]])]))
    assert "lie on another node, the first at (1, 1)" in caplog.text


def test_many_unused_nodes_are_reported(tmp_path, caplog):
    grid = to_meshio(box([4, 4], [1, 1]))
    mesh = read_mesh(write_vtu(tmp_path, grid.points, [("triangle", grid.cells[0].data[:8])]))
    assert len(mesh.points) == 10 and "15 of its 25 nodes are in no cell" in caplog.text


CUBE = box([1, 1, 1], [1, 1, 1]).points


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([*SQUARE[:3], [2, 2, 0]], TWO_TRIANGLES, r"1 degenerate cell .* cell 2 near \(1, 1\)"),
        (SQUARE, [("quad", [[0, 1, 3, 2]])], "degenerate"),
        (SQUARE, [("quad", [[0, 1, 2, 2]])], "degenerate"),
        (SQUARE, [("tetra", [[0, 1, 2, 3]])], "degenerate"),
        ([*SQUARE[:3], [0, 1, 0.5]], TWO_TRIANGLES, "surface in 3D"),
        (np.roll(SQUARE, 1, axis=1), TWO_TRIANGLES, "plane of constant x"),
        ([*SQUARE[:3], [0, np.nan, 0]], TWO_TRIANGLES, "not finite"),
        (SQUARE, [("line", [[0, 1]])], "no 2D or 3D cells"),
        (SQUARE, [("triangle", [[0, 1, 7]])], "node beyond"),
        (CUBE, [("wedge", [[0, 1, 2, 4, 5, 6]])], "without prisms"),
        (CUBE, [("tetra", [[0, 1, 2, 4]]), ("hexahedron", [range(8)])], "mixes tetrahedra"),
    ],
)
def test_unusable_meshes_are_refused(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=rf"mesh\.vtu .*{message}"):
        read_mesh(write_vtu(tmp_path, points, cells))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 1 3\n", "2 2 3\n", "cell 12 near"),
        ("12 10 40 30", "12 10 41 30", "node 41, which it does not define"),
        ("2 1 0 4\n", "2 1 0 1000000000\n", "less than it announces"),
        ("2 5 10 ", "2 1000000000 10 ", "announces 1,000,000,000 nodes"),
        ("1 1 3\n", "1 1,5 3\n", "not a number"),
        ("4.1 0 8", "4 0 8", "Export it as version 4.1"),
        ("$MeshFormat", "(0 Fluent)", "not a Gmsh mesh"),
    ],
)
def test_bad_gmsh_files_are_explained(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write_text(tmp_path / "bad.msh", SAVE_ALL.replace(old, new)))


@pytest.mark.parametrize("name", FIRST_ORDER_WRITERS)
def test_truncated_files_are_refused_without_printing(tmp_path, capfd, name):
    path = tmp_path / name
    FIRST_ORDER_WRITERS[name](str(path), to_meshio(box([4, 4], [1, 1])))
    whole = path.read_bytes()
    capfd.readouterr()
    for fraction in (0, 0.1, 0.4, 0.6, 0.9):
        part = whole[: int(fraction * len(whole))]
        # Abaqus has no counts, so only a cut within a line can be detected.
        path.write_bytes(part.rpartition(b",")[0] if name == "deck.inp" else part)
        with pytest.raises(InputError, match=name):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("text22.msh", b"$Nodes\n4", b"$Nodes\n1000000000"),
        ("binary22.msh", b"$Nodes\n4", b"$Nodes\n1000000000"),
        ("binary.vtu", b'Points="4"', b'Points="1000000000"'),
        ("text.vtk", b"POINTS 4", b"POINTS 1000000000"),
        ("inline.xdmf", b'"4 3"', b'"1000000000 3"'),
        ("text.mesh", b"Vertices\n4", b"Vertices\n1000000000"),
    ],
)
def test_a_header_that_claims_a_billion_nodes(tmp_path, name, old, new):
    path = tmp_path / name
    FIRST_ORDER_WRITERS[name](str(path), meshio.Mesh(SQUARE, TWO_TRIANGLES))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match="cut short or damaged"):
        read_mesh(path)


def test_an_hdf5_array_that_claims_a_billion_nodes(tmp_path):
    path = shutil.copy(SAMPLES / "quarter_pipe.med", tmp_path)
    with h5py.File(path, "r+") as file:
        [mesh] = file["ENS_MAA"].values()
        [step] = mesh.values()
        del step["NOE/COO"]
        step["NOE"].create_dataset("COO", (3 * 10**9,), "f8")
    with pytest.raises(InputError, match="3,000,000,000 numbers"):
        read_mesh(path)


def test_wrong_paths_are_explained(tmp_path):
    meshio.Mesh(SQUARE, TWO_TRIANGLES).write(tmp_path / "alone.xdmf")
    (tmp_path / "alone.h5").unlink()
    for path, message in [
        (tmp_path / "absent.med", "does not exist"),
        (tmp_path, "is a folder"),
        (SAMPLES / "two_layers.geo", "Mesh it first"),
        (tmp_path / "alone.xdmf", "alone.h5, which is missing"),
    ]:
        with pytest.raises(InputError, match=message):
            read_mesh(path)


@pytest.mark.parametrize("name", WRITERS)
def test_field_values_stay_with_their_nodes_and_cells(tmp_path, name):
    points = np.array([[7, 7, 0], *SQUARE])  # the first is unused
    cells = [("triangle", np.array([[1, 2, 3], [1, 3, 4]]))]
    mesh = meshio.Mesh(points, cells, {"head": points @ [1, 2, 0]}, {"k": [np.array([0.5, 2])]})
    WRITERS[name](str(tmp_path / name), mesh)
    read, values, location = read_field(tmp_path / name, "head")
    assert (values.tolist(), location) == ((read.points @ [1, 2]).tolist(), "node")
    _, values, location = read_field(tmp_path / name, "k")
    assert (values.tolist(), location) == ([0.5, 2], "cell")


def test_a_field_must_be_unambiguous_scalar_and_complete(tmp_path):
    fields = {"head": [1.0, 2, 3, np.nan], "flow": np.ones((4, 3)), "heat": np.ones(4)}
    path = write_vtu(tmp_path, SQUARE, TWO_TRIANGLES, point_data=fields)
    for name, message in [
        (None, "Name one of: head, heat"),
        ("heads", "Did you mean 'head'"),
        ("flow", "several components"),
        ("head", "for 1 of its 4 nodes"),
    ]:
        with pytest.raises(InputError, match=message):
            read_field(path, name)

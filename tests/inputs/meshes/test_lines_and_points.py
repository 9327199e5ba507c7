"""1D meshes, and the named points of any mesh."""

import meshio
import numpy as np
import pytest

from pde_models.errors import ModelError
from pde_models.geometry.groups import boundary_facets, cell_volumes, describe_groups, named_points
from pde_models.geometry.locate import evaluate, locate
from pde_models.geometry.refine import refine
from resesop.errors import InputError
from resesop.inputs.meshes import read_mesh
from support.mesh_files import (
    FIRST_ORDER_WRITERS,
    SQUARE,
    TWO_TRIANGLES,
    to_meshio,
    write_text,
    write_vtu,
)

ROD = [[0.0, 2, 0], [3, 2, 0], [1, 2, 0]]
LINES = [("line", [[0, 2], [1, 2]])]


def write_gmsh(folder, points, names, elements):
    """Write Gmsh 2.2. An element is its type, its group and its nodes."""
    sections = {
        "PhysicalNames": names,
        "Nodes": [f"{n} {x} {y} {z}" for n, (x, y, z) in enumerate(points, start=1)],
        "Elements": [
            f"{n} {kind} 2 {group} 1 {nodes}" for n, (kind, group, nodes) in enumerate(elements, 1)
        ],
    }
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for name, rows in sections.items():
        text += "\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"])
    return write_text(folder / "mesh.msh", text)


@pytest.mark.parametrize("name", FIRST_ORDER_WRITERS)
def test_a_line_mesh_is_read_from_every_format(tmp_path, name):
    FIRST_ORDER_WRITERS[name](tmp_path / name, meshio.Mesh(ROD, LINES))
    mesh = read_mesh(tmp_path / name)
    assert mesh.points.tolist() == [[0], [3], [1]]
    assert cell_volumes(mesh) == pytest.approx([1, 2])
    assert to_meshio(mesh).cells[0].type == "line"


@pytest.mark.parametrize("lines", [[(1, 7, "1 3"), (1, 7, "2 3")], [(8, 7, "1 2 3")]], ids=len)
def test_points_at_the_ends_are_boundary_groups_and_survive_refinement(tmp_path, lines):
    names, points = ['0 1 "tip"', '0 2 "probe"'], [(15, 1, "2"), (15, 2, "3")]
    mesh = refine(read_mesh(write_gmsh(tmp_path, ROD, names, points + lines)), 2)
    assert cell_volumes(mesh).sum() == pytest.approx(3)
    assert mesh.points[boundary_facets(mesh, "1")].tolist() == [[[3]]]
    assert [named_points(mesh, name).item() for name in ("tip", "1", "probe", "2")] == [3, 3, 1, 1]
    where = locate(mesh, [[0.4], [2.2], [3.0001], [-0.1]])
    assert evaluate(mesh, mesh.points[:, 0], "node", where) == pytest.approx([0.4, 2.2, 3, 0])
    assert where.outside.tolist() == [False, False, False, True]
    with pytest.raises(ModelError, match=r"'7' is a region .* The mesh is 1D"):
        boundary_facets(mesh, "7")


@pytest.mark.parametrize(
    ("points", "names", "lines", "message"),
    [
        (SQUARE, [], ["1 2", "2 3", "3 4", "4 1"], "no 2D or 3D cells.* physical group"),
        (ROD, ['2 7 "plate"'], ["1 3", "3 2"], "no 2D or 3D cells"),
        (np.roll(ROD, 1, axis=1), [], ["1 3", "3 2"], "along the x axis"),
        (ROD, [], ["1 2", "1 3"], "overlap from x = 0"),
    ],
)
def test_other_lines_are_refused(tmp_path, points, names, lines, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write_gmsh(tmp_path, points, names, [(1, 1, nodes) for nodes in lines]))


def test_physical_points_are_found_by_name_and_number(tmp_path):
    names = ['0 1 "wells"', '0 2 "loose"', '1 1 "south"']
    points = [(15, 1, "3"), (15, 1, "4"), (15, 2, "1"), (15, 2, "5")]
    cells = [(1, 1, "1 2"), (2, 1, "1 2 3"), (2, 1, "1 3 4")]
    mesh = refine(read_mesh(write_gmsh(tmp_path, [*SQUARE, [0.3, 0.2, 0]], names, points + cells)))
    assert (
        named_points(mesh, "wells").tolist() == named_points(mesh, "1").tolist() == [[1, 1], [0, 1]]
    )
    assert len(boundary_facets(mesh, "1")) == 2
    assert "point group 'wells' (1): 2 nodes" in describe_groups(mesh)
    for find, name, message in [
        (boundary_facets, "wells", r'is a point.*point_sources = \[\{ at = "wells".*Electrodes'),
        (boundary_facets, "x < 1", r'mesh\.groups = \{ part = "x < 1" \}'),
        (named_points, "loose", "no node of any cell. Embed it"),
        (named_points, "south", r"It has: 'wells' \(1\), 'loose' \(2\). 'south' is a boundary"),
    ]:
        with pytest.raises(ModelError, match=message):
            find(mesh, name)


def test_tagged_vertex_cells_are_point_groups(tmp_path):
    cells = [*TWO_TRIANGLES, ("vertex", [[2]])]
    mesh = read_mesh(write_vtu(tmp_path, SQUARE, cells, cell_data={"tag": [[1, 1], [7]]}))
    assert named_points(mesh, "7").tolist() == [[1, 1]]


def test_a_node_set_that_covers_no_facet_is_a_point_group(tmp_path):
    sets = {"PINS": np.array([0, 2]), "SOUTH": np.array([0, 1])}
    meshio.Mesh(SQUARE, TWO_TRIANGLES, point_sets=sets).write(tmp_path / "deck.inp")
    mesh = refine(read_mesh(tmp_path / "deck.inp"))
    assert named_points(mesh, "PINS").tolist() == [[0, 0], [1, 1]]
    assert len(boundary_facets(mesh, "SOUTH")) == 2

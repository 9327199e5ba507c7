"""The groups, repairs, warnings and refusals that are the same in every format."""

import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes, region_cells
from pde_models.geometry.shapes import box
from resesop.errors import InputError
from resesop.inputs.meshes import read_field, read_mesh
from support.mesh_files import SQUARE, TWO_TRIANGLES, to_meshio, write_vtu

CUBE = box([1, 1, 1], [1, 1, 1]).points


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

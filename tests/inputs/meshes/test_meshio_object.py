import pickle
from pathlib import Path

import meshio
import numpy as np
import pytest

from resesop.errors import InputError
from resesop.inputs.meshes import from_meshio, read_mesh

SAMPLES = Path(__file__).parents[3] / "meshes"
POINTS = [[0, 0], [1, 0], [1, 1], [0, 1]]
CELLS = [("triangle", [[0, 1, 2], [0, 2, 3]]), ("line", [[3, 0]])]


@pytest.mark.parametrize("name", ["plate_with_hole.msh", "two_layers.msh"])
def test_an_object_gives_the_mesh_and_groups_of_its_file(name):
    given = meshio.read(SAMPLES / name)
    before = pickle.dumps(given)
    mesh, expected = from_meshio(given, "mesh"), read_mesh(SAMPLES / name)
    assert pickle.dumps(given) == before
    assert np.array_equal(mesh.points, expected.points)
    assert np.array_equal(mesh.cells, expected.cells)
    assert mesh.boundary_numbers == expected.boundary_numbers
    assert expected.regions and expected.facet_groups
    for kind in ("regions", "facet_groups"):
        for group, members in getattr(expected, kind).items():
            assert np.array_equal(getattr(mesh, kind)[group], members)


def test_groups_come_from_integer_data_names_and_sets():
    given = meshio.Mesh(
        POINTS,
        CELLS,
        cell_data={"tags": [[1, 2], [1]]},
        field_data={"clay": [1, 2], "left": [1, 1], "time": [0.5]},
        cell_sets={"upper": [[1], None]},
        point_sets={"bottom": [0, 1], "well": [2]},
    )
    mesh = from_meshio(given, "mesh")
    assert {name: rows.tolist() for name, rows in mesh.regions.items()} == {
        "clay": [0],
        "2": [1],
        "upper": [1],
    }
    assert sorted(mesh.facet_groups["left"][0]) == [0, 3]
    assert mesh.node_groups["bottom"].tolist() == [0, 1]
    assert mesh.point_groups["well"].tolist() == [2]


@pytest.mark.parametrize(
    ("cells", "more", "message"),
    [
        ([("triangle", [[0, 1, 4]])], {}, "is not a valid mesh: a cell refers to a node beyond"),
        ([("triangle", [[0, 1, 1]])], {}, "has 1 degenerate cell"),
        ([("triangle", [[0, 1, 2, 3]])], {}, "has triangle cells of 4 nodes"),
        (CELLS, {"cell_sets": {"a": [[2], []]}}, ".* cell set 'a' has an index outside 0 to 1"),
        (CELLS, {"cell_sets": {"a": [[0]]}}, ".* one list for each cell block"),
        (CELLS, {"point_sets": {"a": [-1]}}, ".* point set 'a' has an index outside"),
    ],
)
def test_a_bad_object_is_refused_by_its_name(cells, more, message):
    with pytest.raises(InputError, match=f"^my mesh {message}"):
        from_meshio(meshio.Mesh(POINTS, cells, **more), "my mesh")


def test_med_families_give_their_groups():
    given = meshio.Mesh(POINTS, CELLS, {"point_tags": [1, 1, 0, 0]}, {"cell_tags": [[-1, -2], [0]]})
    given.cell_tags, given.point_tags = {-1: ["all", "clay"], -2: ["all"]}, {1: ["bottom"]}
    mesh = from_meshio(given, "mesh")
    assert {k: rows.tolist() for k, rows in mesh.regions.items()} == {"all": [0, 1], "clay": [0]}
    assert mesh.node_groups["bottom"].tolist() == [0, 1]

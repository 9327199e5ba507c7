import meshio
import numpy as np
import pytest

from resesop.errors import InputError
from resesop.inputs.meshes import read_field
from support.mesh_files import SQUARE, TWO_TRIANGLES, WRITERS, write_vtu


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


def test_a_field_must_be_unambiguous_and_complete(tmp_path):
    fields = {"head": [1.0, 2, 3, np.nan], "flow": np.ones((4, 3)), "heat": np.ones(4)}
    path = write_vtu(tmp_path, SQUARE, TWO_TRIANGLES, point_data=fields)
    for name, message in [
        (None, "Name one of: head, flow, heat"),
        ("heads", "Did you mean 'head'"),
        ("head", "for 1 of its 4 nodes"),
    ]:
        with pytest.raises(InputError, match=message):
            read_field(path, name)

import meshio
import numpy as np
import pytest

from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.reference import element
from resesop.results import vtu
from support.mesh_files import MESHIO_TYPES, to_meshio


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", MESHIO_TYPES)
def test_meshio_reads_every_cell_type_in_several_blocks(shape, degree, tmp_path, monkeypatch):
    monkeypatch.setattr(vtu, "_BLOCK_ROWS", 2)
    points = np.vstack([element(shape, degree).nodes + 2 * shift for shift in range(5)])
    mesh = MeshData(points, np.arange(len(points)).reshape(5, -1), shape, degree)
    vtu.VtuWriter(mesh).write(tmp_path / "a.vtu", {"x": points[:, 0]}, {"k": np.arange(5.0)})
    read, expected = meshio.read(tmp_path / "a.vtu"), to_meshio(mesh)
    np.testing.assert_equal(read.points, expected.points)
    np.testing.assert_equal(read.cells_dict, expected.cells_dict)
    np.testing.assert_equal(read.point_data, {"x": points[:, 0]})
    np.testing.assert_equal(read.cell_data, {"k": [np.arange(5.0)]})

import numpy as np
import pytest

from pde_models.geometry.shapes import box, disk
from resesop.errors import InputError
from resesop.inputs.values.raster_files import as_raster, is_esri_grid, read_array, read_esri_grid

SQUARE, CUBE = box([8, 8], [1, 1]), box([3, 3, 3], [1, 1, 1])
HEADER = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.5\n"
PIXELS = "2.75 3.25\n1.75 2.25\n"  # 1 + x + 2y


@pytest.fixture
def grid(tmp_path):
    def from_text(text, mesh=SQUARE):
        (tmp_path / "k.asc").write_text(text)
        assert is_esri_grid(tmp_path / "k.asc")
        return read_esri_grid(tmp_path / "k.asc", mesh)

    return from_text


@pytest.fixture
def array(tmp_path):
    def from_values(values, bounds=None, mesh=SQUARE):
        np.save(tmp_path / "k.npy", values)
        return as_raster(tmp_path / "k.npy", read_array(tmp_path / "k.npy"), bounds, mesh)

    return from_values


@pytest.mark.parametrize("mesh", [SQUARE, CUBE], ids=["2D", "3D"])
@pytest.mark.parametrize(
    "text",
    [
        HEADER + PIXELS,
        HEADER.replace("corner 0", "center 0.25").upper() + "NODATA_value nan\n" + PIXELS,
        (HEADER + PIXELS).replace(".", ","),
        HEADER.replace("nrows 2", "nrows 4").replace("cellsize", "dy 0.25\ndx")
        + "3 3.5 2.5 3 2 2.5 1.5 2",
    ],
)
def test_a_grid_reproduces_a_plane_up_to_its_edges(grid, text, mesh):
    assert grid(text, mesh).at(mesh.points) == pytest.approx(1 + mesh.points[:, :2] @ [1, 2])


def test_the_edge_neither_overshoots_a_step_nor_changes_the_sign(array):
    assert array([[1, 100]]).at(SQUARE.points).min() == pytest.approx(0.5)
    values = array([[9, 5, 5, 1]]).at(SQUARE.points)
    assert [values.min(), values.max()] == pytest.approx([1, 9])


def test_an_empty_pixel_is_refused_where_it_is_needed(grid):
    raster = grid(HEADER + PIXELS.replace("3.25", "-9999"))
    assert raster.at(np.array([[0.25, 0.25], [0.5, 0.75]])) == pytest.approx([1.75, 2.75])
    with pytest.raises(InputError, match=r"NODATA or NaN at the point \(0.51, 0.51\)"):
        raster.at(np.array([[0.25, 0.25], [0.51, 0.51]]))


def test_an_array_with_values_on_the_edges_needs_the_bounds_of_its_warning(array, caplog):
    values, wider = np.tile(np.linspace(1, 2, 6), (6, 1)), [[-0.1, 1.1], [-0.1, 1.1]]
    assert array(values, wider).at(SQUARE.points) == pytest.approx(1 + SQUARE.points[:, 0])
    assert not caplog.text
    array(values)
    assert f"bounds = {wider}" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER.replace("xllcorner 0", "xllcorner 0.1") + PIXELS, r"point \(0, .* x from 0.1 to"),
        (HEADER.replace("cellsize 0.5\n", "") + PIXELS, "no dx or cellsize"),
        (HEADER.replace("0.5", "-1") + PIXELS, "not positive"),
        (HEADER + "1 2 3", "3 values, but its header says 2 rows of 2"),
        (HEADER + "1 2 x 4", "pixel 3: 'x' is not a number"),
        (HEADER + "nodata_value 0\n0 0 0 0", "in every pixel"),
    ],
)
def test_a_mistake_in_a_grid_is_named(grid, text, message):
    with pytest.raises(InputError, match=message):
        grid(text).at(SQUARE.points)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((2, 3, 3)), r"shape \(2, 3, 3\), but the mesh is 2D"),
        (np.ones((3, 3), complex), "real numbers"),
        (np.array([{}]), "real numbers"),
        (np.pad([[np.nan]], 4, constant_values=1), r"NaN at the point \(0, 0\)"),
    ],
)
def test_a_mistake_in_an_array_is_named(array, values, message):
    with pytest.raises(InputError, match=message):
        array(values, mesh=disk(4)).at(disk(4).points)

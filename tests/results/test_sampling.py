import csv
from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.io import loadmat

from pde_models.geometry.shapes import box, disk
from resesop.errors import InputError
from results.examples import (
    field_on,
    history_of,
    linear,
    on_sides,
    result_on,
    rod,
    second_order,
    site,
)


def linear_on(mesh):
    return result_on(mesh, field_on(mesh, linear))


RECTANGLE = box([4, 2], [2, 1])


@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("dimension", [2, 3])
def test_samples_are_exact_for_polynomials_of_the_element_degree(dimension, simplices):
    mesh = box([3] * dimension, [1] * dimension, simplices)
    points = np.vstack([np.random.default_rng(0).random((30, dimension)), mesh.points])
    assert linear_on(mesh).sample(points) == pytest.approx(linear(points))
    mesh = second_order(mesh)
    squares = result_on(mesh, field_on(mesh, lambda p: linear(p) ** 2))
    assert squares.sample(points) == pytest.approx(linear(points) ** 2)


def test_a_logarithmic_field_is_interpolated_as_the_model_does():
    field = field_on(RECTANGLE, lambda p: np.exp(linear(p)), logarithmic=True)
    result = result_on(RECTANGLE, field)
    assert result.sample([0.3, 0.4]) == pytest.approx([np.exp(2.8)])
    assert result.grid(1) == pytest.approx(np.exp([[4.5]]))


def test_a_cell_field_is_constant_in_each_cell():
    mesh = box([2, 1], [2, 1], simplices=False)
    result = result_on(mesh, field_on(mesh, linear, location="cell"))
    assert result.sample([[1.9, 0.1], [0.1, 0.1], [0.9, 0.9]]) == pytest.approx([5.5, 3.5, 3.5])


def test_a_boundary_field_has_values_on_its_boundary_only():
    result = result_on(RECTANGLE, on_sides(RECTANGLE, "top", formula=linear))
    assert result.sample([[0.7, 1], [0.7, 0.999]]) == pytest.approx([5.4, 5.4], abs=2e-3)
    with pytest.raises(InputError, match=r"Point 1 at \(1, 0\) is off the boundary"):
        result.sample([[1, 0]])
    with pytest.raises(InputError, match=r"Export it as \.csv"):
        result.grid()


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[1, 1], [2.5, 0.5]], r"Point 2 at \(2.5, 0.5\) is outside.*\[0, 2\] x \[0, 1\]"),
        ([[3, 1], [4, 1], [5, 1]], r"Point 1 at \(3, 1\) and 2 more are outside"),
        ([[1e300, 1]], r"Point 1 at \(1e\+300, 1\) is outside"),
        ([[1, np.nan]], "Point 1 .* not finite"),
        ([[1, 1, 1]], r"2 numbers \(x, y\)"),
        ([["a", "b"]], "not a table of numbers"),
    ],
)
def test_bad_points_are_named(points, message):
    with pytest.raises(InputError, match=message):
        linear_on(RECTANGLE).sample(points)


def test_no_points_give_no_values():
    assert linear_on(RECTANGLE).sample([]).shape == (0,)


def test_one_of_several_fields_is_chosen_by_name():
    result = site()
    corner = result.mesh.points[:1]
    assert result.sample(corner, "k") == pytest.approx(result.fields["k"].values[:1])
    with pytest.raises(InputError, match="Name one: k, storage, corrosion"):
        result.sample(corner)
    with pytest.raises(InputError, match="Did you mean 'storage'"):
        result.sample(corner, "storge")


def test_a_grid_is_an_image_of_pixel_centres():
    result = linear_on(RECTANGLE)
    assert result.grid(2) == pytest.approx(np.array([[4.25, 6.25], [2.75, 4.75]]))
    shifted = result.grid(2, bounds=((1, 3), (0, 1)))
    np.testing.assert_allclose(shifted, [[6.25, np.nan], [4.75, np.nan]])


def test_voxels_are_layers_of_images():
    voxels = linear_on(box([2, 2, 2], [1, 1, 1])).grid(2)
    assert voxels[0, 0, 0] == pytest.approx(linear([[0.25, 0.75, 0.25]])[0])
    assert voxels[0, 1, 0] == pytest.approx(linear([[0.75, 0.75, 0.25]])[0])
    assert voxels[1, 0, 1] == pytest.approx(linear([[0.25, 0.25, 0.75]])[0])


def test_the_pixels_inside_a_disk_add_up_to_its_area():
    assert np.isfinite(linear_on(disk(32)).grid(100)).mean() == pytest.approx(np.pi / 4, rel=0.01)


@pytest.mark.parametrize("pixels", [0, -3, 2.5, 10**6])
def test_pixel_counts_are_limited(pixels):
    with pytest.raises(InputError, match="from 1 to 10000"):
        linear_on(RECTANGLE).grid(pixels)


@pytest.mark.parametrize("bounds", [(0, 1, 0, 1), ((1, 0), (0, 1)), ((0, np.inf), (0, 1)), "all"])
def test_bad_bounds_are_explained(bounds):
    with pytest.raises(InputError, match=r"\(\(xmin, xmax\), \(ymin, ymax\)\)"):
        linear_on(RECTANGLE).grid(bounds=bounds)


@pytest.mark.parametrize("name", ["c", '<a & "b"> σ'])
def test_vtu_holds_the_fields_under_their_names(tmp_path, name):
    fields = field_on(RECTANGLE, linear, name), field_on(RECTANGLE, linear, "d", "cell")
    result_on(RECTANGLE, *fields).export(tmp_path / "new folder" / "fields.vtu")
    read = meshio.read(tmp_path / "new folder" / "fields.vtu")
    assert read.point_data[name] == pytest.approx(linear(read.points))
    middles = read.points[read.cells[0].data].mean(axis=1)
    assert read.cell_data["d"][0] == pytest.approx(linear(middles))
    assert read.point_data[f"{name}_initial"] == pytest.approx(1)


def test_csv_has_a_row_for_each_node_and_cell(tmp_path):
    fields = field_on(RECTANGLE, linear, "=c"), field_on(RECTANGLE, linear, "d", "cell")
    result_on(RECTANGLE, *fields).export(tmp_path / "fields.csv")
    rows = list(csv.DictReader((tmp_path / "fields.csv").read_text().splitlines()))
    for column, count in (("'=c", 15), ("d", 16)):
        table = np.array([[r["x"], r["y"], r[column]] for r in rows if r[column]], dtype=float)
        assert len(table) == count
        assert table[:, 2] == pytest.approx(linear(table[:, :2]))


def test_npy_holds_the_grid_or_a_stack_of_them(tmp_path):
    single, several = linear_on(RECTANGLE), site()
    single.export(tmp_path / "one.NPY", pixels=5)
    several.export(tmp_path / "two.npy", pixels=5)
    np.testing.assert_array_equal(np.load(tmp_path / "one.NPY"), single.grid(5))
    expected = [several.grid(5, "k"), several.grid(5, "storage")]
    np.testing.assert_array_equal(np.load(tmp_path / "two.npy"), expected)


def test_mat_holds_the_axes_and_valid_variable_names(tmp_path):
    field = field_on(RECTANGLE, linear)
    fields = [replace(field, name=name) for name in ("c", "x", "2 σ")]
    result_on(RECTANGLE, *fields).export(tmp_path / "grid.mat", pixels=3)
    read = loadmat(tmp_path / "grid.mat")
    for variable in ("c", "x_", "field_2__"):
        assert read[variable] == pytest.approx(1 + 2 * read["x"] + 3 * read["y"].T)


def test_export_explains_what_it_cannot_write(tmp_path):
    with pytest.raises(InputError, match=r"\.vtu, \.csv, \.npy or \.mat"):
        linear_on(RECTANGLE).export(tmp_path / "fields.xlsx")
    (tmp_path / "taken.csv").mkdir()
    with pytest.raises(InputError, match="Cannot write"):
        linear_on(RECTANGLE).export(tmp_path / "taken.csv")


def test_a_function_of_time_is_interpolated_within_its_times():
    result = result_on(RECTANGLE, history_of(), history_of("r", logarithmic=True))
    assert result.sample([0, 3, 8 + 1e-12], "q") == pytest.approx([1, 4, 9])
    assert result.sample([[0.5]], "q") == result.sample(0.5, "q") == pytest.approx([1.5])
    assert result.sample([3], "r") == pytest.approx([np.sqrt(3 * 5)])
    with pytest.raises(InputError, match=r"Point 2 at \(8.1\) is outside the times .* 0 to 8"):
        result.sample([1, 8.1], "q")
    with pytest.raises(InputError, match=r"one number \(time\)"):
        result.sample([[0.5, 0.5]], "q")


@pytest.mark.parametrize("others", [[], [field_on(RECTANGLE, linear)]])
def test_csv_and_mat_hold_a_function_of_time(tmp_path, others):
    result = result_on(RECTANGLE, history_of(), *others)
    result.export(tmp_path / "fields.csv")
    rows = list(csv.DictReader((tmp_path / "fields.csv").read_text().splitlines()))
    assert [(row["time"], row["q"]) for row in rows if row["time"]][-1] == ("8.0", "9.0")
    assert len(rows) == 5 + 15 * len(others)
    result.export(tmp_path / "fields.mat", pixels=3)
    read = loadmat(tmp_path / "fields.mat")
    assert read["q"] == pytest.approx(1 + read["q_time"])
    assert ("c" in read) == bool(others)


@pytest.mark.parametrize("name", ["fields.vtu", "fields.npy"])
def test_other_formats_leave_a_function_of_time_out_or_name_the_cure(tmp_path, name):
    result_on(RECTANGLE, history_of(), field_on(RECTANGLE)).export(tmp_path / name, pixels=3)
    with pytest.raises(InputError, match=r"function of time.* as \.csv or \.mat"):
        result_on(RECTANGLE, history_of()).export(tmp_path / name)


def test_a_1d_field_is_sampled_and_exported(tmp_path):
    result = linear_on(rod().mesh)
    assert result.sample([0.25, 2]) == pytest.approx([1.5, 5])
    assert result.grid(2) == pytest.approx([2, 4])
    np.testing.assert_allclose(result.grid(2, bounds=(1, 3)), [4, np.nan])
    result.export(tmp_path / "line.mat", pixels=4)
    read = loadmat(tmp_path / "line.mat")
    assert read["c"] == pytest.approx(1 + 2 * read["x"])
    result.export(tmp_path / "line.vtu")
    read = meshio.read(tmp_path / "line.vtu")
    assert read.point_data["c"] == pytest.approx(linear(read.points))

"""Series in time and scattered points."""

from datetime import datetime

import numpy as np
import pytest

from pde_models.geometry.shapes import box, disk
from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.values.table_files import read_value_table

SQUARE, CUBE = box([4, 4], [1, 1]), box([2, 2, 2], [1, 1, 1])
PUMP = "time,rate\n0,1\n2,5\n3,NaN\n4,5\n4,-1\n6,0\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, name=None, mesh=SQUARE, clock=Clock(), **columns):  # noqa: B008
        (tmp_path / "table.csv").write_text(text)
        return read_value_table(tmp_path / "table.csv", name, columns, mesh, clock)

    return from_text


def plane(points):
    return 1 + points @ [1, 2, 3][: points.shape[1]]


def table_of(points):
    rows = [",".join(map(repr, row)) for row in np.c_[points, plane(points)].tolist()]
    return "\n".join([",".join([*"xyz"[: points.shape[1]], "k"]), *rows])


@pytest.mark.parametrize("direction", [1, -1])
def test_a_series_is_linear_and_jumps_after_a_repeated_time(read, caplog, direction):
    header, *rows = PUMP.split()
    series = read("\n".join([header, *rows[::direction]]))
    times = [0, 1, 3, 4, np.nextafter(4, 5), 4 + 1e-9, 5, 6]
    assert series.at(times) == pytest.approx([1, 3, 5, 5, 5, -1, -0.5, 0])
    assert "skipped 1 of 6 rows" in caplog.text
    with pytest.raises(InputError, match=r"at the time 6\.1, .* from 0 to 6"):
        series.at([1, 6.1])


def test_a_series_may_jump_at_its_ends(read):
    assert read("t,q\n0,0\n0,2\n1,2\n1,7").at([0, 0.5, 1]).tolist() == [0, 2, 2]


def test_the_bounds_of_a_series_are_exact(read):
    series = read(PUMP)
    starts, ends = np.array([(a, b) for a in range(13) for b in range(a, 13)][::-1]).T / 2
    values = series.at(starts)
    for time in np.r_[0:6.5:0.5, 4 + 1e-9]:
        values = np.vstack([values, series.at(np.clip(time, starts, ends))])
    np.testing.assert_allclose(series.bounds(starts, ends), [values.min(0), values.max(0)])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t,T\n0,1\n2,3", {}),
        ("Source: well 7\ntime [h],Q [l/s]\n0,1\n2,3", {}),
        ("t [h],T [K],p\n0,1,9\n2,3,9", {"name": "T"}),
        ("time,value,sigma\n2,3,9\n0,1,9\n2,3,9", {}),
        ("x,y,time,h\n5,5,0,1\n5,5,2,3", {}),
        ("Site report\ntime,h\n2024-03-01 08:00,1\n2024-03-01 10:00,3", {}),
        ("time,y\n0,1\n2,3", {"name": "y"}),
        ("Logger 7\nWhen;Level\n2024-03-01 08:00;1,0\n2024-03-01 10:00;3,0", {"time": "When"}),
        ("Date,Time,Level\n2024-03-01,08:00,1\n2024-03-01,10:00,3", {}),
    ],
)
def test_the_headings_of_a_series(read, text, keys):
    assert read(text, clock=Clock(datetime(2024, 3, 1, 8), "h"), **keys).at(1) == 2


@pytest.mark.parametrize("mesh", [SQUARE, CUBE], ids=["2D", "3D"])
def test_scattered_points_and_grids_reproduce_a_plane(read, mesh):
    inner = np.random.default_rng(0).random((30, mesh.dimension))
    for points in (mesh.points, np.vstack([mesh.points, inner[:9], inner[:2]])):
        wanted = np.vstack([mesh.points, inner])
        assert read(table_of(points), mesh=mesh).at(wanted) == pytest.approx(plane(wanted))


def test_points_on_a_circle_reach_a_finer_outline_and_no_farther(read):
    mesh = disk(20)
    scattered = read(table_of(disk(6).points), mesh=mesh)
    assert scattered.at(mesh.points) == pytest.approx(plane(mesh.points), abs=0.04)
    with pytest.raises(InputError, match=r"point \(0.8, 0.8\) .* x from -1 to 1"):
        scattered.at(np.array([[0, 0], [0.8, 0.8]]))


@pytest.mark.parametrize(
    ("mesh", "directions", "message"),
    [
        (SQUARE, [[0, 1]], "along a line"),
        (SQUARE, [[0.6, 0.8]], "along a line"),
        (CUBE, [[1, 1, 1]], "along a line"),
        (CUBE, [[1, 0, 0.5], [0, 1, 0]], "in a plane"),
    ],
)
def test_points_along_a_line_or_in_a_plane(read, mesh, directions, message):
    generator = np.random.default_rng(0)
    points = np.unique(mesh.points[:, : len(directions)], axis=0) @ directions
    points += generator.normal(0, 1e-4, points.shape)
    scattered = read(table_of(points), mesh=mesh)
    wanted = generator.random((9, len(directions))) @ directions
    assert scattered.at(wanted) == pytest.approx(plane(wanted), abs=2e-3)
    with pytest.raises(InputError, match=message):
        scattered.at(mesh.points)


def test_a_thin_body_is_not_taken_for_a_line(read):
    mesh = box([4, 2], [1000, 1])
    scattered = read(table_of(mesh.points), mesh=mesh)
    assert scattered.at(mesh.points) == pytest.approx(plane(mesh.points))
    with pytest.raises(InputError, match="does not reach"):
        scattered.at(np.array([[500, 1.1]]))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Date,2024-03-01\ny,k\n1,3\n0,1", {}),
        ("Level,T\n0,1\n1,3", {"y": "Level"}),
        ("x,y,T\n0,0,1\n1,0,1\n0,1,3\n1,1,3", {"clock": None}),
        ("x,y,z\n0,0,1\n1,0,1\n0,1,3\n1,1,3", {}),
        ("date,y,z,k\n2024-03-01,0,7,1\n2024-03-01,1,7,3", {"name": "k", "clock": None}),
    ],
)
def test_the_headings_of_points(read, text, keys):
    assert read(text, **keys).at(SQUARE.points) == pytest.approx(1 + 2 * SQUARE.points[:, 1])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (PUMP, {"clock": None}, "cannot depend on time"),
        ("time,q\n2024-03-01 08:00,1\n2024-03-01 09:00,1", {}, r"Set time\.start"),
        ("time,q\n0,1\n1,1\n1,2\n1,3", {}, "rows 3 and 4: the time 1 has several"),
        ("time,q\n0,1\n1,1\n0,2\n1,3", {}, "rows 2 and 4: the time 0 has several"),
        ("time,q\n0,1", {}, "only one time"),
        ("time,x,q\n0,0,1\n1,1,1", {}, "both space and time"),
        ("time,a,b\n0,0,1\n1,1,1", {}, "Give name, one of: a, b"),
        ("time,a,b\n0,0,1\n1,1,1", {"name": "c"}, "no column 'c' among the headings time, a, b"),
        ("x,y\n0,0\n1,1", {}, "no column of values"),
        ("East,North,k\n0,0,1\n1,1,1", {}, "among the headings East, North, k"),
        ("East,k\n0,1\n1,1", {"x": "Est"}, "no column 'Est'"),
        ("0,1\n1,1", {}, "header"),
        ("x,y,k\n0,0,1\n1,1,1\n0,0,2", {}, r"rows 2 and 4: the point \(0, 0\) has two values"),
        ("x,y,k\n0,0,1", {}, "only one point"),
        ("x,z,k\n0,0,1\n1,1,1", {"name": "k"}, "'z' varies, but the mesh is 2D"),
    ],
)
def test_a_mistake_is_named(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("x,North,k\n0,0,1\n1,1,1", "function of x alone. If one of North"),
        ("t,k\n0,1\n0,5\n1,2\n1,6\n2,1\n2,5\n3,2\n3,6", "holds two series"),
    ],
)
def test_a_doubtful_table_gets_a_warning(read, caplog, text, warning):
    read(text, "k")
    assert warning in caplog.text

"""`resesop sample` on fields of one variable, and on tables with further columns."""

import pytest

from resesop.results import store
from results.examples import rod
from support.user import command


@pytest.fixture
def sample(tmp_path, monkeypatch):
    result = rod()
    result.case["time"] = {"start": "2024-03-01T08:00:00", "unit": "h"}
    monkeypatch.setattr(store, "write_views", lambda *_: None)  # They take time.
    store.save(result, tmp_path)

    def answer(name, table):
        (tmp_path / "table.csv").write_text(table)
        return command("sample", tmp_path, tmp_path / "table.csv", "--name", name)

    return answer


@pytest.mark.parametrize("table", ["time\n0.5\n3\n", "time\n2024-03-01 08:30\n2024-03-01 11:00\n"])
def test_a_function_of_time_is_sampled_at_times_or_timestamps(sample, table):
    assert sample("q", table).out.split() == ["time,value", "0.5,1.5", "3.0,4.0"]


def test_times_outside_and_points_in_their_place_are_refused(sample):
    late, places = sample("q", "time\n9\n"), sample("q", "x,y\n1,1\n")
    assert (late.status, places.status) == (2, 2)
    assert "from 0 to 8" in late.err and "'time'" in places.err


def test_a_1d_field_is_sampled_at_x(sample):
    heading, row = sample("s", "x\n0.52\n").out.split()
    assert (heading, float(row.split(",")[1])) == ("x,value", pytest.approx(2.1))


def test_other_columns_follow_the_values_as_they_were_written(sample):
    answer = sample("q", 'name,value,time,id,\n"Bore, A",9,3,007,\n=B,9,0.5,,')
    assert answer.out.splitlines() == [
        "time,value,name,id",
        '3.0,4.0,"Bore, A",007',
        "0.5,1.5,'=B,",
    ]


@pytest.mark.parametrize(("second", "warns"), [(0, False), (5, True)])
def test_a_coordinate_that_the_mesh_lacks_gets_a_warning_if_it_varies(sample, second, warns):
    answer = sample("s", f"x,Z [m]\n0.52,0\n0.52,{second}\n")
    assert (answer.status, answer.out.splitlines()[0]) == (0, "x,value,Z [m]")
    assert ("'Z [m]' varies, but the result is 1D" in answer.err) == warns

"""Tables from Python are read as the same tables in files are."""

import pickle
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from pde_models.geometry.mesh_data import MeshData
from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.memory_tables import MemoryTable
from resesop.inputs.surveys import looks_like_survey, read_electrodes, read_survey
from resesop.inputs.tables import Column, read_table
from resesop.inputs.tank import read_tank
from resesop.inputs.values.table_files import read_value_table

POINTS = [Column("x"), Column("y"), Column("value", may_be_missing=True)]
CONTENT = {"x": [0, 1, 2], "y": [0.1 + 0.2, 1.234, 1e-300], "value": [np.pi, -1e22, 5.0]}


def of(obj):
    return MemoryTable.of(obj, "data.table")


def as_lists(table):
    return {name: values.tolist() for name, values in table.columns.items()}


@pytest.mark.parametrize(
    "obj",
    [
        CONTENT,
        dict(reversed(CONTENT.items())),
        {name: np.array(values, dtype=float)[:, None] for name, values in CONTENT.items()},
        pd.DataFrame(CONTENT),
        pd.DataFrame(CONTENT, index=[7, 3, 5]),
        pd.DataFrame(CONTENT).astype({"x": "Int32", "y": "Float64", "value": object}),
        pd.DataFrame(CONTENT).set_index("x", drop=False),
        pd.DataFrame(CONTENT).set_index(["x", "y"]),
        pd.DataFrame(CONTENT).set_index(["x", "y"])["value"],
        pd.DataFrame(CONTENT).to_records(index=False),
    ],
)
def test_every_container_gives_the_same_numbers_and_digest(obj):
    table = of(obj)
    assert as_lists(read_table(table, POINTS)) == CONTENT
    assert table.digest == MemoryTable.of(CONTENT, "another name").digest


def test_the_last_bit_and_the_headings_change_the_digest():
    nudged = CONTENT | {"value": [np.nextafter(np.pi, 4), -1e22, 5.0]}
    swapped = CONTENT | {"x": CONTENT["y"], "y": CONTENT["x"]}
    assert len({of(each).digest for each in (CONTENT, nudged, swapped)}) == 3


def test_it_is_a_copy_that_can_be_pickled():
    values = np.array([1.0, 2.0])
    table = of({"x": values, "y": 0.5, "value": values})
    values[:] = 0
    copy = pickle.loads(pickle.dumps(table))
    assert (copy, str(copy)) == (table, "data.table (2 rows)")
    assert as_lists(read_table(copy, POINTS)) == {"x": [1, 2], "y": [0.5, 0.5], "value": [1, 2]}


def test_a_plain_array_has_just_the_required_columns_in_order():
    array = np.column_stack(list(CONTENT.values()))
    assert as_lists(read_table(of(array), POINTS)) == CONTENT
    with pytest.raises(InputError, match=r"4 column\(s\) without headings.*include x, y, value"):
        read_table(of(np.ones((2, 4))), POINTS)


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 3],
        [1, np.nan, 3],
        pd.array([1, pd.NA, 3]),
        np.ma.masked_equal([1, -999, 3], -999),
        np.array([1, np.nan, 3], dtype=np.float32),
    ],
)
def test_a_missing_reading_is_skipped(values, caplog):
    table = read_table(of(CONTENT | {"value": values}), POINTS)
    assert (as_lists(table)["value"], table.rows.tolist()) == ([1, 3], [0, 2])
    assert "skipped 1 of 3 rows" in caplog.text


def test_headings_units_and_names_are_those_of_a_file():
    names = [1, 2.0, "#3", "% a # b", b"c"]
    frame = pd.DataFrame({"Run": names, "X [m]": range(5), "y": 0, "Head (cm)": 1.5})
    columns = [Column("experiment", text=True), *POINTS]
    table = read_table(of(frame), columns, {"experiment": "Run", "value": "Head"})
    assert as_lists(table)["experiment"] == ["1", "2", "#3", "% a # b", "c"]
    assert table.units == {"x": "m", "value": "cm"}


@pytest.mark.parametrize("convert", [lambda times: times, np.array, pd.Series.tolist])
def test_datetimes_count_from_the_start(convert):
    times = pd.Series(pd.to_datetime(["2024-03-01 00:00", "2024-03-02 01:30"]).as_unit("ns"))
    column = Column("time", clock=Clock(datetime(2024, 3, 1), "h"))
    assert as_lists(read_table(of({"time": convert(times)}), [column])) == {"time": [0, 25.5]}


@pytest.mark.parametrize(
    ("obj", "message"),
    [
        ("heads.csv", "type str is no table. Give a DataFrame"),
        (np.ones(3), r"shape \(3,\) is no table"),
        ({}, "has no rows"),
        (pd.DataFrame(CONTENT)[:0], "has no rows"),
        (CONTENT | {"y": [1, 2]}, "differ in length.*'y' has 2"),
        (CONTENT | {"y": np.ones((3, 2))}, r"column 'y' has the shape \(3, 2\)"),
        (CONTENT | {"y": [[1, 2]] * 3}, "column 'y' holds lists"),
        (pd.DataFrame(CONTENT).to_dict(), "column 'x' is a dict"),
        (CONTENT | {"t": pd.to_timedelta([1, 2, 3], "h")}, "column 't' holds durations"),
        (CONTENT | {"t": np.arange(3).astype("m8[ns]")}, "column 't' holds durations"),
        (pd.DataFrame({("x", "m"): [1]}), "several levels"),
        (CONTENT | {"y": [1, None, 3]}, r"\(3 rows\), row 1, column 'y': the cell is empty"),
        (CONTENT | {"y": [1, 2, np.inf]}, "row 2, column 'y': the cell is infinite"),
        (CONTENT | {"y": [1j, 2, 3]}, "row 0, column 'y': '1j' is not a number"),
        ({"x": [1], "value": [1]}, r"\(1 row\): there is no column 'y'"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(obj, message):
    with pytest.raises(InputError, match=f"^data.table.*{message}"):
        read_table(of(obj), POINTS)


def test_a_tank():
    table = of({"source": [1, 1], "sink": 2, "plus": [3, 4], "minus": [4, 5], "value": [0.5, 0.25]})
    readings = read_tank(table)
    assert readings.currents.T.tolist() == [[1, -1, 0, 0, 0]]
    assert (np.arange(5) ** 2 @ readings.patterns[:, readings.pattern]).tolist() == [-7, -5]
    assert readings.value.tolist() == [0.25, 0.5]
    assert not looks_like_survey(table)


def test_a_survey_and_its_electrodes():
    table = of({"a": [1, 2], "b": [4, None], "m": [2, 3], "n": [3, 4], "rhoa": [10.5, 20]})
    survey = read_survey(table)
    assert survey.numbers.tolist() == [[1, 4, 2, 3], [2, 0, 3, 4]]
    assert survey.values["rhoa"].tolist() == [10.5, 20]
    assert looks_like_survey(table)
    assert read_electrodes(of({"x [cm]": [0, 200], "z": 3})).tolist() == [[0, 0, 3], [2, 0, 3]]


def test_values_in_space_and_in_time():
    corners = np.array([[0.0, 0], [1, 0], [0, 1]])
    mesh = MeshData(corners, np.array([[0, 1, 2]]), "triangle")
    field = of({"x": corners[:, 0], "y": corners[:, 1], "k": [1, 2, 3]})
    value = read_value_table(field, None, {}, mesh, None)
    assert value.at(np.array([[0.25, 0.5]])) == pytest.approx([2.25])
    rates = of(pd.Series([0, 8], pd.Index([0, 4], name="time")))
    assert read_value_table(rates, None, {}, mesh, Clock()).at([1]) == pytest.approx([2])

import numpy as np
import pytest

from resesop.errors import InputError
from support.tables import SIGMA, readings, run, shuffled, warnings

START = {"solver.max_iterations": 0}


def changed(name, fill, row, value):
    columns = readings()
    column = list(columns.get(name, [fill] * len(columns["x"])))
    column[row - 2] = value
    return columns | {name: column}


@pytest.mark.parametrize(
    ("name", "fill", "value", "cause"),
    [
        ("z", 3.0, 3.5, "z varies, but the mesh is flat"),
        ("component", 0, 0.5, "no such component"),
        ("component", 0, 1, "no such component"),
        ("time", "12:00", "12:30", "time varies, but the case is steady"),
        ("sigma", SIGMA, 0, "must be positive"),
        ("experiment", None, "nort", "Did you mean 'north'"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_place(tmp_path, name, fill, value, cause):
    with pytest.raises(InputError, match=rf"data.csv, row 9, column {name}: .*{cause}"):
        run(tmp_path, changed(name, fill, 9, value))


def test_a_table_without_a_usable_row_is_refused(tmp_path):
    columns = readings()
    with pytest.raises(InputError, match="NaN in every row"):
        run(tmp_path, columns | {"value": np.nan * columns["value"]})


def test_harmless_differences_change_nothing(tmp_path):
    columns = readings()
    ones = np.ones(len(columns["x"]))
    other = columns | {"z": 3 * ones, "time": ones, "component": 0 * ones}
    other["experiment"] = np.char.upper(columns["experiment"].astype(str))
    first, second = (
        run(tmp_path, c, {"solver.max_iterations": 5}) for c in (columns, shuffled(other))
    )
    assert first.summary["stopping_rule"] == "held-out"
    assert first.history[-1]["residual"] == pytest.approx(second.history[-1]["residual"], rel=1e-9)
    assert np.array_equal(first.readings["held_out"], second.readings["held_out"])
    assert np.array_equal(
        shuffled(other)["value"][second.readings["row"] - 2], first.readings["value"]
    )


def test_an_experiment_without_readings_is_named(tmp_path):
    columns = readings()
    fewer = {name: values[columns["experiment"] != "north"] for name, values in columns.items()}
    assert "no reading of the experiment(s) north" in warnings(run(tmp_path, fewer, START))


def test_a_sigma_column_stays_with_its_rows(tmp_path):
    columns = readings()
    sigma = np.linspace(1, 2, len(columns["x"]))
    found = run(tmp_path, columns | {"sigma": sigma}, START).readings
    assert np.allclose(found["sigma"], sigma[found["row"] - 2])

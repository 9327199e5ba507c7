"""Stated noise means the same in every family."""

import numpy as np
import pytest

import resesop
from support import tables, tanks

START = {"solver.max_iterations": 0}


def table_of_points():
    return tables.case(), tables.readings()


def table_of_a_tank():
    values = tanks.readings(tanks.resistance(tanks.BLOB), 1e-3)[: tanks.COUNT]
    first, second = np.indices(values.shape).reshape(2, -1)
    electrodes = (
        first + 1,
        (first + 1) % tanks.COUNT + 1,
        second + 1,
        (second + 1) % tanks.COUNT + 1,
    )
    columns = dict(zip(("source", "sink", "plus", "minus"), electrodes, strict=True))
    return tanks.TANK, columns | {"value": values.ravel()}


@pytest.fixture(params=[table_of_points, table_of_a_tank])
def run(request, tmp_path):
    def run(column=None, zero_at=None, **keys):
        case, columns = request.param()
        if column:
            columns["sigma"] = np.full(len(columns["value"]), column)
        if zero_at:
            columns["value"][zero_at] = 0
        section = {"file": tables.write(tmp_path / "data.csv", columns)} | keys
        return resesop.run(case | {"data": section}, changes=START)

    return run


def test_sigma_weighs_the_readings_and_gives_delta(run):
    by_column, by_keys = run(column=0.5), run(column=0.5, sigma=0.3, relative_sigma=0.1)
    assert by_column.readings["sigma"] == pytest.approx(0.5)
    assert by_keys.readings["sigma"] == pytest.approx(
        np.hypot(0.3, 0.1 * by_keys.readings["value"])
    )
    assert "column sigma is not used" in tables.warnings(by_keys)
    assert "column sigma is not used" not in tables.warnings(by_column)
    for result in by_column, by_keys:
        columns, summary = result.readings, result.summary
        misfit = (columns["value"] - columns["prediction"]) / columns["sigma"]
        assert summary["residual"] == pytest.approx(np.linalg.norm(misfit))
        assert summary["delta"] == pytest.approx(np.sqrt(len(misfit)))
        assert summary["delta_source"] == "sigma"


@pytest.mark.parametrize("column", [None, 0.5])
def test_delta_comes_before_sigma(run, column):
    summary = run(column, delta=7.0).summary
    assert (summary["delta"], summary["delta_source"]) == (7.0, "given")


def test_a_relative_sigma_alone_cannot_weigh_a_zero(run):
    place = r"(row 5, column value|electrodes 4, 5 with current through 1, 2)"
    with pytest.raises(resesop.InputError, match=rf"data.csv, {place}: .*Give data.sigma"):
        run(zero_at=3, relative_sigma=0.01)

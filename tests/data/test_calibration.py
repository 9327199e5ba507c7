import json
import sys

import numpy as np
import pytest

import resesop
from resesop.errors import InputError
from support import launch
from support.tables import LEVEL, RELATED, SIGMA, case, error, readings, run, warnings, write

KNOWN = {"data.sigma": SIGMA}
BACKGROUND = {"calibration.background": True, "solver.max_iterations": 0}


@pytest.mark.parametrize(
    ("transform", "initial"), [("log", 300), ("none", 0.01), ("inclusions", 5)]
)
def test_the_background_is_found_from_far_away(tmp_path, transform, initial):
    changes = BACKGROUND | {"unknown.initial": initial, "unknown.transform": transform}
    result = run(tmp_path, readings(truth=LEVEL), changes)
    assert result.summary["calibration"] == {"background_a": pytest.approx(LEVEL, rel=1e-3)}
    assert result.sample([[0.5, 0.5]]) == pytest.approx(LEVEL, rel=1e-3)


@pytest.mark.parametrize(("bound", "expected"), [({}, -3), ({"lower": -1}, -1)])
def test_a_background_may_change_sign_and_keeps_its_bounds(bound, expected):
    source = {
        "mesh": {"shape": "square", "cells": 8},
        "model": {"type": "source"},
        "unknown": {"initial": 0} | bound,
        "experiment": {"dirichlet": {"boundary": "x"}},
        "synthetic": {"truth": -3, "refine": 0},
    }
    summary = resesop.run(source, changes=BACKGROUND).summary
    assert summary["calibration"]["background_f"] == pytest.approx(expected)


def with_offsets(columns):
    """Give each sensor an error of its own, a hundred times the noise."""
    return columns | {
        "value": columns["value"] + 100 * SIGMA * np.sin(1e3 * columns["x"] * columns["y"])
    }


def test_a_reference_removes_the_sensors_offsets(tmp_path):
    reference = write(
        tmp_path / "reference.csv", with_offsets(readings(truth=LEVEL, seed=1, repeats=4))
    )
    result = run(tmp_path, with_offsets(readings()), KNOWN | {"data.reference": reference})
    assert result.summary["stop_reason"] == "discrepancy"
    assert np.allclose(result.readings["sigma"], SIGMA * np.sqrt(1 + 1 / 4))
    assert error(result) < 0.08


def test_the_background_is_fitted_on_the_reference(tmp_path):
    reference = write(tmp_path / "reference.csv", readings(truth=LEVEL, seed=1))
    changes = BACKGROUND | {"unknown.initial": 9}
    on_data, on_reference = (
        run(tmp_path, readings(), changes | extra).summary["calibration"]["background_a"]
        for extra in ({}, {"data.reference": reference})
    )
    assert on_reference == pytest.approx(LEVEL, rel=1e-3)
    assert on_data > 1.05 * LEVEL


def test_a_reading_that_the_reference_lacks_is_named(tmp_path):
    fewer = {name: np.delete(values, 5) for name, values in readings(truth=LEVEL).items()}
    with pytest.raises(InputError, match=r"data.csv, row 7: .*reference.csv has no reading"):
        run(tmp_path, readings(), {"data.reference": write(tmp_path / "reference.csv", fewer)})


def with_faults(outlier=-9999):
    """Return readings with an outlier and a dead sensor, and the rows of those."""
    columns = readings()
    dead = np.flatnonzero((columns["x"] == columns["x"][30]) & (columns["y"] == columns["y"][30]))
    columns["value"][dead] = 0.3
    columns["value"][[60, 120]] += [outlier, 60 * SIGMA]
    return columns, {62, 122, *(dead + 2)}


def flagged(result):
    return set(result.readings["row"][result.readings["outlier"]])


def test_an_outlier_is_pointed_out(tmp_path):
    columns = readings()
    assert not flagged(run(tmp_path, columns, KNOWN))
    columns["value"][120] += 300 * SIGMA
    result = run(tmp_path, columns, KNOWN)
    assert 122 in flagged(result)
    assert "the worst first: row 122" in warnings(result)


def test_a_dead_channel_is_pointed_out(tmp_path):
    columns, rows = with_faults(outlier=0)
    result = run(tmp_path, columns, KNOWN)
    assert rows - {62, 122} <= flagged(result)
    assert "1 channel(s) look dead" in warnings(result)


def test_dropping_faults_restores_the_reconstruction(tmp_path):
    columns, rows = with_faults()
    result = run(tmp_path, columns, KNOWN | {"calibration.drop_outliers": True})
    assert flagged(result) == rows
    assert "left out" in warnings(result)
    assert result.summary["delta"] == pytest.approx(np.sqrt(len(columns["x"]) - len(rows)))
    assert result.summary["stop_reason"] == "discrepancy"
    assert error(result) < 0.08


def test_synthetic_data_have_no_outliers_to_drop():
    made = case() | {"synthetic": {"truth": 3, "refine": 0}, "calibration": {"drop_outliers": True}}
    with pytest.raises(InputError, match="is for measured data"):
        resesop.run(made)


ON_RANKS = """
import json, sys
from mpi4py import MPI
import numpy as np
import resesop
from resesop.data import screening

screening.TRIALS, screening.TRIAL_ITERATIONS = 1, 2
for case in json.loads(sys.argv[1]):
    case["solver"] = {"max_iterations": 2, "inner_steps": 0}
    alone, together = (resesop.run(case, comm=comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    for key in "stop_reason", "delta_source", "best_iteration":
        assert alone.summary[key] == together.summary[key], key
    for key in {"held_out", "outlier"} & alone.readings.keys():
        assert np.array_equal(alone.readings[key], together.readings[key]), key
    assert np.isclose(alone.summary["residual"], together.summary["residual"], rtol=1e-3)
    if MPI.COMM_WORLD.rank == 0:
        print(together.summary["delta_source"], together.summary["stopping_rule"])
"""


def test_nothing_depends_on_the_ranks(tmp_path):
    data = {
        "file": write(tmp_path / "data.csv", with_faults()[0]),
        "reference": write(tmp_path / "reference.csv", readings(truth=LEVEL, seed=1)),
    }
    cases = [
        case() | {"data": data, "calibration": {"background": True, "drop_outliers": True}},
        case(RELATED) | {"data": {"file": write(tmp_path / "related.csv", readings(RELATED))}},
    ]
    done = launch(sys.executable, "-m", "mpi4py", "-c", ON_RANKS, json.dumps(cases), ranks=2)
    assert done.stdout.split() == ["unknown", "held-out", "linearity", "discrepancy"], done.stderr

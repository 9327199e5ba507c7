import numpy as np
import pytest

import resesop
from resesop.families.points.noise import from_roughness
from support.tables import RELATED, SIGMA, error, readings, run, warnings, write

START = {"solver.max_iterations": 0}
SURVEYS = {
    "repeats": ({"repeats": 2}, {}),
    "linearity": ({"boundary_values": RELATED}, {"boundary_values": RELATED}),
    "roughness": ({"sensors": 28, "cells": 28, "sigma": 1e-3}, {"cells": 28}),
}


@pytest.mark.parametrize("source", SURVEYS)
def test_delta_is_estimated_and_stops_the_run(tmp_path, source):
    survey, model = SURVEYS[source]
    columns = readings(**survey)
    result = run(tmp_path, columns, **model)
    summary, noise = result.summary, survey.get("sigma", SIGMA) * np.sqrt(len(columns["x"]))
    assert (summary["delta_source"], summary["stop_reason"]) == (source, "discrepancy")
    assert summary["delta"] == pytest.approx(noise, rel=0.2)
    assert error(result) < 0.08


@pytest.mark.parametrize("source", SURVEYS)
def test_a_sigma_far_from_the_estimate_gets_a_warning(tmp_path, source):
    survey, model = SURVEYS[source]
    columns, sigma = readings(**survey), survey.get("sigma", SIGMA)
    low = run(tmp_path, columns, {"data.sigma": sigma / 10}, **model)
    assert (low.summary["stop_reason"], low.summary["converged"]) == ("noise_floor", False)
    assert "times too low" in warnings(low)
    assert error(low) < 0.08
    assert "too high" in warnings(
        run(tmp_path, columns, START | {"data.sigma": 10 * sigma}, **model)
    )
    assert "times too" not in warnings(
        run(tmp_path, columns, START | {"data.sigma": sigma}, **model)
    )


def test_copied_rows_are_no_repeats(tmp_path):
    twice = {name: np.tile(values, 2) for name, values in readings().items()}
    result = run(tmp_path, twice, START)
    assert (result.summary["delta"], result.summary["delta_source"]) == (None, "unknown")
    assert np.array_equal(result.readings["held_out"][::2], result.readings["held_out"][1::2])


def test_a_relation_that_holds_only_at_the_start_is_not_used(tmp_path):
    case = {
        "mesh": {"shape": "square", "cells": 8},
        "model": {"type": "source"},
        "unknown": {"initial": 0},
        "experiment": [{"dirichlet": {"boundary": value}} for value in ("x", "2*x")],
        "solver": {"max_iterations": 0},
    }
    exact = resesop.run(case | {"synthetic": {"truth": 5, "sensors": 7, "refine": 0}}).readings
    columns = {name: exact[name] for name in ("experiment", "x", "y", "value")}
    result = resesop.run(case | {"data": {"file": write(tmp_path / "data.csv", columns)}})
    assert result.summary["delta_source"] == "unknown"


def roughness(places, signal, sigma, smooth=0.0):
    ones = np.ones(len(places))
    values = signal + sigma * np.random.default_rng(0).standard_normal(len(places))
    return from_roughness(values, ones, np.zeros(len(places), int), places, smooth * ones)


@pytest.mark.parametrize("layout", ["line", "circle", "plane", "space"])
def test_roughness_finds_the_noise_on_scattered_points(layout):
    places = np.random.default_rng(1).random((2000, {"line": 1, "space": 3}.get(layout, 2)))
    if layout == "circle":
        places = np.column_stack([np.cos(7 * places[:, 0]), np.sin(7 * places[:, 0])])
    estimate = roughness(places, np.sin(3 * places.sum(axis=1)), 0.01)
    assert estimate.level == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("waves", [3, 8, 15, 200])
def test_roughness_does_not_take_a_signal_for_noise(waves):
    places = np.random.default_rng(1).random((900, 2))
    signal = 20 * places[:, 0] + np.sin(2 * np.pi * waves * places).prod(axis=1)
    assert roughness(places, signal, 1e-5, smooth=signal) is None

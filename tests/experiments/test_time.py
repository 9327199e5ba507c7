"""The start, the steps and the scheme, against exact solutions."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import erfc
from ufl import dx, grad, inner

from pde_models.fem.domain import Domain
from pde_models.geometry.shapes import box
from resesop import InputError
from resesop.case.loading import load_case
from resesop.problem.times import make_times
from support.experiments import constants, predictions, run
from support.rods import CONSTANT
from support.runs import CASE
from support.tables import warnings, write

pytestmark = pytest.mark.usefixtures("no_pictures")

ROD = {"shape": "interval", "size": 8, "cells": 400}
TANK = {"shape": "interval", "cells": 2}  # with no flux, its state is the source's integral


def times_of(section, readings=()):
    domain = Domain(MPI.COMM_SELF, box([1], [1]))
    return make_times(load_case(CASE | {"time": section}), [], domain, np.array(readings), 2)


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ({"start": -1, "end": 1, "steps": 2}, [-1, 0, 1]),
        ({"start": 5, "steps": [1, [2, 3]]}, [5, 6, 8, 10, 12]),
        ({"end": 7, "steps": 3, "growth": 2}, [0, 1, 3, 7]),
        ({"steps": [2, 4], "refine": 1}, [0, 1, 2, 4, 6]),
        ({"start": "2024-03-01", "end": "2024-03-02 12:00", "unit": "h", "steps": 1}, [0, 36]),
    ],
)
def test_steps_that_are_given(section, expected):
    assert times_of(section) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"start": 1709251200, "end": 7200}, "end must be greater than start"),
        ({"end": 9, "steps": [1, 2]}, "add up to 3, but end is 9"),
        ({"steps": [[1, 2.5]]}, "whole count"),
        ({"end": 1, "growth": 1.2}, "growth needs steps"),
        ({"end": 1, "steps": 5000, "growth": 2}, "Lower time.growth"),
        ({"end": 1, "unit": "h"}, "numbers are never converted"),
        ({"end": "2024-03-01"}, "Set time.start"),
        ({"start": "noon"}, "or a timestamp"),
        ({}, "Give time.end"),
    ],
)
def test_steps_that_make_no_sense_are_refused(section, message):
    with pytest.raises(InputError, match=message):
        times_of(section)


def test_chosen_steps_have_few_lengths_and_grow_with_the_time():
    times = times_of({}, np.geomspace(10, 1e5, 30))
    lengths = np.diff(times)
    assert len(lengths) < 80 and len(np.unique(np.round(np.log2(lengths), 6))) <= 15
    assert (lengths <= 1 + times[:-1] / 3).all()


@pytest.mark.parametrize("time", [{}, {"steps": 16}])
def test_the_order_is_two_unless_the_steps_are_given(time, tmp_path):
    """u' + u = cos t, from the state cos t + sin t over two."""

    def error(refine):
        found = predictions(
            tmp_path,
            {"x": 0.5, "time": 3},
            mesh=TANK,
            model={"type": "diffusion", "coefficients": {"s": 2, "c": 2}},
            time=time | {"start": 1, "refine": refine},
            experiment={"source": "2*cos(t)", "initial": "(cos(t) + sin(t)) / 2"},
        )
        return abs(found[0] - (np.cos(3) + np.sin(3)) / 2)

    assert np.log2(error(3) / error(4)) == pytest.approx(1 if time else 2, abs=0.1)


@pytest.mark.parametrize("kind", ["pulse", "series", "moving"])
def test_a_source_keeps_its_total_in_chosen_steps(kind, tmp_path):
    series = {"time": [0, 3, 3, 3.01, 3.02, 10], "value": [0, 0, 100, 100, 0, 0]}
    source = {
        "pulse": "where(3 < t < 3.015, 100, 0)",
        "series": {"file": write(tmp_path / "rate.csv", series)},
        "moving": "0.15 + sin(2*pi*(x + t))",
    }[kind]
    mean = {"quantities": {"mean": {"kind": "mean"}}}
    sections = {"mesh": TANK, "time": {}, "experiment": {"source": source}}
    assert predictions(tmp_path, {"time": 10}, mean, **sections) == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize("logged", [False, True])
def test_steps_follow_a_late_jump_of_a_boundary_value(logged, tmp_path):
    series = {"time": [0, 100, 100, 101], "value": [0, 0, 1, 1]}
    value = {"file": write(tmp_path / "left.csv", series)} if logged else "t >= 100"
    after = np.array([0.02, 0.1, 1])
    sections = {"mesh": ROD, "time": {}, "experiment": {"dirichlet": {"left": value}}}
    found = predictions(tmp_path, {"x": 0.2, "time": 100 + np.append(0, after)}, **sections)
    assert found == pytest.approx([0, *erfc(0.1 / np.sqrt(after))], abs=0.004)


@pytest.mark.parametrize(
    "rate", ["where(t < 0.05, 20, 0)", "where(t < 0.001, 900, where(t < 0.05, 100/49, 0))"]
)
def test_a_brief_decay_is_resolved_and_not_carried_past_its_end(rate, tmp_path):
    sections = {"mesh": TANK, "time": {}, "experiment": {"initial": 1, "coefficients": {"c": rate}}}
    found = predictions(tmp_path, {"x": 0.5, "time": 1}, **sections)
    assert found == pytest.approx(np.exp(-1), rel=0.01)


@pytest.mark.parametrize("logged", [False, True])
def test_a_ramped_pulse_of_a_coefficient_long_before_the_reading_counts(logged, tmp_path):
    series = {"time": [0, 0.29, 0.3, 0.31, 2], "value": [0, 0, 100, 0, 0]}
    c = (
        {"file": write(tmp_path / "c.csv", series)}
        if logged
        else "100*max(0, 1 - abs(t - 0.3)/0.01)"
    )
    sections = {"mesh": TANK, "time": {}, "experiment": {"initial": 1, "coefficients": {"c": c}}}
    assert predictions(tmp_path, {"x": 0.5, "time": 2}, **sections) == pytest.approx(
        np.exp(-1), rel=0.01
    )


def test_a_brief_experiment_in_unix_times(tmp_path):
    sections = {"mesh": TANK, "time": {"start": 1.7e9}, "experiment": {"source": "t - 1.7e9 < 3"}}
    found = predictions(tmp_path, {"x": 0.5, "time": 1.7e9 + np.array([3, 10])}, **sections)
    assert found == pytest.approx([3, 3], rel=1e-4)


def test_steps_follow_a_wave_and_the_storage_is_found(tmp_path):
    """With s = 2, the wave has a depth of 1 / √(2π)."""
    wave, k = "exp(-sqrt(2*pi)*x) * cos(2*pi*t - sqrt(2*pi)*x)", np.sqrt(2 * np.pi)
    time = np.linspace(0.3, 12, 9)
    result = run(
        tmp_path,
        {"x": 0.4, "time": time, "value": np.exp(-0.4 * k) * np.cos(2 * np.pi * time - 0.4 * k)},
        mesh=ROD,
        time={},
        unknown=CONSTANT | {"name": "s"},
        experiment={"initial": wave, "dirichlet": {"left": wave}},
    )
    assert constants(result) == pytest.approx({"s": 2}, rel=0.005)


@pytest.mark.parametrize("count", [2, 4, 6])
def test_equal_readings_show_that_the_storage_has_an_effect(count, tmp_path):
    readings = {"x": np.linspace(0, 1, count), "time": 1, "value": 0.5}
    sections = {"mesh": TANK, "time": {}, "experiment": {"source": 1}}
    result = run(tmp_path, readings, unknown=CONSTANT | {"name": "s"}, **sections)
    assert constants(result) == pytest.approx({"s": 2}) and not warnings(result)


def test_an_own_model_gets_more_steps_and_advice_that_fits_them(tmp_path):
    def heat(u, v, u_old, dt, a):
        return ((u - u_old) / dt * v + a * inner(grad(u), grad(v))) * dx

    time = np.geomspace(0.05, 1, 8)
    result = run(
        tmp_path,
        {"x": 0.3, "time": time, "value": erfc(0.3 / np.sqrt(2 * time)), "sigma": 5e-4},
        mesh=ROD,
        model={"residual": heat},
        time={},
        unknown=CONSTANT | {"name": "a"},
        experiment={"dirichlet": {"left": 1}},
        checks={"discretization": True},
    )
    assert constants(result) == pytest.approx({"a": 0.5}, rel=0.02)
    assert "Set time.refine = " in warnings(result)

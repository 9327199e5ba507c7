"""Intervals for each kind of unknown and of noise, and the cases that get none."""

import numpy as np
import pytest
from scipy import special

import resesop
from resesop import InputError
from resesop.running.intervals import derivative, inference
from resesop.uncertainty import knots
from support import ROOT
from support.experiments import run

pytestmark = pytest.mark.usefixtures("no_pictures")

BUMP = "exp(-20 * ((x - 0.4)**2 + (y - 0.6)**2))"
CASE = {
    "mesh": {"shape": "square", "cells": 16},
    "model": {"type": "diffusion"},
    "unknown": {"initial": 1, "transform": "log", "norm": "H1"},
    "experiment": [
        {"dirichlet": {"boundary": "x"}},
        {"source": 10, "dirichlet": {"boundary": "y"}},
    ],
    "synthetic": {"truth": f"exp({BUMP})", "sensors": 7, "noise": 3e-3, "refine": 0},
    "uncertainty": {},
}
ROD = {"shape": "interval", "cells": 40}
SOURCE = {
    "mesh": ROD,
    "model": {"type": "source"},
    "unknown": {"initial": 0, "norm": "H1"},
    "experiment": {"dirichlet": {"boundary": 0}},
    "uncertainty": {},
}


def changed(**changes):
    return resesop.run(CASE, changes={key.replace("__", "."): v for key, v in changes.items()})


def held(field):
    return np.mean(((field.lower <= field.truth) & (field.truth <= field.upper))[field.sought()])


def width(result):
    (field,) = result.fields.values()
    return np.median(field.deviation)


def rod_readings(noise, count=99, amplitude=1.0):
    """Those of the source amplitude · sin 2πx."""
    x = np.linspace(0, 1, count + 2)[1:-1]
    errors = noise * np.random.default_rng(0).standard_normal(count)
    return {"x": x, "value": amplitude * np.sin(2 * np.pi * x) / (2 * np.pi) ** 2 + errors}


@pytest.fixture(scope="module")
def plain():
    return changed()


@pytest.mark.parametrize(
    "changes",
    [
        {"unknown__norm": "L2"},
        {"unknown__norm": "H2", "solver__method": "newton-cg"},
        {"unknown__norm": "L2", "unknown__space": "cell"},
        {"unknown__norm": "Lp", "unknown__p": 2.0},
        {"mesh__cells": 32},
        {"mesh__simplices": False, "model__degree": 2},
    ],
    ids=str,
)
def test_the_norm_the_space_and_the_mesh_hardly_matter(plain, changes):
    result = changed(**changes)
    field = result.fields["a"]
    assert held(field) > 0.85 and width(result) == pytest.approx(width(plain), rel=0.15)
    assert (field.lower < field.values).all() and (field.values < field.upper).all()


def test_the_level_and_a_given_prior_set_the_width(plain):
    half = changed(uncertainty__level=0.5).fields["a"]
    ratios = np.log(half.upper / half.lower) / (2 * special.ndtri(0.75) * half.deviation)
    assert np.median(ratios) == pytest.approx(1, abs=1e-6)
    given = changed(uncertainty={"deviation": 2, "length": {"a": 0.1}})
    chosen = given.summary["uncertainty"]["fields"]["a"]
    assert (chosen["prior_deviation"], chosen["prior_length"]) == pytest.approx((2, 0.1))
    assert width(given) > 3 * width(plain)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_intervals_and_draws_keep_the_bounds(transform):
    unknown = CASE["unknown"] | {"transform": transform, "lower": 1.0, "upper": 2.0}
    result = changed(unknown=unknown, synthetic__truth=f"min(exp({BUMP}), 2)")
    field, draws = result.fields["a"], result.random_fields(20)["a"]
    assert (field.lower.min(), field.upper.max()) == pytest.approx((1, 2))
    assert (draws.min(), draws.max()) == pytest.approx((1, 2))
    assert (field.upper > field.lower).all()


def test_a_diffusion_coefficient_stays_positive_without_a_transform():
    assert changed(unknown__transform="none", uncertainty__deviation=9).fields["a"].lower.min() == 0


def test_units_and_coordinates_do_not_matter(tmp_path):
    readings = rod_readings(1e-4) | {"sigma": 1e-4}
    plain = run(tmp_path, readings, **SOURCE)
    scaled = {"x": 5e6 + 1e3 * readings["x"], "value": 1e-3 * readings["value"], "sigma": 1e-7}
    far = run(tmp_path, scaled, **SOURCE | {"mesh": ROD | {"size": 1e3, "origin": [5e6]}})
    assert 1e9 * far.fields["f"].deviation == pytest.approx(plain.fields["f"].deviation, rel=0.02)


def test_an_estimated_or_unknown_noise_level_gives_the_width_of_the_stated_one(tmp_path):
    readings = rod_readings(1e-4)
    stated = run(tmp_path, readings | {"sigma": 1e-4}, **SOURCE)
    for solver in {}, {"stop": "l-curve"}, {"stop": "held-out"}:
        other = run(tmp_path, readings, **SOURCE, solver=solver)
        assert width(other) == pytest.approx(width(stated), rel=0.2)


def test_noise_that_is_stated_too_low_is_raised(tmp_path):
    readings = rod_readings(1e-4) | {"sigma": 5e-5}
    result = run(tmp_path, readings, **SOURCE, solver={"tau": 2.5})
    assert result.summary["uncertainty"]["noise"] > 1.6 * result.summary["delta"]
    assert "Check the noise level" in result.summary["warnings"][-1]


@pytest.mark.parametrize("given", [{"deviation": 1e-4}, {"deviation": 1, "length": 1e4}])
def test_a_given_prior_that_contradicts_the_data_gets_a_warning(given):
    assert "Check uncertainty.deviation" in str(changed(uncertainty=given).summary["warnings"])


def test_the_discretization_error_widens_the_intervals(tmp_path):
    readings, coarse = rod_readings(2e-5) | {"sigma": 2e-5}, {"mesh": ROD | {"cells": 28}}
    checked, unchecked = (
        run(tmp_path, readings, **SOURCE | coarse, checks=checks, solver={"tau": 6})
        for checks in ({}, {"discretization": False})
    )
    summary = checked.summary
    least = np.hypot(summary["delta"], summary["discretization_error"])
    assert summary["uncertainty"]["noise"] >= 0.999 * least > 2 * summary["delta"]
    assert width(checked) > width(unchecked)


def test_data_that_the_start_explains_give_wide_intervals_and_a_warning(tmp_path):
    result = run(tmp_path, rod_readings(1e-4, amplitude=0) | {"sigma": 1.2e-4}, **SOURCE)
    assert result.summary["iterations"] == 0
    # A uniform source of 1e-4 would move the readings by the noise of their mean.
    assert 1e-4 < width(result) < 1e-2
    assert "too few to choose its prior" in result.summary["warnings"][0]


def test_exact_data_get_finite_intervals():
    field = changed(synthetic__noise=0.0, solver__tolerance=1e-4).fields["a"]
    assert held(field) > 0.9 and 0 < field.deviation.min() < field.deviation.max() < 1


def test_a_field_and_a_constant_get_joint_intervals():
    unknowns = [CASE["unknown"] | {"name": "a"}, {"name": "c", "initial": 2, "space": "constant"}]
    result = changed(unknown=unknowns, synthetic__truth={"a": f"exp({BUMP})", "c": 3})
    constant, field = result.summary["constants"]["c"], result.fields["c"]
    assert held(result.fields["a"]) > 0.85 and constant["interval"][0] < 3 < constant["interval"][1]
    assert field.deviation == pytest.approx(constant["standard_error"])
    draws = result.random_fields(320)
    assert np.ptp(draws["c"], axis=1).max() < 1e-9
    assert draws["c"][:, 0].std() == pytest.approx(constant["standard_error"], rel=0.15)
    # The source's heads fall with either coefficient, so their errors offset each other.
    assert np.corrcoef(draws["c"][:, 0], np.log(draws["a"]).mean(axis=1))[0, 1] < -0.2


def test_two_fields_get_a_prior_each():
    unknowns = [CASE["unknown"] | {"name": name} for name in "ac"]
    truth = {"a": f"exp(0.2 * {BUMP})", "c": "exp(2 * x)"}
    result = changed(unknown=unknowns, synthetic__truth=truth, synthetic__noise=1e-3)
    a, c = (result.summary["uncertainty"]["fields"][name] for name in "ac")
    assert c["prior_deviation"] > 3 * a["prior_deviation"] and a["features"] > c["features"] > 1
    assert min(map(held, result.fields.values())) > 0.85


def test_constants_alone_keep_the_interval_of_their_fit():
    layers = {"file": str(ROOT / "meshes/two_layers.msh")}
    result = changed(
        mesh=layers,
        unknown={"initial": 1, "transform": "log", "space": "region"},
        synthetic={"truth": {"clay": 0.5, "sand": 2}, "sensors": 3, "noise": 0.01, "refine": 0},
        uncertainty__level=0.95,
    )
    for region, point in ("clay", [0.5, 0.5, 0.1]), ("sand", [0.5, 0.5, 0.9]):
        expected = result.summary["constants"][f"a.{region}"]["interval"]
        assert [result.sample([point], end=end)[0] for end in ("lower", "upper")] == pytest.approx(
            expected
        )
        assert result.mean_interval(region)[1:] == pytest.approx(expected)


def test_a_field_in_one_region_is_certain_elsewhere():
    result = changed(
        mesh={"file": str(ROOT / "meshes/two_layers.msh")},
        unknown__regions=["sand"],
        synthetic={"truth": "1 + 2 * max(z - 0.5, 0)", "sensors": 4, "noise": 0.003, "refine": 0},
    )
    field = result.fields["a"]
    assert held(field) > 0.8 and np.array_equal(field.upper > field.lower, field.sought())
    assert result.mean_interval("z < 0.3") == pytest.approx((1, 1, 1))
    _, lower, upper = result.mean_interval("sand")
    assert 1.2 < lower < upper < 1.5
    assert (result.random_fields(2)["a"][:, ~field.sought()] == 1).all()


def test_a_field_on_a_boundary():
    case = ROOT / "app/resesop/examples/robin/case.toml"
    result = resesop.run(case, changes={"uncertainty.level": 0.9})
    field = result.fields["corrosion"]
    _, lower, upper = result.mean_interval()
    assert held(field) > 0.9 and (lower, upper) == pytest.approx((1.566, 1.566), abs=0.05)
    assert result.sample([[0.3, 0]], end="lower") < 4 < result.sample([[0.3, 0]], end="upper")


def test_a_function_of_time_gets_them_afterwards_too(tmp_path):
    case = SOURCE | {
        "time": {"end": 1, "steps": 40},
        "unknown": {"initial": 1, "space": "time", "norm": "H1"},
        "experiment": {},
        "synthetic": {"truth": "1 + sin(2*pi*t)", "sensors": 2, "noise": 1e-3},
    }
    resesop.run(case, tmp_path, changes={"uncertainty": None})
    result = resesop.run(case, tmp_path, resume=True)
    assert held(result.fields["f"]) > 0.85
    _, lower, upper = result.mean_interval("t < 0.5")
    assert 1.55 < lower < upper < 1.7


def test_a_coarse_level_gives_the_intervals_of_the_mesh_itself(monkeypatch):
    changes = {"mesh__cells": 144, "synthetic__sensors": None, "synthetic__noise": 0.03}
    used = []

    def noted(*arguments):
        used.append(derivative.cheapest_derivative(*arguments))
        return used[-1]

    monkeypatch.setattr(derivative, "MOST_KNOTS", 1000)
    monkeypatch.setattr(inference, "cheapest_derivative", noted)
    coarse, own = (changed(**changes, solver__levels=each).fields["a"] for each in (True, False))
    assert used[0].level and not used[1].level
    assert coarse.deviation == pytest.approx(own.deviation, rel=0.1)


def test_too_few_combinations_widen_the_intervals_and_say_so(plain, monkeypatch):
    monkeypatch.setattr(inference, "MOST_COMBINATIONS", 32)
    chosen = plain.summary["uncertainty"]["fields"]["a"]
    result = changed(uncertainty={key: chosen[f"prior_{key}"] for key in ("deviation", "length")})
    assert "wider than they need be" in result.summary["warnings"][-1]
    assert (result.fields["a"].deviation > plain.fields["a"].deviation).all()


def test_too_few_knots_get_a_warning(monkeypatch):
    monkeypatch.setattr(knots, "MOST_KNOTS", 150)
    assert "many for the 150 points" in changed().summary["warnings"][0]


def test_a_model_that_is_far_from_linear_gets_a_warning(plain):
    truth = "where(hypot(x - 0.4, y - 0.6) < 0.25, 0.02, 1)"
    assert "far from linear" in changed(synthetic__truth=truth).summary["warnings"][-1]
    facts = plain.summary["uncertainty"]
    assert 0 < facts["linearization_error"] < facts["noise"] and not facts["warnings"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"unknown__norm": "TV"}, 'With norm = "TV".* no guide'),
        ({"unknown__norm": "Lp", "unknown__p": 1.5}, 'With norm = "Lp".* no guide'),
        ({"unknown__transform": "inclusions"}, '"inclusions".* no guide'),
        ({"solver__max_iterations": 1}, "stopping rule was not met"),
        ({"experiment": {"dirichlet": {"boundary": 0}}}, "do not depend on the unknowns"),
    ],
)
def test_a_reason_stands_in_place_of_numbers(changes, reason):
    result = changed(**changes)
    assert result.fields["a"].lower is None
    assert result.summary["uncertainty"]["withheld"] in result.summary["warnings"][-1]
    for call in result.random_fields, result.mean_interval, lambda: result.grid(end="lower"):
        with pytest.raises(InputError, match=reason):
            call()


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"level": 90}, "such as 0.9 for 90 %"),
        ({"level": 1}, "between 0 and 1"),
        ({"length": -1}, r"uncertainty\.length.*greater than 0"),
        ({"deviation": {"b": 1}}, "'b' is no unknown"),
    ],
)
def test_bad_keys_are_refused(section, message):
    with pytest.raises(InputError, match=message):
        changed(uncertainty=section)


def test_bad_arguments_are_refused(plain):
    for call, message in [
        (lambda: plain.mean_interval("clay"), "region.*Or give a condition"),
        (lambda: plain.mean_interval("x > 5"), "No value of 'a' lies in"),
        (lambda: plain.sample([[0.5, 0.5]], end="top"), "'lower' and 'upper'"),
        (lambda: plain.random_fields(2.5), "whole numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            call()

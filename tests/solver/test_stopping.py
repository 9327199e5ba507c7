import numpy as np
import pytest

import resesop
from resesop.errors import InputError
from resesop.solver.stopping.discrepancy import Discrepancy
from support import shared
from support.tables import SIGMA, error, readings, run, shuffled, write

METHODS = ["accelerated", "resesop", "landweber", "newton-cg", "lbfgs"]
# Fine detail six times the size of the rest: at first the iteration looks as if it fitted noise.
RIPPLE = "6 + 0.5*sin(pi*x)*sin(pi*y) + 3*sin(8*pi*x)*sin(9*pi*y)"


def bump(**changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return resesop.run(shared("cases/bump.toml"), changes={"mesh.cells": 24} | dotted)


def aquifer(folder, **changes):
    """Run it with its rows shuffled and no column sigma, and return the summary and the error."""
    heads = np.genfromtxt(shared("cases/aquifer/heads.csv"), None, delimiter=",", names=True)
    columns = shuffled({name: heads[name] for name in ("experiment", "x", "y", "value")})
    changes = {f"data.{key}": value for key, value in changes.items()}
    changes["data.file"] = write(folder / "heads.csv", columns)
    result = resesop.run(shared("cases/aquifer/case.toml"), changes=changes)
    truth = np.loadtxt(shared("cases/aquifer/truth.csv"), delimiter=",", skiprows=1)
    missed, start = (np.log(a / truth[:, 2]) for a in (result.sample(truth[:, :2]), 2e-3))
    return result.summary, np.linalg.norm(missed) / np.linalg.norm(start)


def test_aquifer_needs_no_sigma(tmp_path):
    summary, missed = aquifer(tmp_path)
    assert (summary["delta_source"], summary["stopping_rule"]) == ("unknown", "held-out")
    assert (summary["stop_reason"], summary["converged"]) == ("held_out", True)
    assert missed < 0.05


def test_aquifer_with_a_tenth_of_its_sigma_keeps_an_accurate_iterate(tmp_path):
    summary, missed = aquifer(tmp_path, sigma=2e-4)
    assert (summary["stop_reason"], summary["converged"]) == ("noise_floor", False)
    assert "or delta is too low" in summary["message"]
    assert missed < 0.10


@pytest.mark.parametrize("method", METHODS)
def test_a_rough_truth_with_the_right_delta_is_never_taken_for_noise(method):
    summary = bump(
        synthetic__truth=RIPPLE,
        synthetic__noise=1e-4,
        unknown__initial=6,
        solver__method=method,
        solver__max_iterations=150,
    ).summary
    slow = method in ("landweber", "resesop")
    assert summary["stop_reason"] in ("discrepancy", *["max_iterations"] * slow)


def test_landweber_is_not_stopped_while_it_slowly_resolves_detail():
    summary = bump(
        synthetic__truth=RIPPLE,
        synthetic__noise=1e-4,
        unknown__initial=6,
        solver__method="landweber",
        solver__max_iterations=500,
    ).summary
    assert summary["stop_reason"] == "max_iterations"


@pytest.mark.parametrize("method", ["accelerated", "lbfgs", "newton-cg"])
@pytest.mark.parametrize(("rule", "largest_error"), [("held-out", 0.15), ("l-curve", 0.3)])
def test_rules_without_delta_work_on_synthetic_data(method, rule, largest_error):
    summary = bump(synthetic__noise=1e-3, solver__stop=rule, solver__method=method).summary
    assert (summary["stopping_rule"], summary["converged"]) == (rule, True)
    assert summary["best_iteration"] < summary["iterations"]
    assert summary["relative_error"] < largest_error


@pytest.mark.parametrize("rule", ["discrepancy", "held-out", "l-curve"])
def test_too_low_a_cone_constant_ends_promptly_and_is_named(rule):
    changes = {"mesh.cells": 24, "solver.method": "resesop", "solver.stop": rule}
    summary = resesop.run(shared("cases/strong.toml"), changes=changes).summary
    assert summary["stop_reason"] in ("diverged", "stagnated")
    assert "solver.ctc" in summary["message"]
    assert summary["iterations"] < 25


def test_a_model_that_cannot_fit_ends_promptly(tmp_path):
    changes = {"data.sigma": SIGMA, "unknown.space": "constant", "unknown.norm": "L2"}
    summary = run(tmp_path, readings(), changes | {"solver.method": "newton-cg"}).summary
    assert not summary["converged"]
    assert summary["iterations"] < 20


def test_few_readings_are_not_held_out(tmp_path):
    few = readings(sensors=3)
    result = run(tmp_path, few)
    assert (result.summary["stop_reason"], "held_out" in result.readings) == ("l_curve", False)
    assert error(result) < 0.19
    with pytest.raises(InputError, match="too few to hold some out"):
        run(tmp_path, readings(sensors=1), {"solver.stop": "held-out"})
    with pytest.raises(InputError, match="needs the noise level"):
        run(tmp_path, few, {"solver.stop": "discrepancy"})


def test_a_resumed_run_chooses_the_same_iterate(tmp_path):
    whole = run(tmp_path, readings())
    limit = {"solver.max_iterations": whole.summary["best_iteration"] + 2}
    first = run(tmp_path, readings(), limit, out=tmp_path / "out")
    resumed = run(tmp_path, readings(), out=tmp_path / "out", resume=True)
    assert first.summary["stop_reason"] == "max_iterations"
    for key in "stop_reason", "iterations", "best_iteration":
        assert resumed.summary[key] == whole.summary[key]
    assert error(resumed) == pytest.approx(error(whole))


def stop_for(residuals):
    rule = Discrepancy(tau=2, delta=5e-4, patience=30)
    for n, residual in enumerate(residuals):
        rule.add({"residual": residual, "distance": 1 - residual})
        if reason := rule.check():
            return reason, n
    return None


def test_slow_progress_is_not_stagnation():
    n = np.arange(5000)
    assert stop_for((1 + n) ** -0.15) is None
    assert stop_for(1 - 1e-5 * n) is None
    assert stop_for(1e-3 * np.sqrt(0.8 + 1e6 / (1 + n) ** 2))[0] == "discrepancy"
    assert stop_for(0.1 + 0.9 / (1 + n) ** 2) == ("noise_floor", 80)
    assert stop_for(np.ones(50)) == ("stagnated", 10)

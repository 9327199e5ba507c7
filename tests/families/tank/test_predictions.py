"""A tank's reported predictions are those of the kept iterate, whatever was solved last."""

import numpy as np
import pytest

import resesop
from resesop.data.measurements import Evaluation
from resesop.running import outcome
from support.tanks import BLOB, TANK, build, data, readings, resistance

SIGMA = 1e-3


@pytest.fixture
def case(tmp_path):
    """The L-curve keeps an iterate from long before the last."""
    section = data(tmp_path, readings(resistance(BLOB), SIGMA)) | {"sigma": SIGMA}
    return TANK | {"data": section, "solver": {"stop": "l-curve"}}


def misfit(columns):
    return np.linalg.norm((columns["value"] - columns["prediction"]) / columns["sigma"])


def test_predictions_need_no_sensitivity_map_before_them(case):
    job = build(case)
    iteration = job.iteration()
    last, solution = list(iteration)[-1], iteration.solution()
    kept = solution.history[solution.iteration]["residual"]
    assert last["residual"] != pytest.approx(kept, rel=1e-3)
    columns = job.measurements.readings(Evaluation(job.operator, solution.x, solution.residual))
    assert misfit(columns) == pytest.approx(kept, rel=1e-6)


def test_a_result_keeps_its_predictions_after_a_solve_elsewhere(case, monkeypatch):
    def failing_map(model, *_):
        model.linearize(model.parameters.start())
        raise ArithmeticError

    monkeypatch.setattr(outcome, "sensitivity_maps", failing_map)
    result = resesop.run(case)
    assert result.fields["a"].sensitivity is None
    assert misfit(result.readings) == pytest.approx(result.summary["residual"], rel=1e-6)

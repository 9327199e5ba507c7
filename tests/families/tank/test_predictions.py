"""A tank's reported predictions are those of the kept iterate, whatever was solved last."""

import numpy as np
import pytest

import resesop
from resesop.running import outcome
from support.tanks import BLOB, TANK, data, readings, resistance

SIGMA = 1e-3


def failing_map(*_):
    raise ArithmeticError


@pytest.mark.parametrize("with_map", [True, False])
def test_predictions_give_the_kept_residual(tmp_path, monkeypatch, with_map):
    if not with_map:
        monkeypatch.setattr(outcome, "sensitivity_maps", failing_map)
    section = data(tmp_path, readings(resistance(BLOB), SIGMA)) | {"sigma": SIGMA}
    result = resesop.run(TANK | {"data": section, "solver": {"stop": "l-curve"}})
    columns, kept = result.readings, result.summary["residual"]
    assert (result.fields["a"].sensitivity is not None) == with_map
    assert result.history[-1]["residual"] != pytest.approx(kept, rel=1e-3)
    misfit = np.linalg.norm((columns["value"] - columns["prediction"]) / columns["sigma"])
    assert misfit == pytest.approx(kept, rel=1e-6)

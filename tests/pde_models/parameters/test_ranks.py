import sys

import numpy as np
import pytest

import resesop
from support import ROOT, launch
from support import priors_on_ranks as on_ranks
from support.phantoms import changed, values


def run_one_iteration(folder):
    result = resesop.run(changed(on_ranks.RESUMED, solver={"max_iterations": 1}), folder)
    assert result.summary["stop_reason"] == "max_iterations"


def test_a_resumed_run_repeats_an_unbroken_one(tmp_path):
    run_one_iteration(tmp_path)
    assert values(on_ranks.RESUMED, out=tmp_path, resume=True) == pytest.approx(
        values(on_ranks.RESUMED), rel=1e-12
    )


def test_three_ranks_agree_with_one(tmp_path):
    run_one_iteration(tmp_path / "begun")
    done = launch(sys.executable, "-m", on_ranks.__name__, tmp_path, ranks=3, cwd=ROOT / "tests")
    assert done.returncode == 0, done.stderr
    expected = on_ranks.outcomes() | {"resumed": values(on_ranks.RESUMED)}
    with np.load(tmp_path / "found.npz") as found:
        for name, wanted in expected.items():
            assert np.abs(found[name] - wanted).max() < 1e-7 * np.abs(wanted).max(), name

import sys

import numpy as np
import pytest

import resesop
from priors import on_ranks
from priors.cases import changed, values
from support import launch


def begin(folder):
    assert not resesop.run(changed(on_ranks.RESUMED, solver={"max_iterations": 1}), folder).summary[
        "converged"
    ]


def test_a_resumed_run_repeats_an_unbroken_one(tmp_path):
    begin(tmp_path)
    assert values(on_ranks.RESUMED, out=tmp_path, resume=True) == pytest.approx(
        values(on_ranks.RESUMED), rel=1e-12
    )


def test_three_ranks_agree_with_one(tmp_path):
    begin(tmp_path / "begun")
    done = launch(sys.executable, on_ranks.__file__, tmp_path, ranks=3)
    assert done.returncode == 0, done.stderr
    expected = on_ranks.outcomes() | {"resumed": values(on_ranks.RESUMED)}
    with np.load(tmp_path / "found.npz") as found:
        for name, wanted in expected.items():
            assert np.abs(found[name] - wanted).max() < 1e-4 * np.abs(wanted).max(), name

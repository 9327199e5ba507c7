"""The example `aquifer`, whose heads come from an independent code."""

from pathlib import Path

import numpy as np

import resesop

FOLDER = Path(resesop.__file__).parent / "examples" / "aquifer"


def test_the_transmissivity_is_recovered_without_a_warning():
    result = resesop.run(FOLDER / "case.toml")
    assert (result.summary["stop_reason"], result.summary["warnings"]) == ("discrepancy", [])
    *axes, truth = np.loadtxt(FOLDER / "truth.csv", delimiter=",", skiprows=1).T
    found, start = result.sample(np.column_stack(axes)), result.fields["a"].initial[0]
    assert np.linalg.norm(np.log(found / truth)) < 0.053 * np.linalg.norm(np.log(start / truth))


def test_a_wrong_boundary_head_is_named_as_a_possible_cause():
    wrong = {"experiment.dirichlet": {"west": 12, "east": 10.02}}
    warnings = resesop.run(FOLDER / "case.toml", changes=wrong).summary["warnings"]
    assert any("wrong boundary condition" in warning for warning in warnings)

"""A real pumping test and a real tensile test, from their files as they are."""

from pathlib import Path

import numpy as np
import pytest

import resesop
from support import shared
from support.experiments import constants
from support.tables import warnings, write

pytestmark = pytest.mark.usefixtures("no_pictures")

CASES = Path(__file__).parent / "cases"
THEIS_FIT = {"a": 0.0263, "s": 0.0396}
E_FIELD = {"name": "E", "initial": 200e3, "transform": "log", "norm": "H1"}


def run(name, changes=None):
    shared(f"data/{name}")
    return resesop.run(CASES / f"{name}.toml", changes=changes)


def plate_field(unknown, changes=None):
    return run("plate", {"unknown": unknown, "model.coefficients.nu": 0.3, **(changes or {})})


def test_lauswiesen_gives_the_constants_of_the_theis_fit():
    result = run("lauswiesen")
    assert constants(result) == pytest.approx(THEIS_FIT, rel=0.03)
    assert result.summary["discretization_error"] < 0.05 * result.summary["residual"]
    # What keeps it quick.
    assert result.summary["time_steps"] < 60 and len(result.mesh.cells) < 5000
    assert result.summary["operator_setups"] < 12 * len(result.history)


def test_lauswiesen_as_fields_meets_a_sigma_of_five_millimetres():
    result = run("lauswiesen", {"unknown.space": "node", "data.sigma": 0.005})
    assert result.summary["stop_reason"] == "discrepancy" and not warnings(result)
    for name, level in THEIS_FIT.items():
        assert np.abs(np.log(result.fields[name].values / level)).max() < np.log(100)


def test_the_plate_gives_its_elastic_constants():
    result = run("plate")
    assert constants(result) == pytest.approx({"E": 219e3, "nu": 0.307}, rel=0.03)
    errors = [
        each["standard_error"] / each["value"] for each in result.summary["constants"].values()
    ]
    assert 0.002 < min(errors) < max(errors) < 0.05
    assert result.summary["dropped_readings"] == 488
    assert result.summary["calibration"] == {"rigid_motions": 3}


@pytest.mark.parametrize(
    ("unknown", "changes"),
    [(E_FIELD, {}), (E_FIELD | {"norm": "L2", "initial": 150e3}, {"calibration.background": True})],
)
def test_the_plate_stays_uniform_with_no_noise_level_given(unknown, changes):
    result = plate_field(unknown, changes)
    assert result.summary["converged"] and result.summary["delta_source"] == "held-out"
    assert result.fields["E"].values == pytest.approx(219e3, rel=0.1)


def test_a_soft_spot_is_found_beside_the_plates_own_errors(tmp_path):
    def at_start(initial):
        return plate_field(
            E_FIELD | {"initial": initial}, {"solver.max_iterations": 0, "data.sigma": 1}
        ).readings

    uniform, soft = map(at_start, (219e3, "219e3 * (1 - 0.6*exp(-((x-18)**2 + (y-10)**2)/64))"))
    columns = {name: uniform[name] for name in ("x", "y", "component")}
    columns["value"] = uniform["value"] + soft["prediction"] - uniform["prediction"]
    result = plate_field(E_FIELD, {"data": {"file": write(tmp_path / "soft.csv", columns)}})
    spot, elsewhere = result.sample([[18, 10], [62, 10]])
    assert result.summary["converged"] and spot < 0.85 * elsewhere

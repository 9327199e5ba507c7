import pytest

from resesop.running.cone import judge_cone_constant
from resesop.solver.settings import Settings


@pytest.mark.parametrize(
    ("ratio", "solver", "needs_change", "phrases"),
    [
        (1e-12, {"method": "resesop", "ctc": 0.0}, False, ["is good news"]),
        (0.15, {"method": "resesop", "ctc": 0.2}, False, ["is good news"]),
        (0.15, {"method": "resesop"}, True, ["mixed news", 'ctc = "auto"']),
        (0.15, {"method": "resesop", "ctc": "auto"}, False, ["is good news", "not proved"]),
        (0.15, {}, False, ["is good news", "not proved"]),
        (0.8, {}, False, ["mixed news", "raise solver.forcing"]),
        (1.3, {"method": "landweber"}, False, ["not good news", 'method = "accelerated"']),
        (1.3, {"method": "resesop"}, True, ["not good news", 'ctc = "auto"']),
        (float("nan"), {}, False, ["not good news", "unknown.initial"]),
    ],
)
def test_the_verdict_fits_the_ratio_and_the_method(ratio, solver, needs_change, phrases):
    found, text = judge_cone_constant(ratio, Settings(**solver))
    assert found == needs_change
    assert [each for each in [*phrases, "not an upper bound"] if each not in text] == []

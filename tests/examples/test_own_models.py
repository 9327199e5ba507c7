"""The examples of own models. As a script, it prints how each of them ends as JSON."""

import json
import sys
from functools import cache
from pathlib import Path

from mpi4py import MPI

import pytest

import resesop
from support import ROOT, launch
from support.derivatives import assert_exact, measure

EXAMPLES = Path(resesop.__file__).parent / "examples"
LARGEST_ERRORS = {
    "semilinear": 0.06,
    "robin": 0.16,
    "elasticity": 0.15,
    "heat": 0.25,
    "helmholtz": 0.1,
}


@cache
def outcome(name):
    case = EXAMPLES / name / "case.toml"
    return measure(case, synthetic__refine=0) | resesop.run(case).summary


@pytest.fixture(scope="module")
def on_two_ranks():
    done = launch(sys.executable, "-m", "examples.test_own_models", ranks=2, cwd=ROOT / "tests")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", LARGEST_ERRORS)
@pytest.mark.parametrize("ranks", [1, 2])
def test_error_and_derivatives(name, ranks, request):
    facts = outcome(name) if ranks == 1 else request.getfixturevalue("on_two_ranks")[name]
    assert (facts["ranks"], facts["stop_reason"]) == (ranks, "discrepancy")
    assert facts["relative_error"] < LARGEST_ERRORS[name]
    assert facts["delta"] == pytest.approx(outcome(name)["delta"], rel=1e-6)
    assert_exact(facts)


@pytest.mark.parametrize("name", LARGEST_ERRORS)
def test_the_gallery_has_a_small_picture_of_each(name):
    assert f"images/{name}.png" in (ROOT / "docs/gallery.md").read_text()
    assert (ROOT / f"docs/images/{name}.png").stat().st_size < 80_000


if __name__ == "__main__":
    everything = {name: outcome(name) for name in LARGEST_ERRORS}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(everything))

import json
import os
import sys

import pytest

from faults.scenarios import MESHES, NO_FLUX, SCENARIOS, on_mesh, residuals_after_a_step
from support import ROOT, launch, shared
from support.user import measured, summary

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_on_one_rank(tmp_path, scenario):
    scenario(tmp_path)


def test_three_ranks_do_the_same_on_every_mesh_and_end(tmp_path):
    expected = residuals_after_a_step(tmp_path)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    words = "-m", "mpi4py", "-m", "faults.scenarios", tmp_path
    done = launch(sys.executable, *words, ranks=3, env=environment)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(expected, rel=1e-6)


def test_every_mesh_from_another_project_runs_to_the_noise(tmp_path):
    assert {path.name for path in shared("data/meshes").iterdir()} == set(MESHES)
    for name in MESHES:
        found = summary(tmp_path, *on_mesh(name), "unknown.norm=H1")
        assert found["stop_reason"] == "discrepancy" and found["relative_error"] < 0.9, name


def test_a_coefficient_that_runs_away_ends_the_run(tmp_path):
    changes = *NO_FLUX, "mesh.cells=6", "synthetic.truth=-1", "solver.method=resesop"
    assert not summary(tmp_path, *changes, status=3)["converged"]


def test_a_start_that_fits_already_is_kept(tmp_path):
    for change, error in {"synthetic.noise=1": pytest.approx(1), "synthetic.truth=1": None}.items():
        found = summary(tmp_path, change)
        assert (found["iterations"], found["relative_error"], found["warnings"]) == (0, error, [])
        assert "already fits" in found["message"]


def test_zeros_that_the_model_cannot_reach_are_no_success(tmp_path):
    data = measured(tmp_path, ["one,1,0.5,0,0.01", "two,0.5,1,0,0.01"])
    assert not summary(tmp_path, *data, "solver.max_iterations=3", status=3)["converged"]

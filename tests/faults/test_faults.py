import json
import os
import sys

import pytest

from faults.scenarios import MESHES, NO_FLUX, SCENARIOS, on_mesh, residuals_after_a_step
from faults.user import summary
from support import ROOT, launch, shared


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

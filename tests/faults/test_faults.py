import json
import sys

import pytest

from faults.scenarios import MESHES, NO_FLUX, SCENARIOS, on_mesh, residuals_after_a_step
from support import ROOT, launch, python_path_with, shared
from support.user import measured, summary

pytestmark = pytest.mark.usefixtures("no_pictures")

# About 1.3 times the measured relative errors. The start has the error 1.
LARGEST_ERRORS = {
    "KIT4_mesh_coarse.msh": 0.125,
    "abaqus_tet.inp": 0.046,
    "annulus.msh": 0.065,
    "beams.msh": 0.18,
    "circle_in_square_small.mesh": 0.041,
    "cooks_tri_mesh.xdmf": 0.046,
    "mixedtriquad.msh": 0.043,
    "quadratic_tri.msh": 0.04,
    "square_binary.msh": 0.115,
    "t1.med": 0.03,
}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_on_one_rank(tmp_path, scenario):
    scenario(tmp_path)


def test_three_ranks_pass_every_scenario_and_agree_with_one_on_every_mesh(tmp_path):
    expected = residuals_after_a_step(tmp_path)
    environment = python_path_with(ROOT / "tests")
    words = "-m", "mpi4py", "-m", "faults.scenarios", tmp_path
    done = launch(sys.executable, *words, ranks=3, env=environment)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(expected, rel=1e-6)


def test_the_coefficient_is_recovered_on_every_mesh_from_another_project(tmp_path):
    assert {path.name for path in shared("data/meshes").iterdir()} == set(MESHES)
    for name in MESHES:
        found = summary(tmp_path, *on_mesh(name), "unknown.norm=H1")
        assert found["stop_reason"] == "discrepancy", name
        assert found["relative_error"] < LARGEST_ERRORS[name], name


def test_a_coefficient_that_grows_without_limit_ends_the_run(tmp_path):
    # The state is 1/c and the data are -1. From c = 1 the residual falls only as c grows.
    changes = *NO_FLUX, "mesh.cells=6", "synthetic.truth=-1", "solver.method=resesop"
    found = summary(tmp_path, *changes, status=3)
    assert not found["converged"]
    assert 2 < found["iterations"] < 20


def test_a_start_that_fits_already_is_kept(tmp_path):
    for change, error in {"synthetic.noise=1": pytest.approx(1), "synthetic.truth=1": None}.items():
        found = summary(tmp_path, change)
        assert (found["iterations"], found["relative_error"], found["warnings"]) == (0, error, [])
        assert "already fits" in found["message"]


def test_zero_readings_that_the_model_cannot_fit_do_not_converge(tmp_path):
    # With a constant a, both readings are at least 0.5, which is 50 sigma. The first depends on a.
    data = measured(tmp_path, ["one,0.5,0.5,0,0.01", "two,0.5,0.5,0,0.01"])
    found = summary(tmp_path, *data, "unknown.space=constant", "solver.max_iterations=1", status=3)
    assert (found["converged"], found["stop_reason"]) == (False, "max_iterations")
    assert found["residual"] > 70

"""The default method on coarse levels, against the same method on the case's own mesh."""

import json
import sys

from mpi4py import MPI

import numpy as np
import pytest

import resesop
from resesop import InputError
from resesop.case.loading import load_case
from resesop.running.job import Job
from resesop.solver.problem import Point
from support import ROOT, launch, python_path_with
from support.checkout import measured_case
from support.levels import (
    EXAMPLES,
    KINDS,
    NOISY,
    ON_RANKS,
    SMOOTH,
    allow_small_levels,
    outcome,
    write_disk,
)
from support.runs import limited

pytestmark = pytest.mark.usefixtures("no_pictures")

ONE_LEVEL = {"solver.levels": False}
# This takes two steps on its coarse level.
TWO_STEPS = {"mesh.cells": 56, "synthetic.noise": 1.8e-3}


@pytest.fixture
def small_levels(monkeypatch):
    allow_small_levels(monkeypatch.setattr)


def both(case, changes):
    return [resesop.run(case, changes=changes | each) for each in ({}, ONE_LEVEL)]


def assert_levels_serve(case, changes):
    results = both(case, changes)
    levels, alone = (result.summary for result in results)
    assert levels["stop_reason"] == "discrepancy"
    assert all(row["coarse_iterations"] for row in results[0].history[1:])
    assert levels["iterations"] <= alone["iterations"]
    assert levels["relative_error"] < 1.1 * alone["relative_error"]
    assert levels["warnings"] == alone["warnings"]
    return results


def test_bump_needs_a_few_fine_evaluations_and_no_fine_adjoint():
    case = load_case(EXAMPLES / "bump/case.toml", {"mesh.cells": 256})
    job = Job(case, MPI.COMM_WORLD)
    iteration = job.iteration()
    before = job.model.costs.solves
    rows = list(iteration)
    assert job.model.costs.solves - before == len(rows) <= 3
    assert job.model.systems[0].solver.describe() == "cg + mg"
    assert rows[-1]["relative_error"] <= 0.010
    # The residual that met the goal is that of the fine mesh, here from a factorization.
    job.model.reset_solvers()
    exact = job.problem.evaluate(Point(iteration.solution().x)).residual_norm
    assert job.model.direct and exact == pytest.approx(rows[-1]["residual"], rel=1e-3)
    assert exact <= 1.1 * job.problem.delta


@pytest.mark.parametrize("kind", KINDS)
def test_levels_lose_no_accuracy(kind, small_levels):
    levels, alone = assert_levels_serve(SMOOTH, KINDS[kind])
    for field, expected in zip(levels.fields.values(), alone.fields.values(), strict=True):
        assert field.values.shape == expected.values.shape
        assert np.corrcoef(field.sensitivity, expected.sensitivity)[0, 1] > 0.5
    if kind == "bounds":
        assert field.values.min() == 1


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("elasticity", {"mesh.refine": 1, "synthetic.noise": 3e-2}),
        ("semilinear", {"mesh.cells": 48, "synthetic.noise": 1e-2}),
        (
            "eit",
            {
                "mesh.cells": 64,
                "electrodes.count": 8,
                "solver.forcing": 0.5,
                "synthetic.noise": 0.1,
            },
        ),
    ],
)
def test_other_models_have_levels(name, changes, small_levels):
    assert_levels_serve(EXAMPLES / name / "case.toml", changes | {"synthetic.refine": 0})


def test_a_measured_tank_gets_the_same_image_and_no_further_warning(small_levels, tmp_path):
    levels, alone = both(measured_case("kit4", tmp_path), {"mesh.cells": 100})
    assert levels.summary["coarse_iterations"] > 10 and levels.summary["converged"]
    assert levels.summary["warnings"] == alone.summary["warnings"] == []
    images = (np.log(each.fields["a"].values) for each in (levels, alone))
    assert np.corrcoef(*images)[0, 1] > 0.99


def test_a_file_with_no_hierarchy_is_coarsened(tmp_path, small_levels):
    angles = np.linspace(0, 6, 20)
    rings = [0.5 + r * np.column_stack([np.cos(angles), np.sin(angles)]) for r in (0.2, 0.35, 0.5)]
    changes = {
        "mesh": {"file": write_disk(tmp_path / "disk.vtu", 64)},
        "experiment": {"neumann": {"boundary": "1 + x"}},
        "synthetic.sensors": np.vstack(rings).tolist(),
        "synthetic.noise": 2e-2,
        "unknown.norm": "H1",
    }
    assert_levels_serve(SMOOTH, changes)


def test_detail_that_no_coarse_level_holds_gives_the_result_of_one_level(small_levels, caplog):
    caplog.set_level("INFO", "resesop")
    stripe = "1 + 20*(abs(x - 0.5) < 1.5/48) * (abs(y - 0.5) < 0.3)"
    levels, alone = both(SMOOTH, {"synthetic.truth": stripe, "synthetic.noise": 3e-5})
    assert "Going on at a finer level" in caplog.text
    assert levels.summary["converged"] and not levels.summary["coarse_iterations"]
    np.testing.assert_allclose(levels.fields["c"].values, alone.fields["c"].values, atol=1e-2)


def test_a_goal_below_the_noise_is_no_success_and_wastes_few_solves(tmp_path, small_levels):
    readings = resesop.run(SMOOTH, changes={"synthetic.sensors": 70}).readings
    rows = np.column_stack([readings[key] for key in ("x", "y", "value")])
    np.savetxt(tmp_path / "u.csv", rows, delimiter=",", header="x,y,value", comments="")
    data = {"file": tmp_path / "u.csv", "sigma": 3.5e-3}
    changes = {"synthetic": None, "data": data, "checks.discretization": False}
    levels, alone = (each.summary for each in both(SMOOTH, limited(6, changes)))
    assert not levels["converged"] and levels["stop_reason"] == alone["stop_reason"]
    assert levels["residual"] == pytest.approx(alone["residual"], rel=0.05)
    assert levels["pde_solves"] < 3 * alone["pde_solves"]


@pytest.mark.parametrize(
    "changes",
    [
        *({"solver.method": name} for name in ("resesop", "newton-cg", "lbfgs", "landweber")),
        {"solver.stop": "l-curve"},
        {"synthetic.noise": 0},
    ],
)
def test_other_methods_and_rules_keep_to_one_level(changes, small_levels):
    assert not outcome(limited(1, changes))["coarse_iterations"]


def test_a_model_that_fails_on_the_coarse_mesh_keeps_to_one_level(small_levels):
    def residual(u, v, c, dx):
        assert len(u.x.array) == 49**2
        return (u.dx(0) * v.dx(0) + u.dx(1) * v.dx(1) + c * u * v) * dx

    changes = {"model": {"residual": residual}, "unknown.name": "c"}
    assert outcome(changes) == pytest.approx(outcome(changes | ONE_LEVEL), rel=1e-4)


def test_a_named_coarse_mesh_is_used_whatever_the_size(tmp_path):
    fine, coarse = write_disk(tmp_path / "fine.vtu", 40), write_disk(tmp_path / "coarse.vtu", 14)
    changes = NOISY | {"mesh": {"file": fine, "coarse": coarse}}
    levels = resesop.run(SMOOTH, changes=changes)
    assert levels.summary["converged"] and levels.history[1]["coarse_unknowns"] == 169
    (warning,) = resesop.run(SMOOTH, changes=changes | ONE_LEVEL).summary["warnings"]
    assert warning.startswith("mesh.coarse has no effect")


@pytest.mark.parametrize(
    ("cells", "scale", "message"),
    [(60, 1, "not coarser"), (10, 1000, "It spans"), (10, 1, "no boundary group 'left'")],
)
def test_a_faulty_coarse_mesh_is_refused_and_costs_no_result(tmp_path, cells, scale, message):
    out, changes = tmp_path / "out", {"experiment.dirichlet": {"left": 1}}
    before = resesop.run(SMOOTH, out, changes=changes).summary
    changes["mesh.coarse"] = write_disk(tmp_path / "coarse.vtu", cells, scale)
    with pytest.raises(InputError, match=f"mesh.coarse cannot be used.*{message}"):
        resesop.run(SMOOTH, out, changes=changes, overwrite=True)
    assert resesop.load(out).summary["residual"] == before["residual"]


def test_a_checkpoint_goes_on_with_its_level_and_an_older_one_without(tmp_path, small_levels):
    unbroken = resesop.run(SMOOTH, changes=TWO_STEPS)
    assert [bool(row["coarse_iterations"]) for row in unbroken.history] == [False, True, True]
    for name in ("new", "old"):
        resesop.run(SMOOTH, tmp_path / name, changes=limited(1, TWO_STEPS))
    resumed = resesop.run(SMOOTH, tmp_path / "new", changes=TWO_STEPS, resume=True)
    assert resumed.summary["pde_solves"] == unbroken.summary["pde_solves"]
    np.testing.assert_allclose(resumed.fields["c"].values, unbroken.fields["c"].values, atol=1e-3)

    manifest = json.loads((path := tmp_path / "old/checkpoint/manifest.json").read_text())
    del manifest["numbers"]["level"]  # which release 1 did not write
    path.write_text(json.dumps(manifest))
    old = resesop.run(SMOOTH, tmp_path / "old", changes=TWO_STEPS, resume=True)
    assert old.summary["converged"] and not old.history[-1]["coarse_iterations"]


def test_ranks_change_nothing(tmp_path, small_levels):
    resesop.run(SMOOTH, tmp_path, changes=limited(1, TWO_STEPS))
    command = sys.executable, "-m", "support.levels", tmp_path, json.dumps(TWO_STEPS)
    ran = launch(*command, ranks=3, env=python_path_with(ROOT / "tests"))
    assert ran.returncode == 0, ran.stderr
    expected = {name: outcome(KINDS[name]) for name in ON_RANKS} | {"resumed": outcome(TWO_STEPS)}
    for name, found in json.loads(ran.stdout).items():
        assert found == pytest.approx(expected[name], rel=1e-3), name

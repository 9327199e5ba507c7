import json

import meshio
import numpy as np
import pytest
import tomli_w
import ufl

import resesop
from pde_models.geometry import memory
from pde_models.geometry.shapes import box
from resesop import InputError
from support import cli, rods, tanks
from support.rods import CONSTANT, FIELD, steady, steady_readings, transient, transient_readings
from support.tables import warnings

pytestmark = pytest.mark.usefixtures("no_pictures")

MANY_PLACES = np.linspace(0.02, 0.98, 41)
AT_TRUTH = {"unknown.initial": 2, "solver.max_iterations": 0}


def dense(sigma):
    return steady_readings(sigma, places=MANY_PLACES)


def test_the_estimate_is_close_to_the_true_error_of_the_mesh(tmp_path):
    summary = rods.run(tmp_path, steady(8, FIELD), dense(0), changes=AT_TRUTH).summary
    assert summary["discretization_error"] == pytest.approx(summary["residual"], rel=0.2)


def test_the_estimate_is_close_to_the_true_error_of_the_time_steps(tmp_path):
    readings, changes = transient_readings([0.3, 0.6, 1]), AT_TRUTH | {"unknown.initial": 0.5}
    summary = rods.run(tmp_path, transient(20, FIELD), readings, changes=changes).summary
    assert summary["discretization_error"] == pytest.approx(summary["residual"], rel=0.2)


@pytest.mark.parametrize("unknown", [CONSTANT, FIELD], ids=["constant", "field"])
def test_an_error_well_below_the_noise_changes_nothing(unknown, tmp_path):
    checked, unchecked = (
        rods.run(tmp_path, steady(100, unknown), dense(0.01), 0.01, changes=changes)
        for changes in ({}, {"checks.discretization": False})
    )
    assert checked.summary["converged"] and not warnings(checked)
    assert 0 < checked.summary["discretization_error"] < 0.1 * checked.summary["delta"]
    assert unchecked.summary["discretization_error"] is None
    assert checked.history == unchecked.history
    assert checked.summary["pde_solves"] == unchecked.summary["pde_solves"]


@pytest.mark.parametrize("initial", [0.2, 8], ids=["falling", "growing"])
def test_an_error_like_the_noise_is_allowed_for_at_its_final_size(initial, tmp_path):
    """The state, and with it the error, is inversely proportional to the coefficient."""
    case = steady(16, FIELD | {"initial": initial})
    result = rods.run(tmp_path, case, dense(1e-3), 1e-3)
    summary = result.summary
    assert summary["stop_reason"] == "discrepancy"
    assert "allowed for it" in warnings(result) and 'mesh.refine = "auto"' in warnings(result)
    needed = np.hypot(summary["delta"], summary["discretization_error"])
    assert needed < summary["tau"] * summary["delta"] < 2 * needed
    assert result.fields["a"].values == pytest.approx(2, rel=0.3)


def test_the_allowance_survives_a_resume(tmp_path):
    case = rods.with_data(tmp_path, steady(16, FIELD), dense(1e-3), 1e-3)
    unbroken = resesop.run(case)
    first = resesop.run(case, tmp_path / "out", changes={"solver.max_iterations": 1})
    assert first.summary["stop_reason"] == "max_iterations"
    resumed = resesop.run(case, tmp_path / "out", resume=True)
    for key in ("iterations", "residual", "tau", "discretization_error", "pde_solves"):
        assert resumed.summary[key] == pytest.approx(unbroken.summary[key])


@pytest.mark.parametrize("unknown", [CONSTANT, FIELD], ids=["constant", "field"])
def test_a_coarse_mesh_is_unresolved_and_refinement_cures_it(unknown, tmp_path):
    case = rods.with_data(tmp_path, steady(3, unknown), dense(2e-3), 2e-3)
    summary = resesop.run(case).summary
    assert (summary["stop_reason"], summary["converged"]) == ("unresolved", False)
    assert 'The mesh is too coarse. Set mesh.refine = "auto"' in summary["message"]

    result = resesop.run(case, tmp_path / "out", changes={"mesh.refine": "auto"})
    summary = result.summary
    assert summary["converged"] and not warnings(result)
    assert len(result.mesh.cells) == 6 * 4 ** summary["refinements"] > 6
    assert result.sample([[0.3, 0.1]]) == pytest.approx(2, rel=0.05)
    again = resesop.run(case, tmp_path / "out", changes={"mesh.refine": "auto"}, resume=True)
    assert again.summary["seconds"] == summary["seconds"]


def test_refinement_ends_at_the_memory_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(
        memory, "available_memory", lambda _: 30 * memory.BYTES_PER_CELL["triangle"]
    )
    result = rods.run(tmp_path, steady(3), dense(1e-4), 1e-4, changes={"mesh.refine": "auto"})
    assert result.summary["refinements"] == 1
    assert "memory" in warnings(result) and "auto" not in warnings(result)


@pytest.mark.parametrize("sigma", [0.003, None])
@pytest.mark.parametrize("unknown", [CONSTANT, FIELD], ids=["constant", "field"])
def test_readings_within_the_first_step_are_named(unknown, sigma, tmp_path):
    readings = transient_readings(np.geomspace(0.005, 1, 8))
    summary = rods.run(tmp_path, transient(5, unknown), readings, sigma).summary
    assert summary["stop_reason"] == "unresolved"
    assert "10 of 16 readings lie within the first step. Raise time.steps" in summary["message"]
    assert "mesh" not in summary["message"]


def test_the_error_at_the_start_cancels_after_a_reference(tmp_path):
    before = steady_readings(0, places=MANY_PLACES, state=lambda x: 1.02 * np.sin(np.pi * x))
    reference = {"data.reference": rods.write(tmp_path / "before.csv", before)}
    case = steady(6, FIELD | {"initial": 2 / 1.02})
    alone, after_reference = (
        rods.run(tmp_path, case, dense(0), 1e-3, changes=changes).summary
        for changes in ({}, reference)
    )
    assert after_reference["converged"]
    assert after_reference["discretization_error"] < 0.05 * alone["discretization_error"]


def large(folder, mesh):
    case = steady() | {"mesh": mesh, "unknown": FIELD}
    return rods.with_data(folder, case, dense(0), 1.0)


def test_a_large_mesh_is_compared_with_a_coarser_one(tmp_path):
    case = large(tmp_path, {"shape": "square", "cells": 130})
    summary = resesop.run(case, changes=AT_TRUTH).summary
    assert summary["discretization_error"] == pytest.approx(summary["residual"], rel=0.3)


def test_a_check_that_costs_too_much_is_skipped_aloud(tmp_path):
    mesh = box([130, 130], [1, 1], True)
    meshio.write(
        tmp_path / "m.vtu",
        meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 1))), {"triangle": mesh.cells}),
    )
    case = large(tmp_path, {"file": str(tmp_path / "m.vtu")})
    case["experiment"] = case["experiment"] | {"dirichlet": {"boundary": "sin(pi*x)"}}
    result = resesop.run(case, changes=AT_TRUTH)
    assert result.summary["discretization_error"] is None
    assert "The error of the mesh is not checked" in warnings(result)
    forced = resesop.run(case, changes=AT_TRUTH | {"checks.discretization": True})
    assert forced.summary["discretization_error"] > 0 and "not checked" not in warnings(forced)


def test_refinement_needs_the_check_and_measured_data(tmp_path):
    changes = {"mesh.refine": "auto", "checks.discretization": False}
    with pytest.raises(InputError, match="needs the check"):
        rods.run(tmp_path, steady(), dense(0), changes=changes)
    with pytest.raises(InputError, match="is for measured data"):
        resesop.run(steady() | {"synthetic": {"truth": 2}}, changes={"mesh.refine": "auto"})


def test_the_commands_report_it_on_two_ranks(tmp_path):
    case = rods.with_data(tmp_path, steady(3, FIELD), dense(2e-3), 2e-3)
    (path := tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    checked = cli("check", path, ranks=2)
    assert checked.returncode == 0 and "discretization error at the start" in checked.stdout
    assert "The mesh is too coarse" in checked.stderr
    ran = cli("run", path, "--out", tmp_path / "out", ranks=2)
    assert ran.returncode == 3 and "do not trust the result" in ran.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    expected = resesop.run(case).summary["discretization_error"]
    assert summary["discretization_error"] == pytest.approx(expected, rel=1e-4)


def test_a_tank_is_judged_by_how_its_error_alters_the_image(tmp_path):
    """The error exceeds the noise, but after a reference it changes the image little."""
    body, water = (tanks.readings(tanks.resistance(each), 3e-4, 1) for each in (tanks.BLOB, "1"))
    body += np.random.default_rng(2).normal(0, 3e-4, body.shape)
    case = tanks.TANK | {"data": tanks.data(tmp_path, body, water) | {"sigma": 4e-4}}
    changes = resesop.run(case)
    assert changes.summary["discretization_error"] > 2 * changes.summary["delta"]
    assert changes.summary["converged"] and not warnings(changes)
    absolute = resesop.run(case, changes={"data.reference": None})
    assert absolute.summary["stop_reason"] == "unresolved"


def test_a_source_that_the_mesh_does_not_resolve_is_named(tmp_path):
    """A sensor at a narrow well reads a peak that grows with each refinement."""
    well = {"name": "well", "source": "exp(-((x-0.5)**2 + (y-0.5)**2) / 0.01**2) / (pi * 0.01**2)"}
    case = steady() | {
        "mesh": {"shape": "square", "cells": 7},
        "experiment": well | {"dirichlet": {"boundary": 0}},
    }
    readings = {"x": [0.5, 0.7, 0.3], "y": [0.5, 0.5, 0.4], "value": [0.68, 0.16, 0.14]}
    summary = rods.run(tmp_path, case, readings, 0.005).summary
    assert summary["stop_reason"] == "unresolved"
    assert "too coarse, above all for the source of experiment well" in summary["message"]


def test_a_form_with_a_fixed_step_is_not_solved_with_other_steps(tmp_path):
    def residual(u, v, u_old, a, dx):
        return ((u - u_old) / 0.02 * v + a * ufl.inner(ufl.grad(u), ufl.grad(v))) * dx

    case = transient(50, CONSTANT | {"name": "a"}) | {"model": {"residual": residual}}
    result = rods.run(tmp_path, case, transient_readings([0.5, 1]), 0.01)
    assert result.summary["constants"]["a"]["value"] == pytest.approx(0.5, rel=0.05)
    assert result.summary["converged"] and "must take the argument dt" in warnings(result)

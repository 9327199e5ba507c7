"""The case files and scripts of the tank tutorial, on measured data."""

import importlib
import shutil
import sys
import tomllib

import numpy as np
import pytest
from scipy import io, ndimage

import resesop
from support import ROOT, launch, shared
from support.checkout import measured_case
from support.tables import warnings

CASES = ROOT / "docs" / "cases"


@pytest.fixture
def scripts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return lambda name: importlib.import_module(f"ktc2023{name}")


def truth(number):
    return io.loadmat(shared(f"data/ktc2023/true{number}.mat"))["truth"]


def test_the_case_in_the_docs_shows_the_objects_with_their_signs(tmp_path):
    objects = truth(1)
    result = resesop.run(measured_case("ktc2023", tmp_path))
    contrast = np.log(result.grid() / result.summary["calibration"]["background_a"])
    assert result.summary["stop_reason"] == "discrepancy"
    assert np.median(contrast[objects == 1]) < -2 and np.median(contrast[objects == 2]) > 1
    assert np.nanmax(np.abs(contrast[~ndimage.binary_dilation(objects, iterations=20)])) < 0.5
    assert np.argmax(result.summary["calibration"]["leaks"]) + 1 == 31


def test_the_papers_method_solves_the_plain_case(tmp_path):
    objects = truth(1)
    case = measured_case("ktc2023-plain", tmp_path)
    result = resesop.run(case, changes={"solver.method": "resesop"})
    contrast = np.log(result.grid() / result.summary["calibration"]["background_a"])
    assert result.summary["stop_reason"] == "discrepancy"
    assert objects.flat[np.nanargmin(contrast)] == 1 and objects.flat[np.nanargmax(contrast)] == 2
    assert np.median(contrast[objects == 1]) < -1 and np.median(contrast[objects == 2]) > 0.7


def test_the_same_settings_place_both_objects_in_another_tank(tmp_path):
    ktc, kit4 = ((CASES / f"{name}.toml").read_text() for name in ("ktc2023", "kit4"))
    scaled = tomllib.loads(ktc.replace("0.115", "0.14").replace("0.023", "0.028"))
    geometry = {"electrodes": None, "data": None}
    assert tomllib.loads(kit4) | geometry == scaled | geometry
    result = resesop.run(measured_case("kit4", tmp_path))
    contrast = np.log(result.fields["a"].values / result.fields["a"].initial)
    points = result.mesh.points / 0.14
    assert result.summary["stop_reason"] == "discrepancy"
    assert np.abs(points[contrast > 1].mean(axis=0) - [0.5, 0]).max() < 0.15
    assert np.abs(points[contrast < -1].mean(axis=0) - [0.15, -0.5]).max() < 0.15


@pytest.mark.parametrize("levels, least", [((1, 1, 1, 1), 0.88), ((7, 6, 5, 4), 0.85)])
def test_the_training_targets_reach_their_scores(scripts, levels, least):
    ktc, scores = scripts(""), []
    for number, level in enumerate(levels, 1):
        result = ktc.reconstruct(shared(f"data/ktc2023/data{number}.mat"), level)
        assert result.summary["stop_reason"] == "discrepancy"
        scores.append(scripts("_score").score(truth(number), ktc.segment(ktc.log_contrast(result))))
    assert np.mean(scores) > least


def test_the_script_does_not_use_what_a_level_removes(tmp_path):
    shutil.copy(shared("data/ktc2023/ref.mat"), tmp_path)
    variables = io.loadmat(shared("data/ktc2023/data2.mat"))
    removed = variables["Inj"][:12].any(axis=0)[:, None] | (np.arange(31) < 12)
    for number, filler in ((3, np.nan), (12, 1e3)):
        values = np.where(removed.reshape(-1, 1), filler, variables["Uel"])
        patterns = {name: variables[name] for name in ("Inj", "Mpat")}
        io.savemat(tmp_path / f"data{number}.mat", patterns | {"Uel": values})
    done = launch(sys.executable, ROOT / "scripts/ktc2023.py", ".", "out", 7, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first, second = (io.loadmat(tmp_path / f"out/{k}.mat")["reconstruction"] for k in (3, 12))
    assert first.shape == (256, 256) and set(np.unique(first)) == {0, 1, 2}
    assert np.array_equal(first, second)


def test_the_score_follows_its_definition(scripts):
    objects = truth(1)
    image = np.roll(objects, 12, axis=1)

    def local(values):
        blur = {"sigma": 80, "radius": 160, "mode": "constant"}
        inside = ndimage.gaussian_filter(np.ones((256, 256)), **blur)
        return ndimage.gaussian_filter(values * 1.0, **blur) / inside

    maps = []
    for t, r in ((objects == kind, image == kind) for kind in (1, 2)):
        a, b = local(t), local(r)
        spread = local(t * t) - a**2 + local(r * r) - b**2
        above = (2 * a * b + 1e-4) * (2 * (local(t * r) - a * b) + 9e-4)
        maps.append(above / ((a**2 + b**2 + 1e-4) * (spread + 9e-4)))
    assert scripts("_score").score(objects, image) == pytest.approx(np.mean(maps), rel=1e-9)


def test_a_simulated_target_is_recovered(scripts, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["simulate", str(tmp_path), "--count", "1"])
    scripts("_simulate").main()
    ktc = scripts("")
    image = ktc.segment(ktc.log_contrast(ktc.reconstruct(tmp_path / "data1.mat", 3)))
    assert scripts("_score").score(io.loadmat(tmp_path / "true1.mat")["truth"], image) > 0.7


@pytest.mark.parametrize("first, seed, number", [("large", 3, 2), ("wall", 4, 9)])
def test_a_run_that_stalls_on_a_hard_body_allows_for_the_mesh(
    first, seed, number, scripts, tmp_path, monkeypatch
):
    options = f"--count {number} --seed {seed} --first {first} --quiet".split()
    monkeypatch.setattr(sys, "argv", ["simulate", str(tmp_path), *options])
    scripts("_simulate").main()
    ktc = scripts("")
    result = ktc.reconstruct(tmp_path / f"data{number}.mat", 2)
    assert result.summary["stop_reason"] == "discrepancy" and result.summary["iterations"] < 20
    assert "allowed for it" in warnings(result)
    objects = io.loadmat(tmp_path / f"true{number}.mat")["truth"]
    assert scripts("_score").score(objects, ktc.segment(ktc.log_contrast(result))) > 0.65

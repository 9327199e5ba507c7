"""How often the intervals hold the truth, and that the mesh does not decide their width."""

import importlib

import numpy as np
import pytest

import resesop
from support import ROOT, shared

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("interval_coverage")


def coverage(script, case, count):
    truth = script.TRUTHS["from the prior"]
    return np.mean([script.trial(case, truth, seed)[0] for seed in range(count)])


def test_truths_from_the_prior_lie_in_nine_of_ten_intervals(script):
    # The script's own mesh takes four times as long.
    case = script.DIFFUSION | {"mesh": {"shape": "square", "cells": 20}}
    assert 0.85 < coverage(script, case, 50) < 0.95


@pytest.mark.parametrize("family", ["tank", "survey"])
def test_so_they_do_in_the_other_families(script, family):
    assert 0.78 < coverage(script, script.PROBLEMS[family][0], 2) < 0.99


def test_the_aquifer_has_narrow_intervals_that_hold_on_any_mesh():
    folder = shared("cases/aquifer")
    *points, truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1).T
    widths = []
    for refine in 0, 2:  # The finer mesh takes its derivative from a coarse level.
        changes = {"uncertainty.level": 0.9, "mesh.refine": refine}
        result = resesop.run(folder / "case.toml", changes=changes)
        lower, upper = (result.sample(np.transpose(points), end=end) for end in ("lower", "upper"))
        assert np.mean((lower <= truth) & (truth <= upper)) >= 0.8
        widths.append(np.median(np.log(upper / lower)) / 2)
    assert widths[0] <= 0.08 and widths[1] == pytest.approx(widths[0], rel=0.1)

"""Checkpoints and results of format 1, which every later release must resume and recognize.

Release 1 wrote the files in version1. Never write them anew, and never edit `own_case`, whose
source is part of a stored fingerprint.
"""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
import ufl

import resesop
from resesop.case.families import resolved
from resesop.case.fingerprint import fingerprint
from resesop.case.loading import load_case

pytestmark = pytest.mark.usefixtures("no_pictures")

STORED = Path(__file__).with_name("version1")


def own_case(conductivity):
    def residual(u, v, c, dx):
        return (conductivity * ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v) * dx

    return {
        "mesh": {"shape": "square", "cells": 4},
        "model": {"residual": residual},
        "unknown": {"name": "c", "initial": 1},
        "experiment": {"dirichlet": {"boundary": "1 + x + y"}},
        "synthetic": {"truth": "1 + 10*x*y", "noise": 1e-4, "refine": 0},
    }


def copy_of(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name)


def holds(now, before):
    """Later releases add keys, and change none."""
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    if not isinstance(before, dict):
        return now == before
    return all(key in now and holds(now[key], value) for key, value in before.items())


def test_a_checkpoint_goes_on_and_converges(tmp_path, caplog):
    caplog.set_level("INFO", "resesop")
    copy_of("checkpoint", tmp_path)
    result = resesop.run(STORED / "case.toml", tmp_path, resume=True)
    assert "Going on from iteration 2." in caplog.messages
    assert result.summary["stop_reason"] == "discrepancy"


@pytest.mark.parametrize("family", ["points", "tank"])
def test_a_result_is_recognized_by_its_own_case_file(tmp_path, family):
    folder = copy_of(family, tmp_path)
    stored, case = resesop.load(folder), load_case(folder / "case.toml")
    assert fingerprint(case) == stored.summary["fingerprint"]
    assert holds(resolved(case), tomllib.loads((folder / "case.toml").read_text()))
    assert resesop.run(folder / "case.toml", folder, resume=True).summary == stored.summary


def test_a_result_of_a_function_is_returned_for_the_same_closure_alone(tmp_path):
    folder = copy_of("function", tmp_path)
    stored = resesop.load(folder).summary
    assert resesop.run(own_case(1.0), folder, resume=True).summary == stored
    with pytest.raises(resesop.InputError, match=r"another problem.*stored predictions"):
        resesop.run(own_case(0.05), folder, resume=True)


def test_a_checkpoint_of_a_function_goes_on_for_the_same_closure_alone(tmp_path, caplog):
    caplog.set_level("INFO", "resesop")
    folder = copy_of("unfinished-function", tmp_path)
    with pytest.raises(resesop.InputError, match="the problem has changed"):
        resesop.run(own_case(0.05), folder, resume=True)
    assert resesop.run(own_case(1.0), folder, resume=True).summary["converged"]
    assert "Going on from iteration 1." in caplog.messages


def test_a_checkpoint_whose_sources_were_sampled_starts_anew(tmp_path):
    case = own_case(1.0) | {"model": {"type": "reaction"}, "time": {"end": 1, "steps": 3}}
    case["experiment"]["source"] = "10 * t**2"
    resesop.run(case, tmp_path, changes={"solver.max_iterations": 1})
    manifest = json.loads((path := tmp_path / "checkpoint/manifest.json").read_text())
    del manifest["numbers"]["allowance"]  # which release 1 did not write
    manifest["numbers"]["history"][-1]["residual"] *= 2
    path.write_text(json.dumps(manifest))
    summary = resesop.run(case, tmp_path, resume=True).summary
    assert summary["converged"] and "starts anew" in summary["warnings"][0]

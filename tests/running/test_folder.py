import os

import numpy as np
import pytest

import resesop
from resesop import InputError
from support.runs import CASE, assert_same, limited

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize("limit", [2, 100], ids=["at its limit", "converged"])
def test_a_result_is_replaced_only_when_asked(tmp_path, limit):
    first = resesop.run(CASE, tmp_path, changes=limited(limit))
    summary = (tmp_path / "summary.json").read_bytes()
    other = {"synthetic.seed": 1}
    with pytest.raises(InputError, match=r"holds a result.*resume=True.*overwrite=True"):
        resesop.run(CASE, tmp_path)
    with pytest.raises(InputError, match="another problem"):
        resesop.run(CASE, tmp_path, changes=other, resume=True)
    with pytest.raises(InputError, match="Choose one"):
        resesop.run(CASE, tmp_path, resume=True, overwrite=True)
    assert_same(resesop.run(CASE, tmp_path, changes=limited(limit), resume=True), first)
    assert (tmp_path / "summary.json").read_bytes() == summary
    resesop.run(CASE, tmp_path, changes=other, overwrite=True)
    assert resesop.load(tmp_path).case["synthetic"]["seed"] == 1


def test_a_users_own_files_are_left_alone(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    own = [tmp_path / "case.toml", tmp_path / "checkpoint" / "weights.npz"]
    for path in own:
        path.write_text("mine")
    with pytest.raises(InputError, match=r"holds a case\.toml"):
        resesop.run(CASE, tmp_path, resume=True)
    own[0] = own[0].rename(tmp_path / "mine.toml")
    resesop.run(CASE, tmp_path, changes={"checkpoint.seconds": 0})
    assert [path.read_text() for path in own] == ["mine", "mine"]
    assert list((tmp_path / "checkpoint").iterdir()) == own[1:]


def test_a_place_that_cannot_be_a_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="Cannot write"):
            resesop.run(CASE, out)


@pytest.mark.skipif(os.getuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused_before_any_work(tmp_path, caplog):
    caplog.set_level("INFO", "resesop")
    (tmp_path / ".lock").touch()
    tmp_path.chmod(0o555)
    with pytest.raises(InputError, match=r"Cannot write .* Permission denied"):
        resesop.run(CASE, tmp_path)
    tmp_path.chmod(0o755)
    assert not caplog.messages


def test_the_resolved_case_gives_the_same_result_and_is_the_same_problem(tmp_path):
    changes = {"solver.method": "lbfgs", "synthetic.sensors": 6, "unknown.transform": "log"}
    first = resesop.run(CASE, tmp_path, changes=changes)
    again = resesop.run(tmp_path / "case.toml")
    assert_same(again, first)
    assert again.summary["fingerprint"] == first.summary["fingerprint"]


def test_a_result_starts_a_run_on_another_mesh(tmp_path):
    coarse = resesop.run(CASE, tmp_path)
    cold = resesop.run(CASE, changes={"mesh.cells": 17})
    warm = resesop.run(CASE, changes={"mesh.cells": 17, "unknown.initial": {"file": tmp_path}})
    np.testing.assert_allclose(warm.fields["c"].initial, coarse.sample(warm.mesh.points))
    assert warm.history[0]["residual"] < cold.history[0]["residual"] / 10
    assert warm.summary["converged"]


def test_a_folder_without_a_result_cannot_be_a_start(tmp_path):
    with pytest.raises(InputError, match="holds no finished result"):
        resesop.run(CASE, changes={"unknown.initial": {"file": tmp_path}})

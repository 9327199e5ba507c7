import json
import os
import resource
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import resesop
from resesop import InputError
from support.runs import CASE, VARIANTS, assert_same, contents, limited

pytestmark = pytest.mark.usefixtures("no_pictures")

MEMORY = VARIANTS["memory"]


@pytest.fixture
def unfinished(tmp_path):
    resesop.run(CASE, tmp_path / "out", changes=limited(3, MEMORY))
    return tmp_path / "out"


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("changes", VARIANTS.values(), ids=VARIANTS)
def test_a_higher_limit_goes_on_to_the_unbroken_result(changes, tmp_path, caplog):
    caplog.set_level("INFO", "resesop")
    unbroken = resesop.run(CASE, changes=limited(12, changes))
    assert resesop.run(CASE, tmp_path, changes=limited(3, changes)).summary["iterations"] == 3
    resumed = resesop.run(CASE, tmp_path, changes=limited(12, changes), resume=True)
    assert "Going on from iteration 3." in caplog.messages
    assert resumed.summary["iterations"] > 3
    assert_same(resumed, unbroken)


def test_a_kill_between_any_two_changes_to_the_folder_loses_nothing(tmp_path, monkeypatch):
    """A copy of the folder holds what a kill at that moment would have left."""
    out, copies = tmp_path / "out", {}
    changes = {"synthetic.noise": 1e-2, "checkpoint.seconds": 0}

    def copying_before(call):
        def copy_and_call(*arguments, **options):
            state = frozenset(contents(out).items())
            if state not in copies:
                copies[state] = shutil.copytree(out, tmp_path / str(len(copies)))
            return call(*arguments, **options)

        return copy_and_call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, copying_before(getattr(os, name)))
        unbroken = resesop.run(CASE, out, changes=changes)
    assert not (out / "checkpoint").exists()
    assert len(copies) > 12
    for folder in copies.values():
        assert_same(resesop.run(CASE, folder, changes=changes, resume=True), unbroken)
        assert_same(resesop.load(folder), unbroken)


def test_a_kill_while_the_only_result_is_saved_needs_no_cleaning(tmp_path):
    for name in (".partial.summary.json", "case.toml"):
        (tmp_path / name).write_text("cut o")
    assert resesop.run(CASE, tmp_path, resume=True).summary["converged"]


@pytest.mark.parametrize(
    ("change", "section"),
    [
        ({"synthetic.seed": 1}, "synthetic"),
        ({"mesh.cells": 11}, "mesh"),
        ({"solver.tau": 2}, "solver"),
        ({"unknown.initial": 2}, "unknown"),
    ],
)
def test_a_changed_problem_is_refused(unfinished, change, section):
    before = contents(unfinished)
    with pytest.raises(InputError, match=rf"another problem: \[{section}\] changed"):
        resesop.run(CASE, unfinished, changes=MEMORY | change, resume=True)
    assert contents(unfinished) == before


def test_a_file_counts_by_its_content_and_not_by_its_path(tmp_path):
    sensors, moved, out = tmp_path / "a.csv", tmp_path / "b.csv", tmp_path / "out"
    sensors.write_text("x,y\n0.3,0.3\n0.5,0.6\n0.7,0.4\n")
    resesop.run(CASE, out, changes=limited(1, {"synthetic.sensors": sensors}))
    shutil.copy(sensors, moved)
    sensors.write_text("x,y\n0.3,0.3\n0.5,0.6\n0.7,0.5\n")
    with pytest.raises(InputError, match="another problem"):
        resesop.run(CASE, out, changes={"synthetic.sensors": sensors}, resume=True)
    resumed = resesop.run(CASE, out, changes={"synthetic.sensors": moved}, resume=True)
    assert resumed.summary["converged"]


def test_a_full_disk_leaves_the_last_good_checkpoint(unfinished, caplog):
    before = contents(unfinished)
    changes = MEMORY | {"checkpoint.seconds": 0}
    with files_limited_to(2000), pytest.raises(InputError, match=r"Cannot write .* free space"):
        resesop.run(CASE, unfinished, changes=changes, resume=True)
    assert "No checkpoint was written" in caplog.text
    assert contents(unfinished) == before
    resumed = resesop.run(CASE, unfinished, changes=MEMORY, resume=True)
    assert_same(resumed, resesop.run(CASE, changes=MEMORY))


def flip_one_bit(data):
    place = data.index(b"parameters.point.0") + 400
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.npz", lambda data: data[: len(data) // 2]),
        ("*.npz", lambda data: b""),
        ("*.npz", flip_one_bit),
        ("*.json", lambda data: data[:-9]),
        ("*.json", lambda data: b'{"format_version": 1}'),
    ],
)
def test_a_damaged_checkpoint_is_named_and_overwrite_replaces_it(unfinished, pattern, damage):
    (path,) = (unfinished / "checkpoint").glob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"is damaged.*overwrite=True"):
        resesop.run(CASE, unfinished, changes=MEMORY, resume=True)
    assert resesop.run(CASE, unfinished, overwrite=True).summary["converged"]
    assert not (unfinished / "checkpoint").exists()


def test_the_format_has_a_version_and_no_pickle(unfinished):
    path = unfinished / "checkpoint" / "manifest.json"
    manifest = json.loads(path.read_text())
    with np.load(path.with_name(manifest["shards"][0]), allow_pickle=False) as shard:
        assert {shard[name].dtype.kind for name in shard} == {"i", "f"}
    path.write_text(json.dumps(manifest | {"format_version": manifest["format_version"] + 1}))
    with pytest.raises(InputError, match="newer resesop"):
        resesop.run(CASE, unfinished, changes=MEMORY, resume=True)


def test_a_refused_case_leaves_the_checkpoint_unchanged(unfinished):
    before = contents(unfinished)
    with pytest.raises(InputError, match="nowhere"):
        changes = {"experiment.dirichlet": {"nowhere": 1}}
        resesop.run(CASE, unfinished, changes=changes, overwrite=True)
    assert contents(unfinished) == before


def test_without_its_checkpoint_an_unfinished_run_starts_anew(unfinished):
    shutil.rmtree(unfinished / "checkpoint")
    assert resesop.run(CASE, unfinished, changes=MEMORY, resume=True).summary["converged"]

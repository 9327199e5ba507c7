import csv
import json
import os
import resource
import shutil
import sys
import tomllib
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest

from resesop.errors import InputError
from resesop.results.store import FORMAT_VERSION, RESULT_FILES, is_finished, load, save
from results.examples import site
from support import launch

VERSION_1 = Path(__file__).with_name("version1")


@pytest.fixture(scope="module")
def result():
    made = site()
    return replace(made, summary=made.summary | {"delta": np.nan, "ranks": np.int64(3)})


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("store") / "Messung Süd" / "1"
    save(result, folder)
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def file_size_limit(size):
    """Let writes fail beyond this size, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_load_returns_everything_that_was_saved(result, saved):
    assert sorted(contents(saved)) == sorted(RESULT_FILES)
    summary = result.summary | {"delta": None, "format_version": FORMAT_VERSION}
    mesh = replace(result.mesh, box_steps=None)  # which only a run needs
    np.testing.assert_equal(
        asdict(load(saved)), asdict(replace(result, summary=summary, mesh=mesh))
    )
    assert list(load(saved).fields) == list(result.fields)


def test_the_time_of_writing_counts_once(result, saved, tmp_path):
    seconds, before = result.summary["seconds"], site().summary["seconds"]
    assert seconds == before | {"writing": ANY, "total": before["total"] + seconds["writing"]}
    old = load(VERSION_1)
    save(old, tmp_path)
    assert old.summary == load(tmp_path).summary == load(VERSION_1).summary


def test_the_text_files_are_standard(result, saved):
    summary = json.loads((saved / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["delta"], summary["ranks"]) == (None, 3)
    assert tomllib.loads((saved / "case.toml").read_text("utf-8")) == result.case
    rows = list(csv.DictReader((saved / "history.csv").read_text().splitlines()))
    assert [(row["residual"], row["step"]) for row in rows[:2]] == [("100.0", ""), ("50.0", "0.5")]


def test_a_result_of_format_version_1_opens():
    """Every release must pass this with the files as they are. Never write them again."""
    old = load(VERSION_1)
    assert old.summary["format_version"] == 1
    assert old.sample([[0.3, 0.4]], "c") == pytest.approx([2.8])
    assert old.sample([[0.3, 0.4]], "a") == pytest.approx([3.5])
    assert old.fields["a"].logarithmic
    assert old.fields["a"].support.tolist() == old.mesh.regions["west"].tolist() == [0]
    assert old.mesh.points[old.mesh.facet_groups["right"], 0].tolist() == [[2, 2]]
    assert old.readings["experiment"][:2].tolist() == ["north", "süd"]
    assert old.history[1]["residual"] == 50
    assert old.case["model"] == {"type": "reaction"}


def test_a_newer_format_is_refused(copy):
    (copy / "summary.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="Upgrade resesop"):
        load(copy)


@pytest.mark.parametrize("name", ["summary.json", "result.h5"])
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.99])
def test_a_truncated_file_is_named(copy, name, share):
    os.truncate(copy / name, int(share * (copy / name).stat().st_size))
    with pytest.raises(InputError, match=f"{name} is damaged or cut short"):
        load(copy)


def test_one_changed_bit_in_a_field_is_noticed(result, copy):
    data = bytearray((copy / "result.h5").read_bytes())
    data[data.index(result.fields["k"].values.tobytes())] ^= 1
    (copy / "result.h5").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load(copy)


def test_missing_files_are_named(copy):
    (copy / "result.h5").unlink()
    with pytest.raises(InputError, match=r"Cannot read .*result\.h5"):
        load(copy)
    (copy / "summary.json").unlink()
    assert not is_finished(copy)
    with pytest.raises(InputError, match="no finished result"):
        load(copy)


@pytest.mark.parametrize("size", [0, 2000, 10_000])
def test_a_full_disk_leaves_the_earlier_result(result, copy, size):
    before = contents(copy)
    with pytest.raises(InputError, match="free space"), file_size_limit(size):
        save(replace(result, history=[]), copy)
    assert contents(copy) == before


def test_a_folder_that_cannot_be_made_is_explained(result, copy):
    with pytest.raises(InputError, match=r"Cannot write .*Not a directory"):
        save(result, copy / "history.csv" / "below")


def test_a_failure_in_drawing_loses_only_the_pictures(result, copy, caplog):
    undrawable = replace(result.fields["k"], truth=np.ones(3))
    save(replace(result, fields={"k": undrawable}), copy)
    assert "report.html was not written" in caplog.text
    assert list(load(copy).fields) == ["k"]
    # The pictures of the earlier result would now be wrong.
    assert sorted(contents(copy)) == sorted(
        set(RESULT_FILES) - {"fields.vtu", "reconstruction.png", "report.html"}
    )


def test_saving_needs_no_home_no_display_and_no_mpi(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: TkAgg\n")
    script = (
        "import sys; from resesop.results.store import load, save;"
        f"save(load({str(VERSION_1)!r}), 'out');"
        "print(*{'dolfinx', 'mpi4py', 'petsc4py', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    # Not even root can make a folder below a file.
    environment = {"HOME": str(tmp_path / "matplotlibrc"), "LC_ALL": "C", "PATH": os.defpath}
    run = launch(sys.executable, "-c", script, cwd=tmp_path, env=environment)
    assert (run.returncode, run.stdout.strip()) == (0, ""), run.stderr
    assert set(RESULT_FILES) ^ set(contents(tmp_path / "out")) == {"states.vtu"}  # not in format 1

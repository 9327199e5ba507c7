"""Intervals in a result folder: in its files, and added to a finished result."""

import csv
import io
import os
import shutil
import signal
import sys

import meshio
import numpy as np
import pytest
from scipy.io import loadmat

import resesop
from resesop import InputError
from resesop.results import store
from resesop.running.intervals.combinations import Combinations
from resesop.running.runtime import deferred_signals
from support import ROOT, cli, launch, shared
from support.runs import CASE, contents, write_case

ASKED = {"uncertainty.level": 0.9}


def columns(text):
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, np.array(rows, float).T, strict=True))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intervals")
    resesop.run(CASE, folder, changes=ASKED)
    return folder


def test_sample_adds_the_ends_or_says_why_not(folder, tmp_path, no_pictures):
    (points := tmp_path / "points.csv").write_text("x,y\n0.4,0.6\n0.83,0.21\n")
    printed = columns(cli("sample", folder, points).stdout)
    assert list(printed) == ["x", "y", "value", "lower", "upper"]
    assert (printed["lower"] < printed["value"]).all() and printed["lower"][0] < 11 < printed[
        "upper"
    ][0]
    resesop.run(CASE, tmp_path / "edges", changes=ASKED | {"unknown.norm": "TV"})
    ran = cli("sample", tmp_path / "edges", points)
    assert ran.returncode == 0 and list(columns(ran.stdout)) == ["x", "y", "value"]
    assert "a linearization is no guide" in ran.stderr


def test_exports_and_the_report_have_them(folder, tmp_path):
    result = resesop.load(folder)
    field, upper = result.fields["c"], result.grid(8, end="upper")
    for suffix in "csv", "mat":
        result.export(tmp_path / f"c.{suffix}", 8)
    tables = (
        columns((tmp_path / "c.csv").read_text()),
        meshio.read(folder / "fields.vtu").point_data,
    )
    for table in tables:
        for key in "lower", "upper", "deviation", "variance_reduction":
            assert table[f"c_{key}"] == pytest.approx(getattr(field, key))
    assert (upper > result.grid(8)).all()
    assert loadmat(tmp_path / "c.mat")["c_upper"] == pytest.approx(upper)
    cli("export", folder, tmp_path / "c.npy", "--pixels", 8, "--end", "upper")
    assert np.load(tmp_path / "c.npy") == pytest.approx(upper)
    page = (folder / "report.html").read_text()
    assert "90 % intervals" in page and "Maps of the intervals" in page
    assert f"{result.summary['uncertainty']['features']:.0f} independent features" in page


def test_a_loaded_result_gives_the_same_means_and_draws(folder):
    fresh, loaded = resesop.run(CASE, changes=ASKED), resesop.load(folder)
    assert loaded.mean_interval("x < 0.5") == pytest.approx(fresh.mean_interval("x < 0.5"))
    assert loaded.random_fields(3)["c"] == pytest.approx(fresh.random_fields(3)["c"])


def test_a_finished_result_gains_them_without_iterating(folder, tmp_path):
    case, out = write_case(tmp_path / "case.toml"), tmp_path / "out"
    before = resesop.run(case, out)
    with pytest.raises(InputError, match=r"uncertainty\.level = 0\.9 and resume=True"):
        before.random_fields()
    ran = cli("run", case, "--out", out, "--resume", "--set", "uncertainty.level=0.9", "-n", 2)
    assert ran.returncode == 0 and "iteration " not in ran.stdout, ran.stderr
    after, direct = resesop.load(out), resesop.load(folder)
    assert np.array_equal(after.fields["c"].values, before.fields["c"].values)
    assert after.history == before.history and after.case["uncertainty"] == {"level": 0.9}
    assert after.fields["c"].upper == pytest.approx(direct.fields["c"].upper, rel=1e-3)
    assert "90 % intervals" in (out / "report.html").read_text()

    written = contents(out)
    for changes in ASKED, {}:
        resesop.run(case, out, resume=True, changes=changes)
    assert contents(out) == written


def test_other_settings_replace_them_and_their_warning(tmp_path, no_pictures):
    few = ASKED | {"synthetic.sensors": 2}
    first = resesop.run(CASE, tmp_path, changes=few)
    given = {"uncertainty": {"level": 0.99, "deviation": 20, "length": 0.2}}
    second = resesop.run(CASE, tmp_path, changes=few | given, resume=True)
    assert "too few" in first.summary["warnings"][0] and not second.summary["warnings"]
    assert (second.fields["c"].upper > first.fields["c"].upper).all()


def test_a_result_of_release_1_opens_without_them_and_gains_them(tmp_path, no_pictures):
    folder = shutil.copytree(ROOT / "tests/running/version1/points", tmp_path / "points")
    (before,) = resesop.load(folder).fields.values()
    resesop.run(folder / "case.toml", folder, changes=ASKED, resume=True)
    (after,) = resesop.load(folder).fields.values()
    assert before.lower is None and np.array_equal(after.values, before.values)
    assert (after.lower < after.upper).all()


def test_a_signal_costs_the_intervals_alone(tmp_path, monkeypatch, no_pictures):
    add = Combinations.add
    with monkeypatch.context() as patch, deferred_signals(deliver=False):
        patch.setattr(
            Combinations, "add", lambda *a: os.kill(os.getpid(), signal.SIGTERM) or add(*a)
        )
        summary = resesop.run(CASE, tmp_path, changes=ASKED).summary
    assert summary["converged"] and "resume=True" in summary["uncertainty"]["withheld"]
    resumed = resesop.run(CASE, tmp_path, changes=ASKED, resume=True)
    assert resumed.fields["c"].lower is not None and not resumed.summary["warnings"]


def test_a_result_stays_finished_if_adding_them_is_cut_short(tmp_path, monkeypatch, no_pictures):
    before = resesop.run(CASE, tmp_path)
    monkeypatch.setattr(store, "write_views", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        resesop.run(CASE, tmp_path, changes=ASKED, resume=True)
    after = resesop.load(tmp_path)
    assert np.array_equal(after.fields["c"].values, before.fields["c"].values)
    assert after.fields["c"].lower is not None and after.summary["uncertainty"]["level"] == 0.9


def test_a_field_survey_has_them_in_its_section_and_report(tmp_path):
    file = shared("data/ert/apache-2.0/bedrock.dat")
    resesop.run({"model": {"type": "ert"}, "data": {"file": file}}, tmp_path, changes=ASKED)
    section = columns((tmp_path / "section.csv").read_text())
    ratios = section["upper"] / section["lower"]
    assert np.median(ratios[section["z"] > -3]) < 2 < 10 < np.median(ratios[section["z"] < -30])
    assert "Maps of the intervals" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("code", "unneeded"),
    [
        ("import resesop.batch.groups", {"matplotlib", "scipy.optimize"}),
        (
            "resesop.load(sys.argv[1]).sample([[0.5, 0.5]], end='lower')",
            {"matplotlib", "scipy.sparse"},
        ),
    ],
    ids=["run", "sample"],
)
def test_no_slow_module_is_loaded_before_it_is_needed(folder, code, unneeded):
    ran = launch(sys.executable, "-c", f"import sys, resesop; {code}; print(*sys.modules)", folder)
    assert ran.returncode == 0 and not unneeded & set(ran.stdout.split()), ran.stderr

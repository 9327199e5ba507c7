import csv
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import resesop
from resesop import InputError
from resesop.cli import app
from resesop.studies.curves import curves
from resesop.studies.design import read_design
from support import ROOT
from support.runs import CASE, write_case

pytestmark = pytest.mark.usefixtures("no_pictures")


def shipped(name):
    return Path(resesop.__file__).parent / "examples" / f"{name}-study" / "study.toml"


def smaller(name, **sweep):
    """Return a shipped study with fewer runs."""
    table = tomllib.loads(shipped(name).read_text())
    return table | {"sweep": {key.replace("__", "."): values for key, values in sweep.items()}}


def rate(study, column):
    (fit,) = (fit for fit in study.rates if fit["y"] == column)
    return fit["rate"]


@pytest.mark.parametrize(("name", "runs"), [("mesh", 10), ("noise", 36), ("methods", 8)])
def test_every_run_of_a_shipped_study_is_a_valid_case(name, runs):
    assert len(read_design(shipped(name), {}).tasks) == runs


def test_all_meshes_get_the_same_data_and_need_similar_iteration_counts(tmp_path):
    source = smaller("mesh", mesh__cells=[32, 48, 64])
    study = resesop.study(source, tmp_path, changes={"synthetic.mesh.cells": 100})
    data = [resesop.load(tmp_path / row["name"]).readings["value"] for row in study.rows]
    np.testing.assert_allclose(data[1:], [data[0]] * 2, rtol=1e-12)
    iterations = [row["iterations"] for row in study.rows]
    assert max(iterations) <= 1.25 * min(iterations)
    assert abs(rate(study, "pde_solves")) < 0.25


def test_the_error_falls_with_the_noise(tmp_path):
    source = smaller("noise", synthetic__noise=[3e-3, 3e-4, 3e-5], synthetic__seed=[0, 1])
    study = resesop.study(source, tmp_path, changes={"mesh.cells": 24})
    assert [fit["runs"] for fit in study.rates] == [6, 6, 6]
    assert 0.55 < rate(study, "relative_error") < 0.8
    assert -0.3 < rate(study, "pde_solves") < -0.1


def test_the_command_writes_a_report_and_resumes(tmp_path):
    write_case(tmp_path / "cases" / "small.toml")
    file, out = tmp_path / "<b>&.toml", tmp_path / "out"
    text = """case = "cases/small.toml"
        [sweep]
        solver = [{ method = "lbfgs" }, { method = "landweber", max_iterations = 2 }]
        "experiment.name" = ["=1+1<script>"]
        synthetic.seed = %s
    """
    file.write_text(text % [0])
    words = ["study", str(file), "--out", str(out)]
    assert app(words) == 3
    first = (out / "study.csv").read_text().splitlines()
    page = (out / "report.html").read_text()
    assert "1 of 2 runs did not meet" in page and "data:image/png" in page
    assert "&lt;script&gt;" in page and "<script" not in page and "&lt;b&gt;&amp;" in page

    file.write_text(text % [0, 1])
    with pytest.raises(InputError, match="holds a result"):
        app(words)
    assert app([*words, "--resume"]) == 3
    lines = (out / "study.csv").read_text().splitlines()
    assert set(first) < set(lines)
    rows = list(csv.DictReader(lines))
    assert [row["stop_reason"] for row in rows] == ["discrepancy"] * 2 + ["max_iterations"] * 2
    assert rows[0]["experiment.name"] == "'=1+1<script>"


def test_a_study_in_which_every_run_fails_still_reports(tmp_path):
    source = {"case": CASE, "sweep": {"experiment.dirichlet": [{"here": 1}, {"there": 1}]}}
    assert [row["status"] for row in resesop.study(source, tmp_path).rows] == [2, 2]
    page = (tmp_path / "report.html").read_text()
    assert "2 of 2 runs did not meet" in page and "href" not in page


def test_the_report_links_the_runs(tmp_path):
    source = {"case": CASE, "sweep": {"synthetic.seed": [0, 1]}}
    for row in resesop.study(source, tmp_path).rows:
        (tmp_path / row["name"] / "report.html").touch()  # Drawing is off in these tests.
    resesop.study(source, tmp_path, resume=True)
    page = (tmp_path / "report.html").read_text()
    assert all(f'href="./synthetic.seed%3D{seed}/report.html"' in page for seed in (0, 1))


def test_messages_name_arguments_and_not_flags(tmp_path):
    source = {"case": CASE, "sweep": {"synthetic.seed": [0, 1]}}
    with pytest.raises(InputError, match=r"^`ranks_per_case` must be"):
        resesop.study(source, tmp_path, ranks_per_case=2)
    (tmp_path / "study.csv").touch()
    with pytest.raises(InputError, match="resume=True"):
        resesop.study(source, tmp_path)


def test_the_script_runs_a_mesh_study(tmp_path, capsys):
    runpy.run_path(str(ROOT / "scripts" / "mesh_study.py"))["main"](tmp_path, [12, 16, 20])
    assert "iterations grows as cells^" in capsys.readouterr().out


def test_a_rate_is_fitted_to_each_line_and_only_to_runs_that_met_their_rule():
    rows = [
        {"h": h, "error": 3 * h**order, "order": order, "status": 0}
        for order in (0, 2)
        for h in (0.1, 0.2, 0.4)
    ]
    rows.append({"h": 0.8, "error": 99, "order": 2, "status": 3})
    flat, square = (curve.power_law() for curve in curves(rows, "h", "error", ["order"]))
    # The standard error is a square root, so rounding alone can make it about 1e-7.
    assert flat == pytest.approx((0, 0, 3), abs=1e-6)
    assert square == pytest.approx((2, 0, 3), abs=1e-6)
    assert curves(rows[:2], "h", "error", [])[0].power_law() is None
    assert curves(rows, "order", "error", [])[0].power_law() is None


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"sweep": {"mesh.cels": [8]}}, r"With mesh.cels = 8: .* Did you mean 'cells'"),
        ({"sweep": {"mesh.cells": [8, 0]}}, "With mesh.cells = 0"),
        ({"sweep": {"mesh.cells": 8}}, "needs a list"),
        ({"sweep": {"mesh.cells": [8, 8]}}, "lists a value twice"),
        ({"sweep": {}}, "name a key"),
        ({"sweep": {f"key{n}": range(10) for n in range(12)}}, "the limit is 10,000"),
        ({"sweep": {"synthetic.seed": range(10_001)}}, "the limit is 10,000"),
        ({"sweep": {"solver.tau": [2]}}, "solver.tau is swept"),
        ({"plot": {"y": "iteration"}}, "Did you mean 'iterations'"),
        ({"plot": {"x": "mesh.cell"}}, "Did you mean 'mesh.cells'"),
        ({"case": "absent.toml"}, "does not exist"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(tmp_path, study, message):
    source = {"case": CASE, "sweep": {"mesh.cells": [8]}} | study
    with pytest.raises(InputError, match=message):
        resesop.study(source, tmp_path / "out", changes={"solver.tau": 3})
    assert not (tmp_path / "out").exists()


def test_swept_objects_are_named_by_their_place_so_that_a_study_can_be_resumed():
    values = [2, lambda x, y: 1 + x, lambda x, y: 1 + y, np.ones((5, 5))]
    design = read_design({"case": CASE, "sweep": {"unknown.initial": values}}, {})
    names = [task.name.removeprefix("unknown.initial=") for task in design.tasks]
    assert names == ["2", "object2", "object3", "object4"]

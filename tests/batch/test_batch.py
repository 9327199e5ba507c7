import csv
import json
import re
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

import resesop
from resesop import InputError
from resesop.batch.tasks import tasks_for, worst_status
from resesop.cli import app
from support import ROOT, cli, launch
from support.runs import CASE, write_case

pytestmark = pytest.mark.usefixtures("no_pictures")


def command(*words):
    return app([str(word) for word in words], exit_on_error=False)


def table(folder):
    with (folder / "batch.csv").open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def on_ranks(ranks, folder, *checks):
    program = sys.executable, "-m", "mpi4py", "-m", "batch.on_ranks"
    return launch(*program, folder, *checks, ranks=ranks, cwd=ROOT / "tests")


def test_failures_do_not_stop_the_rest(tmp_path, capsys):
    cases = [
        write_case(tmp_path / "typo.toml", solver={"metod": "lbfgs"}),
        tmp_path / "absent.toml",
        write_case(tmp_path / "short.toml", solver={"max_iterations": 1}),
        write_case(tmp_path / "good.toml"),
    ]
    out = tmp_path / "out"
    assert command("run", *cases, "--out", out) == 2
    rows = table(out)
    assert [row["status"] for row in rows.values()] == ["2", "2", "3", "0"]
    assert float(rows["good"]["residual"]) == resesop.load(out / "good").summary["residual"]
    printed = capsys.readouterr()
    assert "1 of 4 met their stopping rule" in printed.out
    assert "Did you mean 'method'?" in printed.err

    with pytest.raises(InputError, match="holds a result"):
        command("run", *cases, "--out", out)
    with pytest.raises(InputError, match=r"batch\.csv is there already"):
        command("run", *cases[:2], "--out", out)
    with pytest.raises(InputError, match="holds a single result"):
        command("run", *cases, "--out", out / "good", "--overwrite")
    assert table(out) == rows

    for path in cases:
        write_case(path)
    assert command("run", *cases, "--out", out, "--resume") == 0
    assert table(out)["good"] == rows["good"]


def test_the_overview_links_each_result_and_shows_each_failure(tmp_path):
    cases = [
        write_case(tmp_path / "día=1.toml", unknown={"initial": 1, "length": 1}),
        write_case(tmp_path / "short.toml", solver={"max_iterations": 1}),
        write_case(tmp_path / "typo.toml"),
    ]
    out = tmp_path / "out"
    command("run", *cases, "--out", out)
    for folder in filter(Path.is_dir, out.iterdir()):  # Drawing is off in these tests.
        (folder / "report.html").touch()
        (folder / "reconstruction.png").touch()
    write_case(cases[2], solver={"<script>": 1})
    assert command("run", *cases, "--out", out, "--resume") == 2
    page = (out / "batch.html").read_text()
    links = {unquote(link) for link in re.findall(r'(?:href|src)="(.*?)"', page)}
    files = "report.html", "reconstruction.png"
    # The folder of typo holds an earlier result, which must not pass for this one.
    assert links == {f"./{name}/{file}" for name in ("día=1", "short") for file in files}
    for phrase in ("2 of 3 cases did not", "max_iterations", "&lt;script&gt;", "has no effect"):
        assert phrase in page
    assert "<script" not in page


def test_one_case_takes_many_data_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readings = resesop.run(CASE, changes={"synthetic.sensors": 4}).readings
    for name, factor in (("day 1.csv", 1), ("día 2.csv", 0.99)):
        rows = zip(readings["x"], readings["y"], factor * readings["value"], strict=True)
        lines = ["x,y,value,sigma", *(f"{x},{y},{value},0.003" for x, y, value in rows)]
        Path(name).write_text("\n".join(lines))
    case = write_case(tmp_path / "elsewhere" / "case.toml", synthetic=None)
    assert command("run", case, "--data", "day 1.csv", "día 2.csv", "--out", "out") == 0
    first, second = (resesop.load(Path("out", name)) for name in ("day_1", "día_2"))
    assert second.readings["value"] == pytest.approx(0.99 * first.readings["value"])


def test_data_for_a_case_that_simulates_its_own_names_the_cure(tmp_path):
    case, data = write_case(tmp_path / "case.toml"), tmp_path / "d.csv"
    data.write_text("x,y,value,sigma\n0.3,0.3,1.5,0.05\n0.6,0.6,2.1,0.05\n")
    words = "run", case, "--out", tmp_path / "out"
    for giving in (("--data", data), ("--set", f"data.file={data}")):
        with pytest.raises(InputError, match=r"remove \[synthetic\]"):
            command(*words, *giving)
    assert command(*words, "--data", data, "--set", "synthetic=") == 0
    assert resesop.load(tmp_path / "out").readings["value"].tolist() == [1.5, 2.1]


def test_folder_names_are_safe_and_unique():
    paths = ["a/x.toml", "b/X.toml", "a/x.toml", "site/case.toml", "?.toml", "p q.toml", "p?q.toml"]
    names = [task.name for task in tasks_for(list(map(Path, paths)), [], {})]
    assert names == ["a-x", "b-X", "a-x-2", "site", "unnamed", "p_q", "p_q-2"]


def test_a_batch_exits_with_the_worst_status():
    assert [worst_status(each) for each in ([0, 0], [0, 3], [3, 2, 0], [2, 1, 3])] == [0, 3, 2, 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "a", "b", "--data", "c"], "--data goes with one case"),
        (["run", "a", "b", "--ranks-per-case", 2], "between 1 and the job's 1 rank"),
        (["run", "a", "b", "--ranks-per-case", 0], "between 1 and"),
        (["demo", "bmup"], "Did you mean 'bump'"),
    ],
)
def test_bad_usage_is_explained(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        command(*words, "--out", tmp_path)


def test_the_demo_says_where_its_picture_is_and_runs_again(tmp_path, monkeypatch, capsys):
    done = cli("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    picture = done.stdout.split("picture")[1].split()[0]
    assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")

    monkeypatch.chdir(tmp_path)
    assert command("demo", "--set", "solver.max_iterations=1") == 3
    assert "Raise solver.max_iterations" in capsys.readouterr().err
    assert resesop.load("results/bump").summary["converged"]
    assert resesop.load("results/bump-2").summary["iterations"] == 1


def test_resuming_and_batches_on_two_ranks(tmp_path):
    done = on_ranks(
        2,
        tmp_path,
        "resume_on_other_ranks",
        "leave_no_communicator_behind",
        "keep_working_beside_a_slow_case",
        "go_on_after_failures_in_a_group",
    )
    assert done.returncode == 0, done.stderr


def test_other_groups_finish_when_one_rank_fails_alone(tmp_path):
    done = on_ranks(3, tmp_path, "lose_a_group")
    assert done.returncode == 1, done.stderr
    assert json.loads((tmp_path / "table").read_text()) == ["crashed", "discrepancy", "discrepancy"]

"""Real signals to the real command. What is left is resumed here, on one rank."""

import json
import logging
import signal
import time

import psutil
import pytest

import resesop
from resesop import InputError
from support.runs import CASE, ENDLESS, assert_same, limited, started, write_case

pytestmark = pytest.mark.usefixtures("no_pictures")

SETS = [
    *("--set", "solver.method=landweber"),
    *("--set", "solver.max_iterations=1000000"),
    *("--set", "synthetic.noise=1e-9"),
]


def wait_for_iteration(process, number):
    assert any(line.split()[:2] == ["iteration", str(number)] for line in process.stdout)


def assert_resumes(folder):
    manifest = json.loads((folder / "checkpoint" / "manifest.json").read_text())
    changes = limited(len(manifest["numbers"]["history"]) + 3, ENDLESS)
    resumed = resesop.run(CASE, folder, changes=changes, resume=True)
    assert_same(resumed, resesop.run(CASE, changes=changes), rtol=1e-6)
    return manifest


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGINT, 2)])
def test_a_signal_ends_a_run_with_a_checkpoint(tmp_path, number, ranks):
    case, out = write_case(tmp_path / "case.toml"), tmp_path / "out"
    with started("run", case, "--out", out, "-n", ranks, *SETS) as process:
        wait_for_iteration(process, 5)
        process.send_signal(number)
        _, errors = process.communicate(timeout=120)
    assert "interrupted. Go on with --resume" in errors
    assert process.returncode == 3
    summary = resesop.load(out).summary
    assert summary["stop_reason"] == "interrupted"
    manifest = assert_resumes(out)
    assert len(manifest["shards"]) == ranks
    assert len(manifest["numbers"]["history"]) == summary["iterations"] + 1


def test_a_running_job_keeps_others_out_and_survives_kill_9(tmp_path):
    case, out = write_case(tmp_path / "case.toml", checkpoint={"seconds": 0}), tmp_path / "out"
    with started("run", case, "--out", out, "-n", 2, *SETS) as process:
        wait_for_iteration(process, 5)
        with pytest.raises(InputError, match="Another run is writing"):
            resesop.run(CASE, out, overwrite=True)
        descendants = psutil.Process(process.pid).children(recursive=True)
        ranks = [member for member in descendants if not member.children()]
        ranks[-1].kill()
        process.communicate(timeout=120)
        psutil.wait_procs(ranks, timeout=5)
    with pytest.raises(InputError, match="holds an unfinished run"):
        resesop.run(CASE, out)
    assert_resumes(out)


def test_sigterm_ends_a_whole_batch_with_checkpoints(tmp_path):
    cases = [write_case(tmp_path / f"{name}.toml") for name in "abc"]
    out = tmp_path / "out"
    with started("run", *cases, "--out", out, "-n", 2, *SETS) as process:
        while not all((out / name / ".lock").exists() for name in "ab"):
            assert process.poll() is None
            time.sleep(0.02)
        process.terminate()
        process.communicate(timeout=120)
    assert process.returncode == 3
    reasons = [line.split(",")[2] for line in (out / "batch.csv").read_text().splitlines()[1:]]
    assert reasons == ["interrupted", "interrupted", "not_run"]
    for name in "ab":
        assert_resumes(out / name)


def test_in_python_ctrl_c_is_raised_after_the_checkpoint(tmp_path, caplog, monkeypatch):
    def press_ctrl_c(record):
        if record.getMessage().startswith("iteration    4"):
            signal.raise_signal(signal.SIGINT)

    caplog.set_level("INFO", "resesop")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(logging.getLogger("resesop.running.driver"), "filters", [press_ctrl_c])
        resesop.run(CASE, tmp_path, changes=ENDLESS)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert len(assert_resumes(tmp_path)["numbers"]["history"]) == 5

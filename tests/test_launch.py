import json
import os
import signal
import subprocess
import sys

from mpi4py import MPI

import psutil
import pytest

from resesop.launch import THREAD_VARIABLES, RankAndSize, rank_from_launcher
from support import BIN, ROOT, cli, launch

# Reports from rank 0, then waits for SIGTERM if asked to. Like a run that has an iteration to
# finish, it then needs longer than the second for which Open MPI's launcher would wait at most.
PROGRAM = """
import json, os, signal, sys, time
from resesop.launch import THREAD_VARIABLES, start_ranks

signal.signal(signal.SIGTERM, lambda *_: time.sleep(1.5) or sys.exit(3))
start_ranks(int(sys.argv[1]))
from mpi4py import MPI

threads = [os.environ.get(name) for name in THREAD_VARIABLES]
if reports := MPI.COMM_WORLD.gather({"arguments": sys.argv[2:], "threads": threads}):
    print(json.dumps(reports), flush=True)
if "wait" in sys.argv:
    time.sleep(100)
"""


def environment(**changes):
    return {k: v for k, v in os.environ.items() if k not in THREAD_VARIABLES} | changes


def test_n_runs_the_matching_mpirun_and_forwards_arguments_signals_and_status(tmp_path):
    other = tmp_path / "mpirun"
    other.write_text("#!/bin/sh\necho 'HYDRA build details'\n")
    other.chmod(0o755)
    arguments = ["wait", "-n", "a b", "é$HOME"]
    command = ["nohup", sys.executable, "-c", PROGRAM, "2", *arguments]
    env = environment(PATH=f"{tmp_path}:/usr/bin:/bin")
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=env) as process:
        reports = json.loads(process.stdout.readline())
        process.send_signal(signal.SIGHUP)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 3
    assert reports == 2 * [{"arguments": arguments, "threads": ["1", "1", "1"]}]


def test_no_rank_outlives_a_command_that_is_killed():
    command = [sys.executable, "-c", PROGRAM, "2", "wait"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        descendants = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.communicate(timeout=30)
    _, left = psutil.wait_procs(descendants, timeout=30)
    assert len(descendants) > 2 and all(each.status() == psutil.STATUS_ZOMBIE for each in left)


def test_a_serial_run_in_a_slurm_allocation_works_and_keeps_the_users_threads():
    env = environment(SLURM_JOB_ID="7", SLURM_NTASKS="8", SLURM_PROCID="0", OMP_NUM_THREADS="2")
    run = launch(sys.executable, "-c", PROGRAM, 1, env=env)
    assert json.loads(run.stdout) == [{"arguments": [], "threads": ["2", None, None]}]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (
            {"PMI_RANK": 1, "PMI_SIZE": 2, "SLURM_PROCID": 0, "SLURM_STEP_NUM_TASKS": 4},
            RankAndSize(1, 2),
        ),
        ({"SLURM_PROCID": 3, "SLURM_STEP_NUM_TASKS": 4}, RankAndSize(3, 4)),
        ({"SLURM_PROCID": 0, "SLURM_STEP_NUM_TASKS": 1}, None),
        ({"SLURM_PROCID": 0, "SLURM_STEP_NUM_TASKS": 4, "SLURM_PTY_PORT": 9}, None),
    ],
    ids=["mpirun in an allocation", "srun", "srun of one task", "interactive shell"],
)
def test_a_launcher_is_distinguished_from_a_slurm_allocation(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    assert rank_from_launcher() == expected


def test_the_mpirun_of_another_mpi_is_reported_once(tmp_path):
    """Each of MPICH and Open MPI gives a process its rank in variables that the other ignores."""
    prefix = "PMI" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD"
    ranks = ["PMI_RANK"] if prefix == "PMI" else ["OMPI_COMM_WORLD_RANK", "PMIX_RANK"]
    processes = [
        subprocess.Popen(
            [BIN / "resesop", "demo", "--out", tmp_path / "out"],
            env=environment(**dict.fromkeys(ranks, rank), **{f"{prefix}_SIZE": "2"}),
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in "01"
    ]
    first, second = (process.communicate(timeout=60)[1] for process in processes)
    assert [process.returncode for process in processes] == [2, 2]
    assert "each is rank 0" in first and "`-n 2`" in first and not second
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("ranks", "n", "words"), [(2, 2, "Leave out -n"), (1, 0, "at least 1")])
def test_a_wrong_n_is_refused(tmp_path, ranks, n, words):
    run = cli("demo", "-n", n, ranks=ranks, cwd=tmp_path)
    assert run.returncode == 2
    assert run.stderr.count(words) == 1


def test_the_slurm_template_runs_a_batch(tmp_path):
    case = (ROOT / "app/resesop/examples/bump/case.toml").read_text()
    for name in ("a b", "c"):
        (tmp_path / f"{name}.toml").write_text(case.replace("cells = 64", "cells = 8"))
    env = environment(PATH=f"{BIN}:{os.environ['PATH']}", SLURM_NTASKS="2", RANKS_PER_CASE="1")
    run = launch(
        "bash", ROOT / "scripts/slurm.sh", "out", "a b.toml", "c.toml", cwd=tmp_path, env=env
    )
    assert run.returncode == 0, run.stderr
    assert len(list(tmp_path.glob("out/*/summary.json"))) == 2

import logging
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

import resesop
from resesop.cli.examples import EXAMPLES
from resesop.cli.starting import init
from resesop.cli.terminal import console_logging
from support import BIN, cli, launch

SMALL = "--set", "mesh.cells=8"

WITHOUT_DOLFINX = """
import sys
sys.modules.update(dict.fromkeys(["basix", "dolfinx", "petsc4py", "mpi4py", "numpy"]))
import runpy
runpy.run_module("resesop", run_name="__main__")
"""

# On one core the command draws in its own process.
LISTING_MODULES = """
import atexit, os, sys
from resesop.cli import main

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
atexit.register(lambda: print(*sys.modules))
main()
"""

# The last rank raises, and any other waits for it.
FAILING = """
from mpi4py import MPI
from resesop.cli import app, main

@app.command
def fail():
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        raise {}
    MPI.COMM_WORLD.Barrier()

main()
"""


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--version"], 0, resesop.__version__),
        (["--help"], 0, "doctor"),
        (["run", "--help"], 0, "--resume"),
        (["demo"], 2, 'pip install ".[wheels]"'),
        (["sample", "result", "points.csv"], 2, "needs DOLFINx"),
    ],
)
def test_the_command_answers_without_dolfinx_or_other_slow_imports(arguments, status, words):
    run = launch(sys.executable, "-c", WITHOUT_DOLFINX, *arguments)
    assert run.returncode == status, run.stderr
    assert words in run.stdout + run.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="It binds the process to a core.")
def test_a_default_run_loads_no_library_that_it_does_not_use(tmp_path):
    run = launch(sys.executable, "-c", LISTING_MODULES, "demo", *SMALL, "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    loaded = set(run.stdout.splitlines()[-1].split())
    parts = "interpolate", "linalg", "ndimage", "optimize", "spatial", "special", "stats"
    unused = {"meshio", "openpyxl", "rich", *(f"scipy.{part}" for part in parts)}
    # Older releases of scipy.sparse load scipy.linalg themselves.
    needed = launch(sys.executable, "-c", "import sys, scipy.sparse; print(*sys.modules)")
    assert "matplotlib" in loaded and not loaded & unused - set(needed.stdout.split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["demo", "--otu", "x"], "--otu"), (["run", "absent.toml", "--out", "x"], "absent.toml")],
    ids=["before MPI has started", "after"],
)
def test_bad_usage_gets_one_message_on_two_ranks(tmp_path, arguments, words):
    run = cli(*arguments, ranks=2, cwd=tmp_path)
    assert run.returncode == 2
    [message] = run.stderr.split("-" * 70)[0].splitlines()  # Open MPI adds a notice under a rule.
    assert words in message and run.stderr.count(words) == message.count(words) and not run.stdout


def test_an_unexpected_error_on_one_rank_ends_the_job():
    run = launch(sys.executable, "-c", FAILING.format("KeyError('lost')"), "fail", ranks=2)
    assert run.returncode == 1
    assert run.stderr.count("KeyError: 'lost'") == 1


def test_an_interruption_prints_no_traceback():
    run = launch(sys.executable, "-c", FAILING.format("KeyboardInterrupt"), "fail")
    assert (run.returncode, run.stderr) == (1, "resesop: Interrupted.\n")


def test_a_terminal_gets_a_bar_even_through_mpirun(tmp_path):
    screen, terminal = pty.openpty()
    command = [BIN / "resesop", "demo", *SMALL, "-n", "2", "--out", tmp_path]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    shown = b""
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=env) as process:
        os.close(terminal)
        with (
            os.fdopen(screen, "rb", buffering=0) as reader,
            suppress(OSError),
        ):  # Linux ends with EIO
            while chunk := reader.read(4096):
                shown += chunk
    assert process.returncode == 0, shown
    hide_cursor, show_cursor = b"\x1b[?25l", b"\x1b[?25h"
    bar = shown[shown.index(hide_cursor) : shown.rindex(show_cursor)].decode()
    assert "━" in bar and "Writing" in bar
    assert bar.count("\n") == 1


def test_a_log_gets_plain_lines_and_warnings_go_to_stderr(capsys):
    logger = logging.getLogger("resesop.test")
    for enabled in (True, False):
        with console_logging(enabled):
            logger.info("step [1]", extra={"progress": 0.5})
            logger.warning("look out")
    assert capsys.readouterr() == ("step [1]\n", "warning: look out\n")


def test_a_run_works_without_a_home_and_with_a_closed_stdout(tmp_path):
    command = [BIN / "resesop", "demo", *SMALL, "--out", tmp_path / "out"]
    env = os.environ | {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    # Keep the usual caches, to save time. Settings are still looked up in the missing home.
    env.setdefault("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))  # noqa: PTH111
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, env=env) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert (process.returncode, errors) == (0, b"")
    assert (tmp_path / "out/summary.json").exists()


@pytest.mark.parametrize("arguments", ["--help", "init --help", "--version", "init --list"])
def test_a_reader_that_closes_the_pipe_causes_no_traceback(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as closed:
        command = [BIN / "resesop", *arguments.split()]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, check=False)
    assert (done.returncode, done.stderr) == (1, b"")


def test_init_copies_every_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for settings in EXAMPLES.glob("*/*.toml"):
        name = settings.parent.name
        if not (tmp_path / name).exists():
            init(name)
        assert (tmp_path / name / settings.name).read_bytes() == settings.read_bytes()
    assert (tmp_path / "heat/model.py").exists()
    assert "resesop run heat/case.toml --out heat/result" in capsys.readouterr().out


def test_init_writes_nothing_if_a_target_file_exists(tmp_path):
    (tmp_path / "model.py").write_text("mine")
    for name, out, words in [
        ("heat", tmp_path, "model.py exists already"),
        ("haet", tmp_path, "heat"),
        ("heat", tmp_path / "model.py" / "below", "below"),
    ]:
        with pytest.raises(resesop.InputError, match=words):
            init(name, out=out)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.py", "mine")]

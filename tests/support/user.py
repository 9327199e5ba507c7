"""Run the `resesop` command within this process, on all its ranks, and capture its output."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

from mpi4py import MPI

from resesop import cli

WORLD = MPI.COMM_WORLD

CASE = """
[mesh]
shape = "square"
cells = 3

[model]
type = "diffusion"

[unknown]
initial = 1
transform = "log"

[[experiment]]
name = "one"
source = 1
dirichlet = { left = 0, right = 1 }

[[experiment]]
name = "two"
dirichlet = { boundary = "y" }

[synthetic]
truth = "1 + x*y"
noise = 1e-3
refine = 0
"""


@dataclass
class Answer:
    status: int
    out: str
    err: str


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    line = ["resesop", *map(str, words)]
    with patch.object(sys, "argv", line), redirect_stdout(out), redirect_stderr(err):
        status = cli._status()
    [first, *others] = WORLD.allgather(Answer(status, out.getvalue(), err.getvalue()))
    assert all(other == Answer(first.status, "", "") for other in others), others
    assert "Traceback" not in first.err, first.err
    return first


def write(path, content):
    if WORLD.rank == 0:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    WORLD.Barrier()
    return path


def run(folder, *changes, out="out"):
    """Run `CASE` with changes as `--set` takes them."""
    options = [word for change in changes for word in ("--set", change)]
    case = write(folder / "case.toml", CASE)
    return command("run", case, "--out", folder / out, "--overwrite", *options)


def summary(folder, *changes, status=0):
    """Run `CASE`, check the exit status, and return summary.json."""
    answer = run(folder, *changes)
    assert answer.status == status, answer.err
    return json.loads((folder / "out/summary.json").read_text())


def refusal(folder, *changes, out="out"):
    """Run `CASE`, check that it is refused with one message, and return that."""
    answer = run(folder, *changes, out=out)
    assert answer.status == 2, answer
    assert answer.err.startswith("resesop: ") and answer.err.count("resesop: ") == 1, answer.err
    return answer.err


def measured(folder, rows):
    """Return the changes that put these rows in the place of synthetic data."""
    write(folder / "data.csv", "\n".join(["experiment,x,y,value,sigma", *rows]))
    return "synthetic=", "data.file=data.csv"

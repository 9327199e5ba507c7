"""Small cases, and ways to compare and interrupt their runs."""

import subprocess
import threading
from contextlib import contextmanager

import numpy as np
import psutil
import tomli_w

from resesop.results import store
from support import BIN

CASE = {
    "mesh": {"shape": "square", "cells": 10},
    "model": {"type": "reaction"},
    "unknown": {"initial": 1},
    "experiment": {"dirichlet": {"boundary": "1 + x + y"}},
    "synthetic": {"truth": "1 + 10*exp(-40*((x-0.4)**2 + (y-0.6)**2))", "noise": 1e-4, "refine": 0},
}
# These changes keep a run going until it is stopped.
ENDLESS = {"solver": {"method": "landweber", "max_iterations": 10**6}, "synthetic.noise": 1e-9}

# Changes for each method, norm and rule that carries state from one iteration to the next.
VARIANTS = {
    "inner steps": {"synthetic.noise": 1e-5},
    "memory": {"solver.inner_steps": 0},
    "two directions": {"solver.method": "resesop"},
    "five directions": {"solver": {"method": "resesop", "directions": 5, "ctc": "auto"}},
    "landweber": {"solver.method": "landweber"},
    "newton-cg": {"solver.method": "newton-cg", "synthetic.noise": 1e-5},
    "lbfgs": {"solver.method": "lbfgs"},
    "Lp with bounds": {"unknown": {"initial": 1, "norm": "Lp", "p": 1.5, "lower": 0.9}},
    "TV": {"unknown.norm": "TV", "solver.inner_steps": 0},
    "held out": {"synthetic.sensors": 12, "solver": {"stop": "held-out", "inner_steps": 0}},
}


def limited(iterations, changes=None):
    return {**(changes or {}), "solver.max_iterations": iterations}


def write_case(path, **sections):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps({name: part for name, part in (CASE | sections).items() if part}))
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def skip_pictures(assign=setattr):
    """Turn drawing off. It takes ten times as long as these runs, and has tests of its own."""
    assign(store, "write_views", lambda *_, **__: None)


def assert_same(result, expected, rtol=1e-9):
    for key in ("stop_reason", "iterations", "best_iteration", "pde_solves"):
        assert result.summary[key] == expected.summary[key], key
    residuals = [[row["residual"] for row in each.history] for each in (result, expected)]
    np.testing.assert_allclose(*residuals, rtol=rtol)
    np.testing.assert_allclose(result.fields["c"].values, expected.fields["c"].values, rtol=rtol)


@contextmanager
def started(*arguments):
    """Yield the running command. If a test fails or hangs, nothing of it stays behind."""
    words = [str(word) for word in (BIN / "resesop", *arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, **pipes) as process:
        deadline = threading.Timer(300, _kill_all, [process])
        deadline.start()
        try:
            yield process
        finally:
            deadline.cancel()
            _kill_all(process)


def _kill_all(process):
    if process.poll() is None:
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            member.kill()

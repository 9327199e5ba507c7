"""What tests in several folders need."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent


def shared(name):
    """Return a path in ../shared. Without it a test is skipped, or fails in CI."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"../shared/{name} is absent")
    return path


def python_path_with(folder):
    """Return the environment with this folder added to the front of PYTHONPATH."""
    folders = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)}


def launch(*command, ranks=1, timeout=240, **options):
    """Run a command, under the real mpirun if `ranks` > 1. A hang fails by its time-out."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    words = [str(word) for word in (*launcher, *command)]
    return subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)


def cli(*arguments, **options):
    """Run the `resesop` command."""
    return launch(BIN / "resesop", *arguments, **options)

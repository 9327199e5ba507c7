"""Whole commands, of this checkout or of release 1, timed from their start to their exit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[2]
RELEASE_1 = "2be2f38"
# The seconds between two looks at the memory.
INTERVAL = 0.05


def example(name: str) -> Path:
    return ROOT / "app/resesop/examples" / name / "case.toml"


@cache
def release_1() -> Path:
    """Return a folder with the source of release 1, from this checkout's history."""
    folder = ROOT / ".venv" / "release-1"
    if not folder.exists():
        command = ["git", "archive", RELEASE_1, "app", "pde_models"]
        archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def run(source: Path, case: Path, *arguments: str) -> dict[str, Any]:
    """Return the summary, with the `wall` time and the sum of all processes' peak `bytes`."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [source / "app", source]))}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "resesop", "run", str(case), "--out", "out", *arguments]
        began, peaks = time.perf_counter(), dict[int, int]()
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, StopIteration):  # a process has just ended
                family = process, *process.children(recursive=True)
                peaks |= {each.pid: _peak_memory(each.pid) for each in family}
            with suppress(psutil.TimeoutExpired):
                process.wait(INTERVAL)
        wall = time.perf_counter() - began
        summary: dict[str, Any] = json.loads(Path(folder, "out/summary.json").read_text())
    assert summary["converged"]
    return summary | {"wall": wall, "bytes": sum(peaks.values())}


def beside_release_1(case: Path, repeats: int, *arguments: str) -> list[list[dict[str, Any]]]:
    """Run this checkout and release 1 in turn, and return the runs of each."""
    rounds = [[run(each, case, *arguments) for each in (ROOT, release_1())] for _ in range(repeats)]
    return [list(runs) for runs in zip(*rounds, strict=True)]


def _peak_memory(pid: int) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith("VmHWM")).split()[1])

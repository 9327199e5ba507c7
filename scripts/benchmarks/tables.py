"""The measurements of docs/performance.md. Each function yields a table's header and rows."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import psutil
import tomli_w

from benchmarks import commands, surveys
from benchmarks.commands import ROOT, example
from benchmarks.mesh_file import write_case

CASES = ["bump", "strong", "aquifer", "block"]
SETTINGS: dict[str, dict[str, Any]] = {
    "`accelerated` (default)": {},
    "`accelerated`, no inner steps": {"inner_steps": 0},
    "`newton-cg`": {"method": "newton-cg"},
    "`newton-cg`, forcing 0.1": {"method": "newton-cg", "forcing": 0.1},
    "`lbfgs`": {"method": "lbfgs"},
    "`resesop`, automatic ctc": {"method": "resesop", "ctc": "auto"},
    "`landweber`": {"method": "landweber", "max_iterations": 300},
}
DEFAULT = next(iter(SETTINGS))
BASELINES = ["`newton-cg`", "`newton-cg`, forcing 0.1", "`lbfgs`"]
ONE_LEVEL = {"solver.levels": False}
REFINED: dict[str, dict[str, Any]] = {
    "bump": {"mesh.cells": 256},
    "strong": {"mesh.cells": 256},
    "aquifer": {"mesh.refine": 2},
    "block": {"mesh.cells": 48},
}
STRIPE = "1 + 20 * (abs(x - 0.5) < 1.5/256) * (abs(y - 0.5) < 0.3)"
RIDGE = "1 + 10*exp(-40*((x-0.35)**2 + (y-0.6)**2)) + 3*sin(pi*y)*exp(-((x-0.7)*256/1.5)**2)"
DISK = "1 + 5 * ((x - 0.4)**2 + (y - 0.55)**2 < 0.04)"
# Changes to bump that coarse levels cannot hold, or only just.
HARD: dict[str, dict[str, Any]] = {
    "a stripe three cells wide as the truth": {"synthetic.truth": STRIPE},
    "the same, noise 5·10⁻⁵": {"synthetic.truth": STRIPE, "synthetic.noise": 5e-5},
    "a bump and a ridge three cells wide, noise 10⁻⁵": {
        "synthetic.truth": RIDGE,
        "synthetic.noise": 1e-5,
    },
    "noise 10⁻⁶": {"synthetic.noise": 1e-6},
    "a disk, TV": {"synthetic.truth": DISK, "unknown.norm": "TV"},
    "400 sensors, noise 10⁻⁵": {"synthetic.sensors": 20, "synthetic.noise": 1e-5},
}
MEMORY_ONLY = "`accelerated`, no inner steps"

type Rows = Iterator[list[str]]


def measure(name: str, *arguments: Any, ranks: int = 1) -> Any:
    command = [sys.executable, "-m", "benchmarks.measure", name, json.dumps(arguments)]
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    printed = subprocess.run(launcher + command, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(printed.splitlines()[-1])


def machine() -> Rows:
    yield ["processor", "cores", "memory, GB", "DOLFINx", "PETSc"]
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    # The benchmark's own process must not start MPI, or it could not start mpirun.
    program = (
        "import mpi4py.MPI, dolfinx, petsc4py; print(dolfinx.__version__, petsc4py.__version__)"
    )
    versions = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    sizes = len(os.sched_getaffinity(0)), round(psutil.virtual_memory().total / 1e9)
    yield [next(names, "unknown"), *map(str, sizes), *versions]


def methods() -> Rows:
    changes = [{f"solver.{key}": value for key, value in s.items()} for s in SETTINGS.values()]
    runs = {
        name: dict(
            zip(
                SETTINGS,
                measure("variants", name, changes[:5], 7)
                + measure("variants", name, changes[5:], 1),
                strict=True,
            )
        )
        for name in CASES
    }
    taos = {name: measure("tao", name) for name in CASES}
    yield ["set-ups / solves, time, error", *CASES]
    for label in SETTINGS:
        yield [label, *(_cell(runs[name][label], runs[name][DEFAULT]) for name in CASES)]
    yield ["TAO's L-BFGS", *(f"{t['operator_setups']} / {t['pde_solves']}" for t in taos.values())]
    yield [
        "solve time of the default, s",
        *(f"{runs[n][DEFAULT]['seconds']['solve']:.2f}" for n in CASES),
    ]
    for label, other in (("`lbfgs`", {n: runs[n]["`lbfgs`"] for n in CASES}), ("TAO", taos)):
        shares = [runs[n][MEMORY_ONLY]["pde_solves"] / other[n]["pde_solves"] for n in CASES]
        mean = f"geometric mean **{geometric_mean(shares):.2f}**"
        yield [
            f"solves with no inner steps / solves of {label}; {mean}",
            *(f"{s:.2f}" for s in shares),
        ]


def peer() -> Rows:
    ours, theirs = measure("beside_the_peer", 256)
    yield [
        "bump, 256 cells",
        "set-ups, on all levels",
        "error",
        "set-up, s",
        "solve, s",
        "solve time / resesop's",
    ]
    for label, run in (("resesop", ours), ("dolfinx-adjoint 0.4.0", theirs)):
        setup, solve = run["seconds"]["setup"], run["seconds"]["solve"]
        figures = [f"{run['error']:.3f}", f"{setup:.1f}", f"{solve:.2f}"]
        ratio = f"**{solve / ours['seconds']['solve']:.1f}×**"
        yield [label, str(run["operator_setups"]), *figures, ratio]


def levels() -> Rows:
    yield ["solve time, error", "default", "one level", "fastest baseline", "default / baseline"]
    baselines = [{f"solver.{k}": v for k, v in SETTINGS[label].items()} for label in BASELINES]
    for name, size in REFINED.items():
        changes = [size | each for each in ({}, ONE_LEVEL, *baselines)]
        ours, alone, *others = measure("variants", name, changes, 2)
        best = min(others, key=_solving)
        label = f"{name}, {ours['unknowns']:,} unknowns"
        baseline = f"{_time_and_error(best)} ({BASELINES[others.index(best)]})"
        least_error = min(each["error"] for each in others)
        ratios = (
            f"**{_solving(ours) / _solving(best):.2f}**, error {ours['error'] / least_error:.2f}"
        )
        yield [label, _time_and_error(ours), _time_and_error(alone), baseline, ratios]


def losses() -> Rows:
    yield ["bump, 256 cells, with", "coarse iterations", "solve, s", "time ratio", "error ratio"]
    for label, changes in HARD.items():
        both = [{"mesh.cells": 256} | changes | each for each in ({}, ONE_LEVEL)]
        ours, alone = measure("variants", "bump", both, 2)
        assert ours["converged"] and alone["converged"]
        ratios = _solving(ours) / _solving(alone), ours["error"] / alone["error"]
        counts = [str(ours["coarse_iterations"]), f"{_solving(ours):.1f}"]
        yield [label, *counts, *(f"{each:.2f}×" for each in ratios)]


def release() -> Rows:
    yield ["case", "what is timed", "this version, s", "release 1, s", "speed-up", "GB of each"]
    block = example("block")
    with tempfile.TemporaryDirectory() as folder:
        for label, case, repeats, arguments in (
            ("bump", example("bump"), 9, []),
            ("block, 64 cells", block, 2, ["--set", "mesh.cells=64"]),
            ("block, 100 cells, two ranks", block, 1, ["--set", "mesh.cells=100", "-n", "2"]),
            ("a mesh file, 101,017 unknowns, point data", write_case(Path(folder)), 3, []),
        ):
            runs = commands.beside_release_1(case, repeats, *arguments)
            memory = ", ".join(f"{max(run['bytes'] for run in each) / 1e9:.2f}" for each in runs)
            for what, seconds in ("whole command", itemgetter("wall")), ("solve", _solving):
                now, then = (min(map(seconds, each)) for each in runs)
                yield [label, what, f"{now:.2f}", f"{then:.2f}", f"**{then / now:.1f}**", memory]
                label = memory = ""


def scaling() -> Rows:
    yield ["block, cells", "unknowns", "ranks", "set-up", "solve", "writing", "whole command", "GB"]
    block = example("block")
    for cells, ranks in (24, 1), (48, 1), (48, 2), (80, 1), (80, 2):
        arguments = "--set", f"mesh.cells={cells}", "-n", str(ranks)
        run = min((commands.run(ROOT, block, *arguments) for _ in range(2)), key=itemgetter("wall"))
        seconds = [*(run["seconds"][key] for key in ("setup", "solve", "writing")), run["wall"]]
        sizes = [str(cells), f"{run['unknowns']:,}", str(ranks)]
        yield [*sizes, *(f"{each:.1f}" for each in seconds), f"{run['bytes'] / 1e9:.2f}"]


def survey(survey_folder: Path) -> Rows:
    yield [
        *("survey", "electrodes, readings", "resesop: CPU s, χ²", "pyGIMLi: CPU s, χ²"),
        *("speed-up", "speed-up over its coarsest mesh"),
        *("correlation of log ρ", "median ρ / pyGIMLi's", "greatest ρ / pyGIMLi's"),
    ]
    for name in surveys.SURVEYS:
        ours, theirs = surveys.beside_pygimli(name, survey_folder)
        yield [
            name,
            ours["size"],
            *(f"{each['cpu']:.1f}, {each['chi2']:.2f}" for each in (ours, theirs)),
            f"**{theirs['cpu'] / ours['cpu']:.1f}**",
            f"{theirs['coarse cpu'] / ours['cpu']:.1f}",
            f"{ours['correlation']:.3f}",
            *(f"{ours[key] / theirs[key]:.2f}" for key in ("median", "greatest")),
        ]


def intervals(survey_folder: Path) -> Rows:
    yield ["case", "whole command, s", "with intervals, s", "added time / whole command"]
    with tempfile.TemporaryDirectory() as folder:
        bedrock, readings = Path(folder, "bedrock.toml"), survey_folder / "bedrock.dat"
        bedrock.write_text(
            tomli_w.dumps({"model": {"type": "ert"}, "data": {"file": str(readings)}})
        )
        cases = {"aquifer": example("aquifer"), "bedrock": bedrock}
        cases |= {name: example(name) for name in ("heat", "block")}
        for name, case in cases.items():
            settings = (), ("--set", "uncertainty.level=0.9")
            walls = [
                [commands.run(ROOT, case, *each)["wall"] for each in settings] for _ in range(2)
            ]
            plain, longer = map(min, zip(*walls, strict=True))
            yield [name, f"{plain:.1f}", f"{longer:.1f}", f"**{longer / plain - 1:.1f}**"]


def others() -> Rows:
    yield ["measurement", "result"]
    built_in, own = (run["seconds"]["solve"] for run in measure("own_form", 256))
    yield [
        "solve time of a user's form / that of the built-in one (bump, 256 cells)",
        f"{own / built_in:.2f}",
    ]
    for method in ("accelerated", "resesop"):
        sizes = ", ".join(f"{size / 1e6:.1f}" for size in measure("long_run", method, 500, ranks=2))
        yield [f"MB after each 100 iterations of `{method}` (bump, exact data, two ranks)", sizes]
    for name in ("bump", "block"):
        yield [
            f"PETSc's reductions per iteration ({name}, two ranks)",
            f"{measure('reductions', name, ranks=2):.0f}",
        ]


def _solving(run: dict[str, Any]) -> float:
    return float(run["seconds"]["solve"])


def _time_and_error(run: dict[str, Any]) -> str:
    return f"{_solving(run):.2f} s, {run['error']:.4f}"


def _cell(run: dict[str, Any], default: dict[str, Any]) -> str:
    counts = f"{run['operator_setups']} / {run['pde_solves']}"
    time = run["seconds"]["solve"] / default["seconds"]["solve"]
    return f"{counts}, {time:.2f}×, {run['error']:.3f}" + (
        "" if run["converged"] else " (unfinished)"
    )

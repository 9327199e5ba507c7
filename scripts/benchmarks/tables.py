"""Run the measurements, and put their tables between the markers in docs/performance.md."""

import json
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs/performance.md"
CASES = ["bump", "strong", *["aquifer"] * (ROOT.parent / "shared").is_dir(), "block"]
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
MEMORY_ONLY = "`accelerated`, no inner steps"

type Rows = Iterator[list[str]]


def measure(name: str, *arguments: Any, ranks: int = 1) -> Any:
    command = [sys.executable, "-m", "benchmarks.measure", name, json.dumps(arguments)]
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    printed = subprocess.run(launcher + command, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(printed.splitlines()[-1])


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
        "seconds of the default",
        *(f"{runs[n][DEFAULT]['seconds']['solve']:.2f}" for n in CASES),
    ]
    for label, other in (("`lbfgs`", {n: runs[n]["`lbfgs`"] for n in CASES}), ("TAO", taos)):
        shares = [runs[n][MEMORY_ONLY]["pde_solves"] / other[n]["pde_solves"] for n in CASES]
        mean = f"geometric mean **{geometric_mean(shares):.2f}**"
        yield [f"solves with no inner steps over {label}: {mean}", *(f"{s:.2f}" for s in shares)]


def peer() -> Rows:
    ours, theirs = measure("beside_the_peer", 256)
    yield ["bump, 256 cells", "evaluations of F", "error", "set-up, s", "solve, s", "solve time"]
    for label, run in (("resesop", ours), ("dolfinx-adjoint 0.4.0", theirs)):
        setup, solve = run["seconds"]["setup"], run["seconds"]["solve"]
        figures = [f"{run['error']:.3f}", f"{setup:.1f}", f"{solve:.2f}"]
        ratio = f"**{solve / ours['seconds']['solve']:.1f}×**"
        yield [label, str(run["operator_setups"]), *figures, ratio]


def floor() -> Rows:
    yield [
        "case",
        "unknowns",
        "solver",
        "set-ups / solves",
        "solve, s",
        "over the floor",
        "at 1e-5",
    ]
    for name, cells in (("bump", 512), ("block", 64)):
        runs = [measure("floor", name, cells) for _ in range(3)]
        run = min(runs, key=lambda each: each["seconds"])
        run["floors"] = map(min, zip(*(each["floors"] for each in runs), strict=True))
        counts = [f"{run['unknowns']:,}", run["solver"], f"{run['setups']} / {run['solves']}"]
        ratios = (f"{run['seconds'] / each:.2f}" for each in run["floors"])
        yield [f"{name}, {cells} cells", *counts, f"{run['seconds']:.1f}", *ratios]


def scaling() -> Rows:
    yield [
        "block, cells",
        "unknowns",
        "ranks",
        "iterations",
        "solve, s",
        "all, s",
        "peak memory, GB",
        "ratios",
    ]
    runs: dict[tuple[int, int], Any] = {}
    for cells, ranks, repeats in ((24, 1, 3), (52, 1, 3), (48, 1, 3), (48, 2, 3), (100, 2, 1)):
        tries = [
            measure("whole_run", "block", {"mesh.cells": cells}, ranks=ranks)
            for _ in range(repeats)
        ]
        run = runs[cells, ranks] = min(tries, key=lambda each: each["seconds"]["solve"])
        assert run["converged"]
        solve, total, remark = run["seconds"]["solve"], run["seconds"]["total"], ""
        if cells == 52:
            time, memory = (
                solve / runs[24, 1]["seconds"]["solve"],
                run["bytes"] / runs[24, 1]["bytes"],
            )
            remark = f"over 24 cells: time **{time:.1f}**, memory **{memory:.1f}**"
        if (cells, ranks) == (48, 2):
            remark = f"speed-up **{runs[48, 1]['seconds']['solve'] / solve:.2f}**"
        counts = [str(cells), f"{run['unknowns']:,}", str(ranks), str(run["iterations"])]
        yield [*counts, f"{solve:.1f}", f"{total:.1f}", f"{run['bytes'] / 1e9:.2f}", remark]


def others() -> Rows:
    yield ["measurement", "result"]
    built_in, own = (run["seconds"]["solve"] for run in measure("own_form", 256))
    yield [
        "solve time of a user's form over the built-in one (bump, 256 cells)",
        f"{own / built_in:.2f}",
    ]
    for name in ("bump", "strong"):
        changes = [{"mesh.cells": 256, "solver.method": m} for m in ("accelerated", "newton-cg")]
        default, newton = measure("variants", name, changes, 3)
        yield [f"`newton-cg` beside the default ({name}, 256 cells)", _cell(newton, default)]
    for method in ("accelerated", "resesop"):
        sizes = ", ".join(f"{size / 1e6:.1f}" for size in measure("long_run", method, 500, ranks=2))
        yield [f"MB after each 100 iterations of `{method}` (bump, exact data, two ranks)", sizes]
    for name in ("bump", "block"):
        yield [
            f"PETSc's reductions an iteration ({name}, two ranks)",
            f"{measure('reductions', name, ranks=2):.0f}",
        ]


def _cell(run: dict[str, Any], default: dict[str, Any]) -> str:
    counts = f"{run['operator_setups']} / {run['pde_solves']}"
    time = run["seconds"]["solve"] / default["seconds"]["solve"]
    return f"{counts}, {time:.2f}×, {run['error']:.3f}" + (
        "" if run["converged"] else " (unfinished)"
    )


TABLES: dict[str, Callable[[], Rows]] = {
    table.__name__: table for table in (methods, peer, floor, scaling, others)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - TABLES.keys():
        sys.exit(f"No table is called {unknown.pop()}. Choose from {', '.join(TABLES)}.")
    for name in sys.argv[1:] or TABLES:
        header, *rows = TABLES[name]()
        text = "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
        print(text, flush=True)
        between = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        PAGE.write_text(between.sub(f"\n{text}\n", PAGE.read_text("utf-8"), 1), "utf-8")

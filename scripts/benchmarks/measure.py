"""One measurement in a process of its own: `python -m benchmarks.measure NAME JSON_ARGUMENTS`."""

import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import psutil
from petsc4py import PETSc

import resesop
from benchmarks import cases, peers
from benchmarks.commands import example

type Facts = dict[str, Any]

COMM = MPI.COMM_WORLD


def fastest(runs: list[Callable[[], Facts]], repeats: int) -> list[Facts]:
    """Interleave the runs, so that other load affects all alike, and keep each one's fastest."""
    rounds = [[run() for run in runs] for _ in range(repeats)]
    return [min(each, key=lambda f: f["seconds"]["solve"]) for each in zip(*rounds, strict=True)]


def product(name: str, changes: Facts) -> Callable[[], Facts]:
    def run() -> Facts:
        result = resesop.run(example(name), changes=changes)
        return result.summary | {"error": cases.error(result)}

    return run


def variants(name: str, changes: list[Facts], repeats: int) -> list[Facts]:
    return fastest([product(name, each) for each in changes], repeats)


def beside_the_peer(cells: int) -> list[Facts]:
    ours = product("bump", {"mesh.cells": cells})
    return fastest([ours, lambda: peers.dolfinx_adjoint_on_bump(cells)], 3)


def own_form(cells: int) -> list[Facts]:
    """The built-in model, and the same equation as a user's file."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model.py")
        file.write_text(
            "from ufl import dot, grad\n"
            "def residual(u, v, c, dx):\n"
            "    return (dot(grad(u), grad(v)) + c * u * v) * dx\n"
        )
        own = {"model.type": None, "model.file": str(file), "unknown.name": "c"}
        return variants("bump", [{"mesh.cells": cells} | each for each in ({}, own)], 3)


def long_run(method: str, iterations: int) -> list[int]:
    """Return the memory of all ranks after each hundred iterations, on exact data."""
    changes = {"solver.method": method, "solver.tolerance": 0.0, "synthetic.noise": 0.0}
    if method == "accelerated":
        changes["solver.inner_steps"] = 0  # with them the run would end too early
    iteration = cases.job("bump", changes).iteration()
    sizes = []
    for row in iteration:
        if row["iteration"] and row["iteration"] % 100 == 0:
            sizes.append(COMM.allreduce(psutil.Process().memory_info().rss))
        if row["iteration"] == iterations:
            break
    return sizes


def reductions(name: str) -> float:
    """Return PETSc's count of global reductions for each iteration but the first."""
    PETSc.Log.begin()
    event, rows = PETSc.Log.Event("iteration"), iter(cases.job(name).iteration())
    next(rows), next(rows)
    with event:
        iterations = len(list(rows))
    return float(event.getPerfInfo()["numReductions"] / iterations)


if __name__ == "__main__":
    outcome = (globals() | {"tao": peers.tao})[sys.argv[1]](*json.loads(sys.argv[2]))
    if COMM.rank == 0:
        print(json.dumps(outcome))

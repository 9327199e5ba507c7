"""One measurement in a process of its own: `python -m benchmarks.measure NAME JSON_ARGUMENTS`."""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import psutil
from petsc4py import PETSc

import resesop
from benchmarks import cases, peers
from resesop.case.loading import load_case
from resesop.running.folder import Existing
from resesop.running.reconstruction import reconstruct

type Facts = dict[str, Any]

COMM = MPI.COMM_WORLD


def fastest(runs: list[Callable[[], Facts]], repeats: int) -> list[Facts]:
    """Interleave the runs, so that other load affects all alike, and keep each one's fastest."""
    rounds = [[run() for run in runs] for _ in range(repeats)]
    return [min(each, key=lambda f: f["seconds"]["solve"]) for each in zip(*rounds, strict=True)]


def product(name: str, changes: Facts) -> Callable[[], Facts]:
    def run() -> Facts:
        result = resesop.run(cases.path(name), changes=changes)
        return result.summary | {"error": cases.error(name, result)}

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


def whole_run(name: str, changes: Facts) -> Facts:
    """Run as the command does, with checkpoints and a result folder, and add up peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        case, out = load_case(cases.path(name), changes), Path(COMM.bcast(folder))
        summary, _ = reconstruct(case, name, out, Existing.REFUSE, COMM)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return summary | {"bytes": COMM.allreduce(peak)}


def floor(name: str, cells: int) -> Facts:
    """Time a run, and then PETSc alone on its last matrix with the same options."""
    job = cases.job(name, {"mesh.cells": cells})
    iteration = job.iteration()
    seconds = _seconds(lambda: list(iteration))
    costs, solver = job.costs, job.model.systems[0].solver
    matrix, ksp = solver.matrix, PETSc.KSP().create()
    for key, value in solver.choice.options().items():
        PETSc.Options()[key] = value
    ksp.setFromOptions()

    def set_up() -> None:
        matrix.scale(1.01)
        ksp.setOperators(matrix)
        ksp.setUp()

    setups = _seconds(set_up) + (costs.setups - 1) * min(_seconds(set_up) for _ in range(3))
    solution, load = matrix.createVecs()
    load.setRandom()
    load.shift(-0.5)
    floors = []
    for tolerance in (1e-8, job.operator.tolerance):
        ksp.setTolerances(rtol=tolerance)
        solve = min(_seconds(lambda: ksp.solve(load, solution)) for _ in range(3))
        floors.append(setups + costs.solves * solve)
    facts = {"unknowns": matrix.size[0], "setups": costs.setups, "solves": costs.solves}
    return facts | {"seconds": seconds, "floors": floors, "solver": solver.describe()}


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


def _seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


if __name__ == "__main__":
    outcome = (globals() | {"tao": peers.tao})[sys.argv[1]](*json.loads(sys.argv[2]))
    if COMM.rank == 0:
        print(json.dumps(outcome))

"""The cases in ../shared/cases, unchanged: convergence, solve counts and independence of ranks."""

import json
import sys
from functools import cache

import numpy as np
import pytest

import resesop
from support import launch, shared

CASES = ["bump", "strong", "aquifer", "block"]
# Bounds on the default method's error. The start has the error 1.
LARGEST_ERRORS = {"bump": 0.018, "strong": 0.012, "aquifer": 0.053, "block": 0.45}


def path(name):
    return shared("cases/aquifer/case.toml" if name == "aquifer" else f"cases/{name}.toml")


@cache
def run(name, cells=None, **solver):
    changes = {f"solver.{key}": value for key, value in solver.items()}
    return resesop.run(path(name), changes=changes | ({"mesh.cells": cells} if cells else {}))


def error(result):
    if result.summary["relative_error"] is not None:
        return result.summary["relative_error"]
    *axes, truth = np.loadtxt(shared("cases/aquifer/truth.csv"), delimiter=",", skiprows=1).T
    found = result.sample(np.column_stack(axes))
    return np.linalg.norm(np.log(found / truth)) / np.linalg.norm(np.log(2e-3 / truth))


def converged(name, **settings):
    result = run(name, **settings)
    assert result.summary["stop_reason"] == "discrepancy"
    return result


@pytest.mark.parametrize(
    ("solver", "residual", "solves"),
    [
        ({}, 3.1402183e-4, 39),
        ({"inner_steps": 0}, 4.7066975e-3, 9),
        ({"method": "resesop"}, 1.3241605e-2, 9),
        ({"method": "lbfgs"}, 9.4821454e-3, 9),
        ({"method": "newton-cg"}, 5.093509e-4, 35),
        ({"method": "landweber", "max_iterations": 4}, 1.5094017e-2, 13),
    ],
)
def test_the_fourth_iterate_on_bump_is_that_of_release_1(solver, residual, solves):
    row = run("bump", **solver).history[4]
    assert (row["residual"], row["pde_solves"]) == (pytest.approx(residual, rel=1e-4), solves)


def test_two_directions_on_bump_beat_one():
    two = converged("bump", method="resesop")
    assert two.summary["iterations"] <= 90
    assert error(two) < 0.025
    one = converged("bump", method="resesop", directions=1)
    assert two.summary["iterations"] < one.summary["iterations"]


def test_iteration_counts_do_not_depend_on_the_mesh():
    results = [converged("bump", cells=cells, method="resesop") for cells in (32, 128)]
    counts = [each.summary["iterations"] for each in (*results, run("bump", method="resesop"))]
    assert max(counts) <= 1.25 * min(counts)


def test_the_papers_method_on_aquifer_and_block():
    assert error(converged("aquifer", method="resesop")) < 0.07
    assert error(converged("block", method="resesop")) < 0.45


def test_strong_needs_a_higher_cone_constant_and_says_so():
    failed = run("strong", method="resesop").summary
    assert not failed["converged"]
    assert "solver.ctc" in failed["message"]
    assert failed["iterations"] < 25
    automatic = converged("strong", method="resesop", ctc="auto")
    assert error(automatic) < 0.02
    assert max(row["ctc"] for row in automatic.history[1:]) > 0.1


def test_a_run_that_magnifies_rounding_repeats_to_the_last_bit():
    changes = {"mesh.cells": 24, "solver.method": "resesop", "solver.ctc": "auto"}
    first, *others = (resesop.run(path("strong"), changes=changes).history for _ in range(3))
    assert others == [first, first]


@pytest.mark.parametrize("name", CASES)
def test_the_default_is_as_accurate_as_the_baselines(name):
    best = min(error(converged(name, method=method)) for method in ("lbfgs", "newton-cg"))
    assert error(converged(name)) <= max(1.2 * best, best + 0.01)
    assert error(run(name)) < LARGEST_ERRORS[name]


def test_memory_alone_needs_fewer_solves_than_every_baseline():
    shares = []
    for name in CASES:
        ours = converged(name, inner_steps=0).summary
        lbfgs, newton = (converged(name, method=m).summary for m in ("lbfgs", "newton-cg"))
        assert ours["pde_solves"] < min(lbfgs["pde_solves"], newton["pde_solves"])
        # Landweber's steps cost three solves to our two.
        slow = run(name, method="landweber", max_iterations=ours["iterations"]).summary
        assert not slow["converged"] and slow["pde_solves"] > ours["pde_solves"]
        shares.append(ours["pde_solves"] / lbfgs["pde_solves"])
    assert np.exp(np.log(shares).mean()) <= 0.66


SCRIPT = """
import json, sys, resesop
from mpi4py import MPI
limit = {"solver.max_iterations": 10} if MPI.COMM_WORLD.size > 2 else {}
results = [resesop.run(case, changes={"solver.method": "resesop"} | limit) for case in sys.argv[1:]]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([[result.summary, result.history] for result in results]))
"""


@pytest.mark.parametrize(("ranks", "names"), [(2, ["bump", "aquifer", "block"]), (3, ["bump"])])
def test_ranks_change_nothing(ranks, names):
    ran = launch(sys.executable, "-c", SCRIPT, *map(path, names), ranks=ranks)
    assert ran.returncode == 0, ran.stderr
    for name, (summary, history) in zip(names, json.loads(ran.stdout), strict=True):
        serial = [row["residual"] for row in run(name, method="resesop").history[:10]]
        # Multigrid depends on the partition, and solves only as far as a step needs.
        tolerance = 1e-3 if name == "block" else 1e-6
        assert [row["residual"] for row in history[:10]] == pytest.approx(serial, rel=tolerance)
        assert summary["ranks"] == ranks
        assert summary["stop_reason"] == ("discrepancy" if ranks == 2 else "max_iterations")

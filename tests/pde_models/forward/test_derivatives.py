import json
import sys
from functools import cache

import numpy as np
import pytest
from ufl import dx, exp, grad, inner

from pde_models.errors import SolveError
from pde_models.linear.solver import Costs
from support import ROOT, launch
from support.catalogue import CASES, case
from support.derivatives import assert_exact, build, measure


@cache
def serial(name):
    return measure(CASES[name])


@pytest.fixture(scope="module")
def on_three_ranks():
    done = launch(sys.executable, "-m", "support.derivatives", ranks=3, cwd=ROOT / "tests")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def is_linear(name):
    return name.startswith("source") and name.endswith("L2")


@pytest.mark.parametrize("name", CASES)
def test_adjoint_identity_and_taylor_rate(name):
    assert_exact(serial(name), is_linear(name))


@pytest.mark.parametrize("name", CASES)
def test_three_ranks_pass_too_with_the_same_data_and_gradient(name, on_three_ranks):
    assert_exact(on_three_ranks[name], is_linear(name))
    assert on_three_ranks[name]["norms"] == pytest.approx(serial(name)["norms"], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "solver"),
    [("multigrid", "cg + mg"), ("advection", "lu"), ("burgers", "lu"), ("stokes", "cholesky")],
)
def test_the_catalogue_reaches_each_kind_of_solver(name, solver):
    assert solver in serial(name)["solver"]


@pytest.mark.parametrize("action", ["derivative", "adjoint"])
def test_a_stale_linearization_raises(action):
    job = build(CASES["reaction-field-L2"])
    start = job.problem.start
    stale = job.model.linearize(start)
    job.model.linearize(2 * start)
    with pytest.raises(RuntimeError, match="stale"):
        getattr(stale, action)(start if action == "derivative" else stale.value)


def bratu(u, v, c):
    """On the unit square it has no solution for c above 6.8."""
    return (inner(grad(u), grad(v)) - c * exp(u) * v) * dx


def test_a_failed_nonlinear_solve_does_not_affect_the_next():
    unknown, experiment = {"name": "c", "initial": 1}, {"dirichlet": {"boundary": 0}}
    job = build(case({"residual": bratu}, unknown, experiment))
    model, start = job.model, job.problem.start
    job.iteration()
    before = model.linearize(5 * start).value
    cold = job.costs.setups
    for beyond in (30, 1e200):
        with pytest.raises(SolveError):
            model.linearize(beyond * start)
    job.count_costs_from(Costs())
    after = model.linearize(5 * start).value
    np.testing.assert_allclose(after.array, before.array, rtol=1e-10)
    # It started from the last good state, which needs no more than a confirming step.
    assert job.costs.setups <= 1 < cold
    # With c = 0 the state, and so the residual, is exactly zero from a cold start.
    model.reset_solvers()
    assert model.linearize(0 * start).value.norm() == 0
    model.close()

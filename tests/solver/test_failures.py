"""Each way to fail has its own reason, names a setting, and keeps the best iterate."""

import json
import sys

import numpy as np
import pytest

from solver.operators import Blur, whole
from support import ROOT, launch

METHODS = ["resesop", "accelerated", "newton-cg", "lbfgs", "landweber"]


class Breaking(Blur):
    """Raises or returns NaN after `working` evaluations."""

    def __init__(self, fault, working=3):
        super().__init__()
        self.fault, self.working = fault, working

    def forward(self, x):
        if x is self.truth or (self.working > 0):
            self.working -= x is not self.truth
            return super().forward(x)
        if self.fault == "raise":
            raise ArithmeticError("the system is singular")
        return np.full(len(x), np.nan)


class LimitedDomain(Blur):
    """Fails outside a range that holds the solution, and that full steps leave."""

    failures = 0

    def forward(self, x):
        if np.abs(x).max() > 1.3 * np.abs(self.truth).max():
            self.failures += 1
            raise ArithmeticError("out of range")
        return super().forward(x)


def assert_keeps_the_best(solution, iterates):
    assert not solution.converged
    assert whole(solution.x) == pytest.approx(iterates[solution.iteration])
    assert solution.history[solution.iteration]["residual"] <= solution.history[0]["residual"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("fault", "reason"), [("raise", "solve_failed"), ("nan", "non_finite")])
def test_a_model_that_breaks(method, fault, reason):
    solution, iterates = Breaking(fault).solve(1e-6, method=method)
    assert solution.stop_reason == reason
    assert "unknown.transform" in solution.message
    assert solution.iteration > 0
    assert_keeps_the_best(solution, iterates)


@pytest.mark.parametrize("method", METHODS)
def test_a_zero_gradient(method):
    model = Blur()
    model.jacobian = lambda x: 0 * model.matrix
    solution, iterates = model.solve(1e-3, method=method)
    assert solution.stop_reason == "zero_gradient"
    assert "unknown.initial" in solution.message
    assert len(iterates) == 1


def test_divergence_names_the_cone_constant():
    model = Blur()
    model.jacobian = lambda x: -model.matrix
    solution, iterates = model.solve(1e-3, method="resesop")
    assert solution.stop_reason == "diverged"
    assert "solver.ctc" in solution.message
    assert len(iterates) < 30
    assert_keeps_the_best(solution, iterates)


@pytest.mark.parametrize("method", METHODS)
def test_data_that_the_model_cannot_fit(method):
    model = Blur()
    data = model.data(0)
    model.data = lambda delta: data
    model.matrix[::2] = 0
    solution, iterates = model.solve(1e-3, method=method)
    assert solution.stop_reason in ("stagnated", "noise_floor", "diverged")
    assert "data.delta" in solution.message
    assert len(iterates) < 400
    assert_keeps_the_best(solution, iterates)


def test_the_accelerated_method_shortens_steps_that_leave_the_domain():
    model = LimitedDomain(bend=3.0, width=0.02)
    model.truth = np.abs(model.truth)
    solution, _ = model.solve(1e-3)
    assert model.failures > 0
    assert solution.stop_reason == "discrepancy"


def test_a_start_within_the_noise_is_kept():
    model = Blur()
    model.truth = 0 * model.truth
    solution, iterates = model.solve(1e-2)
    assert (solution.converged, len(iterates)) == (True, 1)
    assert "already" in solution.message


SCRIPT = """
import json
from mpi4py import MPI
from solver.operators import Blur
methods = ["resesop", "accelerated", "newton-cg", "lbfgs", "landweber"]
runs = [Blur(0.02).solve(1e-3, method=name, max_iterations=6)[0] for name in methods]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([[row["residual"] for row in run.history] for run in runs]))
"""


def test_an_operator_of_ones_own_gives_the_same_iterates_on_three_ranks():
    ran = launch(sys.executable, "-c", SCRIPT, ranks=3, cwd=ROOT / "tests")
    assert ran.returncode == 0, ran.stderr
    for method, residuals in zip(METHODS, json.loads(ran.stdout), strict=True):
        serial, _ = Blur(0.02).solve(1e-3, method=method, max_iterations=6)
        assert residuals == pytest.approx([row["residual"] for row in serial.history], rel=1e-8)

"""A method is a class and a line in `METHODS`. All else follows from what it declares."""

import pytest

import resesop
from resesop.case.loading import load_case
from resesop.solver.methods import METHODS
from resesop.solver.methods.landweber import Landweber
from resesop.solver.methods.lbfgs import Lbfgs
from support.derivatives import build
from support.runs import CASE

NEW = {"solver.method": "new"}


class New(Lbfgs):
    keys = ("directions", "guard")
    patience = 77


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(METHODS, "new", New)


def test_a_case_can_name_it():
    summary = resesop.run(CASE, changes=NEW).summary
    assert (summary["method"], summary["stop_reason"]) == ("new", "discrepancy")
    with pytest.raises(resesop.InputError, match="Did you mean 'new'"):
        load_case(CASE, {"solver.method": "neww"})


def test_keys_that_it_does_not_declare_get_a_warning():
    keys = {"solver.guard": 0.1, "solver.forcing": 0.5, "solver.max_iterations": 0}
    assert resesop.run(CASE, changes=NEW | keys).summary["warnings"] == [
        'solver.forcing has no effect with method = "new". Leave it out.'
    ]


def test_its_patience_reaches_the_stopping_rule():
    assert build(CASE, solver__method="new").iteration().rule.patience == 77


def test_it_takes_bounds_only_if_it_says_so():
    with pytest.raises(
        resesop.InputError, match=r"'new' takes no bounds.*'accelerated' or 'resesop'"
    ):
        resesop.run(CASE, changes=NEW | {"unknown.lower": 0.5})


def test_the_operator_is_built_for_the_derivatives_that_it_declares(monkeypatch):
    assert not build(CASE, solver__method="new").operator.uses_derivative
    monkeypatch.setitem(METHODS, "new", Landweber)
    assert build(CASE, solver__method="new").operator.uses_derivative


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("inner_steps", [None, 0])
def test_each_method_asks_for_the_derivative_only_if_it_declares_that(method, inner_steps):
    job = build(CASE, solver={"method": method, "inner_steps": inner_steps, "max_iterations": 1})
    linearize, calls = job.model.linearize, []

    def counting(*arguments, **options):
        linearization = linearize(*arguments, **options)
        derivative = linearization.derivative
        linearization.derivative = lambda h: calls.append(h) or derivative(h)
        return linearization

    job.model.linearize = counting
    assert len(list(job.iteration())) == 2
    assert bool(calls) == job.operator.uses_derivative

from mpi4py import MPI

import pytest

import resesop
from resesop.case.loading import load_case
from resesop.running.job import Job
from resesop.solver.advice import advice
from resesop.solver.stop_reasons import Stop
from support.runs import CASE

# For each piece of advice, changes with which it is given, and changes that put it in force.
ADVICE = {
    'method = "accelerated"': ({"solver.method": "lbfgs"}, {}),
    'ctc higher or to "auto"': (
        {"solver.method": "resesop"},
        {"solver": {"method": "resesop", "ctc": "auto"}},
    ),
    'transform = "log"': ({}, {"unknown.transform": "log"}),
    "unknown.lower": ({}, {"unknown.lower": 0.5}),
    'stop = "held-out"': ({}, {"synthetic.sensors": 5, "solver.stop": "held-out"}),
}


def all_advice(changes):
    job = Job(load_case(CASE, changes), MPI.COMM_SELF)
    return " ".join(text for reason in Stop for text in advice(reason, job.problem, job.settings))


@pytest.mark.parametrize("setting", ADVICE)
def test_a_setting_is_advised_only_if_it_is_not_in_force(setting):
    without, in_force = ADVICE[setting]
    assert setting in all_advice(without)
    assert setting not in all_advice(in_force)


def test_a_run_that_misses_its_rule_ends_with_advice():
    message = resesop.run(CASE, changes={"solver.max_iterations": 0}).summary["message"]
    assert message.endswith("Raise solver.max_iterations and go on with resume=True.")

import logging
import re
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc

from resesop import InputError
from resesop.case.loading import load_case
from resesop.running.inspection import check_case
from resesop.solver import WeightedSpace, adjoint_test, taylor_test
from resesop.solver.verification import cone_ratio
from support import cli
from support.catalogue import CASES, EXPERIMENTS, case

CASE = """
mesh = { shape = "square", cells = 16 }
model.file = "model.py"
unknown = { name = "c", initial = "1 + x" }
experiment.dirichlet.left = 1
synthetic = { truth = 2, refine = 0, sensors = 3 }
"""
MODEL = """from ufl import *

def residual(u, v, c, step=0):
    return inner(grad(u), grad(v)) * dx + (c + step * conditional(c > 1.5, 1, 0)) * u * v * dx
"""


@pytest.fixture
def check(caplog):
    def run(table, **changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        with caplog.at_level(logging.INFO, "resesop"):
            passed = check_case(load_case(table, changes), MPI.COMM_WORLD)
        return passed, "\n".join(caplog.messages)

    return run


@pytest.fixture
def case_file(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_it_lists_groups_and_counts_and_tests_each_unknown(check):
    passed, text = check(CASES["constants"])
    assert passed
    for part in ("region 'clay' (1)", "group 'top' (3)", "'a': 2 value", "data: 27 reading"):
        assert part in text
    assert re.findall(r"Taylor test of '(\w)': rate (...)", text) == [("a", "2.0"), ("c", "2.0")]
    assert 0.8 < float(text.split("cone constant: at least ")[1].split()[0]) < 1.6
    assert 'does not matter here, because "least-squares"' in text


@pytest.mark.parametrize("size", [1e-15, 1, 1e15])
def test_a_linear_model_that_starts_at_zero_in_any_units(check, size):
    scaled = [
        each | {"source": f"{size} * x"} if "source" in each else each for each in EXPERIMENTS
    ]
    table = case({"type": "source"}, {"initial": 0}, scaled, truth=f"{size} * (1 + x)")
    passed, text = check(table)
    assert passed
    assert "linear to within rounding" in text


@pytest.mark.parametrize("length", [1e-6, 1e6])
def test_a_start_of_zero_in_any_units_shows_the_taylor_rate(check, length):
    table = case({"type": "reaction"}, {"initial": 0}, {"dirichlet": {"left": 1}}, truth=length**-2)
    passed, text = check(table, mesh__size=length)
    assert passed
    assert re.search(r"rate (2\.0|1\.9)", text)


@pytest.mark.parametrize("bounds", [{"lower": 1}, {"upper": 1}, {"lower": 0.99, "upper": 1.01}])
def test_a_start_on_a_bound(check, bounds):
    passed, text = check(case({"type": "diffusion"}, {"initial": 1, **bounds}, EXPERIMENTS))
    assert passed
    assert "rate 2.0" in text


def test_readings_that_do_not_depend_on_the_unknown_are_refused(check):
    with pytest.raises(InputError, match="No change of 'c'"):
        check(case({"type": "reaction"}, {"initial": 1}, {"dirichlet": {"left": 0}}))


def test_the_command_passes_a_smooth_form_and_fails_one_with_a_jump(case_file):
    smooth = cli("check", case_file, "--set", "model.coefficients.step=0")
    assert smooth.returncode == 0, smooth.stderr
    jump = cli("check", case_file, "--set", "model.coefficients.step=1", "-n", 2)
    assert jump.returncode == 1
    assert jump.stdout.count("FAILED, should be 2") == 1
    assert jump.stderr.count("does not match the model") == 1


def test_an_error_on_one_rank_is_shown_once_with_its_line(case_file):
    failing = "    1 / (MPI.COMM_WORLD.rank - 1)\n    return"
    text = "from mpi4py import MPI\n" + MODEL.replace("    return", failing)
    case_file.with_name("model.py").write_text(text)
    done = cli("check", case_file, ranks=3)
    assert done.returncode == 2
    assert done.stderr.count("model.py, line 5:\n    1 / (MPI") == 1
    assert "Traceback" not in done.stderr


def vector(values):
    return PETSc.Vec().createWithArray(np.array(values, float), comm=MPI.COMM_SELF)


def square(slope=2.0, ratio=3.0):
    """F(x) = x², between spaces whose weights have the ratio 3."""

    def linearize(x):
        return SimpleNamespace(
            value=x * x,
            derivative=lambda h: slope * x * h,
            adjoint=lambda w: ratio * slope * x * w,
        )

    spaces = (WeightedSpace(vector([weight] * 3)) for weight in (1, 3))
    return SimpleNamespace(parameters=next(spaces), observations=next(spaces), linearize=linearize)


def test_the_public_tests_tell_a_right_operator_from_wrong_ones():
    x, h = vector([1, 2, 3]), vector([0.1, -0.2, 0.1])
    assert adjoint_test(square(), x, h, x) < 1e-14
    assert adjoint_test(square(ratio=1.0), x, h, x) == pytest.approx(2 / 3)
    assert taylor_test(square(), x, h) == pytest.approx(2, abs=1e-3)
    assert taylor_test(square(slope=1.98), x, h) == pytest.approx(1, abs=0.1)
    # Of the change from x² to 4x², the derivative predicts two thirds.
    assert cone_ratio(square(), x, 2 * x) == pytest.approx(1 / 3)

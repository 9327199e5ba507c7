"""What users write in a model file, right and wrong."""

import re

import numpy as np
import pytest

import resesop
from resesop import InputError
from support import ROOT
from support.catalogue import case
from support.derivatives import build

HEADER = "from ufl import *\n\n"
LAPLACE = "a * inner(grad(u), grad(v)) * dx"
EXPERIMENT = {"dirichlet": {"left": 1}}


@pytest.fixture
def own(tmp_path):
    def write(text, *, experiment=EXPERIMENT, model=None, encoding="utf-8", **more):
        path = tmp_path / "model.py"
        path.write_bytes((HEADER + text).encode(encoding))
        return case(
            {"file": path, **(model or {})}, {"name": "a", "initial": 1}, experiment, **more
        )

    return write


def residual(arguments, form):
    return f"def residual({arguments}):\n    return {form}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def residual(u, v, a)\n    pass", r"line 3:\n    def residual\(u, v, a\)\nSyntaxError"),
        ("import absent", "line 3:\n    import absent\nModuleNotFoundError"),
        ("raise SystemExit(4)", "line 3"),
        (residual("u, v, a", "b * u * v * dx"), r"line 4:\n    return b \* .*\nNameError"),
        (residual("u, v, a", "(grad(u) + a) * v * dx"), "line 4:\n.*\n.*shape"),
        (residual("u, v, a, ds", "u * v * ds('tpo')"), "line 4:\n.*\n.*Did you mean 'top'"),
        (residual("u, v, a", "u * v * ds('top')"), "line 4:\n.*\n.*residual's arguments"),
        (residual("u, v, a", "a * u * v * ds(7)"), "no boundary group '7'"),
        ("def weak_form(u, v, a): pass", "no function `residual`"),
        (residual("u, v, a", "a * u * v"), "not a form"),
        (residual("u, v, a", "a * u * dx"), "linear in the test function"),
        (residual("u, v, a", f"{LAPLACE} + jump(u) * jump(v) * dS"), "dx and ds integrals only"),
        (residual("u, v, a, b", LAPLACE), "asks for 'b'"),
        (residual("u, v, a, dt", LAPLACE), r"Add a \[time\] section"),
        (residual("u, v", "u * v * dx"), "does not depend on 'a'"),
        (residual("u, v, a", "sign(a) * u * v * dx"), "by jumps alone"),
        (residual("u, v, a", LAPLACE) + "def element(mesh): return 'P', 2", "not an element"),
    ],
)
def test_a_mistake_is_named(own, text, message):
    with pytest.raises(InputError, match=message):
        resesop.run(own(text))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"model": {"coefficients": {"k": 1}}}, "takes no argument 'k'"),
        ({"time": {"end": 1, "steps": 2}}, "does not depend on 'u_old'"),
        (
            {"time": {"end": 1, "steps": 10**6}, "mesh": {"shape": "square", "cells": 300}},
            "GB a rank",
        ),
        ({"experiment": {"source": [1, 2]}}, "has 1 component"),
        ({"truth": {"b": {"default": 1}}}, r"a value for each of \['a'\]"),
        ({"components": [1]}, "no component 1"),
    ],
)
def test_a_case_that_does_not_fit_its_model_is_named(own, more, message):
    with pytest.raises(InputError, match=message):
        resesop.run(own(residual("u, v, a", LAPLACE), **more))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_that_imports_a_function_named_element(own, encoding):
    text = "from basix.ufl import element  # café\r\n" + residual("u, v, a, **others", LAPLACE)
    np.testing.assert_allclose(build(own(text, encoding=encoding)).problem.data.array, 1)


def test_groups_by_name_and_by_number_with_any_measure(own):
    def data(arguments, measure):
        text = residual(arguments, f"{LAPLACE} + u * v * {measure}")
        mesh = {"file": ROOT / "meshes/plate_with_hole.msh"}
        return build(own(text, mesh=mesh, sensors=3)).problem.data.array

    expected = data("u, v, a, ds", "ds('right') + u * v * ds('hole')")
    assert expected.max() < 0.95
    np.testing.assert_allclose(data("u, v, a", "ds((2, 3))"), expected)
    np.testing.assert_allclose(data("u, v, a, ds", "ds(('right', 3))"), expected)


def test_a_state_within_a_condition_makes_the_equation_nonlinear(own):
    """One linear solve from u = 0 would see no source, and stop at the line from 1 to 3."""
    text = residual("u, v, a", f"{LAPLACE} - conditional(gt(u, 0.5), 8, 0) * v * dx")
    experiment = {"dirichlet": {"left": 1, "right": 3}}
    job = build(own(text, experiment=experiment, truth=1, sensors=[[0.5, 0.5]]))
    assert job.problem.data.array == pytest.approx(3)
    job.model.close()


def test_advection_without_any_condition_is_singular_and_says_so(own):
    """Its balance is not that of diffusion, so it must not be solved as if it were."""
    text = residual("u, v, a", f"{LAPLACE} + u.dx(0) * v * dx")
    with pytest.raises(InputError, match="singular"):
        resesop.run(own(text, experiment={"neumann": {"left": 1, "right": -1}}))


def test_the_manual_s_script_recovers_its_coefficient():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/own-models.md").read_text(), re.S)
    names = {}
    exec("\n".join(blocks[:2]), names)
    assert names["result"].summary["converged"]
    assert names["result"].summary["relative_error"] < 0.13

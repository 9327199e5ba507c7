"""Unknown initial states, boundary values and functions of time, and known vectors."""

import meshio
import numpy as np
import pytest
from ufl import dot, dx, grad, inner

import resesop
from resesop import InputError
from support.experiments import constants, run
from support.rods import CONSTANT
from support.tables import warnings

pytestmark = pytest.mark.usefixtures("no_pictures")

ROD = {"shape": "interval", "cells": 40}
LEVEL = {"name": "g", "initial": 1, "space": "constant"}
HISTORY = {"name": "q", "initial": 1, "space": "time", "norm": "H1"}


@pytest.mark.parametrize(
    "experiment",
    [
        {"dirichlet": {"left": "g", "right": 0}},
        {"dirichlet": {"boundary": "(1 + 2*g/3) * (1 - x)"}},
        {"dirichlet": {"boundary": "g", "right": 0}},
        {"neumann": {"left": "g"}, "dirichlet": {"right": 0}},
        {"robin": {"left": {"coefficient": 1, "ambient": "2*g"}}, "dirichlet": {"right": 0}},
        {"robin": {"left": {"coefficient": "g", "ambient": 4}}, "dirichlet": {"right": 0}},
        {"point_sources": {"at": "left", "rate": "g"}, "dirichlet": {"right": 0}},
    ],
)
def test_a_constant_in_a_condition_is_found(experiment, tmp_path):
    x = np.array([0.2, 0.7])
    readings = {"x": x, "value": 3 * (1 - x)}
    result = run(tmp_path, readings, mesh=ROD, unknown=LEVEL, experiment=experiment)
    assert constants(result) == pytest.approx({"g": 3}) and not warnings(result)


def test_a_boundary_value_is_found_along_its_side(tmp_path):
    y = np.linspace(0, 1, 21)
    value = np.cos(np.pi * y) * np.sinh(0.9 * np.pi) / np.sinh(np.pi)
    result = run(
        tmp_path,
        {"x": 0.1, "y": y, "value": value, "sigma": 2e-3},
        mesh={"shape": "square", "cells": 20},
        unknown={"name": "g", "initial": 0, "boundary": "left", "norm": "H1"},
        experiment={"dirichlet": {"left": "g", "right": 0}},
    )
    assert result.summary["converged"]
    assert result.sample([[0, 0.25], [0, 0.75]]) == pytest.approx([0.707, -0.707], abs=0.02)


def test_an_initial_state_is_found(tmp_path):
    x = np.linspace(0, 1, 21)
    result = run(
        tmp_path,
        {
            "x": x,
            "time": 0.02,
            "value": np.cos(np.pi * x) * np.exp(-0.02 * np.pi**2),
            "sigma": 2e-3,
        },
        mesh=ROD,
        time={},
        unknown={"name": "u0", "initial": 0, "norm": "H1"},
        experiment={"initial": "u0"},
        checks={},
    )
    assert result.summary["converged"] and not warnings(result)
    assert result.sample([[0.25]]) == pytest.approx(0.707, abs=0.02)


def test_the_history_of_a_source_is_found_checked_and_resumed(tmp_path):
    """u = (1 + cos πx) sin 3t would need q = 3 cos 3t, beside a known source."""
    time = np.linspace(0.025, 1, 40)
    readings = {"x": 0.0, "time": time, "value": 2 * np.sin(3 * time), "sigma": 1e-3}
    source = "q * (1 + cos(pi*x)) + pi^2 * cos(pi*x) * sin(3*t)"
    result = run(
        tmp_path,
        readings,
        mesh=ROD,
        time={},
        unknown=HISTORY,
        experiment={"source": source},
        checks={},
    )
    assert result.summary["converged"] and result.summary["discretization_error"] > 0
    at = np.array([0.2, 0.5, 0.8])
    assert result.sample(at) == pytest.approx(3 * np.cos(3 * at), abs=0.05)

    resesop.run(result.case, tmp_path / "out", changes={"solver.max_iterations": 1})
    resumed = resesop.run(result.case, tmp_path / "out", resume=True)
    assert resesop.load(tmp_path / "out").sample(at) == pytest.approx(resumed.sample(at))
    assert resumed.sample(at) == pytest.approx(result.sample(at), abs=0.02)


def test_a_function_of_time_is_simulated_on_finer_steps():
    case = {
        "mesh": {"shape": "square", "cells": 2},
        "model": {"type": "source"},
        "time": {"end": 1, "steps": 40},
        "unknown": {"initial": 1, "space": "time", "norm": "H1"},
        "experiment": {},
        "synthetic": {"truth": "1 + sin(2*pi*t)", "sensors": 2, "noise": 1e-3},
    }
    result = resesop.run(case)
    assert result.summary["converged"] and result.summary["relative_error"] < 0.3
    fast = resesop.run(case, changes={"time.steps": None, "synthetic.truth": "sin(60*t)"})
    assert fast.summary["relative_error"] < 0.3
    with pytest.raises(InputError, match='space = "time"'):
        resesop.run(case, changes={"unknown": {"initial": 1, "space": "constant"}})


def test_a_known_velocity_comes_from_a_file_as_a_vector(tmp_path):
    def transport(u, v, k, w):
        return (k * inner(grad(u), grad(v)) + dot(w, grad(u)) * v) * dx

    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.0]])
    flow = meshio.Mesh(corners, [("quad", [[0, 1, 3, 2]])], {"w": np.tile([0, 1.0, 0], (4, 1))})
    flow.write(tmp_path / "flow.vtu")
    y = np.array([0.25, 0.5, 0.75])
    result = run(
        tmp_path,
        {"x": 0.5, "y": y, "value": np.expm1(2 * y) / np.expm1(2)},
        model={"residual": transport, "coefficients": {"w": {"file": tmp_path / "flow.vtu"}}},
        unknown=CONSTANT | {"name": "k"},
        experiment={"dirichlet": {"bottom": 0, "top": 1}},
    )
    assert constants(result) == pytest.approx({"k": 0.5}, rel=0.02)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"experiment": {"dirichlet": {"left": "exp(g)"}}}, "is not linear in g"),
        ({"experiment": {"dirichlet": {"left": "g*g"}}}, "is not linear in g"),
        ({"experiment": {"dirichlet": {"left": 1}}}, "must be named in an experiment"),
        ({"experiment": {"initial": "g", "dirichlet": {"left": 1}}}, "only a first guess"),
        ({"experiment": {"neumann": {"left": "g"}}}, "must sum to zero"),
        ({"experiment": {"neumann": {"left": "g - 1"}}}, "must sum to zero"),
        ({"experiment": {"source": "f"}, "unknown": LEVEL | {"name": "f"}}, "another name"),
        ({"experiment": {"source": "q"}, "unknown": HISTORY}, r"needs a \[time\]"),
        ({"experiment": {}, "unknown": LEVEL | {"name": "s"}}, r"needs a \[time\]"),
        ({"experiment": {"source": "g", "coefficients": {"c": "2*g"}}}, "names the unknown 'g'"),
    ],
)
def test_an_unknown_in_a_place_where_it_cannot_work_is_refused(sections, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(tmp_path, {"x": 0.1, "value": 1}, mesh=ROD, **{"unknown": LEVEL} | sections)

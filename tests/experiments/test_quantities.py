"""Readings of flows, forces, gradients and means, and rigid motion, against exact states."""

import numpy as np
import pytest
from ufl import dx, grad, inner

from resesop import InputError
from support.catalogue import darcy, raviart_thomas
from support.experiments import constants, predictions, run
from support.forward_models import TENSION, elastic
from support.rods import CONSTANT
from support.tables import warnings

pytestmark = pytest.mark.usefixtures("no_pictures")

THREE = CONSTANT | {"initial": 3}
SOLID = {"model": {"residual": elastic, "components": 2}, "unknown": CONSTANT | {"name": "mu"}}
# Under a unit tension, `elastic` has these strains times 1 / mu.
STRAINS = np.array([2, -1]) / 3
PIN_ON_HELD_SIDE = {
    "mesh": {"shape": "square", "cells": 2, "groups": {"pin": [0, 0.5]}},
    "experiment": {"dirichlet": {"left": 1, "pin": 1}},
}
AXISYMMETRIC = {
    "model": {"type": "diffusion", "axisymmetric": True},
    "experiment": {"dirichlet": {"top": 1}},
}


def outflows(*groups):
    return {"quantities": {group: {"kind": "outflow", "group": group} for group in groups}}


def test_each_kind_of_reading_of_a_known_state(tmp_path):
    """u = x² + 2y, with a = 3, on a rectangle of 2 by 1."""
    expected = {
        "gradient": ({"axis": "x"}, 0.6),
        "flux": ({"axis": "y"}, -6),
        "mean": ({}, 7 / 3),
        "total": ({"group": "top"}, 20 / 3),
        "outflow": ({"group": "right"}, -12),
        "reaction": ({"group": "top"}, 12),
        "value": ({}, 0.89),
    }
    found = predictions(
        tmp_path,
        {"quantity": list(expected), "x": 0.3, "y": 0.4},
        {"quantities": {kind: {"kind": kind} | keys for kind, (keys, _) in expected.items()}},
        mesh={"shape": "square", "cells": 3, "size": [2, 1]},
        model={"type": "diffusion", "degree": 2},
        unknown=THREE,
        experiment={
            "source": -6,
            "dirichlet": {"right": "4 + 2*y"},
            "neumann": {"bottom": -6},
            "robin": {"top": {"coefficient": 2, "ambient": "5 + x^2"}},
        },
    )
    assert found == pytest.approx([value for _, value in expected.values()])


def test_the_outflows_balance_the_source_where_held_sides_meet(tmp_path):
    sides = "left", "right", "top", "bottom"
    experiment = {"source": 4, "dirichlet": {"boundary": 0}}
    found = predictions(tmp_path, {"quantity": sides}, outflows(*sides), experiment=experiment)
    assert found == pytest.approx([1] * 4)


def test_an_outflow_in_time_allows_for_the_storage(tmp_path):
    """u = t + x² / 2 takes in 1 at the right end."""
    found = predictions(
        tmp_path,
        {"time": [0.001, 0.37, 1]},
        outflows("right"),
        mesh={"shape": "interval", "cells": 5},
        time={},
        experiment={"initial": "x^2 / 2", "dirichlet": {"right": "t + 0.5"}},
    )
    assert found == pytest.approx([-1] * 3)


def test_the_outflow_of_a_form_that_is_multiplied_by_dt_gets_a_warning(tmp_path):
    def heat(u, v, u_old, dt, a):
        return ((u - u_old) * v + dt * a * inner(grad(u), grad(v))) * dx

    result = run(
        tmp_path,
        {"time": 1, "value": 0.5},
        outflows("right"),
        mesh={"shape": "interval", "cells": 2},
        model={"residual": heat},
        time={"steps": 2},
        unknown=CONSTANT | {"name": "a"},
        experiment={"dirichlet": {"left": 1, "right": 0}},
    )
    assert "for each step and not for each unit of time" in warnings(result)


def test_one_outflow_determines_what_heads_cannot(tmp_path):
    readings = {"quantity": ["head", "right"], "x": [0.25, ""], "y": [0.5, ""], "value": [0.75, 3]}
    data = {"quantities": outflows("right")["quantities"] | {"head": {}}, "relative_sigma": 0.01}
    result = run(
        tmp_path, readings, data, experiment={"dirichlet": {"left": 1, "right": 0}}, checks={}
    )
    assert constants(result) == pytest.approx({"a": 3}) and not warnings(result)


def test_a_reaction_force_determines_the_stiffness_between_grips(tmp_path):
    readings = {
        "quantity": ["force", "shift", "shift"],
        "x": 0.5,
        "y": [0, 0, 1],
        "component": [0, 1, 1],
    }
    readings |= {"value": [0.1 * 5 / STRAINS[0], 7, 7 - 0.05], "sigma": 1e-3}
    data = {"quantities": {"force": {"kind": "reaction", "group": "right"}, "shift": {}}}
    grips = {"dirichlet": {"left": [0, "free"], "right": [0.1, "free"]}}
    result = run(tmp_path, readings, data, experiment=grips, **SOLID)
    assert constants(result) == pytest.approx({"mu": 5}, rel=1e-5) and not warnings(result)


def test_a_raviart_thomas_flux_is_read_at_points(tmp_path):
    found = predictions(
        tmp_path,
        {"x": 0.3, "y": 0.6, "component": [0, 1]},
        model={"residual": darcy, "element": raviart_thomas},
        unknown=THREE | {"name": "a"},
        experiment={"coefficients": {"head": "x + 2*y"}},
    )
    assert found == pytest.approx([-3, -6])


def moved_plate(sigma):
    """Two loads on a plate with mu = 4, each with a rigid motion of its own."""
    random = np.random.default_rng(0)
    x, y = np.tile(random.uniform(0, 0.6, (2, 40)), 4)
    experiment, component = np.repeat([1, 2], 80), np.tile(np.repeat([0, 1], 40), 2)
    rigid = experiment * np.where(component, 0.3 + 0.2 * x, -0.5 - 0.2 * y)
    value = (
        STRAINS[component] * np.where(component, y, x) / 4
        + rigid
        + sigma * random.standard_normal(160)
    )
    return {"experiment": experiment, "x": x, "y": y, "component": component, "value": value}


@pytest.mark.parametrize("held", [False, True])
def test_rigid_motion_is_fitted_for_each_experiment(held, tmp_path):
    rollers = {
        "dirichlet": {"left": [0, "free"], "bottom": ["free", 0]},
        "neumann": {"right": [1, 0]},
    }
    sections = {"experiment": [rollers if held else TENSION] * 2, "checks": {}} | SOLID
    sections |= {"calibration": {"rigid_motion": True}} if held else {}
    result = run(tmp_path, moved_plate(1e-4), {"sigma": 1e-4}, **sections)
    assert constants(result) == pytest.approx({"mu": 4}, rel=2e-3) and not warnings(result)
    assert result.summary["delta"] == pytest.approx(np.sqrt(160 - 6))
    assert result.summary["discretization_error"] < 1e-6
    assert result.readings["prediction"] == pytest.approx(result.readings["value"], abs=5e-4)


def test_rigid_motion_that_is_not_fitted_gets_a_warning(tmp_path):
    sections = {"experiment": [TENSION] * 2, "calibration": {"rigid_motion": False}} | SOLID
    assert "leave rigid motions" in warnings(run(tmp_path, moved_plate(0), **sections))


@pytest.mark.parametrize(
    ("quantity", "sections", "message"),
    [
        ({"kind": "outflow", "group": "top"}, {}, "so nothing flows through it"),
        ({"kind": "outflow", "group": "pin"}, PIN_ON_HELD_SIDE, "so nothing flows through it"),
        ({"kind": "mean", "group": "left"}, AXISYMMETRIC, "lies on the axis"),
        ({"kind": "gradient", "axis": "z"}, {}, "no axis z"),
        ({"kind": "flux", "axis": "x"}, SOLID, "Only the built-in equation"),
        ({}, {"calibration": {"rigid_motion": True}}, "needs a state with a displacement"),
        ({}, SOLID | {"calibration": {"rigid_motion": True}}, "A rigid motion explains all"),
    ],
)
def test_a_reading_that_cannot_work_is_refused(quantity, sections, message, tmp_path):
    sections = {"experiment": {"dirichlet": {"left": 1}}} | sections
    with pytest.raises(InputError, match=message):
        predictions(
            tmp_path,
            {"x": 0.3, "y": 0.4, "component": 0},
            {"quantities": {"q": quantity}},
            **sections,
        )

"""Sources and fluxes keep their totals, however narrow they are."""

import json
import sys
from functools import cache

import numpy as np
import pytest
from ufl import as_vector, div, dx, grad, inner

from pde_models.fem.loads import NarrowLoad
from pde_models.forward import builtin
from support import ROOT, launch
from support import loads as on_ranks
from support.derivatives import build
from support.loads import PULSE, SPOT, TIME, TOTALS, WELL, equation_of, loads, table, total

measure = cache(on_ranks.measure)


@pytest.mark.parametrize("name", TOTALS)
def test_the_total_is_kept(name):
    assert measure(name)[0] == pytest.approx(TOTALS[name][1], rel=1e-3)


def test_two_ranks_agree_with_one():
    names = ["well", "box", "flux", "flux in 3D", "pulse of flux", "moving pulse", "ring of flux"]
    done = launch(sys.executable, "-m", on_ranks.__name__, *names, ranks=2, cwd=ROOT / "tests")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for name in names:
        value, narrow = measure(name)
        assert found[name] == [pytest.approx(value, rel=1e-9), narrow], name


def test_a_well_stays_in_its_place():
    equation = equation_of(table({"source": WELL}))
    np.testing.assert_allclose(loads(equation)[0] @ equation.dofs.points, [0.3, 0.4], rtol=1e-4)


def test_a_well_narrower_than_a_cell_gives_thiem_s_drawdown():
    well = {"source": "-0.01 / (pi*25) * exp(-(x**2 + y**2) / 25)", "dirichlet": {"boundary": 0}}
    radii, mesh = np.array([100, 200, 300]), {"shape": "disk", "size": 500, "cells": 32}
    sensors = np.outer(radii, [0.6, 0.8])
    job = build(table(well, mesh), synthetic__sensors=sensors, synthetic__truth=1e-3)
    thiem = -0.01 / (2 * np.pi * 1e-3) * np.log(500 / radii)
    np.testing.assert_allclose(job.problem.data.array, thiem, rtol=0.01)


def test_each_experiment_and_each_unequal_step_gets_its_own_share():
    experiments = [{"source": PULSE}, {"source": 3}, {"source": f"t * {WELL}"}]
    times = np.array([0, 0.001, 0.312, 0.9, 1])
    equation = on_ranks.on_times(
        equation_of(table(experiments, time=TIME)), builtin.residual, times
    )
    expected = [[0, 0.002, 0.008, 0], 3 * np.diff(times), np.diff(times**2) / 2]
    for number, shares in enumerate(expected):
        found = loads(equation, number).sum(axis=1) * np.diff(times)
        np.testing.assert_allclose(found, shares, rtol=1e-4, atol=1e-12)


def test_an_equation_without_the_old_state_takes_its_load_at_the_step_s_end():
    def residual(u, v, u_old, dt, a):
        return ((u[0] - u_old[0]) / dt * v[0] + a * inner(grad(u[1]), grad(v[1]))) * dx

    equation = equation_of(table({"source": "t"}, time=TIME, residual=residual, components=2))
    np.testing.assert_allclose(loads(equation)[0].reshape(-1, 2).sum(axis=0), [0.05, 0.1])


def test_the_same_holds_for_a_vector_equation_beside_a_scalar_one():
    def residual(u, v, u_old, dt, a):
        w, w_old, z = (as_vector([each[0], each[1]]) for each in (u, u_old, v))
        storage = div(w - w_old) / dt * v[2] + a * inner(grad(u)[2, :], grad(v)[2, :])
        return (inner(grad(w), grad(z)) - u[2] * div(z) + storage) * dx

    equation = equation_of(table({"source": "t"}, time=TIME, residual=residual, components=3))
    np.testing.assert_allclose(loads(equation)[0].reshape(-1, 3).sum(axis=0), [0.1, 0.1, 0.05])


def test_a_load_does_not_take_the_measure_s_low_degree():
    def residual(u, v, a, heat):
        return (a * inner(grad(u), grad(v)) - heat * v) * dx(degree=1)

    equation = equation_of(table({}, residual=residual, coefficients={"heat": WELL}))
    assert total(equation) == pytest.approx(1, rel=1e-3)


def test_narrow_loads_are_named_and_others_are_not():
    experiments = [
        {"source": "sin(3*x) * exp(-t)", "neumann": {"top": "x > 0.5"}},
        {"name": "pump", "source": WELL, "neumann": {"top": 1}},
        {"source": PULSE, "neumann": {"top": f"{SPOT} * {PULSE}"}},
    ]
    assert equation_of(table(experiments, time=TIME)).narrow_loads == [
        NarrowLoad("the source of experiment pump", in_space=True, in_time=False),
        NarrowLoad("the source of experiment 3", in_space=False, in_time=True),
        NarrowLoad("the flux on 'top' of experiment 3", in_space=True, in_time=True),
    ]


def test_constants_and_smooth_sources_need_no_values_of_their_own_in_each_cell():
    def elements(source):
        equation = equation_of(table({"source": source}, {"shape": "square", "cells": 32}))
        functions = set(equation.form.coefficients()) - {equation.u, equation.unknowns[0].function}
        return [function.ufl_element().discontinuous for function in functions]

    assert [elements(each) for each in (2, "exp(x) * sin(3*y)", WELL)] == [[], [False], [True]]


@pytest.mark.parametrize(
    ("source", "warned"),
    [("abs(x - 0.3) < 1e-9", True), ("where(x > 0, sin(x) / x, 1)", False), ("t**-0.5", False)],
)
def test_only_a_total_that_is_in_doubt_gets_a_warning(source, warned, caplog):
    equation_of(table({"source": source}, time=TIME))
    assert ("The total of the source of experiment 1 may be wrong" in caplog.text) == warned

"""Errors against manufactured solutions, as the root mean square at scattered points."""

import numpy as np
import pytest

from resesop.inputs.expressions import parse_expression
from support import ROOT
from support.catalogue import case
from support.derivatives import build

POINTS = np.random.default_rng(0).random((400, 2))
# With a = 1 + x this solves -div(a grad u) = SOURCE. Its mean is zero.
STATE = "cos(pi*x) * exp(y)"
SOURCE = "(pi*sin(pi*x) + (1 + x) * (pi**2 - 1) * cos(pi*x)) * exp(y)"
FLUX = {"top": f"(1 + x) * {STATE}", "bottom": f"-(1 + x) * {STATE}"}
CONDITIONS = {
    "dirichlet": {"dirichlet": {"boundary": STATE}},
    "neumann": {"dirichlet": {"left": STATE}, "neumann": FLUX},
    "robin": {
        "robin": {
            side: {"coefficient": 3, "ambient": f"{STATE} + {flux} / 3"}
            for side, flux in FLUX.items()
        }
    },
    "pure neumann": {"neumann": FLUX},
}


def errors(table, state, points=POINTS, **values):
    """Return the error of the simulated data for each experiment."""
    job = build(table, synthetic__sensors=points)
    exact = parse_expression(state, ("x", "y", "t"))(x=points[:, 0], y=points[:, 1], **values)
    simulated = job.model.observations.layout.gather(job.problem.data.array_r)
    return np.sqrt(np.mean((simulated.reshape(-1, len(points)) - exact) ** 2, axis=1))


def diffusion(experiments, degree, mesh, truth="1 + x", **more):
    model = {"type": "diffusion", "degree": degree}
    return case(model, {"initial": 1}, experiments, mesh=mesh, truth=truth, **more)


@pytest.mark.parametrize(("degree", "simplices"), [(1, True), (2, True), (1, False)])
def test_each_boundary_condition_converges_at_the_optimal_rate(degree, simplices):
    experiments = [{"source": SOURCE, **conditions} for conditions in CONDITIONS.values()]
    meshes = ({"shape": "square", "cells": cells, "simplices": simplices} for cells in (8, 32))
    coarse, fine = (errors(diffusion(experiments, degree, mesh), STATE) for mesh in meshes)
    rates = dict(zip(CONDITIONS, np.log2(coarse / fine) / 2, strict=True))
    assert rates == pytest.approx(dict.fromkeys(CONDITIONS, degree + 1), abs=0.15)


def test_curved_cells_follow_a_round_hole():
    """Straight cells would lose 1.5 % of the hole's perimeter, and so of the flux."""
    state, angles = "log(hypot(x - 0.6, y - 0.5))", np.linspace(0, 6, 20)
    points = [0.6, 0.5] + 0.3 * np.column_stack([np.cos(angles), np.sin(angles)])
    # Through the top and bottom, this state has the flux 0.5 / r^2.
    outer = "where(abs(y - 0.5) > 0.499, 0.5 / hypot(x - 0.6, y - 0.5)**2, -5)"
    experiment = {"dirichlet": {"left": state, "right": state}, "neumann": {"boundary": outer}}
    mesh = {"file": ROOT / "meshes/plate_with_hole.msh"}
    assert errors(diffusion(experiment, 2, mesh, truth=1), state, points) < 1e-3


def test_implicit_steps_converge_at_rate_one():
    """The state is linear in space, so that all of the error is in time."""
    state = "(1 + x) * exp(-3*t)"
    experiment = {
        "source": "-(4 + 3*x) * exp(-3*t)",
        "initial": "1 + x",
        "dirichlet": {"left": state},
        "neumann": {"right": "2 * exp(-3*t)"},
    }
    mesh = {"shape": "square", "cells": 4}
    coarse, fine = (
        errors(diffusion(experiment, 1, mesh, time=time, times=[0.53]), state, t=0.53)
        for time in ({"end": 1, "steps": 40}, {"end": 1, "steps": 160})
    )
    assert np.log2(coarse / fine) / 2 == pytest.approx(1, abs=0.1)

from mpi4py import MPI

import numpy as np
import pytest
from ufl import grad, inner

import resesop
from resesop.case.loading import load_case
from resesop.problem.sensitivity import sensitivity_maps
from resesop.running.job import Job
from support.phantoms import changed, diffusion, reaction, source


@pytest.mark.parametrize("case", [reaction(), diffusion(), diffusion(space="cell")])
def test_the_map_follows_the_exact_column_norms(case):
    model = Job(load_case(changed(case, mesh={"cells": 14}), None), MPI.COMM_SELF).model
    parameters, unknown = model.parameters, model.parameters.unknowns[0]
    linearization = model.linearize(parameters.start())
    (estimate,) = sensitivity_maps(model, parameters.start(), linearization)
    interior = np.flatnonzero(np.abs(unknown.dofs.points - 0.5).max(axis=1) < 0.36)[::3]
    exact = []
    for index in interior:
        column = linearization.derivative(parameters.join([np.eye(unknown.size)[index]]))
        exact.append(np.sqrt(model.observations.dual(column).dot(column)) / unknown.volumes[index])
    assert estimate.max() == 1
    assert np.std(np.log(estimate[interior] / exact)) < 0.6 * np.std(np.log(exact))


def test_weighting_finds_the_depth_of_a_source_seen_from_above():
    def depth(power):
        case = source("exp(-60*((x-0.5)**2 + (y-0.5)**2))", sensitivity=power, lower=0)
        case["experiment"] = [{"dirichlet": {"left": 0, "right": 0, "bottom": 0}}]
        result = resesop.run(changed(case, synthetic={"boundary": "top", "noise": 1e-2}))
        field = result.fields["f"].values
        return 1 - field @ result.mesh.points[:, 1] / field.sum()

    assert abs(depth(1) - 0.5) < 0.6 * abs(depth(0) - 0.5)


@pytest.mark.parametrize("norm", ["L2", "H2", "TV"])
def test_a_change_avoids_high_weights_whose_common_size_does_not_matter(norm):
    def centre(weight):
        case = source("where((x-0.5)**2 + (y-0.5)**2 < 0.03, 1, 0)", norm=norm, weight=weight)
        result = resesop.run(changed(case, solver={"max_iterations": 1}))
        field = result.fields["f"].values
        return field @ result.mesh.points[:, 0] / field.sum()

    assert centre("exp(-5*x)") > 0.55
    assert centre("exp(5*x)") < 0.45
    assert centre("1e6*exp(5*x)") == pytest.approx(centre("exp(5*x)"), rel=1e-6)


def warns(case):
    result = resesop.run(case, changes={"solver.max_iterations": 1})
    (field,) = result.fields.values()
    warned = any("do not depend on" in text for text in result.summary["warnings"])
    assert field.sensitivity.max() == (0 if warned else 1)
    return warned


@pytest.mark.parametrize("case", [diffusion(), source()], ids=["from 1", "from 0"])
@pytest.mark.parametrize(("x", "expected"), [(0, True), (1e-15, True), (1e-6, False)])
def test_sensors_on_a_dirichlet_boundary_get_a_warning_whatever_the_rounding(case, x, expected):
    experiment = [{"source": 1, "dirichlet": {"left": 3, "right": 1}}]
    case = changed(case, synthetic={"sensors": [[x, 0.3], [x, 0.55]]})
    assert warns(case | {"experiment": experiment}) == expected


@pytest.mark.parametrize("mesh", [{"shape": "square", "cells": 7}, {"shape": "cube", "cells": 17}])
@pytest.mark.parametrize(("rise", "expected"), [(0, True), (1e-2, False)])
def test_a_uniform_state_gets_a_warning_and_a_nearly_uniform_one_none(mesh, rise, expected):
    experiment = [{"dirichlet": {"left": 293.15, "right": 293.15 + rise}}]
    case = changed(diffusion(), synthetic={"sensors": 3})
    assert warns(case | {"mesh": mesh, "experiment": experiment}) == expected


@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_units_cause_no_warning(unit):
    def coupled(u, v, dx, a):
        return (a * inner(grad(u[0]), grad(v[0])) + inner(grad(u[1]), grad(v[1]))) * dx

    case = {
        "mesh": {"shape": "square", "cells": 5, "size": unit**0.5},
        "model": {"residual": coupled, "components": 2},
        "unknown": {"name": "a", "initial": unit},
        "experiment": {"dirichlet": {"left": [0.0, 1.0], "right": [unit, 1.0]}},
        "synthetic": {"truth": f"{unit} * (1 + x / {unit**0.5})", "refine": 0, "components": [0]},
    }
    assert not warns(case)

"""Point sources, held nodes and grading, against exact solutions."""

import numpy as np
import pytest
from scipy.special import exp1
from ufl import dx, grad, inner

import resesop
from resesop import InputError
from support.experiments import constants, predictions, run
from support.rods import CONSTANT
from support.tables import warnings

pytestmark = pytest.mark.usefixtures("no_pictures")

WELL = {"point_sources": {"at": [0.4, 0.3], "rate": 2}, "dirichlet": {"boundary": 0}}
OUTFLOW = {"quantities": {"all": {"kind": "outflow", "group": "boundary"}}}


@pytest.mark.parametrize(
    ("distances", "first", "mesh"),
    [
        ([30], 10, {"shape": "disk", "size": 6000, "cells": 4}),
        ([10, 30, 80], 1, {"shape": "square", "size": 4000, "origin": [-2000, -2000], "cells": 8}),
    ],
)
def test_theis_over_four_decades_with_default_steps_and_grading(distances, first, mesh, tmp_path):
    r, time = (
        each.ravel() for each in np.meshgrid(distances, np.geomspace(first, 1e4 * first, 25))
    )
    drawdown = 0.01 / (4 * np.pi * 1e-3) * exp1(r**2 * 1e-4 / (4 * 1e-3 * time))
    result = run(
        tmp_path,
        {"x": 3 + 0.6 * r, "y": -2 + 0.8 * r, "time": time, "value": drawdown},
        mesh=mesh,
        time={},
        unknown=[CONSTANT | {"name": name, "initial": 3e-4} for name in "as"],
        experiment=WELL | {"point_sources": {"at": [3, -2], "rate": 0.01}},
        checks={},
    )
    assert constants(result) == pytest.approx({"a": 1e-3, "s": 1e-4}, rel=0.02)


def test_in_1d_the_nodes_have_the_exact_greens_function(tmp_path):
    sources = [{"at": [0.33], "rate": 2}, {"at": [0.35], "rate": "-x"}]
    x = np.array([0.25, 0.5])
    found = predictions(
        tmp_path,
        {"x": x},
        mesh={"shape": "interval", "cells": 4, "grade": False},
        experiment=WELL | {"point_sources": sources},
    )
    assert found == pytest.approx(
        sum(q * np.minimum(x, at) * (1 - np.maximum(x, at)) for at, q in [(0.33, 2), (0.35, -0.35)])
    )


@pytest.mark.parametrize(
    ("mesh", "model", "at"),
    [
        ({"shape": "cube", "cells": 2}, {"degree": 2}, [0.1, 0.1, 0.1]),
        ({"shape": "square", "cells": 4}, {"axisymmetric": True}, [0, 0.5]),
    ],
)
def test_in_a_solid_the_state_falls_as_the_inverse_distance(mesh, model, at, tmp_path):
    distance = (
        f"sqrt({' + '.join(f'({axis} - {c})^2' for axis, c in zip('xyz', at, strict=False))})"
    )
    sensor = dict(zip("xyz", np.add(at, np.eye(len(at))[0] * 0.2), strict=False))
    experiment = {
        "point_sources": {"at": at, "rate": 4 * np.pi},
        "dirichlet": {"boundary": f"1 / {distance}"},
    }
    sections = {"mesh": mesh, "model": {"type": "diffusion"} | model, "experiment": experiment}
    assert predictions(tmp_path, sensor, **sections) == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize("mesh", [{}, {"simplices": False}, {"groups": {"well": [0.5, 0.25]}}])
def test_all_of_the_rate_flows_out(mesh, tmp_path):
    source = {"at": "well" if "groups" in mesh else [0.4, 0.3], "rate": 2}
    sections = {
        "mesh": {"shape": "square", "cells": 4} | mesh,
        "experiment": WELL | {"point_sources": source},
    }
    assert predictions(tmp_path, {"quantity": "all"}, OUTFLOW, **sections) == pytest.approx(2)


def test_a_form_that_takes_the_source_weights_point_sources_too(tmp_path):
    def weighted(u, v, a, source):
        return 7 * (a * inner(grad(u), grad(v)) - source * v) * dx

    own = {"model": {"residual": weighted}, "unknown": CONSTANT | {"name": "a"}}
    sensor = {"x": 0.7, "y": 0.6}
    expected = predictions(tmp_path, sensor, experiment=WELL)
    assert predictions(tmp_path, sensor, experiment=WELL, **own) == pytest.approx(expected)


def test_no_synthetic_sensor_lies_on_a_source():
    case = {
        "mesh": {"shape": "square", "cells": 8},
        "model": {"type": "diffusion"},
        "unknown": CONSTANT,
        "experiment": WELL | {"point_sources": {"at": [0.5, 0.5], "rate": 1}},
        "synthetic": {"truth": 2, "sensors": 3},
    }
    result = resesop.run(case)
    assert (
        constants(result) == pytest.approx({"a": 2}, rel=0.02) and result.summary["readings"] == 8
    )
    with pytest.raises(InputError, match="lies on a point source"):
        resesop.run(case, changes={"synthetic.sensors": [[0.5, 0.5], [0.2, 0.2]]})


def test_a_held_node_fixes_the_level(tmp_path):
    found = predictions(
        tmp_path,
        {"x": [0, 1], "y": 0.3},
        mesh={"shape": "square", "cells": 4, "groups": {"datum": [0.25, 0.5]}},
        experiment={"neumann": {"left": -1, "right": 1}, "dirichlet": {"datum": 10}},
    )
    assert found == pytest.approx([9.75, 10.75])


def test_grading_can_be_turned_off_and_a_rough_norm_gets_a_warning(tmp_path):
    def field(unknown, **mesh):
        sections = {"mesh": {"shape": "square", "cells": 8} | mesh, "experiment": WELL}
        reading = {"x": 0.5, "y": 0.3, "value": 0.5, "sigma": 0.1}
        return run(tmp_path, reading, unknown={"initial": 1, **unknown}, **sections)

    graded, plain = field({}), field({"norm": "L2"}, grade=False)
    assert len(plain.mesh.cells) == 128 < len(graded.mesh.cells)
    assert graded.case["unknown"]["norm"] == "H1" and not warnings(graded)
    assert "takes spikes" in warnings(plain)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"at": [0.5, 0.5]}, "row 2: the sensor lies on a point source"),
        ({"at": [1.5, 0.5]}, "lies 0.5 outside the mesh"),
        ({"at": [0.2]}, "needs 2 coordinate"),
        ({"at": "well"}, "no point group 'well'"),
        ({"at": [0.2, 0.2], "rate": {"clay": 1}}, "rate: must be a number, an expression"),
    ],
)
def test_a_point_source_that_cannot_work_is_refused(source, message, tmp_path):
    experiment = WELL | {"point_sources": {"rate": 1} | source}
    with pytest.raises(InputError, match=message):
        predictions(tmp_path, {"x": 0.5, "y": 0.5}, experiment=experiment)

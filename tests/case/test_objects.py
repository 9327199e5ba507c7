"""Tables, arrays, functions, results and meshes that a Python program gives in a case."""

import math

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pandas as pd
import pytest

import resesop
from resesop import InputError
from support.runs import CASE, assert_same

pytestmark = pytest.mark.usefixtures("no_pictures")

FORWARD = {key: part for key, part in CASE.items() if key != "synthetic"}
FORWARD["mesh"] = {"shape": "square", "cells": 4}
HEAT = FORWARD | {"time": {"end": 1}, "experiment": {"dirichlet": {"left": 0}}}


def state(case=FORWARD, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return resesop.simulate(case, changes=changes).states["1"]


@pytest.fixture(scope="module")
def mesh():
    return resesop.simulate(FORWARD).mesh


@pytest.fixture(scope="module")
def table():
    return resesop.simulate(CASE, changes={"synthetic.sensors": 6}).readings


def measured(table):
    return FORWARD | {"mesh": CASE["mesh"], "data": {"table": table}}


def test_a_table_counts_as_its_file(table, tmp_path):
    pd.DataFrame(table).to_csv(tmp_path / "d.csv", index=False)
    expected = resesop.run(measured(None) | {"data": {"file": tmp_path / "d.csv"}})
    for each in table, pd.DataFrame(table), pd.DataFrame(table).to_records(index=False):
        result = resesop.run(measured(each))
        assert_same(result, expected)
    assert result.case["data"]["table"] == "<data.table (36 rows)>"


def test_a_reference_may_be_a_table(table):
    case = measured(table)
    result = resesop.run(case, changes={"data.reference": pd.DataFrame(table)})
    assert result.summary["iterations"] == 0


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: 1 + x + 2 * y,
        lambda x: 1 + x[0] + 2 * x[1],
        lambda y, x: 1 + x + 2 * y,
        lambda east, north, scale=2: 1 + east + scale * north,
        lambda x, y: math.fsum([1, x, 2 * y]),
        lambda x: 1 + np.sum(x) + np.sum(x[1]),
    ],
)
def test_a_function_takes_the_coordinates_in_several_ways(function):
    for key in "unknown__initial", "experiment__source", "experiment__dirichlet__boundary":
        expected = state(**{key: "1 + x + 2*y"})
        np.testing.assert_allclose(state(**{key: function}), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("function", "expression"),
    [
        (lambda t: 5 if 0.3 < t < 0.32 else 0, "5 * (t > 0.3) * (t < 0.32)"),
        (lambda x, y, t: x * np.sin(3 * t), "x * sin(3*t)"),
    ],
)
def test_a_function_may_take_the_time(function, expression):
    for key in "experiment__source", "experiment__neumann__right":
        found, expected = (state(HEAT, **{key: each})[-1] for each in (function, expression))
        np.testing.assert_allclose(found, expected, atol=0.01 * expected.max())
    rates = ([{"at": [0.5, 0.5], "rate": each}] for each in (function, expression))
    found, expected = (state(HEAT, experiment__point_sources=each)[-1] for each in rates)
    np.testing.assert_allclose(found, expected, atol=0.01 * expected.max())


def test_an_array_has_a_value_for_each_node_or_cell_or_pixel(mesh):
    x, y = mesh.points.T
    for refine in 0, 1:
        for key in "unknown__initial", "experiment__source":
            expected = state(mesh__refine=refine, **{key: "1 + x + 2*y"})
            found = state(mesh__refine=refine, **{key: 1 + x + 2 * y})
            np.testing.assert_allclose(found, expected, rtol=1e-9)
    by_cell = np.where(x[mesh.cells].mean(axis=1) < 0.5, 2.0, 7.0)
    found = state(model__coefficients__a=by_cell)
    np.testing.assert_allclose(found, state(model__coefficients__a="where(x < 0.5, 2, 7)"))
    centres = (np.arange(50) + 0.5) / 50
    image = 1 + centres + 2 * centres[::-1, None]
    np.testing.assert_allclose(state(unknown__initial=image), state(unknown__initial="1 + x + 2*y"))
    scattered = pd.DataFrame({"x": x, "y": y, "value": 1 + x + 2 * y})
    np.testing.assert_allclose(state(unknown__initial=scattered), state(unknown__initial=image))


def test_a_result_is_a_value_like_its_folder(tmp_path):
    first = resesop.run(CASE, tmp_path)
    finer = CASE | {"mesh": {"shape": "square", "cells": 13}}
    expected = resesop.run(finer, changes={"unknown.initial": {"file": tmp_path}})
    for value in first, {"file": first, "name": "c"}:
        assert_same(resesop.run(finer, changes={"unknown.initial": value}), expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unknown__initial": np.ones(24)}, r"\(24,\)> does not fit .* 25 nodes or 32 cells"),
        ({"unknown__initial": np.full(25, np.nan)}, "has NaN or infinity"),
        ({"unknown__initial": np.ones(25) * 1j}, "an array of real numbers"),
        ({"unknown__initial": object()}, "unknown.initial: must be a number"),
        ({"unknown__initial": lambda p: p[:, 0]}, "must return a real number for each"),
        ({"unknown__initial": lambda x: 1 + x}, "has 2 components"),
        ({"unknown__initial": lambda x, y, z: 1}, r"takes \(x, y, z\), but the mesh is 2D"),
        ({"unknown__initial": lambda x, t: 1}, "takes the time t"),
        ({"unknown__initial": lambda x, y: {}[0]}, "fails: KeyError"),
        ({"unknown__initial": lambda x, y: 1 / x}, r"returns inf at \(0, "),
        ({"unknown__initial": {"file": "<function f>"}}, "was given from Python"),
        ({"data__table": "d.csv"}, "For a file, give data.file"),
        ({"data__table": {"x": [0.5], "y": [0.5], "value": ["high"]}}, "data.table.* row 0"),
        ({"mesh": {"data": "m.msh"}}, "For a file, give mesh.file"),
    ],
)
def test_an_object_that_does_not_fit_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        state(**changes)


def as_meshio(mesh, shift=0.0):
    left = mesh.facet_groups["left"]
    blocks = [("triangle", mesh.cells), ("line", left)]
    sets = {"inlet": [np.zeros(0, int), np.arange(len(left))]}
    return meshio.Mesh(mesh.points + shift, blocks, cell_sets=sets)


def test_a_meshio_mesh_brings_its_groups(mesh):
    expected = state(experiment={"source": 1, "dirichlet": {"left": 0}})
    experiment = {"source": 1, "dirichlet": {"inlet": 0}}
    for given in as_meshio(mesh), {"data": as_meshio(mesh)}:
        np.testing.assert_allclose(state(mesh=given, experiment=experiment), expected)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_dolfinx_mesh_keeps_its_nodes_and_brings_its_tags(cell):
    kind, dimension = dolfinx.mesh.CellType[cell], 3 if "hedron" in cell else 2
    create = dolfinx.mesh.create_unit_cube if dimension == 3 else dolfinx.mesh.create_unit_square
    own = create(MPI.COMM_WORLD, *[2] * dimension, kind)

    def tags(dimension, condition):
        found = dolfinx.mesh.locate_entities(own, dimension, condition)
        return dolfinx.mesh.meshtags(own, dimension, found, 5)

    half, side = tags(dimension, lambda x: x[0] < 0.51), tags(dimension - 1, lambda x: x[0] == 0)
    case = {
        "mesh": (own, half, side, {"inlet": (dimension - 1, 5)}),
        "model": {"type": "diffusion"},
        "unknown": {"initial": {"5": 3, "default": 1}, "space": "cell"},
        "experiment": {"dirichlet": {"boundary": "where(x < 0.5, x, 3*x - 1)", "inlet": 0}},
    }
    done, x = resesop.simulate(case), own.geometry.x[:, 0]
    np.testing.assert_array_equal(done.mesh.points, own.geometry.x[:, :dimension])
    np.testing.assert_allclose(done.states["1"], np.where(x < 0.5, x, 3 * x - 1), atol=1e-10)


def test_objects_count_by_their_content_for_resume(mesh, table, tmp_path):
    def case(height=1.0, start=1.0, shift=0.0, offset=0.0, make=pd.DataFrame):
        return {
            "mesh": as_meshio(mesh, shift),
            "model": {"type": "reaction"},
            "unknown": {"initial": np.full(25, start)},
            "experiment": {"dirichlet": {"boundary": lambda x, y: height + x + y}},
            "data": {"table": make(table | {"value": table["value"] + offset})},
            "solver": {"max_iterations": 2},
            "checks": {"discretization": False},
        }

    first = resesop.run(case(), tmp_path)
    again = resesop.run(case(make=dict), tmp_path, resume=True)
    assert again.summary["seconds"] == first.summary["seconds"]
    changes = {"height": "a function", "start": "unknown", "shift": "mesh", "offset": "data"}
    for key, cause in changes.items():
        with pytest.raises(InputError, match=f"another problem: .?{cause}"):
            resesop.run(
                case(**{key: 1.001 if key in ("height", "start") else 1e-9}), tmp_path, resume=True
            )

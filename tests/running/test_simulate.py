"""A forward solve: its states, its readings as a data file, and its folder."""

import csv
import sys
from xml.etree import ElementTree

import basix.ufl
import meshio
import numpy as np
import pytest
from ufl import div, dx, grad, inner, split

import resesop
from resesop import InputError
from resesop.results.simulation import Simulation
from support import ROOT, launch
from support.runs import contents, write_case
from support.surveys import SIMULATED
from support.user import command

# u = 1 + 2x + 3y and u = y solve these exactly.
PLATE = {
    "mesh": {"shape": "square", "cells": 4},
    "model": {"type": "diffusion"},
    "unknown": {"initial": 2},
    "experiment": [
        {"name": "-x", "dirichlet": {"boundary": "1 + 2*x + 3*y"}},
        {"name": "süd", "dirichlet": {"bottom": 0}, "neumann": {"top": 2}},
    ],
}
# u = x + 2t
ROD = {
    "mesh": {"shape": "interval", "cells": 5},
    "model": {"type": "diffusion"},
    "unknown": {"initial": 1},
    "experiment": {"source": 2, "initial": "x", "dirichlet": {"boundary": "x + 2*t"}},
    "time": {"end": 1, "steps": 40},
}
TANK = {
    "mesh": {"shape": "disk", "cells": 8},
    "model": {"type": "eit"},
    "electrodes": {"count": 6, "width": 20},
    "unknown": {"initial": 1},
}


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr(Simulation, "_repr_png_", lambda _: b"")


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def misfit_of_own_readings(case, folder, **data):
    """Return the largest misfit when the case reads the readings.csv that it has written."""
    section = case.get("data", {}) | data | {"file": folder / "readings.csv"}
    section.pop("table", None)
    again = resesop.simulate(
        {k: v for k, v in case.items() if k != "synthetic"} | {"data": section}
    )
    assert again.warnings == []
    columns = again.predictions
    return np.abs(columns["value"] - columns["prediction"]).max() / np.abs(columns["value"]).max()


def test_a_case_without_data_is_solved_at_its_start(tmp_path):
    case = write_case(tmp_path / "case.toml", **PLATE, synthetic=None)
    assert command("simulate", case, "--out", tmp_path / "out").status == 0
    names = {path.name for path in (tmp_path / "out").iterdir()} - {".lock"}
    assert names == {"readings.csv", "states.png", "states.vtu"}
    stored = meshio.read(tmp_path / "out/states.vtu")
    x, y, _ = stored.points.T
    np.testing.assert_allclose(stored.point_data["u_-x"], 1 + 2 * x + 3 * y, atol=1e-10)
    np.testing.assert_allclose(stored.point_data["u_süd"], y, atol=1e-10)
    assert (tmp_path / "out/states.png").read_bytes().startswith(b"\x89PNG")
    assert misfit_of_own_readings(PLATE, tmp_path / "out") < 1e-10


def test_synthetic_readings_have_the_noise_and_its_sigma(tmp_path, no_picture):
    synthetic = {"truth": 4, "sensors": 8, "noise": 0.01}
    done = resesop.simulate(PLATE | {"synthetic": synthetic}, tmp_path)
    np.testing.assert_allclose(done.states["süd"], done.mesh.points[:, 1] / 2, atol=1e-10)
    table = done.readings
    x, y = table["x"], table["y"]
    exact = np.where(table["experiment"] == "süd", y / 2, 1 + 2 * x + 3 * y)
    assert np.linalg.norm(table["value"] - exact) == pytest.approx(0.01 * np.linalg.norm(exact))
    assert np.mean(((table["value"] - exact) / table["sigma"]) ** 2) == pytest.approx(1)
    case = PLATE | {"unknown": {"initial": 2, "space": "constant"}}
    fitted = resesop.run(case | {"data": {"file": tmp_path / "readings.csv"}})
    assert fitted.summary["constants"]["a"]["value"] == pytest.approx(4, rel=0.05)


def test_measured_data_stand_beside_the_predictions_of_the_start(tmp_path, no_picture):
    (tmp_path / "d.csv").write_text("Test,E,N,Head\nsüd,0.9,0.5,7\n-x,0.1,0.2,8\nsüd,0.1,0.3,9\n")
    headings = {"experiment": "Test", "x": "E", "y": "N", "value": "Head"}
    data = {"file": tmp_path / "d.csv", "columns": headings, "sigma": 0.5}
    case = PLATE | {"data": data, "calibration": {"background": True}}
    resesop.simulate(case, tmp_path / "out")
    rows = rows_of(tmp_path / "out/predictions.csv")
    assert [float(row["value"]) for row in rows] == [7, 8, 9]
    assert [float(row["prediction"]) for row in rows] == pytest.approx([0.5, 1.8, 0.3])
    assert [float(row["misfit"]) for row in rows] == pytest.approx([13, 12.4, 17.4])
    assert misfit_of_own_readings(case, tmp_path / "out") < 1e-10


def test_readings_keep_a_layout_by_components_and_sensors(tmp_path, no_picture):
    def residual(u, v, k):
        return k * inner(grad(u), grad(v)) * dx

    table = {"sensor": ["A", "B", "A"], "ux": [1, 2, 3], "uy": [4, 5, 6]}
    case = PLATE | {
        "model": {"residual": residual, "components": 2},
        "unknown": {"name": "k", "initial": 1},
        "experiment": {"dirichlet": {"boundary": ["x", "-y"]}},
        "data": {
            "table": table,
            "sensors": {"A": [0.2, 0.3], "B": [0.6, 0.7]},
            "columns": {"value": ["ux", "uy"]},
        },
    }
    done = resesop.simulate(case, tmp_path)
    np.testing.assert_allclose(done.states["1"], done.mesh.points * [1, -1], atol=1e-10)
    assert done.readings["sensor"].tolist() == table["sensor"]
    np.testing.assert_allclose(done.readings["uy"], [-0.3, -0.7, -0.3])
    assert meshio.read(tmp_path / "states.vtu").point_data["u"].shape == (25, 3)
    assert misfit_of_own_readings(case, tmp_path) < 1e-10


def test_a_state_in_other_elements_is_evaluated_at_the_nodes():
    """The flux q = −∇p of p = x + 2y, in Raviart-Thomas elements beside a discontinuous p."""

    def element(mesh):
        kinds = ("RT", 2), ("DG", 1)
        return basix.ufl.mixed_element(
            [basix.ufl.element(n, mesh.basix_cell(), k) for n, k in kinds]
        )

    def residual(u, v, k, x, n, ds):
        (q, p), (r, w) = split(u), split(v)
        inside = (inner(q, r) / k - p * div(r) - w * div(q)) * dx
        return inside + (x[0] + 2 * x[1]) * inner(r, n) * ds

    case = PLATE | {
        "model": {"residual": residual, "element": element},
        "unknown": {"name": "k", "initial": 1},
        "experiment": {},
        "synthetic": {"truth": 1, "components": [2], "sensors": 2, "refine": 0},
    }
    done = resesop.simulate(case)
    x, y = done.mesh.points.T
    expected = np.column_stack([-1 + 0 * x, -2 + 0 * x, x + 2 * y])
    np.testing.assert_allclose(done.states["1"], expected, atol=1e-8)


def test_a_transient_problem_gives_a_series(tmp_path, no_picture):
    done = resesop.simulate(ROD, tmp_path)
    x = done.mesh.points[:, 0]
    np.testing.assert_allclose(done.times, np.linspace(0, 1, 41))
    np.testing.assert_allclose(done.states["1"], x + 2 * done.times[:, None], atol=1e-10)
    series = list(ElementTree.parse(tmp_path / "states.pvd").iter("DataSet"))
    middle = series[len(series) // 2].attrib
    stored = meshio.read(tmp_path / middle["file"]).point_data["u"]
    np.testing.assert_allclose(stored, x + 2 * float(middle["timestep"]), atol=1e-10)
    assert misfit_of_own_readings(ROD, tmp_path) < 1e-10

    (tmp_path / "states/notes.txt").write_text("mine")
    resesop.simulate(PLATE, tmp_path, overwrite=True)
    assert [path.name for path in (tmp_path / "states").iterdir()] == ["notes.txt"]
    assert not (tmp_path / "states.pvd").exists()


@pytest.mark.parametrize("reference", [False, True])
def test_a_tank_reads_its_own_readings(reference, tmp_path, no_picture):
    synthetic = {"truth": "2 + x", "refine": 0, "reference": reference}
    case = TANK | {"electrodes": TANK["electrodes"] | {"contact_impedance": 0.01}}
    done = resesop.simulate(case | {"synthetic": synthetic}, tmp_path)
    assert misfit_of_own_readings(case | {"unknown": {"initial": "2 + x"}}, tmp_path) < 1e-9
    # The current of the second injection enters at electrode 2 and leaves at electrode 3.
    potential, groups = done.states["2"], done.mesh.facet_groups
    assert potential.argmax() in groups["electrode2"] and potential.argmin() in groups["electrode3"]


def test_a_surveys_readings_are_a_whole_data_file(tmp_path, no_picture):
    done = resesop.simulate(SIMULATED, tmp_path, changes={"synthetic.noise": 0})
    case = {"model": {"type": "ert"}, "unknown": {"initial": SIMULATED["synthetic"]["truth"]}}
    assert misfit_of_own_readings(case, tmp_path, relative_sigma=0.01) < 1e-8
    peak = done.mesh.points[done.states["electrode4"].argmax()]
    np.testing.assert_allclose(peak, [6, 0], atol=1e-9)
    uniform = resesop.simulate(SIMULATED, changes={"synthetic": None, "unknown.initial": 100})
    x, y = uniform.mesh.points.T
    distance = np.hypot(x - 6, y)
    near = (distance > 2) & (distance < 10)
    exact = 100 / (2 * np.pi * distance[near])
    np.testing.assert_allclose(uniform.states["electrode4"][near], exact, rtol=0.05)


def test_nothing_is_replaced_unasked(tmp_path, no_picture, no_pictures):
    resesop.simulate(PLATE, tmp_path / "a")
    resesop.run(PLATE | {"synthetic": {"truth": 2}}, tmp_path / "b")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"holds a readings\.csv\. Pass overwrite=True"):
        resesop.simulate(PLATE, tmp_path / "a")
    own = PLATE | {"data": {"file": tmp_path / "a/readings.csv"}}
    with pytest.raises(InputError, match=r"The case reads .*readings\.csv"):
        resesop.simulate(own, tmp_path / "a", overwrite=True)
    with pytest.raises(InputError, match="holds a reconstruction"):
        resesop.simulate(PLATE, tmp_path / "b", overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("case", [PLATE, ROD], ids=["steady", "transient"])
def test_a_result_has_the_states_of_its_reconstruction(case, tmp_path):
    synthetic = {"truth": "2 + x", "noise": 1e-3, "refine": 0, "sensors": 4}
    result = resesop.run(case | {"synthetic": synthetic}, tmp_path)
    assert result.summary["iterations"] > 0
    expected, stored = (
        resesop.simulate(case, changes={"unknown.initial": result}),
        resesop.load(tmp_path),
    )
    steps = slice(None) if stored.times is None else np.searchsorted(expected.times, stored.times)
    for name, state in expected.states.items():
        np.testing.assert_allclose(stored.states[name], state[steps], atol=1e-8)
    rows = rows_of(tmp_path / "predictions.csv")
    assert [float(row["prediction"]) for row in rows] == result.readings["prediction"].tolist()
    assert len(meshio.read(tmp_path / "states.vtu").point_data) == len(result.states)


ON_RANKS = """
import sys
import numpy as np
from mpi4py import MPI
from dolfinx import mesh
import resesop

square = mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
left = mesh.locate_entities_boundary(square, 1, lambda x: x[0] == 0)
case = {
    "mesh": (square, mesh.meshtags(square, 1, left, 7)),
    "model": {"type": "diffusion", "degree": 2},
    "unknown": {"initial": 1},
    "experiment": {"source": lambda x, y: 2 + 0 * x, "dirichlet": {7: 0}},
}
done = resesop.simulate(case, sys.argv[1] + "/forward")
x = done.mesh.points[:, 0]
np.testing.assert_allclose(done.states["1"], 2 * x - x**2, atol=1e-8)
result = resesop.run(case | {"data": {"table": done.readings, "sigma": 0.01}})
np.testing.assert_allclose(result.states["1"], 2 * x - x**2, atol=1e-6)
result.save(sys.argv[1] + "/result")
try:
    resesop.simulate(case, changes={"unknown.initial": lambda x: np.where(x[0] > 0.9, np.nan, 1)})
except resesop.InputError as error:
    assert "returns nan" in str(error)
else:
    raise AssertionError
"""


def test_objects_from_python_work_on_several_ranks(tmp_path):
    done = launch(sys.executable, "-c", ON_RANKS, tmp_path, ranks=3, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert resesop.load(tmp_path / "result").summary["ranks"] == 3

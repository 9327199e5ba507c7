"""Files as they are exported give the readings that a plain table would."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import resesop
from pde_models.geometry.mesh_data import MeshData
from resesop.case.loading import load_case
from resesop.errors import InputError
from resesop.families.points.readings import read_readings
from resesop.problem.meshes import make_mesh
from support import shared

PLACES = {"p1": [0.25, 0.5], "Well A": [0.75, 0.5]}
LOGGED = {"start": "2024-03-01T00:00", "unit": "h"}
QUANTITIES = {"head": {}, "Q": {"kind": "outflow", "group": "right"}}
CASE = {
    "mesh": {"shape": "square", "cells": 4},
    "model": {"type": "diffusion"},
    "unknown": {"initial": 1, "space": "constant", "transform": "log"},
    "experiment": [{"source": 1, "dirichlet": {"left": 0}}],
}


@pytest.fixture
def read(tmp_path):
    """Return a function from the texts of files and the keys of [data] to the readings."""

    def read(file, time=None, mesh=None, **data):
        data["file"] = file
        for key in ("file", "reference", "sensors"):
            if isinstance(data.get(key), str):
                (tmp_path / f"{key}.csv").write_text(data[key])
                data[key] = tmp_path / f"{key}.csv"
        case = load_case(CASE | {"data": data} | ({} if time is None else {"time": time}))
        found = read_readings(case, mesh or make_mesh(case.mesh))
        return found if "reference" in data else found[0]

    return read


def rows(readings):
    """Return time, channel, coordinates and value of each reading."""
    return np.column_stack([readings.labels[:, 1:], readings.values]).tolist()


def test_own_headings_give_the_right_coefficient(tmp_path):
    (tmp_path / "d.csv").write_text(
        "Easting,Northing,Head (m)\n0.5,0.5,0.125\n1,0.5,0.16667\n9,9,1"
    )
    columns = {"x": "Easting", "y": "northing", "value": "Head"}
    data = {"file": str(tmp_path / "d.csv"), "columns": columns, "drop_outside": True}
    result = resesop.run(CASE | {"data": data | {"sigma": 0.005}})
    assert result.sample([[0.5, 0.5]]) == pytest.approx(3, rel=0.03)


def test_a_column_for_each_component(read, caplog):
    text = "x,y,u [mm],v [mm],su,sv\n0.5,0.5,1,2,0.1,0.2\n0.2,0.5,,4,,0.4\n0.1,0.1,,,,"
    columns = {"value": ["u", "v [mm]"], "sigma": ["su", "sv"]}
    for readings in read(text, columns=columns, reference=text):
        assert rows(readings) == [[0, 0, 0.5, 0.5, 1], [0, 1, 0.2, 0.5, 4], [0, 1, 0.5, 0.5, 2]]
        assert (readings.sigma.tolist(), readings.rows.tolist()) == ([0.1, 0.4, 0.2], [2, 3, 2])
        readings.require_components(2)
    assert "skipped 1 of 4 readings" in caplog.text
    with pytest.raises(InputError, match=r"headings are x, y, u \[mm\].*value = \["):
        read(text, columns={"value": "u"}).require_components(2)


@pytest.mark.parametrize(
    ("text", "sensors"),
    [
        ("date,p1 [m],Well A\n2024-03-01 01:00,1,2\n2024-03-01 02:00,,3", PLACES),
        ("t;well a;P1\n1;2;1\n2;3;", "Name,x,y,radius\np1,0.25,0.5,1\nWell A,0.75,0.5,1"),
        ("well,time,value\nWell A,2,3\nP1,1,1\nWell A,1,2", PLACES),
        ("x,y,t,value,well\n.75,.5,2,3,Well A\n.25,.5,1,1,p1\n.75,.5,1,2,Well A", None),
    ],
)
def test_the_layouts_of_a_logger_give_the_same_readings(read, text, sensors):
    readings = read(text, LOGGED, sensors=sensors)
    assert rows(readings) == [[1, 0, 0.25, 0.5, 1], [1, 0, 0.75, 0.5, 2], [2, 0, 0.75, 0.5, 3]]
    assert readings.names.tolist() == ["p1", "Well A", "Well A"]


def test_sensors_state_what_their_readings_are(read, caplog):
    sensors = "id,E,N,sigma,quantity,component\n1,.5,.5,.1,head,1\n2,,,.2,Q,\n3,0,0,.3,head,0"
    quantities = QUANTITIES | {"Q": QUANTITIES["Q"] | {"component": 0}}
    readings = read(
        "1 (m),2 (l/s),battery (V)\n5,6,12.1",
        sensors=sensors,
        quantities=quantities,
        columns={"x": "E", "y": "N"},
    )
    assert readings.sensors.points.tolist() == [[0.5, 0.5], [1, 0.5]]
    assert readings.sensors.component.tolist() == [1, 0]
    assert readings.sensors.quantity.tolist() == [0, 1]
    assert (readings.values.tolist(), readings.sigma.tolist()) == ([5, 6], [0.1, 0.2])
    assert "battery (V) are not used" in caplog.text
    assert "no reading of the sensor(s) 3" in caplog.text


def test_numbers_of_rows_are_no_names(read):
    assert read("id,x,y,t,value\n1,0,0,1,1\n2,0,0,2,1", {}).names is None


def test_readings_of_groups_need_no_point_and_are_never_dropped(read):
    text = "x,y,quantity,value,sigma\n1,0.5,head,1,1\n,,q,2,1\n7,7,Q,3,1\n7,7,head,4,1"
    readings = read(text, quantities=QUANTITIES, drop_outside=True)
    assert readings.sensors.points.tolist() == [[1, 0.5]] * 3
    assert readings.sensors.quantity.tolist() == readings.repeats.tolist() == [0, 1, 1]
    assert readings.dropped == 1


def test_the_point_of_a_region_or_the_whole_mesh(read):
    mesh = make_mesh(load_case(CASE | {"synthetic": {"truth": 1}}).mesh)
    left = np.flatnonzero(mesh.points[mesh.cells, 0].max(axis=1) <= 0.5)
    mesh = replace(mesh, regions={"clay": left})
    for quantity, point in (({"group": "clay"}, [0.25, 0.5]), ({}, [0.5, 0.5])):
        readings = read("value\n1", mesh=mesh, quantities={"m": {"kind": "mean"} | quantity})
        assert readings.sensors.points[0] == pytest.approx(point)


def test_a_line_needs_only_x(read):
    line = MeshData(np.array([[0.0], [1.0]]), np.array([[0, 1]]), "interval")
    assert rows(read("x,y,value\n0.5,7,1", mesh=line)) == [[0, 0, 0.5, 1]]
    assert rows(read("p\n1", mesh=line, sensors={"p": [0.5]})) == [[0, 0, 0.5, 1]]
    with pytest.raises(InputError, match="row 3, column y: y varies, but the mesh is a line"):
        read("x,y,value\n0,0,1\n1,1,1", mesh=line)


def test_quantities_that_the_case_does_not_know_give_a_warning(read, caplog):
    read("x,y,quantity,component,value\n0,0,ux,0,1\n0,0,uy,1,1")
    assert not caplog.text
    assert read("x,y,quantity,value\n0,0,head,1\n0,0,flux,1").repeats.tolist() == [0, 0]
    assert "names flux, head, but all rows are taken as values" in caplog.text


def test_dropping_most_readings_gives_a_warning(read, caplog):
    assert read("x,y,value\n0,0,1\n50,0,1\n90,0,1", drop_outside=True).dropped == 2
    assert "dropped 2 of 3" in caplog.text
    assert "[0, 90] × [0, 0], and the mesh [0, 1] × [0, 1]" in caplog.text


PLAIN = "x,y,value\n0,0,1"
MIXED = "x,y,quantity,value,sigma\n0,0,head,1,1\n,,Q,1,1"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (PLAIN, {"columns": {"vale": "x"}}, "Did you mean 'value'"),
        (PLAIN, {"columns": {"x": ["x", "y"]}}, "give one heading"),
        (PLAIN, {"columns": {"value": ["x", "y"], "sigma": ["x"]}}, "same length"),
        (PLAIN, {"columns": {"value": []}}, "heading for each component"),
        ("x,y,ux,uy\n0,0,1,1", {}, r'value = \["ux", "uy"\]'),
        ("x,y,u,s\n0,0,1,", {"columns": {"value": ["u"], "sigma": ["s"]}}, "row 2, column s"),
        ("x,y,u [m],sigma [mm]\n0,0,1,1", {"columns": {"value": ["u"]}}, "'u' is in m"),
        ("x,y,value\n2,0,1", {"drop_outside": True}, "every reading lies outside"),
        ("date,p1,p2\n2024-03-01,1,2", {"time": LOGGED}, "date, p1, p2.*data.sensors"),
        ("a,b\n1,2", {"sensors": PLACES}, "headings a, b.*one of p1, Well A.*sensor and value"),
        ("p1 [m],Well A [cm]\n1,2", {"sensors": PLACES}, "'p1' is in m, but 'Well A' is in cm"),
        ("p [m]\n1", {"sensors": "name,x,y,sigma [mm]\np,0,0,1"}, "'sigma' is in mm"),
        ("sensor,value\np2,1", {"sensors": PLACES}, "row 2.*no sensor 'p2'. It has p1, Well A"),
        ("sensor,x,y,value\np1,0,0,1", {"sensors": PLACES}, "puts this sensor elsewhere"),
        ("id,Head\n1,0.5\n2,0.3", {"sensors": {"1": [0, 0], "2": [1, 1]}}, 'value = "Head"'),
        ("x,y,value,well\n0,5,1,3,", {}, "row 2, column 5"),
        ("p\n1", {"sensors": {"p": [1]}}, r"p = \[x, y\]"),
        ("p\n1", {"sensors": "name,x,y\np,0,0\np,1,1"}, "sensors.csv, row 3.*earlier row"),
        ("p,q\n1,1", {"sensors": "name,x,y,sigma\np,0,0,1\nq,1,1,"}, "no standard deviation"),
        ("p1\n1", {"sensors": PLACES, "quantities": QUANTITIES}, "no column 'quantity'"),
        (PLAIN, {"quantities": QUANTITIES}, "no column 'quantity'"),
        (MIXED, {"quantities": {"head": {}}}, "row 3, column 'x'.*empty"),
        (MIXED, {"quantities": {"h": {}, "Q": QUANTITIES["Q"]}}, "row 2.*'head'. It has h, Q"),
        (MIXED, {"quantities": QUANTITIES, "sigma": 1}, "different units"),
        (MIXED.replace("sigma", "n"), {"quantities": QUANTITIES}, "different units"),
        ("quantity,value\nhead,1", {"quantities": QUANTITIES}, "row 2, column x.*at a point"),
        ("value\n1", {"quantities": {"m": {"kind": "mean", "group": "rigt"}}}, "m.group.*'right'"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cure(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("times", "time", "message"),
    [
        ("1 -1", {}, "row 3, column time: -1 is before time.start, 0"),
        ("1 3", {"end": 2}, "row 3, column time: 3 is after time.end, 2. Raise"),
        ("2024-03-01 2024-02-29", LOGGED, "row 3.*2024-02-29T00:00:00 is before time.start"),
        ("2024-03-01", {"end": 2}, "row 2.*Set time.start"),
        ("1709251200 1709254800", {"end": 7200}, "Unix times, from 2024-03-01.*start = 1709251200"),
        ("1709251200000", {}, "Unix times"),
        ("1709251200", LOGGED, "Unix times"),
        ("45352.1 45352.2", {"end": 1}, "long after time.start"),
    ],
)
def test_readings_outside_the_simulated_time_are_refused(read, times, time, message):
    with pytest.raises(InputError, match=message):
        read("x,y,time,value\n" + "".join(f"0,0,{each},1\n" for each in times.split()), time)


def test_numbers_are_on_the_axis_of_the_start(read, caplog):
    text = "x,y,time,value\n0,0,1709251200,1\n0,0,1709254800,1"
    for start in (1709251200, 0):
        assert read(text, {"start": start}).sensors.time.tolist() == [1709251200, 1709254800]
    read("x,y,time,value\n0,0,45352.1,1\n0,0,45352.2,1", {})
    assert "long after time.start" in caplog.text
    with pytest.raises(InputError, match='unit = "min"'):
        read("x,y,t [min],value\n0,0,1,1", LOGGED)


def test_the_export_of_the_steel_plate(read, caplog):
    caplog.set_level(logging.INFO)
    file = shared("data/plate/displacements.csv")
    plate = {"mesh": {"file": str(shared("data/plate/plate.msh"))}, "synthetic": {"truth": 1}}
    columns = {"x": "x-coordinate", "y": "y-coordinate"}
    columns["value"] = ["x-displacement [mm]", "y-displacement [mm]"]
    mesh = make_mesh(load_case(CASE | plate).mesh)
    readings = read(file, mesh=mesh, columns=columns, drop_outside=True)
    raw = np.loadtxt(file, delimiter=",", skiprows=1)
    assert len(readings.values) + readings.dropped == 2 * len(raw)
    assert np.array_equal(readings.values, raw[readings.rows - 2, 2 + readings.sensors.component])
    assert f"dropped {readings.dropped} of" in caplog.text

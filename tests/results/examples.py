"""Synthetic results, one for each kind of mesh and field that is stored and drawn."""

from dataclasses import replace

import numpy as np
from scipy.special import exp1

from pde_models.geometry.groups import boundary_facets
from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.reference import element
from pde_models.geometry.shapes import box, disk
from resesop.results.result import RecoveredField, Result
from resesop.results.sampling import positions


def linear(points):
    """A function that every element interpolates exactly."""
    return 1 + np.asarray(points) @ [2.0, 3.0, 5.0][: np.shape(points)[1]]


def bump(points, centre=(0.3, 0.6, 0.7)):
    """A peak at `centre`, which is given in fractions of the bounding box."""
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    return 1 + 9 * np.exp(-30 * ((unit - centre[: unit.shape[1]]) ** 2).sum(axis=1))


def field_on(mesh, formula=bump, name="c", location="node", logarithmic=False, **others):
    places = positions(mesh, location)
    values = formula(places)
    return RecoveredField(name, location, logarithmic, values, np.ones(len(values)), **others)


def with_truth(field):
    sensitivity = (field.values / field.values.max()) ** 3
    return replace(field, truth=field.values**1.1, sensitivity=sensitivity)


def history_of(name="q", logarithmic=False):
    """A function of time, 1 + t at five times from 0 to 8."""
    times = np.array([0.0, 1, 2, 4, 8])
    return RecoveredField(name, "node", logarithmic, 1 + times, np.ones(5), times=times)


def result_on(mesh, *fields, count=40, **summary):
    random = np.random.default_rng(0)
    places = mesh.points[random.integers(len(mesh.points), size=count)]
    prediction = random.uniform(1, 2, count)
    readings = {
        "experiment": np.array(["north", "süd"])[np.arange(count) % 2],
        "value": prediction + random.normal(0, 0.01, count),
        "prediction": prediction,
        "sigma": np.full(count, 0.01),
        "held_out": np.arange(count) % 10 == 3,
        "outlier": np.arange(count) == 7,
        **dict(zip("xyz", places.T, strict=False)),
    }
    readings["value"][7] += 0.25
    history = [
        {"iteration": n, "residual": 100 / 2**n, "relative_error": 0.75**n, "pde_solves": 2 * n + 1}
        | {"step": 0.5**n if n else None, "second_projection": n > 1}
        for n in range(5)
    ]
    defaults = {
        "name": "example",
        "method": "resesop",
        "stop_reason": "discrepancy",
        "converged": True,
        "message": "The residual has reached the noise level.",
        "iterations": 4,
        "best_iteration": 4,
        "residual": 6.25,
        "delta": 6.0,
        "delta_source": "sigma",
        "tau": 1.1,
        "stopping_rule": "discrepancy",
        "relative_error": 0.75**4,
        "pde_solves": 9,
        "operator_setups": 5,
        "linear_solver": "cholesky",
        "unknowns": len(mesh.points),
        "readings": count,
        "observed": "points",
        "ranks": 2,
        "seconds": {"total": 2.5, "setup": 1.5, "solve": 1.0},
        "versions": {"resesop": "0.1.0"},
        "warnings": [],
        "calibration": {},
    }
    case = {"model": {"type": "reaction"}, "experiment": [{"name": "north"}, {"name": "süd"}]}
    named = {field.name: field for field in fields or [with_truth(field_on(mesh))]}
    states = {"north": linear(mesh.points), "süd": bump(mesh.points)}
    return Result(defaults | summary, history, case, mesh, named, readings, states=states)


def on_sides(mesh, *sides, formula=bump):
    support = np.unique([boundary_facets(mesh, side) for side in sides])
    field = field_on(mesh, formula, "corrosion", support=support, on_boundary=True)
    return replace(field, values=np.where(field.sought(), field.values, field.initial))


def second_order(mesh):
    """Add the nodes of second order to a mesh."""
    nodes = element(mesh.cell_type, 2).nodes
    places = element(mesh.cell_type).basis(nodes) @ mesh.points[mesh.cells]
    every = np.vstack([mesh.points, places.reshape(-1, mesh.dimension)])
    points, numbers = np.unique(every.round(12), axis=0, return_inverse=True)
    groups = {name: numbers[facets] for name, facets in mesh.facet_groups.items()}
    cells = numbers[len(mesh.points) :].reshape(len(mesh.cells), -1)
    return replace(mesh, points=points, cells=cells, degree=2, facet_groups=groups)


def site():
    """Three fields of different kinds on quadrilaterals, in UTM coordinates."""
    mesh = box([8, 4], [1000, 500], simplices=False)
    mesh = replace(
        mesh,
        points=mesh.points + np.array([512_300, 5_403_000]),
        regions={"west/old": np.flatnonzero(positions(mesh, "cell")[:, 0] < 500)},
        region_numbers={"7": "west/old"},
        node_groups={"wells": np.array([12, 13]), "none": np.array([], dtype=np.int64)},
        point_groups={"pump": np.array([21])},
    )
    storage = field_on(mesh, name="storage", location="cell", support=mesh.regions["west/old"])
    conductivity = with_truth(field_on(mesh, lambda p: 1e-4 * bump(p), "k", logarithmic=True))
    conductivity = replace(conductivity, initial=np.full(len(mesh.points), 1e-4))
    return result_on(mesh, conductivity, storage, with_truth(on_sides(mesh, "top")), history_of())


def tank():
    """Many boundary groups, readings without places, no truth and no noise level."""
    mesh = disk(16, 0.115, [(angle, 0.2) for angle in np.arange(16) * np.pi / 8])
    result = result_on(
        mesh,
        field_on(mesh, name="conductivity", logarithmic=True),
        observed="electrodes",
        delta=None,
        relative_error=None,
        calibration={"background": 0.75, "contact impedance": [1e-6] * 16},
        warnings=["Channel 5 is dead."],
    )
    readings = {key: result.readings[key] for key in ("experiment", "value", "prediction")}
    history = [
        row | {"relative_error": None, "held_out_residual": 20 + row["residual"] / 2}
        for row in result.history
    ]
    return replace(result, readings=readings, history=history)


def solid():
    """A 3D mesh with a field in the volume and one on the boundary."""
    mesh = box([5, 5, 5], [1, 1, 1])
    return result_on(mesh, with_truth(field_on(mesh)), on_sides(mesh, "top", "left"))


def curved():
    """Half an annulus of second-order triangles."""
    mesh = second_order(box([4, 6], [1, 1]))
    radius, angle = 1 + mesh.points[:, 0], np.pi * mesh.points[:, 1]
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    return result_on(replace(mesh, points=points))


def constant_on(mesh, name, value, truth=None):
    ones = np.ones(len(mesh.cells))
    return RecoveredField(name, "cell", True, value * ones, ones, truth and truth * ones)


def constants(**values):
    """Entries for a summary, with standard errors of 1 %."""
    return {
        name: {"value": v, "standard_error": v / 100, "interval": [0.98 * v, 1.02 * v]}
        for name, v in values.items()
    }


def with_readings(result, prediction, sigma=0.01, **columns):
    value = prediction + np.random.default_rng(0).normal(0, sigma, len(prediction))
    measured = {"value": value, "prediction": prediction, "sigma": np.full(len(value), sigma)}
    return replace(result, readings=columns | measured)


WELLS = {"B1": (7.7, -6.2), "B2": (3.8, -2.9), "B3": (11, 3.8), "B4": (-9, -5), "B5": (-11, 10)}


def pumping_test(as_fields=False, **summary):
    """Four of five wells are pumped in turn, in the middle of a far larger graded disk."""
    mesh = disk(24)
    mesh = replace(mesh, points=2000 * mesh.points * (mesh.points**2).sum(axis=1, keepdims=True))
    if as_fields:
        fields = [field_on(mesh, lambda p: 0.03 + 1e-4 * p[:, 0].clip(-200), "T", logarithmic=True)]
    else:
        fields = [constant_on(mesh, "T", 0.0263, truth=0.026), constant_on(mesh, "S", 0.0396)]
        summary["constants"] = constants(T=0.0263, S=0.0396)
    result = result_on(mesh, *fields, **summary)
    pumped = list(WELLS)[1:]
    result.case["experiment"] = [
        {"name": name, "point_sources": [{"at": list(WELLS[name]), "rate": 0.006}]}
        for name in pumped
    ]
    rows = [(a, b, t) for a in pumped for b in WELLS if a != b for t in np.geomspace(10, 7000, 20)]
    experiment, sensor, time = map(np.array, zip(*rows, strict=True))
    at, source = (
        np.array([WELLS[name] for name in names], float) for names in (sensor, experiment)
    )
    drawdown = 0.018 * exp1(0.38 * ((at - source) ** 2).sum(axis=1) / time)
    columns = {"experiment": experiment, "sensor": sensor, "time": time}
    return with_readings(result, drawdown, 0.002, x=at[:, 0], y=at[:, 1], **columns)


def rod():
    """A 1D mesh with two fields, a function of time, and readings of two quantities."""
    x = np.linspace(0, 2, 21)[::-1]
    cells = np.column_stack([np.arange(20), np.arange(1, 21)])
    ends = {"left": np.array([[20]]), "right": np.array([[0]])}
    mesh = MeshData(x[:, None], cells, "interval", facet_groups=ends)
    fields = with_truth(field_on(mesh)), field_on(mesh, linear, "s", "cell"), history_of()
    result = result_on(mesh, *fields)
    result.case["data"] = {"quantities": {"Q": {"kind": "outflow", "group": "right"}}}
    x, time = np.repeat([0.5, 1, 1.5, 2], 8), np.tile(np.arange(1.0, 9), 4)
    quantity = np.where(x == 2, "Q", "head")
    prediction = np.where(x == 2, 100, x) * np.sqrt(time)
    columns = {"experiment": np.full(32, "1"), "quantity": quantity, "x": x, "time": time}
    return with_readings(result, prediction, 0.1, **columns)

"""The sensors of [synthetic], and the models that simulate their readings."""

from collections.abc import Callable
from itertools import product

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from pde_models.forward.equation import Equation
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import FieldObservation, Observation, Sensors
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.points import PointsCase, PointsSynthetic
from resesop.data.calibration import calibrated
from resesop.data.measurements import Discretizer, Measurements
from resesop.data.simulation import Simulator
from resesop.errors import InputError
from resesop.families.points.sensors import (
    graded_domain,
    observe_points,
    sensor_columns,
    sensor_model,
)
from resesop.inputs.tables import Column, read_table
from resesop.problem.equation import make_equation
from resesop.problem.grading import ON_SOURCE, on_source
from resesop.problem.meshes import make_mesh

MOST_READINGS = 20_000_000
MOST_GRID_SENSORS = 2_000_000


def simulated(case: PointsCase, comm: MPI.Comm) -> Measurements:
    """Place the sensors, and simulate their readings. Collective."""
    section = case.synthetic
    assert section is not None
    mesh = on_root(comm, lambda: make_mesh(case.mesh))
    points = from_root(comm, lambda: _off_sources(case, section, mesh))
    domain, make_other_mesh = graded_domain(
        case, comm, mesh, lambda: [points] * len(case.experiment)
    )
    equation, parameters = make_equation(case, domain, readings=np.array(section.times or []))
    read_at = np.array(section.times or equation.times[equation.steps])
    observation, sensors = _observe(case, equation, points, read_at)

    def make_model(domain: Domain, times: Floats | None) -> PdeModel:
        return sensor_model(case, domain, times, comm.bcast(sensors()), lambda _: "synthetic.mesh")

    def make_field_model(domain: Domain, times: Floats | None) -> PdeModel:
        other, space = make_equation(case, domain, times)
        return PdeModel(other, space, _observe(case, other, points, read_at)[0], case.model.petsc)

    of_field = make_field_model if section.sensors is None else None
    simulator = Simulator(
        PdeModel(equation, parameters, observation, case.model.petsc),
        Discretizer(make_model, make_other_mesh, make_field_model=of_field),
        lambda: sensor_columns(sensors(), equation, case.experiment_names),
        "points" if section.sensors else "boundary" if section.boundary else "field",
    )
    return calibrated(simulator.measurements(case), case.calibration)


def _observe(
    case: PointsCase, equation: Equation, points: Floats, times: Floats
) -> tuple[Observation, Callable[[], Sensors]]:
    """Return the observation, and a collective function that lists its sensors on rank 0."""
    section = case.synthetic
    assert section is not None
    components = section.components or list(range(equation.dofs.component_count))
    if section.sensors is None:
        field = FieldObservation(equation, components, times, section.boundary)
        return field, field.sensors
    count = len(points) * len(times) * len(equation.experiments) * len(components)
    if count > MOST_READINGS:
        raise InputError(
            f"The sensors would take {count:,} readings, and the limit is {MOST_READINGS:,}. "
            "Use fewer synthetic.sensors or synthetic.times."
        )
    rows = product(times, range(len(equation.experiments)), components)
    time, experiment, component = (
        np.repeat(column, len(points)) for column in zip(*rows, strict=True)
    )
    places = np.tile(points, (len(time) // len(points), 1))
    sensors = Sensors(places, experiment, component, time, np.zeros_like(component))
    return observe_points(case, equation, sensors, lambda _: "synthetic.sensors"), lambda: sensors


def _off_sources(case: PointsCase, section: PointsSynthetic, mesh: MeshData | None) -> Floats:
    """Return the sensors' points. A grid leaves out any on a source, and others are refused."""
    assert mesh is not None
    points = _sensor_points(section, mesh)
    numbers = (np.full(len(points), number) for number in range(len(case.experiment)))
    infinite = np.any([on_source(case, mesh, points, each) for each in numbers], axis=0)
    if infinite.any() and (infinite.all() or not isinstance(section.sensors, int)):
        raise InputError(f"synthetic.sensors, at {points[infinite][0].tolist()}: {ON_SOURCE}")
    return points[~infinite]


def _sensor_points(section: PointsSynthetic, mesh: MeshData) -> Floats:
    axes = "xyz"[: mesh.dimension]
    if section.sensors is None:
        return np.zeros((0, mesh.dimension))
    if isinstance(section.sensors, int):
        if section.sensors**mesh.dimension > MOST_GRID_SENSORS:
            raise InputError(
                f"synthetic.sensors makes over {MOST_GRID_SENSORS:,} sensors. Lower it."
            )
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        places = np.indices([section.sensors] * mesh.dimension).reshape(mesh.dimension, -1).T
        points = low + (high - low) * (places + 0.5) / section.sensors
        points = points[~locate(mesh, points, snap=False).outside]
    elif isinstance(section.sensors, list):
        if any(len(point) != mesh.dimension for point in section.sensors):
            raise InputError(f"Give each of synthetic.sensors as [{', '.join(axes)}].")
        points = np.array(section.sensors)
    else:
        table = read_table(section.sensors, [Column(axis) for axis in axes])
        table.require_same_unit(*axes)
        points = np.column_stack([table.columns[axis] for axis in axes])
    if len(points) == 0:
        raise InputError("synthetic.sensors has no point in the mesh. Give more.")
    return points

"""The sensors of [synthetic], and the models that simulate their readings."""

from collections.abc import Callable
from itertools import product

import numpy as np

from pde_models.forward.equation import Equation
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import FieldObservation, Observation, Sensors
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.parameters.space import Parameters
from resesop.case.points import PointsCase, PointsSynthetic
from resesop.data.calibration import calibrated
from resesop.data.measurements import Measurements
from resesop.data.simulation import Simulation
from resesop.errors import InputError
from resesop.families.points.sensors import discretizer, observe_points, sensor_columns
from resesop.inputs.tables import Column, read_table

MOST_READINGS = 20_000_000
MOST_GRID_SENSORS = 2_000_000


def simulated(case: PointsCase, equation: Equation, parameters: Parameters) -> Measurements:
    """Place the sensors, and simulate their readings. Collective."""
    section = case.synthetic
    assert section is not None
    observation, sensors = _observe(section, equation)
    simulation = Simulation(
        PdeModel(equation, parameters, observation, case.model.petsc),
        discretizer(case, lambda: parameters.comm.bcast(sensors()), lambda _: "synthetic.mesh"),
        lambda: sensor_columns(sensors(), equation, case.experiment_names),
        "points" if section.sensors else "boundary" if section.boundary else "field",
    )
    return calibrated(simulation.measurements(case), case.calibration)


def _observe(
    section: PointsSynthetic, equation: Equation
) -> tuple[Observation, Callable[[], Sensors]]:
    """Return the observation, and a collective function that lists its sensors on rank 0."""
    components = section.components or list(range(equation.dofs.component_count))
    times = np.array(section.times or equation.times[equation.steps])
    if section.sensors is None:
        field = FieldObservation(equation, components, times, section.boundary)
        return field, field.sensors
    points = equation.domain.on_whole_mesh(lambda mesh: _sensor_points(section, mesh))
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
    return observe_points(equation, sensors, lambda _: "synthetic.sensors"), lambda: sensors


def _sensor_points(section: PointsSynthetic, mesh: MeshData) -> Floats:
    axes = "xyz"[: mesh.dimension]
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
        assert section.sensors is not None
        table = read_table(section.sensors, [Column(axis) for axis in axes])
        table.require_same_unit(*axes)
        points = np.column_stack([table.columns[axis] for axis in axes])
    if len(points) == 0:
        raise InputError("synthetic.sensors has no point in the mesh. Give more.")
    return points

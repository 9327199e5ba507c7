"""The model and the data for readings from a table."""

from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from pde_models.forward.model import PdeModel
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.points import PointsCase
from resesop.data.measurements import (
    Discretizer,
    Measurements,
)
from resesop.data.screening import screen
from resesop.errors import InputError
from resesop.families.points.quantities import at_points
from resesop.families.points.readings import Readings, read_readings
from resesop.families.points.rigid_motion import fit_rigid_motion
from resesop.families.points.sensors import graded_domain, observe_points, sensor_model
from resesop.families.points.weighted import WeightedTable
from resesop.problem.equation import make_equation
from resesop.problem.grading import ON_SOURCE, on_source
from resesop.problem.meshes import make_mesh


def measured(case: PointsCase, comm: MPI.Comm) -> Measurements:
    """Read the table, place its sensors and determine δ. Collective."""
    mesh = on_root(comm, lambda: make_mesh(case.mesh))
    data, reference = from_root(comm, lambda: _read(case, mesh))
    domain, make_other_mesh = graded_domain(case, comm, mesh, lambda: _places(case, data))
    equation, parameters = make_equation(case, domain, readings=data.sensors.time)
    for readings in filter(None, (data, reference)):
        readings.require_components(equation.dofs.component_count)
    observation = observe_points(case, equation, data.sensors, partial(_name_of, data))
    model = PdeModel(equation, parameters, observation, case.model.petsc)
    table = WeightedTable(case, model, data, reference)
    count = len(data.values)
    kept = (
        screen(table.measurements, count)
        if case.calibration.drop_outliers
        else np.ones(count, bool)
    )

    def make_model(domain: Domain, times: Floats | None) -> PdeModel:
        other = sensor_model(case, domain, times, data.sensors, partial(_name_of, data))
        fit_rigid_motion(case, other, table.weights * kept)
        return other

    # The noise is estimated at the given start, before the background fit changes the start.
    level = table.noise_level(kept)
    return replace(
        table.measurements(kept),
        noise=level,
        discretizer=Discretizer(make_model, make_other_mesh, fits_changes=reference is not None),
        sensors=data.sensors,
        dropped=data.dropped,
    )


def _read(case: PointsCase, mesh: MeshData | None) -> tuple[Readings, Readings | None]:
    """Return the data and their reference. Refuse a reading at which the state is infinite."""
    assert mesh is not None
    data, reference = read_readings(case, mesh)
    sensors = data.sensors
    infinite = on_source(case, mesh, sensors.points, sensors.experiment)
    infinite &= at_points(case.data, sensors.quantity)
    if infinite.any():
        raise InputError(f"{_name_of(data, int(infinite.argmax()))}: {ON_SOURCE}")
    return data, reference


def _name_of(data: Readings, reading: int) -> str:
    return f"{data.path}, row {data.rows[reading]}"


def _places(case: PointsCase, data: Readings) -> list[Floats]:
    """Return the places of each experiment's sensors."""
    experiments = np.where(at_points(case.data, data.sensors.quantity), data.sensors.experiment, -1)
    return [data.sensors.points[experiments == n] for n in range(len(case.experiment))]

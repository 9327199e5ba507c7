"""Data simulated from a known coefficient."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from petsc4py import PETSc

from pde_models.errors import SolveError
from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from pde_models.forward.equation import Equation
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import FieldObservation, Observation, Sensors
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.refine import refine
from pde_models.parameters.space import Parameters
from pde_models.parameters.unknowns import Unknown
from resesop.case.schema import Case, Synthetic
from resesop.data.measurements import Columns, Measurements, observe_points, sensor_columns
from resesop.errors import InputError
from resesop.inputs.tables import Column, read_table
from resesop.problem.meshes import make_mesh
from resesop.problem.physics import make_equation, make_parameters
from resesop.problem.profiles import Profiles
from resesop.solver.spaces import norm

MOST_READINGS = 20_000_000


def synthetic(case: Case, equation: Equation, parameters: Parameters) -> Measurements:
    """Collective."""
    section, comm = case.synthetic, parameters.comm
    assert section is not None
    observation, sensors = _observe(section, equation)
    model = PdeModel(equation, parameters, observation, case.model.petsc)
    modelled = exact = simulate(case, model)
    if section.refine or section.mesh:
        finer = _simulate_finer(case, equation.domain, comm.bcast(sensors()))
        exact = observation.vector(observation.layout.scatter(finer))
    data = with_noise(section, observation, exact)

    def readings(residual: PETSc.Vec) -> Columns:
        columns = sensor_columns(sensors(), equation, case.experiment_names)
        values, misfit = (observation.layout.gather(v.array_r) for v in (data, residual))
        return columns | {"value": values, "prediction": values + misfit}

    observed = "points" if section.sensors else "boundary" if section.boundary else "field"
    return Measurements(
        model, data, norm(observation, data - modelled), "synthetic", observed, readings
    )


def true_values(case: Case, parameters: Parameters) -> list[Floats]:
    """Return each unknown's truth at its degrees of freedom. Collective."""
    assert case.synthetic is not None
    truth, names = case.synthetic.truth, case.unknown_names
    table = truth if isinstance(truth, dict) else {}
    by_name: dict[str, Any] = table if set(table) == set(names) else {names[0]: truth}
    # Any other table is one of regions, and those hold numbers and expressions alone.
    nested = by_name is not table and not all(isinstance(v, float | str) for v in table.values())
    if nested or len(by_name) < len(names):
        raise InputError(f"synthetic.truth must be a table with a value for each of {names}.")
    profiles = Profiles(parameters.unknowns[0].domain)
    return [each.sample(profiles.of(by_name[each.name]), "truth") for each in parameters.unknowns]


def true_parameters(parameters: Parameters, values: list[Floats]) -> PETSc.Vec:
    return parameters.join(map(Unknown.parameters_of, parameters.unknowns, values))


def simulate(case: Case, model: PdeModel) -> PETSc.Vec:
    """Return F at the truth. Collective."""
    truth = true_parameters(model.parameters, true_values(case, model.parameters))
    try:
        return model.linearize(truth).value
    except SolveError as error:
        raise InputError(
            f"The model cannot be solved for synthetic.truth: {error}. Change it, or check the "
            "boundary conditions."
        ) from error


def with_noise(section: Synthetic, observation: Observation, exact: PETSc.Vec) -> PETSc.Vec:
    """Add white noise, drawn in the order of the keys: the same on any number of ranks."""
    generator = np.random.default_rng(section.seed)
    drawn = on_root(observation.layout.comm, lambda: generator.standard_normal(observation.total))
    noise = observation.vector(observation.layout.scatter(drawn))
    return exact + section.noise * norm(observation, exact) / norm(observation, noise) * noise


def finer_mesh(section: Synthetic, mesh: MeshData) -> MeshData:
    return make_mesh(section.mesh) if section.mesh else refine(mesh, section.refine)


def _observe(section: Synthetic, equation: Equation) -> tuple[Observation, Callable[[], Sensors]]:
    """Return the observation, and a collective function that lists its sensors on rank 0."""
    components = section.components or list(range(equation.dofs.component_count))
    times = np.array(section.times or equation.times[equation.steps])
    if section.sensors is None:
        field = FieldObservation(equation, components, times, section.boundary)
        return field, field.sensors
    points = equation.domain.ask(lambda mesh: _sensor_points(section, mesh))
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
    sensors = Sensors(np.tile(points, (len(time) // len(points), 1)), experiment, component, time)
    return observe_points(equation, sensors, lambda _: "synthetic.sensors"), lambda: sensors


def _sensor_points(section: Synthetic, mesh: MeshData) -> Floats:
    axes = "xyz"[: mesh.dimension]
    if isinstance(section.sensors, int):
        if section.sensors**mesh.dimension > 2_000_000:
            raise InputError("synthetic.sensors makes over two million sensors. Lower it.")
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


def _simulate_finer(case: Case, domain: Domain, sensors: Sensors) -> Floats:
    """Return on rank 0 the readings of the truth on the finer mesh, with finer steps in time."""
    section = case.synthetic
    assert section is not None
    finer = Domain(domain.comm, on_root(domain.comm, lambda: finer_mesh(section, domain.whole)))
    parameters = make_parameters(case, finer)
    if case.time:
        time = case.time.model_copy(update={"steps": case.time.steps * 2**section.refine})
        case = case.model_copy(update={"time": time})
    equation = make_equation(case, parameters)
    observation = observe_points(equation, sensors, lambda _: "synthetic.mesh")
    model = PdeModel(equation, parameters, observation, case.model.petsc)
    values = observation.layout.gather(simulate(case, model).array_r)
    model.close()
    return values

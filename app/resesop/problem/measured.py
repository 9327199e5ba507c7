"""Readings at points, from a table."""

import math

import numpy as np
from petsc4py import PETSc

from pde_models.collective import from_root
from pde_models.equation import Equation
from pde_models.model import PdeModel
from pde_models.observations import Sensors
from pde_models.parameters import Parameters
from resesop.case.schema import Case
from resesop.errors import InputError, suggest
from resesop.inputs.tables import Column, Table, read_table
from resesop.problem.measurements import Columns, Measurements, observe_points, sensor_columns


def measured(case: Case, equation: Equation, parameters: Parameters) -> Measurements:
    """Collective."""
    section = case.data
    assert section is not None
    table = from_root(parameters.comm, lambda: _read(case, equation))
    sensors = _sensors(table, case, equation)
    observation = observe_points(equation, sensors, lambda n: f"{table.path}, row {table.rows[n]}")
    values, rows = table.columns["value"], observation.layout.keys
    sigma = np.full(len(values), section.sigma) if section.sigma else table.columns.get("sigma")
    delta, delta_source = section.delta, "unknown" if section.delta is None else "given"
    if sigma is not None:
        observation.weights = sigma[rows] ** -2.0
        if delta is None:
            delta, delta_source = math.sqrt(len(values)), "sigma"

    def readings(residual: PETSc.Vec) -> Columns:
        misfit = observation.layout.gather(residual.array_r)
        if parameters.comm.rank > 0:
            return {}
        columns = sensor_columns(sensors, equation, case.experiment_names)
        columns |= {"value": values, "prediction": values + misfit}
        return columns if sigma is None else columns | {"sigma": sigma}

    model = PdeModel(equation, parameters, observation, case.model.petsc)
    return Measurements(
        model, observation.vector(values[rows]), delta, delta_source, "points", readings
    )


def _read(case: Case, equation: Equation) -> Table:
    assert case.data is not None
    axes = "xyz"[: equation.domain.dimension]
    table = read_table(
        case.data.file,
        [
            Column("experiment", text=True, required=len(case.experiment) > 1),
            *(Column(axis, required=axis in axes) for axis in "xyz"),
            Column("time", required=equation.transient, aliases=("t",)),
            Column("component", required=equation.dofs.component_count > 1),
            Column("value", may_be_missing=True),
            Column("sigma", required=False),
        ],
    )
    table.require_same_unit(*axes)
    table.require_same_unit("value", "sigma")
    if "sigma" in table.columns and (bad := np.flatnonzero(table.columns["sigma"] <= 0)).size:
        raise InputError(
            f"{table.path}, row {table.rows[bad[0]]}, column sigma: it must be positive. "
            "Give the reading's standard deviation."
        )
    return table


def _sensors(table: Table, case: Case, equation: Equation) -> Sensors:
    names, columns, count = case.experiment_names, table.columns, len(table.rows)
    given, first_rows, index = np.unique(
        columns.get("experiment", np.full(count, names[0])), return_index=True, return_inverse=True
    )
    for name, row in zip(given, first_rows, strict=True):
        if name not in names:
            raise InputError(
                f"{table.path}, row {table.rows[row]}, column experiment: the case has no "
                f"experiment '{name}'. {suggest(name, names)}"
            )
    return Sensors(
        np.column_stack([columns[axis] for axis in "xyz"[: equation.domain.dimension]]),
        np.array([names.index(name) for name in given])[index],
        columns.get("component", np.zeros(count)).astype(np.int64),
        columns.get("time", np.zeros(count)) * equation.transient,
    )

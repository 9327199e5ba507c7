"""Data with their place in a model, wherever they came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from pde_models.forward.equation import Equation
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import PointObservation, Sensors
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Indices
from resesop.errors import InputError
from resesop.solver import Space

type Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Measurements:
    model: PdeModel
    data: PETSc.Vec
    delta: float | None
    delta_source: str
    observed: str  # field, boundary, points or electrodes
    # From the last residual to the report's columns, on rank 0. Collective.
    readings: Callable[[PETSc.Vec], Columns]
    held_out: Space | None = None
    calibration: dict[str, Any] = field(default_factory=dict)
    # Readings of the starting coefficient, laid out like `data`, by which those will be corrected.
    reference: PETSc.Vec | None = None
    # For all readings in the order of their keys: those with one number are held out together.
    groups: Indices | None = None
    noise_floor: float | None = None  # an estimate that shows `delta` to be far too low


def observe_points(
    equation: Equation, sensors: Sensors, name_of: Callable[[int], str]
) -> PointObservation:
    """Place sensors that every rank knows. `name_of` names a row in a message. Collective."""
    places, place_of = np.unique(sensors.points, axis=0, return_inverse=True)
    where = equation.domain.ask(lambda mesh: locate(mesh, places))
    if outside := np.flatnonzero(where.outside[place_of]).tolist():
        low, high = equation.domain.ask(lambda mesh: (mesh.points.min(0), mesh.points.max(0)))
        raise InputError(
            f"{name_of(outside[0])}: the sensor at {_point(sensors.points[outside[0]])} lies "
            f"{where.distance[place_of[outside[0]]]:.3g} outside the mesh, which spans "
            f"{_point(low)} to {_point(high)}; {len(outside)} reading(s) are outside in all. "
            "Check the coordinates and their units, or take those readings out."
        )
    return PointObservation(equation, sensors, where.cells[place_of], where.reference[place_of])


def sensor_columns(sensors: Sensors, equation: Equation, names: Sequence[str]) -> Columns:
    columns: Columns = {"experiment": np.array(names)[sensors.experiment]}
    columns |= dict(zip("xyz", sensors.points.T, strict=False))
    if equation.transient:
        columns["time"] = sensors.time
    if equation.dofs.component_count > 1:
        columns["component"] = sensors.component
    return columns


def _point(coordinates: NDArray[Any]) -> str:
    return f"({', '.join(f'{value:.10g}' for value in coordinates)})"

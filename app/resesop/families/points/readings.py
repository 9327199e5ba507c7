"""A table of readings at points, checked against the case and sorted."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pde_models.forward.observations import Sensors
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.case.points import PointsCase
from resesop.data.measurements import Mask
from resesop.data.noise import is_stated, stated_sigma
from resesop.errors import InputError, suggest
from resesop.inputs.optional_columns import SIGMA, find_optional
from resesop.inputs.tables import Column, Table, read_table

logger = logging.getLogger(__name__)

# On a 2D mesh, a column z may vary by this share of the sensors' extent.
FLATNESS_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Readings:
    """Sorted by experiment, time and point, so that the order of a file's rows has no effect."""

    path: Path
    rows: Indices  # in the file
    sensors: Sensors
    values: Floats
    sigma: Floats | None
    has_components: bool
    names: NDArray[np.str_] | None = None  # of each reading's sensor
    dropped: int = 0  # the number of readings that lie outside the mesh

    def require_components(self, count: int) -> None:
        """Refuse readings that do not fit a state with so many components."""
        if count > 1 and not self.has_components:
            raise InputError(f"{self.path}: there is no column 'component'. Add or rename one.")
        if (rows := self.rows[self.sensors.component >= count]).size:
            raise InputError(
                f"{self.path}, row {rows.min()}, column component: the state has no such "
                f"component. Give a whole number from 0 to {count - 1}."
            )

    @cached_property
    def labels(self) -> Floats:
        """A row for each reading: experiment, time, component and coordinates."""
        return _labels(self.sensors)

    @cached_property
    def repeats(self) -> Indices:
        """A number for each reading, which its repeats share."""
        return numbered(self.labels)


def numbered(labels: Floats) -> Indices:
    """Number rows so that equal ones get the same number."""
    return np.unique(labels, axis=0, return_inverse=True)[1]


def read_readings(case: PointsCase, mesh: MeshData) -> tuple[Readings, Readings | None]:
    """Return the readings of data.file, and those of data.reference if it is given."""
    assert case.data is not None
    table = _read_table(case.data.file, case, mesh)
    data = _sorted(table, case, mesh)
    unread = sorted(set(range(len(case.experiment))) - set(data.sensors.experiment))
    if unread:
        logger.warning(
            "%s has no reading of the experiment(s) %s, which therefore tell nothing.",
            *(data.path, ", ".join(case.experiment_names[number] for number in unread)),
        )
    if case.data.reference is None:
        return data, None
    other = _read_table(case.data.reference, case, mesh)
    for name in table.units.keys() & other.units.keys():
        if table.units[name] != other.units[name]:
            raise InputError(
                f"Column '{name}' is in {table.units[name]} in {table.path}, but in "
                f"{other.units[name]} in {other.path}. Units are not converted: use the same one."
            )
    return data, _sorted(other, case, mesh)


def _read_table(path: Path, case: PointsCase, mesh: MeshData) -> Table:
    axes = "xyz"[: mesh.dimension]
    transient = case.time is not None
    table = read_table(
        path,
        [
            Column("experiment", text=True, required=len(case.experiment) > 1),
            *(Column(axis, required=axis in axes) for axis in "xyz"),
            Column("time", text=not transient, required=transient, aliases=("t",)),
            Column("component", required=False),
            Column("value", may_be_missing=True),
            Column("sigma", required=False),
        ],
    )
    table.require_same_unit(*axes)
    table.require_same_unit("value", "sigma")
    assert case.data is not None
    if not is_stated(case.data, None):
        table = find_optional(table, [SIGMA])
    columns = table.columns
    if "sigma" in columns:
        message = "it must be positive. Give the reading's standard deviation."
        _refuse(table, "sigma", columns["sigma"] <= 0, message)
    if "component" in columns:
        message = "the state has no such component. Give a whole number, from 0."
        _refuse(
            table,
            "component",
            (columns["component"] % 1 != 0) | (columns["component"] < 0),
            message,
        )
    if "z" in columns and "z" not in axes:
        size = max(np.ptp(columns["x"]), np.ptp(columns["y"]))
        message = (
            "z varies, but the mesh is flat. Use a mesh in 3D, or remove or rename the column."
        )
        varies = np.abs(columns["z"] - columns["z"][0]) > FLATNESS_TOLERANCE * size
        _refuse(table, "z", varies, message)
    if "time" in columns and not transient:
        message = "time varies, but the case is steady. Add [time], or remove or rename the column."
        _refuse(table, "time", columns["time"] != columns["time"][0], message)
    return table


def _refuse(table: Table, column: str, faulty: Mask, message: str) -> None:
    if faulty.any():
        row = table.rows[faulty][0]
        raise InputError(f"{table.path}, row {row}, column {column}: {message}")


def _sorted(table: Table, case: PointsCase, mesh: MeshData) -> Readings:
    assert case.data is not None
    columns, zeros = table.columns, np.zeros(len(table.rows))
    sensors = Sensors(
        np.column_stack([columns[axis] for axis in "xyz"[: mesh.dimension]]),
        _experiments(table, case.experiment_names),
        columns.get("component", zeros).astype(np.int64),
        columns["time"] if case.time else zeros,
        zeros.astype(np.int64),
    )
    values = columns["value"]
    sigma = stated_sigma(
        case.data,
        table.path,
        values,
        columns.get("sigma"),
        lambda n: f"row {table.rows[n]}, column value",
    )
    order = np.lexsort([zeros if sigma is None else sigma, values, *_labels(sensors).T[::-1]])
    return Readings(
        table.path,
        table.rows[order],
        Sensors(**{name: column[order] for name, column in vars(sensors).items()}),
        values[order],
        None if sigma is None else sigma[order],
        "component" in columns,
    )


def _labels(sensors: Sensors) -> Floats:
    return np.column_stack([sensors.experiment, sensors.time, sensors.component, sensors.points])


def _experiments(table: Table, names: list[str]) -> Indices:
    column = table.columns.get("experiment", np.full(len(table.rows), names[0]))
    given, index = np.unique(column, return_inverse=True)
    numbers = []
    for name in map(str, given):
        matches = [n for n, each in enumerate(names) if each == name]
        matches = matches or [n for n, each in enumerate(names) if each.lower() == name.lower()]
        if len(matches) != 1:
            message = f"the case has no experiment '{name}'. {suggest(name, names)}"
            _refuse(table, "experiment", column == name, message)
        numbers.append(matches[0])
    return np.array(numbers)[index]

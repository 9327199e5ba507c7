"""A table of readings at points, checked against the case and sorted."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pde_models.forward.observations import Sensors
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, Indices, Mask, MeshData
from resesop.case.points import PointsCase
from resesop.data.noise import stated_sigma
from resesop.errors import InputError
from resesop.families.points import quantities
from resesop.families.points.columns import KEY, indices_of
from resesop.families.points.layouts import read_rows
from resesop.families.points.places import read_places
from resesop.families.points.times import times_of
from resesop.inputs.columns import listed
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.tables import Table

logger = logging.getLogger(__name__)

# A reading's channel is its component plus this multiple of its quantity. No state has as many.
CHANNELS_PER_QUANTITY = 2**20


@dataclass(frozen=True)
class Readings:
    """Sorted by experiment, time and point, so that the order of a file's rows has no effect."""

    path: TableSource
    rows: Indices  # in the file
    sensors: Sensors
    values: Floats
    sigma: Floats | None
    has_components: bool
    names: NDArray[np.str_] | None = None  # of each reading's sensor
    dropped: int = 0  # the number of readings that lie outside the mesh
    headings: tuple[str, ...] = ()  # of the file

    def require_components(self, count: int) -> None:
        """Refuse readings that do not fit a state with so many components."""
        if count > 1 and not self.has_components:
            raise InputError(
                f"{self.path}: the state has {count} components, but not every reading says which "
                f"it is. The headings are {listed(self.headings)}. Give a column 'component', "
                f"from 0, or list a column for each component, as in {KEY} = "
                '{ value = ["ux", "uy"] }. A sensor or a quantity may also state its component.'
            )
        if (rows := self.rows[self.sensors.component >= count]).size:
            raise InputError(
                f"{self.path}, row {rows.min()}, column component: the state has no such "
                f"component. Give a whole number from 0 to {count - 1}, or list at most {count} "
                f"heading(s) in {KEY}.value."
            )

    @cached_property
    def labels(self) -> Floats:
        """A row for each reading: experiment, time, channel and coordinates.

        The channel tells components and quantities apart.
        """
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
    axes = "xyz"[: mesh.dimension]
    places = None if case.data.sensors is None else read_places(case.data, axes)
    table = read_rows(case.data.source, case, places, axes)
    data = _sorted(table, case, mesh)
    unread = sorted(set(range(len(case.experiment))) - set(data.sensors.experiment))
    if unread:
        logger.warning(
            "%s has no reading of the experiment(s) %s, which therefore tell nothing.",
            *(data.path, ", ".join(case.experiment_names[number] for number in unread)),
        )
    if (reference := case.data.reference_source) is None:
        return data, None
    other = read_rows(reference, case, places, axes)
    for name in sorted(table.units.keys() & other.units.keys()):
        if table.units[name] != other.units[name]:
            raise InputError(
                f"Column '{table.label(name)}' is in {table.units[name]} in {table.path}, but in "
                f"{other.units[name]} in {other.path}. Units are not converted: use the same one."
            )
    return data, _sorted(other, case, mesh)


def _sorted(table: Table, case: PointsCase, mesh: MeshData) -> Readings:
    data = case.data
    assert data is not None
    quantity = quantities.quantities_of(table, data)
    quantities.require_comparable(table, data, quantity)
    component = quantities.components_of(table, data, quantity)
    sensors = Sensors(
        quantities.points_of(table, data, quantity, mesh),
        indices_of(table, "experiment", case.experiment_names, "the case")
        if "experiment" in table.columns
        else np.zeros_like(quantity),
        np.nan_to_num(component).astype(np.int64),
        times_of(table, case.time),
        quantity,
    )
    values = table.columns["value"]
    sigma = stated_sigma(
        data,
        table.path,
        values,
        table.columns.get("sigma"),
        lambda n: f"row {table.rows[n]}, column {table.label('value')}",
    )
    if sigma is not None:
        message = "this reading has no standard deviation. Give it here or in data.sensors."
        table.refuse("sigma", np.isnan(sigma), message)
    names = table.columns.get("sensor") if data.sensors else _names(table, sensors.points)
    ties = [each for each in (names, sigma, values) if each is not None]
    order = np.lexsort([*ties, *_labels(sensors).T[::-1]])
    if data.drop_outside:
        outside = _outside(table, mesh, sensors.points, quantities.at_points(data, quantity))
        order = order[~outside[order]]
    return Readings(
        table.path,
        table.rows[order],
        Sensors(**{name: column[order] for name, column in vars(sensors).items()}),
        values[order],
        None if sigma is None else sigma[order],
        not np.isnan(component).any(),
        None if names is None else names[order],
        len(values) - len(order),
        tuple(table.headings),
    )


def _labels(sensors: Sensors) -> Floats:
    channel = sensors.component + CHANNELS_PER_QUANTITY * sensors.quantity
    return np.column_stack([sensors.experiment, sensors.time, channel, sensors.points])


def _names(table: Table, points: Floats) -> NDArray[np.str_] | None:
    """Return the column of names beside the coordinates, unless it only numbers the rows."""
    names = table.columns.get("sensor")
    if names is None or (names == "").all():
        return None
    numbers_rows = np.char.isdigit(names).all() and len(set(names)) == len(set(table.rows))
    return None if numbers_rows and len(set(names)) > numbered(points).max() + 1 else names


def _outside(table: Table, mesh: MeshData, points: Floats, at_points: Mask) -> Mask:
    """Tell which readings lie outside the mesh, and report them."""
    outside = np.zeros(len(points), dtype=bool)
    if at_points.any():
        places, place_of = np.unique(points[at_points], axis=0, return_inverse=True)
        outside[at_points] = locate(mesh, places).outside[place_of]
    if not outside.any():
        return outside
    advice = (
        f"The readings span {_extent(points[at_points])}, and the mesh {_extent(mesh.points)}. "
        "Check the coordinates and their units."
    )
    if outside.all():
        raise InputError(f"{table.path}: every reading lies outside the mesh. {advice}")
    report = (
        f"{table.path}: dropped {outside.sum()} of {len(outside)} readings, which lie outside the "
        f"mesh (the first is in row {table.rows[outside][0]})."
    )
    if 2 * outside.sum() > at_points.sum():
        logger.warning("%s %s", report, advice)
    else:
        logger.info("%s", report)
    return outside


def _extent(points: Floats) -> str:
    return " × ".join(f"[{each.min():.6g}, {each.max():.6g}]" for each in points.T)

"""From a data file to a table with a row for each reading.

The file may have one column of values, one for each component, or one for each sensor.
"""

import json
import logging
from dataclasses import replace

import numpy as np

from resesop.case.points import PointsCase, PointsData
from resesop.data.noise import is_stated
from resesop.errors import InputError
from resesop.families.points.columns import (
    KEY,
    SENSOR_HEADINGS,
    check_cells,
    coordinate_columns,
    given_headings,
)
from resesop.families.points.places import with_places
from resesop.inputs.columns import MissingColumnsError, listed, split_unit
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.optional_columns import SIGMA, find_optional
from resesop.inputs.tables import Column, Table, TableFile

logger = logging.getLogger(__name__)

_SENSOR = Column("sensor", text=True, aliases=SENSOR_HEADINGS, may_be_empty=True)


def read_rows(path: TableSource, case: PointsCase, places: Table | None, axes: str) -> Table:
    """Return the readings under the standard names. What a row leaves open is NaN or empty."""
    data = case.data
    assert data is not None
    file, headings = TableFile(path, KEY), given_headings(data)
    if places is None:
        columns = _columns(case, coordinate_columns(data, axes)) + _value_columns(data)
        columns.append(replace(_SENSOR, required=False, incidental=True))
        try:
            table = file.read(columns, headings)
        except MissingColumnsError as error:
            raise InputError(f"{error}{_other_layouts(error, axes)}") from None
        return _by_component(table, data, axes, has_sigma=False)

    coordinates = [
        Column(axis, required=False, may_be_empty=True, heading=headings.get(axis, ""))
        for axis in axes
    ]
    headings = {name: heading for name, heading in headings.items() if name not in "xyz"}
    columns = _columns(case, coordinates) + _value_columns(data)
    columns.append(_SENSOR)
    is_given = data.columns.keys() & {"sensor", "value"}
    if is_given or file.has(columns, headings) or _names_sensors(file, places):
        table = _by_component(file.read(columns, headings), data, axes, "sigma" in places.columns)
    else:
        table = _by_sensor(file, _columns(case, []), headings, places, axes)
    table = with_places(table, places, data, axes)
    table.require_same_unit("value", "sigma")
    return table


def _names_sensors(file: TableFile, places: Table) -> bool:
    """Tell whether a column names the sensors, whose rows must then not pass for a header."""
    try:
        return bool(np.isin(file.read([_SENSOR]).columns["sensor"], places.columns["sensor"]).all())
    except InputError:
        return False


def _columns(case: PointsCase, coordinates: list[Column]) -> list[Column]:
    """Return the columns that say what a row's readings are."""
    data, time = case.data, case.time
    assert data is not None
    # A quantity or a sensor may state what a row leaves open.
    has_defaults = bool(data.quantities or data.sensors)
    columns = [
        Column("experiment", text=True, required=len(case.experiment) > 1),
        *coordinates,
        Column("time", aliases=("t",), clock=time.clock)
        if time
        else Column("time", text=True, required=False, aliases=("t",)),
        Column(
            "quantity",
            text=True,
            required=len(data.quantities) > 1 and not data.sensors,
            may_be_empty=True,
            incidental=not data.quantities,
        ),
    ]
    if not isinstance(data.columns.get("value"), list):
        columns.append(Column("component", required=False, may_be_empty=has_defaults))
    if not isinstance(data.columns.get("sigma"), list):
        has_other_source = bool(data.sensors or data.sigma or data.relative_sigma)
        columns.append(Column("sigma", required=False, may_be_empty=has_other_source))
    return columns


def _value_columns(data: PointsData) -> list[Column]:
    values, sigmas = data.columns.get("value"), data.columns.get("sigma")
    if not isinstance(values, list):
        return [Column("value", may_be_missing=True)]
    # Components may share a column of standard deviations.
    distinct = dict.fromkeys(sigmas if isinstance(sigmas, list) else [])
    return [_value_column(number, heading) for number, heading in enumerate(values)] + [
        Column(f"sigma {heading}", heading=heading, may_be_empty=True) for heading in distinct
    ]


def _value_column(number: int, heading: str, required: bool = True) -> Column:
    return Column(
        f"value {number}",
        required=required,
        heading=heading,
        may_be_missing=True,
        may_be_empty=True,
    )


def _other_layouts(error: MissingColumnsError, axes: str) -> str:
    """Return the cures for a file whose values or places may be laid out in another way."""
    cures = ""
    if set(axes) <= set(error.missing) and error.spare:
        cures += (
            " If the file has a column for each sensor, or a column of their names, give their "
            f"places in data.sensors: a file, or as in {{ probe1 = {[0.5] * len(axes)} }}."
        )
    left = error.spare[len(error.missing) - 1 :]
    if "value" in error.missing and len(left) > 1:
        cures += (
            " If it has a column for each component, list them, as in "
            f"value = {json.dumps(left[: max(2, len(axes))], ensure_ascii=False)}."
        )
    return cures


def _by_component(table: Table, data: PointsData, axes: str, has_sigma: bool) -> Table:
    """Return the readings of a file with one column of values, or one for each component."""
    check_cells(table, axes)
    values = [name for name in table.columns if name.startswith("value")]
    given = data.columns.get("sigma")
    sigmas = [f"sigma {each}" for each in given] if isinstance(given, list) else []
    units = {table.units.get(name, "") for name in values}
    if len(units) == 1 and (unit := units.pop()):
        table = replace(table, units=table.units | {"value": unit})
    if not (has_sigma or sigmas or is_stated(data, None)):
        table = find_optional(table, [SIGMA])
    for value, sigma in zip(values, sigmas or ["sigma"] * len(values), strict=True):
        table.require_same_unit(value, sigma)
    for value, sigma in zip(values, sigmas, strict=False):
        lacking = np.isnan(table.columns[sigma]) & ~np.isnan(table.columns[value])
        table.refuse(sigma, lacking, "the cell is empty or NaN. Give it a value.")
    if values == ["value"]:
        return table
    return _stacked(table, values, sigmas, "component", np.arange(len(values), dtype=float))


def _by_sensor(
    file: TableFile, columns: list[Column], headings: dict[str, str], places: Table, axes: str
) -> Table:
    """Return the readings of a file with a column for each sensor."""
    names = places.columns["sensor"]
    wanted = [_value_column(*each, required=False) for each in enumerate(names.tolist())]
    try:
        table = file.read(columns + wanted, headings)
    except MissingColumnsError as error:
        raise InputError(
            f"{error} With data.sensors, give a column for each sensor, headed by its name, or "
            "the columns sensor and value."
        ) from None
    check_cells(table, axes)
    if table.unused:
        logger.warning(
            "%s: the column(s) %s are not used, as %s has no such sensor.",
            *(table.path, listed([each.heading for each in table.unused]), places.path),
        )
    # The end of a name such as "Well A" is not a unit.
    plain = {c.name for c in wanted if table.units.get(c.name) == split_unit(c.heading)[1]}
    table = replace(table, units={n: u for n, u in table.units.items() if n not in plain})
    found = [number for number, column in enumerate(wanted) if column.name in table.columns]
    alike: dict[tuple[str, ...], list[str]] = {}
    for number in found:
        kind = (
            str(places.columns[n][number]) for n in ("quantity", "component") if n in places.columns
        )
        alike.setdefault(tuple(kind), []).append(wanted[number].name)
    for values in alike.values():
        table.require_same_unit(*values, "sigma")
        if "sigma" in places.units:
            _with_sigma_of(table, places).require_same_unit(*values, "sigma")
    return _stacked(table, [wanted[number].name for number in found], [], "sensor", names[found])


def _with_sigma_of(table: Table, places: Table) -> Table:
    columns = table.columns | {"sigma": places.columns["sigma"]}
    return replace(table, columns=columns, units=table.units | {"sigma": places.units["sigma"]})


def _stacked(
    table: Table, values: list[str], sigmas: list[str], name: str, entries: np.ndarray
) -> Table:
    """Give each filled cell of the columns `values` a row, with its column's entry under `name`."""
    cells = np.column_stack([table.columns[each] for each in values])
    row, column = np.nonzero(~np.isnan(cells))
    if empty := cells.size - len(row):
        logger.warning(
            "%s: skipped %d of %d readings, which are empty or NaN.", table.path, empty, cells.size
        )
    columns = {n: each[row] for n, each in table.columns.items() if n not in {*values, *sigmas}}
    columns |= {"value": cells[row, column], name: entries[column]}
    if sigmas:
        columns["sigma"] = np.column_stack([table.columns[each] for each in sigmas])[row, column]
    return replace(table, columns=columns, rows=table.rows[row], unused=[])

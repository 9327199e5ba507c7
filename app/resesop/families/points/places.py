"""The named places of data.sensors, and the readings that refer to them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from resesop.case.points import PointsData
from resesop.errors import InputError
from resesop.families.points.columns import (
    KEY,
    SENSOR_HEADINGS,
    check_cells,
    coordinate_columns,
    given_headings,
    indices_of,
)
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.tables import Column, Table, read_table

logger = logging.getLogger(__name__)

# What a place may state for all its readings, beside its coordinates.
PROPERTIES = ("sigma", "component", "quantity")
# A reading's own coordinates may differ from its sensor's by this share of the largest.
ROUNDING = 1e-6


def read_places(data: PointsData, axes: str) -> Table:
    """Return a row for each sensor, with its name in the column `sensor`."""
    if isinstance(data.sensors, dict):
        return _listed_places(data.sensors, axes)
    assert data.sensors is not None
    given = given_headings(data)
    names = (given.get("sensor", "sensor"), *SENSOR_HEADINGS)
    columns = [
        Column("sensor", text=True, aliases=names),
        *coordinate_columns(data, axes),
        *(Column(n, text=n == "quantity", required=False, may_be_empty=True) for n in PROPERTIES),
    ]
    places = read_table(data.sensors, columns, {a: given[a] for a in "xyz" if a in given}, KEY)
    check_cells(places, axes)
    repeated = np.ones(len(places.rows), dtype=bool)
    repeated[np.unique(places.columns["sensor"], return_index=True)[1]] = False
    places.refuse("sensor", repeated, "an earlier row has this name. Give each sensor its own.")
    if data.quantities and "quantity" in places.columns:
        named = places.columns["quantity"] != ""
        indices_of(places, "quantity", list(data.quantities), "data.quantities", named)
    return places


def _listed_places(points: dict[str, list[float]], axes: str) -> Table:
    wrong = [name for name, point in points.items() if len(point) != len(axes)]
    if wrong or not points:
        raise InputError(
            f"data.sensors: the mesh is {len(axes)}D, so give each sensor as "
            f"{wrong[0] if wrong else 'name'} = [{', '.join(axes)}]."
        )
    columns = dict(zip(axes, np.array(list(points.values()), dtype=float).T, strict=True))
    columns["sensor"] = np.array(list(points))
    return Table(Path("data.sensors"), columns, np.arange(len(points)) + 1, {}, [], [], {})


def with_places(table: Table, places: Table, data: PointsData, axes: str) -> Table:
    """Give readings their sensors' coordinates, and whatever else their own rows leave open."""
    names, columns = places.columns["sensor"], dict(table.columns)
    # A row that names a quantity of a whole group needs no place.
    of_groups = [name.lower() for name, each in data.quantities.items() if not each.at_points]
    placed = np.ones(len(table.rows), dtype=bool)
    if "quantity" in columns:
        placed = ~np.isin(np.char.lower(columns["quantity"]), of_groups)
    index = indices_of(table, "sensor", names.tolist(), str(places.path), placed)
    known = index >= 0
    if silent := np.delete(names, index[known]).tolist():
        logger.warning(
            "%s has no reading of the sensor(s) %s of %s.",
            *(table.path, ", ".join(silent), places.path),
        )
    for name in {*axes, *PROPERTIES} & places.columns.keys():
        is_text = name == "quantity"
        stated = np.where(known, places.columns[name][index], "" if is_text else np.nan)
        own = columns.get(name, stated)
        if name in axes:
            _require_same_place(table, name, own, stated, places.path)
            columns[name] = stated
        else:
            columns[name] = np.where(own == "" if is_text else np.isnan(own), stated, own)
    columns["sensor"] = np.where(known, names[index], columns["sensor"])
    units = {name: places.units[name] for name in (*axes, "sigma") if name in places.units}
    return replace(table, columns=columns, units=units | table.units)


def _require_same_place(
    table: Table, axis: str, own: np.ndarray, stated: np.ndarray, path: TableSource
) -> None:
    differs = np.abs(own - stated) > ROUNDING * np.nan_to_num(np.abs(stated)).max()
    message = f"{path} puts this sensor elsewhere. Correct one, or leave data.sensors out."
    table.refuse(axis, differs, message)

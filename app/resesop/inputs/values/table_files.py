"""A series in time or scattered points from a table, whose headings tell which it is."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import MeshData
from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.columns import Column, ColumnFinder, listed, name_key, split_unit
from resesop.inputs.headers import find_header
from resesop.inputs.matlab import is_matlab, read_variables
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.sheets import read_sheets, split
from resesop.inputs.tables import Table, TableFile
from resesop.inputs.values.scattered import Scattered
from resesop.inputs.values.series import Series

log = logging.getLogger(__name__)

_KEY = "columns"  # the key of a value that gives its headings
_AXES = ("x", "y", "z")


def read_value_table(
    path: TableSource,
    name: str | None,
    given: Mapping[str, str],
    mesh: MeshData,
    clock: Clock | None,
) -> Series | Scattered:
    """Read the column `name`. `given` has other headings. Without a clock, a series is refused."""
    axes = _AXES[: mesh.dimension]
    table = _read(path, name, given, axes, clock)
    columns, values = table.columns, table.columns["value"]
    axes = tuple(axis for axis in axes if axis in columns)
    varying = [key for key in columns if key != "value" and len(np.unique(columns[key])) > 1]
    if "time" in varying and len(varying) > 1:
        raise InputError(
            f"{path} varies in both space and time ({listed([*map(table.label, varying)])}), "
            "which a table of values may not. Keep one time or one place, or remove the column "
            "on which the value does not depend."
        )
    if "time" in varying or not axes:
        if clock is None:
            raise not_in_time(path)
        return Series.from_rows(path, columns["time"], values, table.rows)
    _check_unused(table, axes, mesh.dimension)
    table.require_same_unit(*axes)
    points = np.column_stack([columns[axis] for axis in axes])
    numbers = [_AXES.index(axis) for axis in axes]
    return Scattered(path, numbers, points, values, table.rows, np.ptp(mesh.points, axis=0))


def not_in_time(path: TableSource | str) -> InputError:
    return InputError(
        f"{path} is a series in time, but this value cannot depend on time. Give a number or a "
        "field here. A source, a boundary value or a known coefficient needs [time] for a series."
    )


def _read(
    path: TableSource,
    name: str | None,
    given: Mapping[str, str],
    axes: Sequence[str],
    clock: Clock | None,
) -> Table:
    """Read the value, with those of the time and the coordinates that the table has."""
    possible = [Column("time", clock=clock or Clock()), *map(Column, axes)]
    headings = _headings(path, possible, given)
    named = [each for each in headings if name in (each, _without_unit(each))]
    # A capital T is a temperature or a transmissivity, not the time.
    others = [each for each in headings if each not in named and _without_unit(each) != "T"]
    found = ColumnFinder(possible, given, _KEY).match(others)
    chosen = {key: others[at[0]] for key, at in found.items() if len(at) == 1} | dict(given)
    columns = [column for column in possible if column.name in found | chosen]
    if not columns:
        raise InputError(
            f"{path} has no column for the time or a coordinate among the headings "
            f"{listed(headings)}. Name one time, {listed(axes)}, or say which it is, as in "
            f'{_KEY} = {{ x = "Easting" }} or {{ time = "Date" }}.'
        )
    if clock is None and columns[0].name == "time":  # it only matters whether it varies
        columns[0] = Column("time", text=True, heading=chosen.get("time", ""))
    file = TableFile(path, _KEY)
    if name is None:
        has_value = any(name_key(_without_unit(each)) == "value" for each in headings)
        name = "value" if has_value else _only_other(file, columns, chosen)
    value = Column("value", may_be_missing=True, heading=named[0] if len(named) == 1 else name)
    return file.read([*columns, value], chosen)


def _headings(path: TableSource, possible: Sequence[Column], given: Mapping[str, str]) -> list[str]:
    """Return the line that names the most of these columns, and of several such the last."""
    if isinstance(path, Path) and is_matlab(path):
        return list(read_variables(path))
    sheets, finder = read_sheets(path), ColumnFinder([*possible, Column("value")], given, _KEY)
    # None of the columns is sure to be there, so the header is also sought for each alone.
    finders = [finder, *(ColumnFinder([column]) for column in finder.columns.values())]
    try:
        headers = [find_header(sheets, each, str(path)) for each in finders]
    except InputError as error:
        raise InputError(f"{error} It needs either the time or coordinates, not both.") from None
    # A whole line such as `time [s],Q [l/s]` passes for one heading with a unit.
    headers += [
        replace(header, headings=split(header.headings[0], delimiter))
        for header in headers
        if len(header.headings) == 1
        for delimiter in header.sheet.delimiters
    ]
    best = max(headers, key=lambda h: (len(h.headings) > 1, finder.count(h.headings), h.row))
    return [heading.strip() for heading in best.headings]


def _without_unit(heading: str) -> str:
    return split_unit(heading)[0].strip()


def _only_other(file: TableFile, columns: Sequence[Column], chosen: Mapping[str, str]) -> str:
    table = file.read(columns, chosen)
    if len(table.unused) == 1:
        return table.unused[0].heading
    if table.unused:
        others = listed([column.heading for column in table.unused])
        raise InputError(
            f"{file.path} has several columns of numbers. Give name, one of: {others}."
        )
    raise InputError(
        f"{file.path} has no column of values among the headings {listed(table.headings)}. "
        "Add one, or give its heading as name."
    )


def _check_unused(table: Table, axes: Sequence[str], dimension: int) -> None:
    """Refuse or warn of a column that may be a coordinate, and is not read as one."""
    varying = [column for column in table.unused if np.ptp(column.values) != 0]
    for column in varying:
        if name_key(column.name) in _AXES[dimension:]:
            raise InputError(
                f"{table.path}: the column '{column.heading}' varies, but the mesh is "
                f"{dimension}D. Remove it, or say which axis it is, as in {_KEY} = "
                f'{{ {_AXES[dimension - 1]} = "{column.heading}" }}.'
            )
    if varying and len(axes) < dimension:
        log.warning(
            "%s is read as a function of %s alone. If one of %s is a coordinate too, give it in "
            "`%s`.",
            *(table.path, " and ".join(axes), listed([each.heading for each in varying]), _KEY),
        )

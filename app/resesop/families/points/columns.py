"""The columns that tables of readings and of sensors share, and the checks of their cells."""

from collections.abc import Sequence

import numpy as np

from pde_models.geometry.mesh_data import Indices, Mask
from resesop.case.points import PointsData
from resesop.errors import InputError, suggest
from resesop.inputs.columns import listed, require_known_column
from resesop.inputs.tables import Column, Table

KEY = "data.columns"
NAMES = ("experiment", *"xyz", "time", "sensor", "quantity", "component", "value", "sigma")
SENSOR_HEADINGS = (
    *(
        thing + suffix
        for thing in ("sensor", "well", "probe", "station", "borehole", "piezometer", "gauge")
        for suffix in ("", " name", " id", " no")
    ),
    *("name", "label", "point", "id"),
)
# A coordinate that the mesh does not have may vary by this share of the sensors' extent.
FLATNESS_TOLERANCE = 1e-9


def given_headings(data: PointsData) -> dict[str, str]:
    """Check data.columns, and return its entries that are single headings."""
    values = data.columns.get("value")
    count = len(values) if isinstance(values, list) else None
    for name, given in data.columns.items():
        require_known_column(name, NAMES, KEY)
        if isinstance(given, list) and (name not in ("value", "sigma") or len(given) != count):
            raise InputError(
                f"{KEY}.{name}: give one heading. Only value may be a list, with a heading for "
                "each component, and then sigma may be one of the same length."
            )
    if isinstance(values, list) and (
        not values or len(set(values)) < len(values) or "component" in data.columns
    ):
        raise InputError(
            f"{KEY}.value: list a different heading for each component, from 0, and name no "
            "column as component."
        )
    return {name: given for name, given in data.columns.items() if isinstance(given, str)}


def coordinate_columns(data: PointsData, axes: str) -> list[Column]:
    """Return x, y and z. They may be absent or empty if some quantity needs no point."""
    needed = all(quantity.at_points for quantity in data.quantities.values())
    return [Column(a, required=needed and a in axes, may_be_empty=not needed) for a in "xyz"]


def check_cells(table: Table, axes: str) -> None:
    """Refuse standard deviations, components and coordinates that cannot be meant."""
    columns = table.columns
    table.require_same_unit(*axes)
    for name in columns:
        if name.startswith("sigma"):
            message = "it must be positive. Give the reading's standard deviation."
            table.refuse(name, columns[name] <= 0, message)
    if (component := columns.get("component")) is not None:
        message = "the state has no such component. Give a whole number, from 0."
        table.refuse("component", (component % 1 > 0) | (component < 0), message)
    filled = {a: columns[a][~np.isnan(columns[a])] for a in "xyz" if a in columns}
    filled = {axis: values for axis, values in filled.items() if len(values)}
    size = max((np.ptp(filled[axis]) for axis in axes if axis in filled), default=0.0)
    for axis in sorted(filled.keys() - set(axes)):
        table.refuse(
            axis,
            np.abs(columns[axis] - filled[axis][0]) > FLATNESS_TOLERANCE * size,
            f"{axis} varies, but the mesh is {'flat' if len(axes) == 2 else 'a line'}. Use a mesh "
            f"in {'xyz'.index(axis) + 1}D, or remove or rename the column.",
        )


def indices_of(
    table: Table, column: str, names: Sequence[str], owner: str, needed: Mask | bool = True
) -> Indices:
    """Return the index in `names` of each cell, in any case, or -1 in a row that is not `needed`.

    A message says that `owner` has no such name.
    """
    given, inverse = np.unique(table.columns[column], return_inverse=True)
    exact = {name: number for number, name in enumerate(names)}
    folded: dict[str, int] = {}
    for name, number in exact.items():
        folded[name.lower()] = -1 if name.lower() in folded else number
    # Our own tables put an apostrophe before a name such as "-x", for the sake of spreadsheets.
    numbers = [
        exact.get(name, folded.get(name.lower(), exact.get(name.removeprefix("'"), -1)))
        for name in given.tolist()
    ]
    indices: Indices = np.array(numbers, dtype=np.int64)[inverse]
    if (unknown := (indices < 0) & needed).any():
        name = str(table.columns[column][unknown][0])
        hint = suggest(name, names)
        hint = f"It has {listed(names)}." + (f" {hint}" if hint.endswith("?") else "")
        problem = f"{owner} has no {column} '{name}'." if name else f"name one of {owner}."
        table.refuse(column, unknown, f"{problem} {hint}")
    return indices

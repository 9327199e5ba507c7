"""A table of the positions of a survey's electrodes."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from resesop.inputs.memory_tables import TableSource
from resesop.inputs.surveys.quantities import in_metres
from resesop.inputs.tables import Column, TableFile

log = logging.getLogger(__name__)

_X = Column("x", aliases=("easting", "distance", "position"))
_Y = Column("y", aliases=("northing",))
_Z = Column("z", aliases=("elevation", "height", "altitude", "elev", "h"))
_IN_SPACE = (_X, _Y, _Z)
_Y_AS_ELEVATION = (_X, Column("y"))  # a northing is none
# The columns that a table may have. The first that it has are read.
_LAYOUTS = (_IN_SPACE, (_X, _Z), _Y_AS_ELEVATION, (_X, _Y), (_X,))
_NUMBER = Column(
    "electrode", required=False, incidental=True, aliases=("number", "label", "id", "no", "nr", "n")
)
_NUMBERED = "these look like the electrodes' numbers. Head the columns electrode, x and z."


def read_electrodes(path: TableSource) -> np.ndarray:
    """Return the x, y and elevation of each, in the order of their numbers or else of the rows.

    If the table has only x and y, then y is the elevation. With x alone the ground is level.
    """
    file = TableFile(path)
    axes = next((each for each in _LAYOUTS if _has_values(file, each)), (_X, _Z))
    table = file.read([*axes, _NUMBER])
    columns = {
        name: in_metres(path, name, table.columns[name], table.units.get(name, ""))
        for name in (each.name for each in axes)
    }
    if _Z not in axes and table.unused:
        log.warning(
            "%s: the column '%s' is not used, and %s. If it is the elevation, head it z.",
            path,
            table.unused[0].heading,
            "y is taken for the elevation" if axes == _Y_AS_ELEVATION else "the ground is level",
        )
    if axes == _IN_SPACE and np.ptp(columns["y"]):
        is_count = np.array_equal(columns["x"], np.arange(len(table.rows)) + 1)
        table.refuse("x", np.full(len(table.rows), is_count), _NUMBERED)
    if axes == _Y_AS_ELEVATION:
        columns["z"] = columns.pop("y")
    positions = np.column_stack([columns.get(axis, 0 * table.rows) for axis in "xyz"])
    if (numbers := table.columns.get("electrode")) is None:
        return positions
    order = numbers.argsort(kind="stable")
    ranks = order.argsort() + (0 if numbers.min() == 0 else 1)
    table.refuse(
        "electrode", numbers != ranks, "number the electrodes from 1, each once and with no gap."
    )
    return positions[order]


def _has_values(file: TableFile, axes: Sequence[Column]) -> bool:
    """Tell whether the table has these columns, and none of them is empty throughout."""
    if not file.has(axes):
        return False
    table = file.read([replace(axis, may_be_empty=True) for axis in axes])
    return not any(np.isnan(values).all() for values in table.columns.values())

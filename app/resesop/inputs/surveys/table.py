"""A plain table of a survey, with the numbers of four electrodes in each row."""

from collections.abc import Mapping

import numpy as np

from resesop.inputs.memory_tables import TableSource
from resesop.inputs.surveys.contents import ELECTRODES, SurveyFile, electrode_numbers
from resesop.inputs.surveys.quantities import ALIASES, in_metres, survey_values
from resesop.inputs.tables import Column, Table, read_table

_COLUMNS = [
    Column(name, required=name in ELECTRODES, aliases=aliases, may_be_empty=name not in ("a", "m"))
    for name, aliases in ALIASES.items()
]
_PLACES = [f"{name}_{axis}" for name in ELECTRODES for axis in "xz"]
_COLUMNS += [Column(name, required=False, may_be_empty=True) for name in _PLACES]
# The position of a number that no reading has, which marks it as not on the line.
_NOWHERE = 1e9


def read_plain_table(path: TableSource, headings: Mapping[str, str]) -> SurveyFile:
    table = read_table(path, _COLUMNS, headings, "data.columns")
    numbers = electrode_numbers(path, table.columns, table.rows)
    values = survey_values(path, table.columns, table.units)
    return SurveyFile(
        path, numbers, table.rows, values, _positions(table, numbers), is_numbered=True
    )


def _positions(table: Table, numbers: np.ndarray) -> np.ndarray | None:
    """Return each electrode's x, y and elevation, if the table has the columns a_x, a_z, b_x..."""
    if not table.columns.keys() >= set(_PLACES):
        return None
    positions = np.full((numbers.max() + 1, 3), _NOWHERE)
    cells = {
        name: in_metres(table.path, name, table.columns[name], table.units.get(name, ""))
        for name in _PLACES
    }
    for name, own in zip(ELECTRODES, numbers.T, strict=True):
        positions[own] = np.column_stack([cells[f"{name}_x"], 0 * own, cells[f"{name}_z"]])
    for index, name in enumerate(_PLACES):
        own, axis = numbers[:, index // 2], 2 * (index % 2)
        message = "give each electrode one position, the same in all its rows."
        table.refuse(name, (own > 0) & (cells[name] != positions[own, axis]), message)
    return positions[1:]

"""The rows between a table's header and its data, which hold units and the like."""

import re
from collections.abc import Mapping, Sequence

from resesop.inputs.cells import is_missing, is_number
from resesop.inputs.columns import Column
from resesop.inputs.headers import MAX_UNIT_ROWS

type Record = Sequence[str]

_DATE_FORMAT = re.compile(r"\W*[dmyh]+[-/.:][dmy]", re.IGNORECASE)
_DASHES = re.compile(r"[-‐‑‒–—−]+")
_UNIT = re.compile(r"[\[(].*[\])]|(1/)?[^\d\s#=.,+-]\S{0,11}")
# What a row of units may have under a column of names.
_NO_NAME = re.compile(r"[\[(].*[\])]|(units?|einheit(en)?|text|string):?", re.IGNORECASE)


def find_units(
    headings: Record, records: Sequence[Record], numeric: Mapping[int, Column]
) -> tuple[int, Record]:
    """Return how many of the first records are not data, and the one with the units, if any.

    `numeric` has the columns that are read as numbers or times, by their index.
    """
    found: list[Record] = []
    for record in records[:MAX_UNIT_ROWS]:
        # A heading that is merged with the cell below is repeated there.
        cells = [
            "" if cell == heading else cell.strip()
            for cell, heading in zip(record, headings, strict=False)
        ]
        if not (_has_units(cells, numeric) or _has_only_dashes(cells, numeric, records[-1])):
            break
        found.append(cells)
    stating = (cells for cells in found if not all(map(is_no_unit, cells)))
    return len(found), next(stating, ())


def is_no_unit(cell: str) -> bool:
    """Tell whether a cell in a row of units is empty, or a dash for a pure number."""
    return not cell or bool(_DASHES.fullmatch(cell))


def _has_units(cells: Record, numeric: Mapping[int, Column]) -> bool:
    units = [
        cells[i]
        for i, column in numeric.items()
        if not (is_missing(cells[i]) or is_no_unit(cells[i]))
        # The unit of timestamps is their format, which may be long.
        and not (column.clock and _DATE_FORMAT.match(cells[i]))
    ]
    return bool(units) and all(map(_is_unit, units))


def _has_only_dashes(cells: Record, numeric: Mapping[int, Column], last: Record) -> bool:
    """Tell a row without units from a row of data that has a name but lacks its numbers."""

    def fits(index: int, cell: str) -> bool:
        if is_no_unit(cell):
            return True
        if index in numeric:
            return bool(numeric[index].clock and _DATE_FORMAT.match(cell))
        above_numbers = index < len(last) and is_number(last[index])
        return bool(_NO_NAME.fullmatch(cell)) or (above_numbers and _is_unit(cell))

    return any(cells[i] for i in numeric) and all(fits(*each) for each in enumerate(cells))


def _is_unit(cell: str) -> bool:
    is_value = is_number(cell.strip("[]()")) or cell.lower().startswith("inf")
    return bool(_UNIT.fullmatch(cell)) and not is_value

"""The rows below a table's header, checked against it, as cells of text."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from resesop.errors import InputError
from resesop.inputs.cells import is_missing
from resesop.inputs.columns import ColumnFinder, name_key, split_unit
from resesop.inputs.headers import Header, is_data
from resesop.inputs.sheets import COMMENT, SPACES, split
from resesop.inputs.timestamps import date_alone, is_time_of_day, rejoin
from resesop.inputs.unit_rows import find_units, is_no_unit

log = logging.getLogger(__name__)

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Records:
    header: Header
    rows: list[int]
    """Where each record is in the file, counted from 1."""
    cells: list[tuple[str, ...]]
    unit_row: Sequence[str]

    def column(self, index: int) -> list[str]:
        try:
            return [record[index] for record in self.cells]
        except IndexError:  # Rows may end before a column that has no heading.
            return [record[index] if index < len(record) else "" for record in self.cells]

    def first(self, index: int) -> str:
        """Return the first cell of a column that is filled."""
        cells = (record[index] for record in self.cells if index < len(record))
        return next((cell for cell in cells if not is_missing(cell)), "")

    def unit(self, index: int) -> str:
        """Return the unit below a heading or else in it. It may be empty."""
        below = self.unit_row[index].strip(" []()") if index < len(self.unit_row) else ""
        unit = below or split_unit(self.header.headings[index])[1]
        return "" if is_no_unit(unit) else unit

    def timestamps(self, index: int, key: str) -> tuple[list[str], str]:
        """Return a column of timestamps and its title. Times of day get another column's dates."""
        headings, cells = self.header.headings, self.column(index)
        others = {i: self.first(i) for i in range(len(headings)) if i != index}
        timed = [headings[i].strip() for i, cell in others.items() if is_time_of_day(cell)]
        if is_time_of_day(self.first(index)):
            dated = [i for i, cell in others.items() if date_alone(cell)]
            if len(dated) > 1:
                dated = [i for i in dated if name_key(split_unit(headings[i])[0]) == "date"]
            if len(dated) == 1:
                [index] = dated
                cells = [
                    "" if is_missing(time) else f"{date_alone(date) or date} {time.strip()}"
                    for date, time in zip(self.column(index), cells, strict=True)
                ]
        elif timed and all(date_alone(cell) or is_missing(cell) for cell in cells):
            mapping = f" or name it as time in {key}" if key else ""
            raise InputError(
                f"{self.header.sheet.name}: the column '{headings[index].strip()}' has dates "
                f"alone, and '{timed[0]}' has times of day. If they belong together, head the "
                f"second 'time'{mapping}; otherwise remove it."
            )
        return cells, f"{headings[index]} {self.unit(index)}"


def read_records(header: Header, finder: ColumnFinder, positions: dict[str, int]) -> Records:
    """Return the rows of data. `positions` has the index of each column that is read."""
    numeric = {i: finder.columns[n] for n, i in positions.items() if not finder.columns[n].text}
    filled = {i for name, i in positions.items() if not finder.columns[name].is_open}
    _refuse_data_above(header, finder)
    if 0 not in numeric:
        _check_comments(header, finder)
    rows, records = _split_rows(header, filled)
    _refuse_totals(header, rows, records)
    count, units = find_units(header.headings, records, numeric) if header.row else (0, ())
    return Records(header, rows[count:], records[count:], units)


def _split_rows(header: Header, filled: set[int]) -> tuple[list[int], list[tuple[str, ...]]]:
    """Return the numbers and the cells of the rows below the header, which must fit it.

    The columns `filled` are read, and an empty cell in them does not go unnoticed.
    """
    headings = tuple(header.headings)
    column_count = max(i for i, heading in enumerate(headings) if heading.strip()) + 1
    comma_delimited = header.delimiter == ","
    # With commas as delimiter, a decimal comma shifts the later cells right. If the last column is
    # unused and empty, such a row would seem to have only a trailing comma.
    may_shift = comma_delimited and column_count - 1 not in filled
    rows: list[int] = []
    records: list[tuple[str, ...]] = []
    for row, cells in header.sheet.rows(header.row, header.delimiter):
        if cells == headings:  # Concatenated files repeat their header.
            continue
        if len(cells) > column_count and header.delimiter == SPACES:
            cells = tuple(rejoin(cells, column_count))
        if len(cells) != column_count:
            extra_cells = cells[column_count if comma_delimited else len(headings) :]
            extra_text = "".join(extra_cells).strip()
            shifted = may_shift and len(cells) > len(headings) and "." not in "".join(cells)
            if len(cells) < column_count or extra_text or shifted:
                raise _row_length_error(header, row, len(cells), column_count)
        rows.append(row)
        records.append(cells)
    return rows, records


def _row_length_error(header: Header, row: int, count: int, column_count: int) -> InputError:
    if count < column_count:
        advice = "Write NaN for a missing value, or start the row with # to leave it out."
    elif header.delimiter == ",":
        advice = (
            "Give every column a heading. If numbers have commas, separate cells by semicolons."
        )
    elif header.delimiter == SPACES:
        advice = "Give every column a heading, and put names that have spaces in quotes."
    else:
        advice = "Give every column a heading."
    return InputError(
        f"{header.sheet.name}, row {row}, column {min(count, column_count) + 1}: "
        f"the row has {count} cell(s), but the table has {column_count} columns. {advice}"
    )


def _refuse_data_above(header: Header, finder: ColumnFinder) -> None:
    """Refuse data above the header, which sorting a file's lines can put there."""
    for row, line in enumerate(header.sheet.lines[: header.row], 1):
        fits = len(header.cells_of(line)) == len(header.headings)
        if fits and not COMMENT.match(line) and is_data(line, header, finder):
            raise InputError(
                f"{header.sheet.name}, row {row} looks like data, but the header is in row "
                f"{header.row}. Move the header up, or start the row with # to leave it out."
            )


def _check_comments(header: Header, finder: ColumnFinder) -> None:
    """Refuse or warn of comments that may be data rows beginning with a name such as #1."""
    possible_data = [
        (row, split(line, header.delimiter)[0])
        for row, line in enumerate(header.sheet.lines[header.row :], header.row + 1)
        if line[1:2].isalnum() and COMMENT.match(line) and is_data(line, header, finder)
    ]
    for row, name in possible_data:
        if name[1].isdigit():
            raise InputError(
                f"{header.sheet.name}, row {row}, column 1: '{name}' may be a name or start a "
                "comment. Put a name in quotes, or a space after the # of a comment."
            )
    if possible_data:
        log.warning(
            "%s: %d row(s) of data are left out as comments, first row %d. If '%s' is a name, "
            "put it in quotes.",
            *(header.sheet.name, len(possible_data), *possible_data[0]),
        )


def _refuse_totals(header: Header, rows: list[int], records: list[tuple[str, ...]]) -> None:
    for index, cell in enumerate(records[-1] if len(records) > 1 else ()):
        if _SUMMARY.fullmatch(cell.strip()) and not any(cell in record for record in records[:-1]):
            raise InputError(
                f"{header.sheet.name}, row {rows[-1]}, column {index + 1}: '{cell.strip()}' marks "
                "a summary, not a reading. Remove the row, or give it another name."
            )

"""Tables of measurements or points, from text files, workbooks, MATLAB files and memory.

Many layouts and notations are accepted. Ambiguous input is refused, naming its row and column.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from resesop.errors import InputError
from resesop.inputs.cells import is_number, parse_names, parse_numbers, parse_unused
from resesop.inputs.columns import (
    Column,
    ColumnFinder,
    MissingColumnsError,
    is_date_heading,
    listed,
    split_unit,
)
from resesop.inputs.headers import Header, find_header
from resesop.inputs.matlab import is_matlab, read_variables
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.records import read_records
from resesop.inputs.sheets import Sheet, read_sheets
from resesop.inputs.timestamps import parse_timestamps

__all__ = ["Column", "Table", "TableFile", "UnusedColumn", "read_table"]

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class UnusedColumn:
    """A column of numbers that was not asked for."""

    heading: str
    unit: str
    values: np.ndarray
    """NaN where a number is missing, and throughout if one cannot be read."""

    @property
    def name(self) -> str:
        """The heading without its unit."""
        return split_unit(self.heading)[0]


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns of a file, with at least one row, and no number infinite."""

    path: TableSource
    columns: dict[str, np.ndarray]
    """float64, or str for text. An optional column that the file lacks is left out."""
    rows: np.ndarray
    """Where each row is in the file, counted from 1, or in a table in memory, from 0."""
    units: dict[str, str]
    """The units that the file states. Values are never converted."""
    unused: list[UnusedColumn]
    headings: list[str]
    """All that the file has."""
    labels: dict[str, str]
    """What a message calls each column."""
    others: list[tuple[str, np.ndarray]] = field(default_factory=list)
    """If asked for: the heading and the cells, as written, of each column that is not read."""

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def refuse(self, name: str, faulty: np.ndarray, message: str) -> None:
        """Refuse the table if any row is faulty, naming the first and this column."""
        if faulty.any():
            row = self.rows[faulty][0]
            raise InputError(f"{self.path}, row {row}, column {self.label(name)}: {message}")

    def require_same_unit(self, *names: str) -> None:
        """Refuse the table if it gives these columns different units."""
        # A column without a unit is compatible with any unit but a percentage, which is relative.
        unstated = "no unit" if any("%" in self.units.get(name, "") for name in names) else ""
        units = {self.units.get(name, unstated): name for name in names if name in self.columns}
        units.pop("", None)
        if len(units) > 1:
            (unit, name), (other_unit, other), *_ = units.items()
            raise InputError(
                f"{self.path}: column '{self.label(name)}' is in {unit}, but "
                f"'{self.label(other)}' is in {other_unit}. "
                "Units are not converted: give both in the same one."
            )


class TableFile:
    """A delimited text file, an .xlsx workbook, a .mat file or a table in memory, loaded once.

    `key` is the key of the case that gives this file's headings, if there is one. `sheets` stand
    in for the file's own.
    """

    def __init__(
        self, path: TableSource, key: str = "", sheets: Sequence[Sheet] | None = None
    ) -> None:
        self.path, self.key = path, key
        self._variables = (
            read_variables(path) if isinstance(path, Path) and is_matlab(path) else None
        )
        self._sheets = (sheets or read_sheets(path)) if self._variables is None else []

    def has(self, columns: Sequence[Column], headings: Mapping[str, str] | None = None) -> bool:
        """Tell whether the file has all the columns that are required."""
        finder = ColumnFinder(columns, headings, self.key)
        if self._variables is not None:
            return not finder.missing(list(self._variables))
        try:
            return not finder.missing(find_header(self._sheets, finder, str(self.path)).headings)
        except MissingColumnsError:
            return False

    def read(
        self,
        columns: Sequence[Column],
        headings: Mapping[str, str] | None = None,
        keep_others: bool = False,
    ) -> Table:
        finder = ColumnFinder(columns, headings, self.key)
        if self._variables is not None:
            return _drop_missing(
                _read_matlab(self.path, self._variables, finder, keep_others), finder
            )
        header = find_header(self._sheets, finder, str(self.path))
        return _drop_missing(_read_sheet(self.path, header, finder, keep_others), finder)


def read_table(
    path: TableSource,
    columns: Sequence[Column],
    headings: Mapping[str, str] | None = None,
    key: str = "",
) -> Table:
    """Read `columns` from a delimited text file, an .xlsx workbook, a .mat file or memory.

    `headings` says which heading, with or without its unit, stands for a column. A message that
    misses a column names `key`, such as data.columns, as the place to say so.
    """
    return TableFile(path, key).read(columns, headings)


def _read_sheet(
    path: TableSource, header: Header, finder: ColumnFinder, keep_others: bool
) -> Table:
    positions = finder.positions(header.headings, header.place)
    records = read_records(header, finder, positions)
    labels = {name: finder.columns[name].label for name in positions}

    def position(name: str, index: int) -> str:
        return f"{header.sheet.name}, row {records.rows[index]}, column '{labels[name]}'"

    columns, numeric = {}, {}
    units = {name: records.unit(index) for name, index in positions.items()}
    for name, index in positions.items() if records.rows else ():
        column = finder.columns[name]
        if column.text:
            columns[name] = parse_names(records.column(index))
            del units[name]
        elif column.clock and not (is_number(first := records.first(index)) or first[:1] == "="):
            cells, title = records.timestamps(index, finder.key)
            columns[name] = parse_timestamps(cells, column.clock, title, partial(position, name))
            del units[name]
        else:
            numeric[name] = records.column(index)
    columns |= parse_numbers(numeric, header.delimiter, position)
    for name in numeric:
        clock, heading = finder.columns[name].clock, header.headings[positions[name]]
        if clock and is_date_heading(heading) and clock.has_day_numbers(columns[name]):
            raise InputError(
                f"{position(name, 0)}: these look like a spreadsheet's numbers for dates. Format "
                "the column as dates and save it again. If they are times since time.start, "
                "head the column 'time'."
            )
    unused, others = [], []
    for i in sorted(set(range(len(header.headings))) - set(positions.values())):
        heading, cells = header.headings[i].strip(), records.column(i)
        if (values := parse_unused(cells, numeric, header.delimiter)) is not None:
            unused.append(UnusedColumn(heading, records.unit(i), values))
        if keep_others and (heading or "".join(cells).strip()):
            others.append((heading, np.array([cell.strip() for cell in cells], dtype=object)))
    return Table(
        path,
        {name: columns[name] for name in positions if name in columns},
        np.array(records.rows, dtype=int),
        {name: unit for name, unit in units.items() if unit},
        unused,
        header.headings,
        labels,
        others=others,
    )


def _read_matlab(
    path: TableSource, arrays: dict[str, np.ndarray], finder: ColumnFinder, keep_others: bool
) -> Table:
    variables = list(arrays.items())
    columns, units = {}, {}
    positions = finder.positions(list(arrays), str(path))
    for name, position in positions.items():
        variable, array = variables[position]
        is_text = finder.columns[name].text
        if array.squeeze().ndim > 1 or array.dtype.kind not in ("biufU" if is_text else "biuf"):
            raise InputError(
                f"{path}: the variable {variable} is not a vector of real numbers. "
                "Save each column as one."
            )
        values = array.ravel()
        if is_text:  # v == v is false only for NaN.
            columns[name] = parse_names([str(v) if v == v else "" for v in values.tolist()])
        else:
            columns[name] = values.astype(np.float64)
        if unit := split_unit(variable)[1]:
            units[name] = unit
    lengths = {len(values) for values in columns.values()}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise InputError(f"{path}: the columns differ in length ({sizes}). Make them equal.")
    count = max(lengths, default=0)
    vectors = [
        (variable, array.ravel())
        for position, (variable, array) in enumerate(variables)
        if position not in positions.values() and array.size == count == max(array.shape, default=1)
    ]
    unused = [
        UnusedColumn(variable, split_unit(variable)[1], values.astype(np.float64))
        for variable, values in vectors
        if values.dtype.kind in "iuf"
    ]
    others = [each for each in vectors if keep_others and each[1].dtype.kind in "biufU"]
    labels = {name: finder.columns[name].label for name in positions}
    rows = np.arange(count) + 1
    return Table(path, columns, rows, units, unused, list(arrays), labels, others=others)


def _drop_missing(table: Table, finder: ColumnFinder) -> Table:
    if not len(table.rows):
        raise InputError(f"{table.path} has no rows of data. Add them below the header.")
    missing = {
        name: values == "" if finder.columns[name].text else np.isnan(values)
        for name, values in table.columns.items()
    }
    droppable = [name for name in missing if finder.columns[name].may_be_missing]
    kept = np.full(len(table.rows), not droppable)
    for name in droppable:
        kept |= ~missing[name]
    # An optional column without any value is as good as absent.
    present = [
        name
        for name in table.columns
        if name in (*finder.required, *droppable) or not missing[name][kept].all()
    ]
    for name in present:
        _refuse_bad_cells(table, finder.columns[name], missing[name], kept)
    lacking = listed([f"'{table.label(name)}'" for name in droppable])
    if not kept.any():
        raise InputError(
            f"{table.path}: {lacking} is empty or NaN in every row. Fill it in; in a workbook "
            "with formulas, open and save the file so that their results are stored."
        )
    if skipped := int((~kept).sum()):
        log.warning(
            "%s: skipped %d of %d rows, where %s is empty or NaN (the first is row %d).",
            *(table.path, skipped, len(kept), lacking, table.rows[~kept][0]),
        )
    return replace(
        table,
        columns={name: table.columns[name][kept] for name in present},
        rows=table.rows[kept],
        units={name: unit for name, unit in table.units.items() if name in present},
        unused=[replace(column, values=column.values[kept]) for column in table.unused],
        others=[(heading, cells[kept]) for heading, cells in table.others],
    )


def _refuse_bad_cells(table: Table, column: Column, missing: np.ndarray, kept: np.ndarray) -> None:
    def refuse(at_fault: np.ndarray, message: str) -> None:
        if len(rows := table.rows[at_fault & kept]):
            raise InputError(f"{table.path}, row {rows[0]}, column '{column.label}': {message}")

    cure = "Give it a value, or remove the row."
    if not (column.may_be_missing or column.is_open):
        if missing[kept].all():
            advice = "So is the whole column. Fill it in, or remove it if it is not needed."
        else:
            advice = cure + " The column is optional, and may also be removed." * (
                not column.required
            )
        refuse(missing, f"the cell is empty or NaN. {advice}")
    if not column.text:
        refuse(np.isinf(table.columns[column.name]), f"the cell is infinite. {cure}")

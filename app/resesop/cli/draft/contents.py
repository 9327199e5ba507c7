"""All columns of a table, before it is known what they mean."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.columns import Column, ColumnFinder, listed
from resesop.inputs.headers import find_header
from resesop.inputs.matlab import is_matlab, read_variables
from resesop.inputs.sheets import read_sheets
from resesop.inputs.tables import Table, TableFile


@dataclass(frozen=True)
class Contents:
    table: Table
    """As the reader gave it, with the units by heading."""
    columns: dict[str, np.ndarray]
    """By heading. Numbers are float64, and all else is text."""
    names: dict[str, np.ndarray]
    """The columns as text, in the spelling by which a case refers to their cells."""
    has_header: bool = True

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    def is_numeric(self, heading: str) -> bool:
        return self.columns[heading].dtype.kind == "f"


def standard_columns(axes: str) -> list[Column]:
    """Return the columns that a table of readings at points may have."""
    optional = ("experiment", "sensor", "quantity", "component", "sigma")
    return [
        *(Column(axis, required=axis in axes) for axis in "xyz"),
        Column("value", may_be_missing=True),
        Column("time", required=False, clock=Clock()),
        *(Column(name, text=True, required=False) for name in optional),
    ]


def read_contents(path: Path, axes: str) -> Contents:
    file = TableFile(path)
    if is_matlab(path):
        # A file may hold other variables beside the columns, which are its longest vectors.
        arrays = read_variables(path).items()
        sizes = {name: array.size for name, array in arrays if array.squeeze().ndim < 2}
        headings = [name for name, size in sizes.items() if size == max(sizes.values())]
    else:
        header = find_header(read_sheets(path), ColumnFinder(standard_columns(axes)), str(path))
        if not header.row:
            table = file.read([each for each in standard_columns(axes) if each.required])
            return Contents(table, table.columns, {}, has_header=False)
        headings = [heading.strip() for heading in header.headings if heading.strip()]
    if repeated := [heading for heading in headings if headings.count(heading) > 1]:
        raise InputError(f"{path}: two columns have the heading '{repeated[0]}'. Rename one.")
    anchor, table = _first_numeric(file, headings)
    numbers = {each.heading: each.values for each in table.unused} | table.columns
    units = {each.heading: each.unit for each in table.unused} | table.units
    texts = [Column(h, text=True, heading=h, may_be_empty=True) for h in headings if h != anchor]
    names = file.read([_numeric(anchor), *texts]).columns
    names[anchor] = np.array([f"{each:.15g}" for each in names[anchor]])
    columns = {heading: numbers.get(heading, names[heading]) for heading in headings}
    return Contents(replace(table, units=units), columns, names)


def _numeric(heading: str) -> Column:
    return Column(heading, heading=heading, may_be_empty=True)


def _first_numeric(file: TableFile, headings: list[str]) -> tuple[str, Table]:
    """Read one column of numbers, by which the reader tells rows of units from rows of data."""
    errors = []
    for heading in reversed(headings):  # names such as 007 are more likely in the first columns
        try:
            table = file.read([_numeric(heading)])
        except InputError as error:
            errors.append(error)
            continue
        if not np.isnan(table.columns[heading]).all():
            return heading, table
    problem = f"{file.path} has no column of numbers among {listed(headings)}. Add the readings."
    raise errors[0] if errors else InputError(problem)

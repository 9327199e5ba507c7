"""The cells of an .xlsx workbook. Formulas are not computed: their stored results are read."""

import logging
import re
import warnings
from collections import defaultdict
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from resesop.errors import InputError
from resesop.inputs.cells import RECALCULATE
from resesop.inputs.merged_cells import Rows, spread_merged
from resesop.inputs.text import read_bytes

log = logging.getLogger(__name__)

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)["']""")


def read_workbook(path: Path) -> dict[str, Rows]:
    """Return the visible sheets by title. A formula with no true result is returned as text."""
    content = BytesIO(read_bytes(path))  # Given a path, openpyxl would insist on the suffix.
    try:
        with warnings.catch_warnings(action="ignore"):
            written = _visible_cells(content, results=False)
            formulas = {title: _formulas_by_column(rows) for title, rows in written.items()}
            stored = _visible_cells(content, results=True) if any(formulas.values()) else written
            uncalculated = _asks_for_calculation(content)
            merged = _merged_ranges(content)
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise.
        raise InputError(
            f"{path} is damaged or not an .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    sheets = {
        title: [[cell.value for cell in row] for row in rows] for title, rows in stored.items()
    }
    for title, rows in sheets.items():
        if uncalculated:
            _replace_placeholders(rows, formulas[title])
        # A program may save placeholders again without calculating, and drop the request.
        elif {rows[i][j] for j, column in formulas[title].items() for i in column} == {0}:
            log.warning(
                "%s, sheet '%s': every formula has the result 0, which may be a placeholder. %s",
                *(path, title, RECALCULATE),
            )
        spread_merged(rows, merged[title])
    return sheets


def _visible_cells(content: BytesIO, results: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    sheets = {}
    for sheet in openpyxl.load_workbook(content, read_only=True, data_only=results).worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Some programs write wrong dimensions.
            sheets[sheet.title] = list(sheet.rows)
    return sheets


def _merged_ranges(content: BytesIO) -> dict[str, list[str]]:
    """Return each sheet's merged ranges, which openpyxl's fast, read-only mode leaves out."""
    import openpyxl

    ranges = {}
    with ZipFile(content) as archive:
        for sheet in openpyxl.load_workbook(content, read_only=True).worksheets:
            found = _MERGED.findall(archive.read(sheet._worksheet_path))
            ranges[sheet.title] = [each.decode() for each in found]
    return ranges


def _formulas_by_column(rows: list[tuple[Any, ...]]) -> dict[int, dict[int, str]]:
    """Return the text of each formula, by the indices of its column and row."""
    formulas: dict[int, dict[int, str]] = defaultdict(dict)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell.data_type == "f":  # An array's formula is an object.
                formulas[j][i] = cell.value if isinstance(cell.value, str) else "={...}"
    return formulas


def _asks_for_calculation(content: BytesIO) -> bool:
    """Tell whether the writer left the formulas to the program that opens the workbook."""
    # openpyxl reports this flag as set where the file does not have it.
    with ZipFile(content) as archive:
        books = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(re.search(rb"""fullCalcOnLoad=["'](1|true)""", book) for book in books)


def _replace_placeholders(rows: Rows, formulas: dict[int, dict[int, str]]) -> None:
    """Such a writer stores 0 or nothing, unless it is told the results."""
    for j, column in formulas.items():
        if not any(rows[i][j] for i in column):
            for i, formula in column.items():
                rows[i][j] = formula

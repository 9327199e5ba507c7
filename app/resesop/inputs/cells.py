"""Parse the cells of a table as names, or as numbers in any unambiguous notation."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import filterfalse, islice

import numpy as np

from resesop.errors import InputError

type CellPosition = Callable[[str, int], str]
"""Names the file, row and column, given a column's name and an index into its cells."""

RECALCULATE = (
    "Open the workbook, recalculate it (in LibreOffice with Ctrl+Shift+F9) and save it, or "
    "replace the formulas by numbers."
)

_MISSING = {"", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"}
# Fortran exponents, decimal commas and typographic minus signs, translated for float().
_TO_PYTHON_NOTATION = str.maketrans("Dd,−–", "ee.--")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# 1,234 or 1.234, where the mark may be a decimal mark or a thousands separator.
_MAYBE_THOUSANDS = re.compile(r"\s*[-+−–]?[1-9]\d{0,2}[.,]\d{3}\s*")
_WITH_THOUSANDS_SEPARATORS = re.compile(r"[-+]?\d{1,3}([.,'’\s]\d{2,3})+([.,]\d*)?")
# What surrounds the number in ±0.1, <0.1, 5% or 5 mA.
_ORNAMENTS = re.compile(r"^\s*[±<>~]|(%|\s[^\W\d]{1,2})\s*$")
_MAX_QUOTED = 60  # characters of a cell that a message quotes
_SAMPLE = 100  # filled cells of an unused column that show whether it holds numbers


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.strip().translate(_TO_PYTHON_NOTATION)))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or says that there is no value."""
    return cell.strip().lower() in _MISSING


def parse_names(cells: Sequence[str]) -> np.ndarray:
    """Return trimmed text in Unicode's form NFC. A spreadsheet's 1.0 becomes 1."""
    names = {
        cell: re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell.strip()))
        for cell in set(cells)
    }
    return np.array([names[cell] for cell in cells], dtype=str)


def parse_numbers(
    columns: Mapping[str, Sequence[str]], delimiter: str, position: CellPosition
) -> dict[str, np.ndarray]:
    """Return each column as float64, with NaN for a missing value."""
    numbers = {name: _parse_column(name, cells, position) for name, cells in columns.items()}
    if ambiguous := _find_ambiguous_number(columns, delimiter):
        name, index = ambiguous
        cell = columns[name][index].strip()
        whole, decimal = re.sub("[.,]", "", cell), cell + "0"
        raise InputError(
            f"{position(name, index)}: '{cell}' may have a decimal mark or a thousands separator. "
            f"Write {decimal} or {whole}, and use one decimal mark throughout."
        )
    return numbers


def parse_unused(
    cells: Sequence[str], used: Mapping[str, Sequence[str]], delimiter: str
) -> np.ndarray | None:
    """Return a further column beside the `used` ones, or None unless most of it is numbers.

    It is NaN throughout if `parse_numbers` would refuse it.
    """
    sample = list(islice(filterfalse(is_missing, cells), _SAMPLE))
    numbers = [cell for cell in sample if cell[0] == "=" or is_number(_ORNAMENTS.sub("", cell))]
    if 2 * len(numbers) <= len(sample):
        return None
    with suppress(InputError):
        values = _parse_column("", cells, lambda name, index: "")
        if not _find_ambiguous_number({**used, "": cells}, delimiter):
            return values
    return np.full(len(cells), np.nan)


def _parse_column(name: str, cells: Sequence[str], position: CellPosition) -> np.ndarray:
    text = "\0".join(cells)
    # Fast path. float() also accepts underscores and non-ASCII digits, which are excluded here,
    # and infinity, which is refused later.
    if text.isascii() and "_" not in text:
        with suppress(ValueError):
            plain = text.translate(_TO_PYTHON_NOTATION).split("\0")
            return np.array([cell or "nan" for cell in plain], dtype=np.float64)
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if is_number(cell):
            values[index] = float(cell.translate(_TO_PYTHON_NOTATION))
        elif not is_missing(cell):
            quoted = cell.strip()[:_MAX_QUOTED]
            raise InputError(f"{position(name, index)}: '{quoted}' {_why_no_number(cell.strip())}")
    return values


def _why_no_number(cell: str) -> str:
    if cell.startswith("="):
        return f"is a formula whose result is not stored. {RECALCULATE}"
    if _WITH_THOUSANDS_SEPARATORS.fullmatch(cell):
        return "is not a number. Remove the thousands separators."
    return "is not a number. Write a plain number, or remove the row."


def _find_ambiguous_number(
    columns: Mapping[str, Sequence[str]], delimiter: str
) -> tuple[str, int] | None:
    """Find a cell such as 1,234 that the rest of the table leaves ambiguous."""
    texts = ["".join(cells) for cells in columns.values()]
    marks = {mark for mark in ".," if any(mark in text for text in texts)}
    if not marks or (marks == {"."} and delimiter != ";"):
        return None
    if len(marks) == 1:
        (mark,) = marks
        marked = (cell for cells in columns.values() for cell in cells if mark in cell)
        if not all(map(_MAYBE_THOUSANDS.fullmatch, marked)):
            return None
        # Three decimals in every cell of a column are a fixed format; 950 beside 1,200 is not.
        if delimiter == ";":
            columns = {
                name: cells
                for name, cells in columns.items()
                if any(mark not in cell and is_number(cell) for cell in cells)
            }
    for name, cells in columns.items():
        for index, cell in enumerate(cells):
            if _MAYBE_THOUSANDS.fullmatch(cell):
                return name, index
    return None

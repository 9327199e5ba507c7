"""Parse the cells of a table as names, or as numbers in any unambiguous notation."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from resesop.errors import InputError

type CellPosition = Callable[[str, int], str]
"""Names the file, row and column, given a column's name and an index into its cells."""

_MISSING = {"", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"}
# Fortran exponents, decimal commas and typographic minus signs, translated for float().
_TO_PYTHON_NOTATION = str.maketrans("Dd,−–", "ee.--")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# 1,234 or 1.234, where the mark may be a decimal mark or a thousands separator.
_MAYBE_THOUSANDS = re.compile(r"\s*[-+−–]?[1-9]\d{0,2}[.,]\d{3}\s*")
_WITH_THOUSANDS_SEPARATORS = re.compile(r"[-+]?\d{1,3}([.,'’\s]\d{2,3})+([.,]\d*)?")
_MAX_QUOTED = 60  # characters of a cell that a message quotes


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
            advice = (
                "Remove the thousands separators."
                if _WITH_THOUSANDS_SEPARATORS.fullmatch(cell.strip())
                else "Write a plain number, or start the row with # to leave it out."
            )
            raise InputError(
                f"{position(name, index)}: '{cell.strip()[:_MAX_QUOTED]}' is not a number. {advice}"
            )
    return values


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

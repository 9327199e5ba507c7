"""What the cells of a table mean: numbers in any notation that is unambiguous, and names."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from resesop.errors import InputError

type Locate = Callable[[str, int], str]
"""Names the file, row and column, given a column's name and an index into its cells."""

_MISSING = {"", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"}
_NOTATION = str.maketrans("Dd,−–", "ee.--")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"\s*[-+−–]?[1-9]\d{0,2}[.,]\d{3}\s*")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}([.,'’\s]\d{2,3})+([.,]\d*)?")


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.strip().translate(_NOTATION)))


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
    columns: Mapping[str, Sequence[str]], delimiter: str, locate: Locate
) -> dict[str, np.ndarray]:
    """Return each column as float64, with NaN for a missing value."""
    numbers = {name: _parse_column(name, cells, locate) for name, cells in columns.items()}
    if doubt := _doubtful_mark(columns, delimiter):
        name, index = doubt
        cell = columns[name][index].strip()
        whole, decimal = re.sub("[.,]", "", cell), cell + "0"
        raise InputError(
            f"{locate(name, index)}: '{cell}' may have a decimal mark or a thousands separator. "
            f"Write {decimal} or {whole}, and use one decimal mark throughout."
        )
    return numbers


def _parse_column(name: str, cells: Sequence[str], locate: Locate) -> np.ndarray:
    text = "\0".join(cells)
    # Beyond what is allowed, float() takes only underscores, other scripts' digits and infinity.
    if text.isascii() and "_" not in text:
        with suppress(ValueError):
            plain = text.translate(_NOTATION).split("\0")
            return np.array([cell or "nan" for cell in plain], dtype=np.float64)
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if is_number(cell):
            values[index] = float(cell.translate(_NOTATION))
        elif not is_missing(cell):
            cure = (
                "Remove the thousands separators."
                if _THOUSANDS.fullmatch(cell.strip())
                else "Write a plain number, or start the row with # to leave it out."
            )
            raise InputError(
                f"{locate(name, index)}: '{cell.strip()[:60]}' is not a number. {cure}"
            )
    return values


def _doubtful_mark(columns: Mapping[str, Sequence[str]], delimiter: str) -> tuple[str, int] | None:
    """Find a cell such as 1,234 whose meaning the rest of the table does not settle."""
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

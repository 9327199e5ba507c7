"""Text files, workbooks and tables in memory as rows of unparsed cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from resesop.errors import InputError
from resesop.inputs.memory_tables import MemoryTable, TableSource
from resesop.inputs.merged_cells import Rows
from resesop.inputs.text import read_bytes, read_text
from resesop.inputs.workbooks import read_workbook

SPACES = " "
"""The delimiter that stands for any run of white space."""

_XLSX_SIGNATURE = b"PK\x03\x04"  # that of any ZIP archive
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"  # also that of an encrypted .xlsx file

# Spreadsheets write errors such as #N/A and #DIV/0!, which are cells and not comments.
COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//|!)+")
_TRAILING_COMMENT = re.compile(r'\s#\s[^"]*$')
# A quoted cell, or a word with the unit that follows it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?)')


@dataclass(frozen=True)
class Sheet:
    """The lines of a text file, or of one sheet of a workbook."""

    name: str
    """The file and sheet, as messages name them."""
    lines: list[str]
    delimiters: tuple[str, ...]
    """The possible delimiters, the likeliest first."""

    def rows(self, start: int, delimiter: str) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Yield the 1-based number and the cells of each row after the first `start` lines.

        Empty rows and comments are left out.
        """
        lines = map(_without_comment, self.lines[start:])
        if delimiter == SPACES:
            for number, line in enumerate(lines, start + 1):
                if cells := split(line, SPACES):
                    yield number, tuple(cells)
            return
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        reader = csv.reader(
            (padding.sub('"', line) + "\n" if '"' in line else line for line in lines),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        number = start + 1
        try:
            for cells in reader:
                end = start + reader.line_num
                if end > number and _quotes_enclose_rows(cells, delimiter):
                    raise csv.Error
                if "".join(cells).strip():
                    yield number, tuple(cells)
                number = end + 1
        except csv.Error:
            raise InputError(
                f"{self.name}, row {number}: a quote opens a cell and does not close it. "
                "Close or remove the quote."
            ) from None


@dataclass(frozen=True)
class MemorySheet(Sheet):
    """A table in memory. Its cells need no splitting, and it has no comments."""

    table: MemoryTable

    def rows(self, start: int, delimiter: str) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Yield the position, from 0, and the cells of each row that is not empty."""
        for position, cells in enumerate(zip(*self.table.columns, strict=True)):
            if "".join(cells).strip():
                yield position, cells


def is_workbook(path: Path) -> bool:
    return read_bytes(path, 4) in (_XLSX_SIGNATURE, _XLS_SIGNATURE)


def read_sheets(path: TableSource) -> list[Sheet]:
    """Return the visible sheets of a workbook, or any other table as one sheet."""
    if isinstance(path, MemoryTable):
        return [MemorySheet(str(path), [""], ("\t",), path)]
    signature = read_bytes(path, 4)
    if signature == _XLSX_SIGNATURE:
        sheets = read_workbook(path).items()
        return [_as_text(f"{path}, sheet '{title}'", rows) for title, rows in sheets]
    if signature == _XLS_SIGNATURE:
        raise InputError(
            f"{path} is an old .xls workbook or has a password. Save it as plain .xlsx or CSV."
        )
    lines = read_text(path).split("\n")
    if re.fullmatch(r'"?sep=.+', lines[0]):  # A hint for Excel.
        lines[0] = ""
    return [Sheet(str(path), lines, ("\t", ";", ",", "|", SPACES))]


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter != SPACES:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    if '"' in line or "[" in line or "(" in line:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return line.split()


def _without_comment(line: str) -> str:
    if not line[:1].isalnum() and COMMENT.match(line):
        return ""
    return _TRAILING_COMMENT.sub("", line) if "#" in line else line


def _quotes_enclose_rows(cells: list[str], delimiter: str) -> bool:
    """Tell whether a quoted cell contains whole rows, and is not just a note of several lines.

    Two stray quotes, such as ditto marks, cause that.
    """
    return any("\n" in cell and cell.count(delimiter) >= len(cells) - 1 for cell in cells)


def _as_text(name: str, rows: Rows) -> Sheet:
    """Write a sheet as tab-separated lines, so that the rules for text hold for it too."""

    def cell(value: object) -> str:
        text = "" if value is None else " ".join(str(value).split())
        needs_quotes = '"' in text or "#" in text[1:] or re.match(r"#\d", text)
        return '"' + text.replace('"', '""') + '"' if needs_quotes and text[:2] != "# " else text

    width = max(map(len, rows), default=0)
    lines = ["\t".join(map(cell, row)) + "\t" * (width - len(row)) for row in rows]
    return Sheet(name, lines, ("\t",))

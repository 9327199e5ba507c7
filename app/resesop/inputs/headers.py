"""Finding the header of a table among the lines of a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from resesop.errors import InputError
from resesop.inputs.cells import is_missing, is_number
from resesop.inputs.columns import ColumnFinder, MissingColumnsError
from resesop.inputs.sheets import COMMENT, SPACES, MemorySheet, Sheet, split
from resesop.inputs.timestamps import is_time, rejoin

MAX_HEADER_ROW = 1000
"""The header is looked for in this many lines."""
MAX_UNIT_ROWS = 2
"""So many rows below the header may hold units and the like."""


@dataclass(frozen=True)
class Header:
    """A line of a sheet, taken as its header."""

    sheet: Sheet
    row: int
    """Counted from 1; 0 if the sheet has no header and its columns are identified by order."""
    delimiter: str
    headings: list[str]

    @property
    def is_comment(self) -> bool:
        return self.row > 0 and bool(COMMENT.match(self.sheet.lines[self.row - 1]))

    @property
    def place(self) -> str:
        """Where it is, as a message says."""
        in_memory = isinstance(self.sheet, MemorySheet)
        return self.sheet.name if in_memory else f"{self.sheet.name}, row {self.row}"

    def cells_of(self, line: str) -> Sequence[str]:
        """Split a line below this header."""
        cells = split(line, self.delimiter)
        return rejoin(cells, len(self.headings)) if self.delimiter == SPACES else cells


def find_header(sheets: Sequence[Sheet], finder: ColumnFinder, file: str) -> Header:
    """Return the header of the one sheet that has the table, or else the likeliest header."""
    if sheets and isinstance(sheets[0], MemorySheet):
        return _header_in_memory(sheets[0], finder)
    headers = [header for sheet in sheets if (header := _best_header(sheet, finder))]
    complete = [header for header in headers if not finder.missing(header.headings)]
    if len(complete) > 1:
        raise InputError(
            f"Both {complete[0].sheet.name} and {complete[1].sheet.name} hold such a table. "
            "Keep one sheet, or hide the others."
        )
    if complete:
        return complete[0]
    non_empty = [sheet for sheet in sheets if any(line.strip() for line in sheet.lines)]
    if not headers and len(non_empty) == 1 and (header := _implied_header(non_empty[0], finder)):
        return header
    above_data = [header for sheet in non_empty for header in _lines_above_data(sheet)]
    likely = above_data or headers or [each for sheet in non_empty for each in _first_words(sheet)]
    if likely:
        return max(likely, key=lambda header: finder.count(header.headings))
    problem = "has no header that names its columns" if non_empty else "is empty"
    cure = f", or other headings and {finder.key} to say which is which" if finder.key else ""
    raise MissingColumnsError(
        f"{file} {problem}. Add a header that includes {finder.needed()}{cure}."
    )


def is_data(line: str, header: Header, finder: ColumnFinder) -> bool:
    """Tell whether a line has a number or a time under each of the header's numeric columns."""
    cells, filled = header.cells_of(line), False
    for name, (index, *_) in finder.match(header.headings).items():
        column = finder.columns[name]
        if column.text:
            continue
        cell = cells[index] if index < len(cells) else ""
        if is_number(cell) or (column.clock and is_time(cell)):
            filled = True
        elif not (column.may_be_empty and is_missing(cell)):
            return False
    return filled


def _header_in_memory(sheet: MemorySheet, finder: ColumnFinder) -> Header:
    if sheet.table.headings:
        return Header(sheet, 1, "\t", list(sheet.table.headings))
    has_given = any(column.heading for column in finder.columns.values())
    if has_given or len(sheet.table.columns) != len(finder.required):
        raise MissingColumnsError(
            f"{sheet.name} has {len(sheet.table.columns)} column(s) without headings. Give a "
            f"DataFrame or a dictionary whose headings include {finder.needed()}."
        )
    return Header(sheet, 0, "\t", finder.required)


def _as_headers(sheet: Sheet, row: int) -> list[Header]:
    """Return a line as a header, once for each delimiter."""
    line = sheet.lines[row - 1]
    if comment := COMMENT.match(line):  # NumPy and COMSOL write the header as a comment.
        line = line[comment.end() :]
    return [Header(sheet, row, delimiter, split(line, delimiter)) for delimiter in sheet.delimiters]


def _candidates(sheet: Sheet, finder: ColumnFinder) -> Iterator[Header]:
    """Yield each line that names a column, until the data begin."""

    def score(header: Header) -> tuple[int, ...]:
        if finder.missing(header.headings):
            return False, finder.count(header.headings)
        # Tabs that only align the columns leave gaps between the headings.
        has_gaps = "\t\t" in header.delimiter.join(header.headings).strip()
        return True, len(finder.match(header.headings).keys() & finder.readings), not has_gaps

    last: Header | None = None
    for row, line in enumerate(sheet.lines[:MAX_HEADER_ROW], 1):
        if last and not COMMENT.match(line) and is_data(line, last, finder):
            return
        header = max(_as_headers(sheet, row), key=score)
        if finder.count(header.headings):
            yield header
            last = last if finder.missing(header.headings) else header


def _best_header(sheet: Sheet, finder: ColumnFinder) -> Header | None:
    def score(header: Header) -> tuple[int, ...]:
        is_complete = not finder.missing(header.headings)
        return is_complete, not header.is_comment, finder.count(header.headings), header.row

    best = max(_candidates(sheet, finder), key=score, default=None)
    if best and best.is_comment and finder.missing(best.headings):
        # A comment that merely mentions a column is not a header.
        implied = _implied_header(sheet, finder)
        if implied and len(best.headings) != len(implied.headings):
            return None
    return best


def _implied_header(sheet: Sheet, finder: ColumnFinder) -> Header | None:
    """Name the columns by their order, if just the required ones are there, all numbers."""
    if any(column.heading for column in finder.columns.values()):
        return None
    first = next(_content(sheet, 0), "")
    for delimiter in sheet.delimiters:
        header = Header(sheet, 0, delimiter, finder.required)
        cells = header.cells_of(first)
        if len(cells) == len(finder.required) and all(
            is_number(cell) or is_missing(cell) or (finder.columns[name].clock and is_time(cell))
            for name, cell in zip(finder.required, cells, strict=True)
        ):
            return header
    return None


def _lines_above_data(sheet: Sheet) -> Iterator[Header]:
    """Yield the lines that look like a header, whatever their words."""
    for row in range(1, min(len(sheet.lines), MAX_HEADER_ROW) + 1):
        for header in _as_headers(sheet, row):
            words = [heading for heading in header.headings if heading.strip()]
            if len(words) < 2 or _is_value(words[0]) or all(map(_is_value, words[1:])):
                continue
            for cells in map(header.cells_of, islice(_content(sheet, row), MAX_UNIT_ROWS + 1)):
                filled = [cell for cell in cells if cell.strip()]
                # A row may begin with an index that has no heading.
                fits = len(filled) - 1 <= len(words) <= len(cells) <= len(header.headings) + 1
                if fits and sum(map(_is_value, filled)) > sum(map(_is_value, words)):
                    yield header
                    return


def _first_words(sheet: Sheet) -> Iterator[Header]:
    """Yield the first line, unless it holds only numbers and times."""
    if line := next(_content(sheet, 0), ""):
        headers = _as_headers(sheet, sheet.lines.index(line) + 1)
        if not any(all(_is_value(c) or is_missing(c) for c in h.headings) for h in headers):
            yield next((header for header in headers if len(header.headings) > 1), headers[0])


def _content(sheet: Sheet, start: int) -> Iterator[str]:
    """Yield the lines after the first `start` that are neither empty nor comments."""
    lines = islice(sheet.lines, start, None)
    return (line for line in lines if line.strip() and not COMMENT.match(line))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)

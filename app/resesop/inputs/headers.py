"""Finding a table's header, and the wanted columns in it."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from resesop.errors import InputError
from resesop.inputs.cells import is_missing, is_number
from resesop.inputs.sheets import COMMENT, Sheet, split

log = logging.getLogger(__name__)

MAX_HEADER_ROW = 1000
"""The header is looked for in this many lines."""
_MAX_HEADING = 200  # characters of a heading that are searched for a unit
_MAX_QUOTED = 200  # characters of a header that a message quotes
_TYPO_SIMILARITY = 0.75  # an ignored heading this similar to an absent column gives a warning

# X [m], X (m), X / m, X in m and x_m. After an underscore, only the listed units count.
_UNIT = re.compile(r"(.+?)(?:\[(.*)\]|\((.*)\)|(?:/| in )(.+)|[_ ]((?i:[kcmuμ]?m|ft|m?[sva])))")


@dataclass(frozen=True)
class Column:
    """A column to read. Case and spacing in its name and aliases do not matter."""

    name: str
    text: bool = False
    required: bool = True
    aliases: tuple[str, ...] = ()
    """Other headings, used only if no heading matches the name itself."""
    may_be_missing: bool = False
    """An empty or NaN cell drops its row instead of raising an error."""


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


class ColumnFinder:
    """The columns to read, and the search for them among a file's headings."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = {column.name: column for column in columns}
        self.required = [column.name for column in columns if column.required]
        self._names = {
            _name_key(alias): column.name for column in columns for alias in column.aliases
        }
        self._names |= {_name_key(name): name for name in self.columns}

    def find_header(self, sheets: Sequence[Sheet], file: str) -> Header:
        """Return the header of the one sheet that has the table."""
        headers = [header for sheet in sheets if (header := self._best_header(sheet))]
        complete = [header for header in headers if self._is_complete(header.headings)]
        if len(complete) > 1:
            raise InputError(
                f"Both {complete[0].sheet.name} and {complete[1].sheet.name} hold such a table. "
                "Keep one sheet, or hide the others."
            )
        if headers:
            return (complete or headers)[0]
        non_empty = [sheet for sheet in sheets if any(line.strip() for line in sheet.lines)]
        if len(non_empty) == 1 and (header := self._implied_header(non_empty[0])):
            return header
        problem = "has no header that names its columns" if non_empty else "is empty"
        raise InputError(
            f"{file} {problem}. Add a header that includes {', '.join(self.required)}."
        )

    def positions(self, headings: Sequence[str], place: str) -> dict[str, int]:
        """Return the index of each column that is there. `place` starts any message."""
        matches = self._match(headings)
        unused = {_name_key(split_unit(heading)[0]): heading for heading in headings}
        unused = {key: heading for key, heading in unused.items() if key not in self._names}
        for name, column in self.columns.items():
            indices = matches.get(name, [])
            if len(indices) > 1:
                first, second = (f"{i + 1} ('{headings[i].strip()}')" for i in indices[:2])
                raise InputError(
                    f"{place}: columns {first} and {second} both stand for '{name}'. "
                    "Rename or remove one."
                )
            if not indices and column.required:
                near = get_close_matches(_name_key(name), unused, n=1)
                found = ", ".join(heading.strip() for heading in headings if heading.strip())
                raise InputError(
                    f"{place}: there is no column '{name}' among {found[:_MAX_QUOTED] or 'none'}. "
                    + (f"Rename '{unused[near[0]].strip()}'." if near else "Add or rename one.")
                )
        absent = {key: name for key, name in self._names.items() if name not in matches}
        for key, heading in unused.items():
            if near := get_close_matches(key, absent, n=1, cutoff=_TYPO_SIMILARITY):
                log.warning(
                    "%s: the column '%s' is ignored. Did you mean '%s'?",
                    *(place, heading.strip(), absent[near[0]]),
                )
        return {name: matches[name][0] for name in self.columns if name in matches}

    def is_data(self, line: str, header: Header) -> bool:
        """Tell whether a line has a number under each of the header's numeric columns."""
        cells = split(line, header.delimiter)
        found = self._match(header.headings).items()
        numeric = [indices[0] for name, indices in found if not self.columns[name].text]
        return bool(numeric) and all(i < len(cells) and is_number(cells[i]) for i in numeric)

    def _match(self, headings: Sequence[str]) -> dict[str, list[int]]:
        by_name: dict[str, list[int]] = {}
        by_alias: dict[str, list[int]] = {}
        for index, heading in enumerate(headings):
            key = _name_key(heading)
            if key not in self._names:
                key = _name_key(split_unit(heading)[0])
            if name := self._names.get(key):
                matches = by_name if key == _name_key(name) else by_alias
                matches.setdefault(name, []).append(index)
        return by_alias | by_name

    def _is_complete(self, headings: Sequence[str]) -> bool:
        return self._match(headings).keys() >= set(self.required)

    def _candidates(self, sheet: Sheet) -> Iterator[Header]:
        """Yield each line that names a column, until the data begin."""

        def score(header: Header) -> tuple[int, ...]:
            if not self._is_complete(header.headings):
                return False, len(self._match(header.headings))
            # Tabs that only align the columns leave gaps between the headings.
            return True, "\t\t" not in header.delimiter.join(header.headings).strip()

        last: Header | None = None
        for row, line in enumerate(sheet.lines[:MAX_HEADER_ROW], 1):
            comment = COMMENT.match(line)
            if last and not comment and self.is_data(line, last):
                return
            # NumPy and COMSOL write the header as a comment.
            uncommented = line[comment.end() :] if comment else line
            header = max(
                (Header(sheet, row, d, split(uncommented, d)) for d in sheet.delimiters), key=score
            )
            if self._match(header.headings):
                yield header
                last = header if self._is_complete(header.headings) else last

    def _best_header(self, sheet: Sheet) -> Header | None:
        def score(header: Header) -> tuple[int, ...]:
            found = len(self._match(header.headings))
            return self._is_complete(header.headings), not header.is_comment, found, header.row

        best = max(self._candidates(sheet), key=score, default=None)
        if best and best.is_comment and not self._is_complete(best.headings):
            # A comment that merely mentions a column is not a header.
            implied = self._implied_header(sheet)
            if implied and len(best.headings) != len(implied.headings):
                return None
        return best

    def _implied_header(self, sheet: Sheet) -> Header | None:
        """Name the columns by their order, if just the required ones are there, all numbers."""
        first = next((line for line in sheet.lines if line.strip() and not COMMENT.match(line)), "")
        for delimiter in sheet.delimiters:
            cells = split(first, delimiter)
            if len(cells) == len(self.required) and all(
                is_number(cell) or is_missing(cell) for cell in cells
            ):
                return Header(sheet, 0, delimiter, self.required)
        return None


def split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the unit in a heading such as `X [m]`. The unit may be empty."""
    heading = unicodedata.normalize("NFKC", heading[:_MAX_HEADING]).strip()
    found = _UNIT.fullmatch(heading)
    return (found[1], found[found.lastindex or 0].strip()) if found else (heading, "")


def _name_key(name: str) -> str:
    """Return a name in lower case, without spaces, underscores and quotes."""
    return re.sub(r"[\s_'\"\u200b]", "", name).casefold()

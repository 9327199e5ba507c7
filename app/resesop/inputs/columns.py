"""The columns that are wanted of a table, and the headings that stand for them."""

import logging
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice

from resesop.errors import InputError, alternatives, suggest
from resesop.inputs.clock import Clock

log = logging.getLogger(__name__)

_MAX_HEADING = 200  # characters of a heading that are searched for a unit
_MAX_LISTED = 40  # headings that a message lists
_TYPO_SIMILARITY = 0.75  # an ignored heading this similar to an absent column gives a warning

# X [m], X (m), X / m, X in m and x_m. After an underscore, only the listed units count.
_UNIT = re.compile(r"(.+?)(?:\[(.*)\]|\((.*)\)|(?:/| in )(.+)|[_ ]((?i:[kcmuμ]?m|ft|m?[sva])))")
_TO_KEY = str.maketrans("[]", "()", "_'\"\u200b")
_ELAPSED_HEADINGS = ("t", "elapsed time", "elapsed")
_TIMESTAMP_HEADINGS = (
    *("timestamp", "datetime", "date/time", "date-time", "date and time", "date & time"),
    *("time of day", "zeitstempel", "datum/uhrzeit", "zeit", "uhrzeit", "date", "datum"),
)


@dataclass(frozen=True)
class Column:
    """A column to read. Case and spacing in its name and aliases do not matter."""

    name: str
    text: bool = False
    required: bool = True
    aliases: tuple[str, ...] = ()
    """Other headings, the best first, used only if no heading matches the name itself."""
    may_be_missing: bool = False
    """It holds readings. A row is dropped if all such cells in it are empty or NaN."""
    may_be_empty: bool = False
    """An empty cell is returned as NaN or as empty text."""
    clock: Clock | None = None
    """It holds times, as numbers or as timestamps, and may have their usual headings."""
    heading: str = ""
    """Its heading in the file, in place of the name and the aliases."""
    incidental: bool = False
    """It is read if a heading is just its name or an alias, and is never a reason to complain."""

    @property
    def label(self) -> str:
        """What a message calls it."""
        return self.heading or self.name

    @property
    def is_open(self) -> bool:
        """Whether an empty cell in it is neither refused nor a missing reading."""
        return (self.may_be_empty or self.incidental) and not self.may_be_missing

    def spellings(self) -> tuple[str, ...]:
        """Return the headings that it may have, the best first."""
        if self.heading:
            return (self.heading,)
        if self.clock is None:
            return (self.name, *self.aliases)
        if self.clock.start:
            return (self.name, *_TIMESTAMP_HEADINGS, *self.aliases, *_ELAPSED_HEADINGS)
        return (self.name, *self.aliases, *_ELAPSED_HEADINGS, *_TIMESTAMP_HEADINGS)


class MissingColumnsError(InputError):
    """A table lacks the columns `missing`. The headings `spare` stand for no column."""

    missing: Sequence[str] = ()
    spare: Sequence[str] = ()


def require_known_column(name: str, known: Collection[str], key: str) -> None:
    if name not in known:
        raise InputError(f"{key}: no column '{name}' is read. {suggest(name, known)}")


class ColumnFinder:
    """The columns to read, and the search for them among a file's headings.

    `headings` gives columns other headings, and makes them required. Messages name `key` as the
    place where a user can give those.
    """

    def __init__(
        self, columns: Sequence[Column], headings: Mapping[str, str] | None = None, key: str = ""
    ) -> None:
        self.columns, self.key = {column.name: column for column in columns}, key
        for name, heading in (headings or {}).items():
            require_known_column(name, self.columns, key or "columns")
            self.columns[name] = replace(
                self.columns[name], heading=heading, required=True, incidental=False
            )
        self.required = [name for name, column in self.columns.items() if column.required]
        self.readings = [name for name, column in self.columns.items() if column.may_be_missing]
        self._given: dict[str, str] = {}
        for name, column in self.columns.items():
            if column.heading and (other := self._given.setdefault(column.heading, name)) != name:
                raise InputError(
                    f"{key or 'columns'}: '{column.heading}' is given for both '{other}' and "
                    f"'{name}'. Give each a column of its own."
                )
        # From a heading's key to its rank and its column. A given heading has the rank 0.
        ranked = [
            (rank, column.name, name_key(spelling))
            for column in self.columns.values()
            for rank, spelling in enumerate(column.spellings(), 0 if column.heading else 1)
        ]
        self._names = {key: (rank, name) for rank, name, key in sorted(ranked, reverse=True)}
        # Cells that begin as numbers do are passed over quickly, unless a wanted heading does too.
        self._foreign_starts = set("0123456789+-.") - {key[:1] for key in self._names}

    def match(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """Return the indices of the headings that fit each column best, for those that have any."""
        fits: dict[str, dict[float, list[int]]] = {}
        for index, heading in enumerate(headings):
            if found := self._column_of(heading):
                fits.setdefault(found[1], {}).setdefault(found[0], []).append(index)
        return {name: by_rank[min(by_rank)] for name, by_rank in fits.items()}

    def count(self, headings: Sequence[str]) -> int:
        """Return how many columns these headings name, apart from incidental ones."""
        return sum(not self.columns[name].incidental for name in self.match(headings))

    def missing(self, headings: Sequence[str]) -> list[str]:
        """Return the required columns that are absent, or else the readings if none is there."""
        found = self.match(headings)
        absent = [name for name in self.required if name not in found]
        return absent or ([] if found.keys() & self.readings else self.readings)

    def positions(self, headings: Sequence[str], place: str) -> dict[str, int]:
        """Return the index of each column that is there. `place` starts any message."""
        matches = self.match(headings)
        spare = [each.strip() for each in headings if each.strip() and not self._column_of(each)]
        if missing := self.missing(headings):
            raise self._missing_error(place, headings, missing, spare)
        for name, indices in matches.items():
            if len(indices) > 1 and not self.columns[name].incidental:
                first, second = (f"{i + 1} ('{headings[i].strip()}')" for i in indices[:2])
                raise InputError(
                    f"{place}: columns {first} and {second} both stand for "
                    f"'{self.columns[name].label}'. Rename or remove one"
                    + (f", or give its whole heading in {self.key}." if self.key else ".")
                )
        absent = {
            key: name
            for key, (rank, name) in self._names.items()
            if rank and name not in matches and not self.columns[name].incidental
        }
        for heading in spare:
            key = name_key(split_unit(heading)[0])
            if near := get_close_matches(key, absent, n=1, cutoff=_TYPO_SIMILARITY):
                log.warning(
                    "%s: the column '%s' is ignored. Did you mean '%s'?",
                    *(place, heading, absent[near[0]]),
                )
        return {name: matches[name][0] for name in self.columns if name in matches}

    def needed(self) -> str:
        """List the columns that a table must have."""
        labels = [self.columns[name].label for name in self.required]
        if self.readings and not set(self.readings) & set(self.required):
            labels.append(f"one of {listed([self.columns[name].label for name in self.readings])}")
        return ", ".join(labels)

    def _column_of(self, heading: str) -> tuple[float, str] | None:
        """Return how well a heading fits, 0 or less being as given, and the column that it fits."""
        if heading[:1] in self._foreign_starts:
            return None
        if name := self._given.get(heading.strip()):
            return -1, name
        if found := self._names.get(name_key(heading)):
            return found
        found = self._names.get(name_key(split_unit(heading)[0]))
        if found is None or self.columns[found[1]].incidental:
            return None
        return found[0] or 0.5, found[1]

    def _missing_error(
        self, place: str, headings: Sequence[str], missing: list[str], spare: list[str]
    ) -> MissingColumnsError:
        labels = {name: self.columns[name].label for name in missing}
        keys = {name_key(split_unit(heading)[0]): heading for heading in spare}
        near = {
            name: keys.pop(close[0])
            for name, label in labels.items()
            if (close := get_close_matches(name_key(label), keys, n=1))
        }
        cure = f"Rename '{next(iter(near.values()))}'" if near else "Add or rename columns"
        required = [name for name in missing if name in self.required]
        if misspelt := [name for name in required if self.columns[name].heading]:
            cure = f"Correct the heading '{labels[misspelt[0]]}'"
            cure += f" in {self.key}" if self.key else ""
        elif self.key and required:
            # The spare headings may be the missing columns in order, if there are enough of them.
            others = iter(keys.values() if len(spare) >= len(missing) else ())
            example = ", ".join(
                f'{name} = "{near.get(name) or next(others, "its heading")}"' for name in missing
            )
            cure += f", or say which is which, for example {self.key} = {{ {example} }}"
        absent = alternatives(f"'{label}'" for label in islice(labels.values(), _MAX_LISTED))
        error = MissingColumnsError(
            f"{place}: there is no column {absent} among the headings {listed(headings)}. "
            f"The table needs {self.needed()}. {cure}."
        )
        error.missing, error.spare = missing, spare
        return error


def is_date_heading(heading: str) -> bool:
    """Tell whether a heading announces dates, and not the time since the start."""
    return any(word in name_key(heading) for word in ("date", "datum", "stamp", "stempel"))


def listed(headings: Sequence[str]) -> str:
    """Return headings as a message lists them."""
    names = [heading.strip()[:_MAX_HEADING] for heading in headings if heading.strip()]
    return ", ".join(names[:_MAX_LISTED]) + ", ..." * (len(names) > _MAX_LISTED) or "(none)"


def split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the unit in a heading such as `X [m]`. The unit may be empty."""
    heading = unicodedata.normalize("NFKC", heading[:_MAX_HEADING]).strip()
    found = _UNIT.fullmatch(heading)
    return (found[1], found[found.lastindex or 0].strip()) if found else (heading, "")


def name_key(name: str) -> str:
    """Return a name in lower case, without spaces, underscores and quotes."""
    return "".join(unicodedata.normalize("NFKC", name).split()).translate(_TO_KEY).casefold()

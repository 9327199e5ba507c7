"""The columns of a tank's table: four electrodes a reading, or two columns an electrode."""

import logging
from collections.abc import Mapping

from resesop.errors import InputError
from resesop.inputs.columns import require_known_column
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.tables import Column, Table, TableFile

log = logging.getLogger(__name__)

MAX_ELECTRODES = 1024
"""The most electrodes that a table may have."""
PAIR_COLUMNS = ("source", "sink", "plus", "minus")

_KEY = "data.columns"
_NAMES = (*PAIR_COLUMNS, "value", "current", "sigma")
# The letters of geophysics, for the columns in _NAMES. Some of them may mean other things, so
# they count only together: the first four, and with u also i.
_LETTERS = "abmnui"
# Includes 0 and MAX_ELECTRODES + 1, so that such columns are refused and not ignored.
_ELECTRODE_COLUMNS = [
    Column(f"{prefix}{number}", required=False)
    for prefix in ("current", "measure")
    for number in range(MAX_ELECTRODES + 2)
]


def read_tank_table(path: TableSource, given: Mapping[str, str | list[str]]) -> Table:
    """Return a table that has either all of PAIR_COLUMNS, or columns of single electrodes."""
    headings = {name: _heading(name, heading) for name, heading in given.items()}
    file = TableFile(path, _KEY)
    has_pairs = file.has(_columns(), headings)
    if not has_pairs and any(file.has([Column(name)]) for name in ("current1", "measure1")):
        table = file.read(_columns(pairs=False) + _ELECTRODE_COLUMNS, headings)
        if any(name[-1].isdigit() for name in table.columns):
            return table
    letters = ""
    if not has_pairs and file.has([Column(letter) for letter in _LETTERS[:4]]):
        has_voltage = file.has([Column(letter) for letter in _LETTERS[:5]])
        letters = _LETTERS if has_voltage else _LETTERS[:4]
    table = file.read(_columns(letters) + _ELECTRODE_COLUMNS, headings)
    if any(name[-1].isdigit() for name in table.columns):
        raise InputError(
            f"{path} has both kinds of columns. Say what each reading is by either source, sink, "
            "plus and minus, or current1, current2, ... and measure1, measure2, ..."
        )
    if letters:
        pairs = zip(letters, _NAMES, strict=False)
        read = [f"{a} as {name}" for a, name in pairs if name in table.columns.keys() - headings]
        log.info("%s: reading %s.", path, ", ".join(read))
    return table


def _heading(name: str, heading: str | list[str]) -> str:
    require_known_column(name, _NAMES, _KEY)
    if not isinstance(heading, str):
        raise InputError(f"{_KEY}.{name}: give one heading, not a list.")
    return heading


def _columns(letters: str = "", pairs: bool = True) -> list[Column]:
    aliases = {name: tuple(letters[number : number + 1]) for number, name in enumerate(_NAMES)}
    return [
        *(Column(name, required=pairs, aliases=aliases[name]) for name in PAIR_COLUMNS),
        Column("value", aliases=("voltage", *aliases["value"]), may_be_missing=True),
        *(Column(name, required=False, aliases=aliases[name]) for name in ("current", "sigma")),
    ]

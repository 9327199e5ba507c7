"""The text export of IRIS Syscal instruments: a table with the positions in each row."""

import re
from collections.abc import Sequence
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np

from resesop.inputs.cells import is_number
from resesop.inputs.sheets import SPACES, Sheet, split
from resesop.inputs.surveys.contents import SurveyFile, from_places
from resesop.inputs.surveys.quantities import in_metres, survey_values
from resesop.inputs.tables import Column, TableFile

_HEADER = re.compile(r"(?i)(?=.*\b(spa\.? ?1|xa)\b).*\b(spa\.? ?4|xn)\b")
_HEADER_ROWS = 50  # in which the header is looked for
# Spa.1 to Spa.12.
_PLACES = [f"{axis}{electrode}" for axis in "xyz" for electrode in "ABMN"]
_COLUMNS = [
    *(
        Column(name, required=n < 4, incidental=n >= 4, aliases=(f"Spa.{n + 1}", f"{name} (m)"))
        for n, name in enumerate(_PLACES)
    ),
    Column("voltage", required=False, aliases=("Vp", "VMN"), may_be_empty=True),
    Column("current", required=False, aliases=("In", "IAB"), may_be_empty=True),
    Column("rhoa", required=False, aliases=("Rho",), may_be_empty=True),
    Column("ip", required=False, aliases=("M", "M (mV/V)"), incidental=True),
]
_UNITS = {"voltage": "mV", "current": "mA"}
# The columns with words, after which the cells of a row with spaces cannot be counted.
_WORDS = ("name", "date")


def is_syscal(lines: Sequence[str]) -> bool:
    return any(map(_HEADER.match, lines[:_HEADER_ROWS]))


def read_syscal(path: Path, lines: Sequence[str]) -> SurveyFile:
    """The stacking deviation is not read: it is far below a reading's error."""
    header = next(row for row, line in enumerate(lines) if _HEADER.match(line))
    has_delimiter = re.search("[\t,;|]", lines[header])
    sheets = None if has_delimiter else [Sheet(str(path), _with_tabs(lines, header), ("\t",))]
    table = TableFile(path, sheets=sheets).read(_COLUMNS)
    zeros = np.zeros(len(table.rows))
    coordinates = [
        in_metres(path, name, table.columns.get(name, zeros), table.units.get(name, ""))
        for name in _PLACES
    ]
    places = np.reshape(coordinates, (3, 4, -1)).T
    values = survey_values(path, table.columns, _UNITS | table.units)
    return from_places(path, places, table.rows, values)


def _with_tabs(lines: Sequence[str], header: int) -> list[str]:
    """Keep the numbers of an export with spaces, in which an array's name and a date have some."""
    headings = split(lines[header], SPACES)
    headings = headings[headings[0].lower() == "el-array" :]
    headings = list(takewhile(lambda heading: heading.lower() not in _WORDS, headings))
    rows = (
        list(dropwhile(lambda cell: not is_number(cell), line.partition("#")[0].split()))
        for line in lines[header + 1 :]
    )
    return [""] * header + ["\t".join(cells[: len(headings)]) for cells in (headings, *rows)]

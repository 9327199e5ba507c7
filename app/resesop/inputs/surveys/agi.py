"""The .stg files of AGI's SuperSting: three lines of header, and comma-separated records."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from resesop.errors import InputError
from resesop.inputs.cells import parse_numbers
from resesop.inputs.surveys.contents import SurveyFile, from_places
from resesop.inputs.surveys.quantities import in_metres

log = logging.getLogger(__name__)

_RECORD = re.compile(r"\s*\d+\s*,\s*[A-Za-z]+\s*,\s*\d{8}\s*,\s*\d+:\d\d")
_HEADER_ROWS = 10  # in which the maker's name or the first record is looked for
# Fields, counted from 1. The error in field 6 is that of stacking, and far too low to be used.
_RESISTANCE, _MILLIAMPERES = 5, 7
_PLACES = range(10, 22)  # x, y and z of A, B, M and N


def is_agi(lines: Sequence[str]) -> bool:
    start = lines[:_HEADER_ROWS]
    return any(line.startswith("Advanced Geosciences") or _RECORD.match(line) for line in start)


def read_agi(path: Path, lines: Sequence[str]) -> SurveyFile:
    first = next((n for n, line in enumerate(lines) if _RECORD.match(line)), len(lines))
    header = "\n".join(lines[:first])
    records = {
        row: line.split(",")
        for row, line in enumerate(lines[first:], first + 1)
        if line.strip(" \t,") and not line.lstrip().startswith("#")
    }
    if not records:
        raise InputError(f"{path} has no records. Export it again.")
    for row, fields in records.items():
        if len(fields) < _PLACES[-1]:
            raise InputError(
                f"{path}, row {row}: the record has {len(fields)} field(s), but needs "
                f"{_PLACES[-1]}. Copy the file again if it is cut short, or remove the row."
            )
    if (stated := re.search(r"Records:\s*(\d+)", header)) and int(stated[1]) != len(records):
        log.warning(
            "%s announces %s records, but has %d. Copy it again, unless you have edited it.",
            *(path, stated[1], len(records)),
        )
    rows = np.array(list(records), dtype=np.int64)
    wanted = (_RESISTANCE, _MILLIAMPERES, *_PLACES)
    cells = {str(n): [fields[n - 1] for fields in records.values()] for n in wanted}
    columns = parse_numbers(cells, ",", lambda n, index: f"{path}, row {rows[index]}, field {n}")
    resistance, milliamperes, *coordinates = columns.values()
    unit = re.search(r"Unit:\s*(\w+)", header)
    places = in_metres(path, "x", np.transpose(coordinates), unit[1] if unit else "")
    values = {"resistance": resistance, "current": milliamperes / 1000}
    if any("IP:" in line for line in lines[first:]):
        values["ip"] = np.ones(len(rows))
    return from_places(path, places.reshape(-1, 4, 3), rows, values)

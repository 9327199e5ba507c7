"""The unified format of BERT and pyGIMLi: blocks of electrodes, readings and topography.

A block is its number of rows, a comment that names its columns, and the rows.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from resesop.errors import InputError
from resesop.inputs.cells import is_missing, is_number, parse_numbers
from resesop.inputs.columns import name_key, split_unit
from resesop.inputs.surveys.contents import (
    ELECTRODES,
    MAX_ELECTRODES,
    SurveyFile,
    electrode_numbers,
)
from resesop.inputs.surveys.quantities import ALIASES, in_metres, survey_values

log = logging.getLogger(__name__)

_NAMES = {name_key(each): name for name, others in ALIASES.items() for each in (name, *others)}
_NAMES |= {"z": "resistance", "rho": "resistance"}
# The columns of a block that does not name them, by their number.
_IMPLIED_AXES = {1: "x", 2: "xz", 3: "xyz"}
_IMPLIED_READINGS = {4 + n: (*ELECTRODES, "rhoa", "error")[: 4 + n] for n in range(3)}


@dataclass(frozen=True)
class _Line:
    row: int
    cells: list[str]
    comments: list[str]  # all since the line before, the last first


def is_unified(lines: Sequence[str]) -> bool:
    content = _content(lines)
    count, first = next(content, None), next(content, None)
    if not (count and first and _is_count(count)):
        return False
    return all(map(_is_value, first.cells))


def read_unified(path: Path, lines: Sequence[str]) -> SurveyFile:
    content = list(_content(lines))
    electrodes = _take_block(path, content, "electrodes")
    readings = _take_block(path, content, "readings")
    if not readings:
        raise InputError(f"{path} has no readings. Export it again.")
    surface = _take_block(path, content, "points of topography") if content else []
    headings = _headings(readings, {"a", "m"}, _NAMES) or _IMPLIED_READINGS.get(_width(readings))
    if not headings:
        raise InputError(
            f"{path}, row {readings[0].row}: the readings' columns have no names. Put a line such "
            "as `# a b m n rhoa err` above them."
        )
    columns, units = _columns(path, readings, headings, _NAMES)
    rows = np.array([line.row for line in readings])
    numbers = electrode_numbers(path, columns, rows, len(electrodes) or MAX_ELECTRODES)
    values = survey_values(path, columns, units)
    if not electrodes:
        return SurveyFile(path, numbers, rows, values)
    points = np.vstack([_points(path, block) for block in (electrodes, surface) if block])
    # A 2D program saves the elevation as y, and z as 0.
    if points[:, 1].any() and not points[:, 2].any():
        log.info("%s: as z is 0 throughout, y is taken for the elevation.", path)
        points = points[:, [0, 2, 1]]
    count = len(electrodes)
    return SurveyFile(path, numbers, rows, values, points[:count], surface=points[count:])


def _content(lines: Sequence[str]) -> Iterator[_Line]:
    comments: list[str] = []
    for row, line in enumerate(lines, 1):
        text, _, comment = line.partition("#")
        if cells := text.split():
            yield _Line(row, cells, comments)
            comments = []
        elif comment:
            comments.insert(0, comment)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _is_count(line: _Line) -> bool:
    return line.cells[0].isdecimal() and not any(map(_is_value, line.cells[1:]))


def _take_block(path: Path, content: list[_Line], what: str) -> list[_Line]:
    """Remove the first block from the content, and return its rows."""
    if not content:
        raise InputError(f"{path} is cut short: it ends before the {what}. Copy it again.")
    head = content.pop(0)
    if not _is_count(head):
        raise InputError(
            f"{path}, row {head.row}: the number of {what} should stand here. Correct the number "
            "above the rows before it, which is too low."
        )
    count = int(head.cells[0])
    block, content[:count] = content[:count], []
    ended = [n for n, line in enumerate(block) if _is_count(line) and len(block[0].cells) > 1]
    if (found := min(ended, default=len(block))) < count:
        raise InputError(
            f"{path}, row {head.row} announces {count:,} {what}, but {found:,} follow. Copy the "
            "file again if it is cut short, or correct that number."
        )
    return block


def _width(block: list[_Line]) -> int:
    return len(block[0].cells)


def _headings(block: list[_Line], needed: set[str], names: dict[str, str]) -> list[str] | None:
    """Return the words of the comment that names the block's columns."""
    for comment in block[0].comments:
        words = re.findall(r"[^\s#,]+(?:\s+\[[^\]]*\]|\s+\([^)]*\))?", comment)
        if needed <= {_name(word, names) for word in words}:
            return words
    return None


def _name(heading: str, names: dict[str, str]) -> str | None:
    return names.get(name_key(heading)) or names.get(name_key(split_unit(heading)[0]))


def _columns(
    path: Path, block: list[_Line], headings: Sequence[str], names: dict[str, str]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return the columns that have one of these names, and their units."""
    for line in block:
        if len(line.cells) != len(headings):
            raise InputError(
                f"{path}, row {line.row}: the row has {len(line.cells)} value(s), but the columns "
                f"are {' '.join(headings)}. Correct the row or those names."
            )
    named = [(_name(heading, names), index) for index, heading in enumerate(headings)]
    indices = {name: index for name, index in reversed(named) if name}

    def position(name: str, index: int) -> str:
        return f"{path}, row {block[index].row}, column '{headings[indices[name]]}'"

    cells = {name: [line.cells[index] for line in block] for name, index in indices.items()}
    units = {name: split_unit(headings[index])[1] for name, index in indices.items()}
    return parse_numbers(cells, " ", position), units


def _points(path: Path, block: list[_Line]) -> np.ndarray:
    axes = {axis: axis for axis in "xyz"} | {"h": "z"}
    headings = _headings(block, {"x"}, axes) or _IMPLIED_AXES.get(_width(block), "xyz")
    columns, units = _columns(path, block, headings, axes)
    if "z" not in columns and "y" in columns:
        columns["z"], units["z"] = columns.pop("y"), units.pop("y")
    zeros = np.zeros(len(block))
    points = np.column_stack(
        [in_metres(path, axis, columns.get(axis, zeros), units.get(axis, "")) for axis in "xyz"]
    )
    for index in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise InputError(f"{path}, row {block[index].row}: a coordinate is missing. Fill it in.")
    return points

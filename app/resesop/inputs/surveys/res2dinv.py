"""Res2DInv's format: a header, a row for each reading, and perhaps the topography."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from resesop.errors import InputError
from resesop.inputs.surveys.contents import SurveyFile, from_places, leading_numbers

log = logging.getLogger(__name__)

_POLE_DIPOLE, _GENERAL = 6, 11
# For each indexed array, where A, B, M and N lie beyond its leftmost electrode, in units of a.
_ARRAYS = {
    1: lambda n: (0, 3, 1, 2),  # Wenner
    2: lambda n: (0, np.inf, 1, np.inf),  # pole-pole
    3: lambda n: (1, 0, n + 1, n + 2),  # dipole-dipole
    4: lambda n: (1, 0, 2, 3),  # Wenner beta
    5: lambda n: (0, 2, 1, 3),  # Wenner gamma
    _POLE_DIPOLE: lambda n: (0, np.inf, n, n + 1) if n > 0 else (1 - n, np.inf, 1, 0),
    7: lambda n: (0, 2 * n + 1, n, n + 1),  # Schlumberger
}
_WITH_N = (3, _POLE_DIPOLE, 7)
# In the general array, which of A, B, M and N a row has, by their number.
_ELECTRODES_OF = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}
_REFUSED = {
    **dict.fromkeys([8, 10], "has electrodes off the line, and 3D surveys are not supported"),
    **dict.fromkeys([12, 13], "has buried electrodes, which are not read from this format"),
}
_ALONG_GROUND = 2  # the flag of x that is a distance along the ground, and not a horizontal one
# A point of the topography is at an electrode within this share of the line's length.
_AT_ELECTRODE = 1e-3


class _Lines:
    """The lines below the title, which are taken one by one."""

    def __init__(self, path: Path, lines: Sequence[str]) -> None:
        self.path, self.row = path, 1
        filled = [(row, line) for row, line in enumerate(lines, 1) if line.strip(" \t,;")]
        self._left = [each for each in reversed(filled) if each[0] > 1]

    def peek(self) -> str:
        return self._left[-1][1].strip().lower() if self._left else ""

    def text(self, what: str) -> str:
        if not self._left:
            raise InputError(
                f"{self.path} is cut short: it ends before {what}. Copy it again, or correct the "
                "count in its header."
            )
        self.row, line = self._left.pop()
        return line

    def numbers(self, what: str, *counts: int) -> list[float]:
        line = self.text(what)
        if len(numbers := leading_numbers(line)) not in counts:
            raise self.error(
                f"{what} should stand here, as {counts[0]} number(s), but the row is "
                f"`{line.strip()[:80]}`. Correct the row, or the counts and flags above it."
            )
        return numbers

    def choice(self, what: str, *choices: int) -> int:
        """Return a whole number, which is one of the choices if there are any."""
        (number,) = self.numbers(what, 1)
        if not (number in choices if choices else number.is_integer() and number >= 0):
            allowed = " or ".join(map(str, choices)) or "a whole number"
            raise self.error(f"{what} is {number:g}, but must be {allowed}. Correct it.")
        return int(number)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, row {self.row}: {message}")


def is_res2dinv(lines: Sequence[str]) -> bool:
    """Tell by the spacing and the array's number, which follow the title."""
    header = [leading_numbers(line) for line in lines[1:40] if line.strip()][:2]
    return [len(each) for each in header] == [1, 1] and header[1][0] in range(1, 14)


def read_res2dinv(path: Path, text: Sequence[str]) -> SurveyFile:
    lines = _Lines(path, text)
    lines.numbers("the spacing", 1)
    if (array := lines.choice("the array type")) in _REFUSED:
        raise lines.error(f"the array type {array} {_REFUSED[array]}. See the page on surveys.")
    if array not in (*_ARRAYS, _GENERAL):
        raise lines.error(f"the array type {array} is not read. Export the general array, 11.")
    _skip_remotes(lines)
    quantity = "rhoa"
    if array == _GENERAL:
        lines.choice("the subtype")
        _skip_remotes(lines)
        lines.text("the type of measurement")
        quantity = ("rhoa", "resistance")[lines.choice("the type of measurement", 0, 1)]
    count = lines.choice("the number of readings")
    x_flag = lines.choice("the type of x", *((0, 1, 2) if array == _GENERAL else (0, 1)))
    if array == _POLE_DIPOLE and x_flag:
        raise lines.error(
            "programs differ on the midpoint of a pole-dipole array. Export it by its first "
            "electrode, or as the general array, 11."
        )
    names = [quantity, *_further_columns(lines)]
    rows, places, table = [], [], []
    for number in range(count):
        what = f"reading {number + 1:,} of {count:,}"
        place, values = (
            _general_row(lines, what, names)
            if array == _GENERAL
            else _indexed_row(lines, what, names, array, from_midpoint=x_flag == 1)
        )
        rows.append(lines.row)
        places.append(place)
        table.append(values[: len(names)])
    columns = dict(zip(names, np.reshape(table, (count, len(names))).T, strict=True))
    if "error" in columns:
        with np.errstate(divide="ignore", invalid="ignore"):
            columns["error"] = columns["error"] / np.abs(columns[quantity])
    survey = from_places(path, np.array(places), np.array(rows), columns)
    return _with_topography(survey, lines, array == _GENERAL and x_flag == _ALONG_GROUND)


def _skip_remotes(lines: _Lines) -> None:
    """Their positions are not needed, since the apparent resistivities allow for them."""
    if lines.peek().startswith("remote"):
        while "factor" not in lines.text("the line on the geometric factor").lower():
            pass


def _further_columns(lines: _Lines) -> list[str]:
    names = []
    if lines.choice("the flag of induced polarization", 0, 1):
        names.append("ip")
        for what in "name", "unit", "timing":
            lines.text(f"the {what} of the chargeability")
    if lines.peek().startswith("error"):
        names.append("error")
        for what in "errors", "type of the errors":
            lines.text(f"the {what}")
        lines.choice("the type of the errors", 0)
    return names


def _widths(positions: int, names: list[str]) -> tuple[int, ...]:
    """The chargeability may have an error too, which comes last."""
    width = positions + len(names)
    return (width, width + 1) if {"ip", "error"} <= set(names) else (width,)


def _general_row(lines: _Lines, what: str, names: list[str]) -> tuple[np.ndarray, list[float]]:
    first = next(iter(leading_numbers(lines.peek())), 4)
    electrodes = _ELECTRODES_OF[int(first) if first in _ELECTRODES_OF else 4]
    end = 1 + 2 * len(electrodes)
    numbers, places = lines.numbers(what, *_widths(end, names)), np.full((4, 3), np.inf)
    places[electrodes] = np.insert(np.reshape(numbers[1:end], (-1, 2)), 1, 0, axis=1)
    return places, numbers[end:]


def _indexed_row(
    lines: _Lines, what: str, names: list[str], array: int, from_midpoint: bool
) -> tuple[np.ndarray, list[float]]:
    end = 3 if array in _WITH_N else 2
    numbers = lines.numbers(what, *_widths(end, names))
    x, a, n = *numbers[:2], numbers[2] if array in _WITH_N else 1
    if not (a > 0 and (n > 0 or (n < 0 and array == _POLE_DIPOLE))):
        raise lines.error("the spacing a and the factor n must be positive. Correct the row.")
    offsets = a * np.array(_ARRAYS[array](n))
    first = x - from_midpoint * offsets[np.isfinite(offsets)].max() / 2
    return np.column_stack([first + offsets, np.zeros((4, 2))]), numbers[end:]


def _with_topography(survey: SurveyFile, lines: _Lines, along_ground: bool) -> SurveyFile:
    assert survey.positions is not None
    points, count = survey.positions, len(survey.positions)
    if lines.peek().startswith("topo"):
        lines.text("the topography")
    # Some programs end the file with a row of zeros.
    ends = not any(leading_numbers(lines.peek()))
    if flag := 0 if ends else lines.choice("the flag of topography, after the last reading", 1, 2):
        surface = _surface(lines, points[:, 0])
        if not points[:, 2].any():
            points = np.column_stack([points[:, :2], np.interp(points[:, 0], *surface[:, ::2].T)])
        points, along_ground = np.vstack([points, surface]), flag == _ALONG_GROUND
    # Apparent resistivities are computed as for level ground.
    nominal = survey.positions * [1, 0, 0] if along_ground else survey.positions
    if along_ground:
        points = _horizontal(lines.path, points, nominal[0, 0])
    return replace(survey, positions=points[:count], nominal=nominal, surface=points[count:])


def _surface(lines: _Lines, electrodes: np.ndarray) -> np.ndarray:
    """Return the list of topography, moved if its x has another origin than the electrodes'."""
    count = lines.choice("the number of points of topography")
    pairs = [lines.numbers(f"point {n + 1} of the topography", 2) for n in range(count)]
    points = np.insert(np.reshape(pairs, (-1, 2)), 1, 0, axis=1)
    if count < 2 or not np.isfinite(points).all():
        raise lines.error("the topography needs two or more points of numbers. Correct it.")
    first = lines.choice("the number of the point at the first electrode") if lines.peek() else 0
    shift = electrodes[0] - points[first - 1, 0] if 1 <= first <= count else 0.0
    slack = _AT_ELECTRODE * np.ptp(electrodes)
    beyond = electrodes - electrodes.clip(points[:, 0].min(), points[:, 0].max())
    covers = np.abs(beyond).max() <= slack
    if abs(shift) > slack:
        log.warning(
            "%s: point %d of the topography should be at the first electrode, but is %g m from it. "
            "The topography is %s. Check the section's surface.",
            *(lines.path, first, abs(shift), "left in place" if covers else "moved there"),
        )
        points[:, 0] += 0 if covers else shift
    return points[points[:, 0].argsort()]


def _horizontal(path: Path, points: np.ndarray, start: float) -> np.ndarray:
    """Turn distances along the ground into horizontal ones. The x of `start` stays."""
    distances, first, place_of = np.unique(points[:, 0], return_index=True, return_inverse=True)
    squares = np.diff(distances) ** 2 - np.diff(points[first, 2]) ** 2
    if (squares < 0).any():
        raise InputError(
            f"{path}: after x = {distances[squares.argmin()]:g} the elevation changes by more than "
            "the distance along the ground. Correct the elevations, or the flag of x."
        )
    x = np.r_[0, np.sqrt(squares).cumsum()]
    return np.column_stack([(x + start - np.interp(start, distances, x))[place_of], points[:, 1:]])

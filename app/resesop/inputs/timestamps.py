"""Dates and times of day as loggers and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import cache

import numpy as np

from resesop.errors import InputError
from resesop.inputs.cells import is_missing, is_number
from resesop.inputs.clock import Clock

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    r"\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}"
    rf"|\d{{1,4}}\.?[-/ ]{_MONTH}\.?[-/ ]\d{{1,4}}|{_MONTH}\.?[-/ ]\d\d?,?[-/ ]\d{{4}}"
)
_HALF = r"[ap]\.?m\.?"
_ZONE = r"z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?"
_TIME = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    rf"\s*(?P<half>{_HALF})?\s*(?P<zone>{_ZONE})?"
)
_TIMESTAMP = re.compile(rf"(?P<date>{_DATE})(?:(?:[t_]|,?\s+)(?P<time>{_TIME}))?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(_TIME, re.IGNORECASE)
# A workbook's date is a timestamp at midnight.
_DATE_ALONE = re.compile(rf"({_DATE})(?: 00:00:00)?", re.IGNORECASE)
# An offset from UTC that stands alone must not look like a reading.
_SUFFIX = re.compile(rf"{_HALF}|z|(?:utc|gmt)\S*|[-+]\d\d:\d\d|[-+][01]\d[03]0", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_STATED_ORDER = re.compile(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*", re.IGNORECASE)
_ORDERS = ("dmy", "mdy", "ymd")
_FIRST_YEAR = 1969  # of the hundred that two digits stand for, as in POSIX
_MAX_QUOTED = 60  # characters of a cell that a message quotes


def is_time(cell: str) -> bool:
    """Tell whether a cell has the form of a date, a time of day, or both."""
    if _TIMESTAMP.fullmatch(cell.strip()) or is_time_of_day(cell):
        return True
    with suppress(ValueError):
        return not is_number(cell) and bool(datetime.fromisoformat(cell.strip()))
    return False


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell.strip()))


def date_alone(cell: str) -> str:
    """Return the date in a cell that has no time of day, and otherwise nothing."""
    found = _DATE_ALONE.fullmatch(cell.strip())
    return found[1] if found else ""


def rejoin(cells: Sequence[str], count: int) -> Sequence[str]:
    """Join the parts of timestamps that were split at spaces, while there are too many cells."""
    joined = list(cells)
    for index in range(len(joined) - 1, 0, -1):
        if len(joined) > count and ":" in joined[index] and is_time_of_day(joined[index]):
            while len(joined) > max(count, index + 1) and _SUFFIX.fullmatch(joined[index + 1]):
                joined[index] += " " + joined.pop(index + 1)
            if len(joined) > count and date_alone(joined[index - 1]):
                joined[index - 1] += " " + joined.pop(index)
    return joined


def parse_timestamps(
    cells: Sequence[str], clock: Clock, heading: str, position: Callable[[int], str]
) -> np.ndarray:
    """Return the model's times, with NaN for a missing one.

    The heading may state the order of day and month. `position` names a cell by its index.
    """

    def refusal(cell: str, problem: object) -> InputError:
        quoted = cell.strip()[:_MAX_QUOTED]
        return InputError(f"{position(cells.index(cell))}: '{quoted}': {problem}.")

    moments: dict[str, datetime] = {}
    forms: dict[str, re.Match[str]] = {}
    for cell in dict.fromkeys(cells):
        text = cell.strip()
        if _ISO_DATE.match(text) or (text[8:9] == "T" and text[:8].isdigit()):
            with suppress(ValueError):
                moments[cell] = datetime.fromisoformat(text)
                continue
        if found := _TIMESTAMP.fullmatch(text):
            forms[cell] = found
        elif not is_missing(cell):
            raise refusal(cell, _why_no_timestamp(text))
    days = _days({found["date"]: cell for cell, found in reversed(forms.items())}, heading, refusal)
    since_midnight = cache(_since_midnight)
    times: dict[str, float] = {}
    try:
        for cell, found in forms.items():
            offset, zone = since_midnight(found["time"] or "0:00")
            moment = days[found["date"]] + offset
            times[cell] = clock.time_of(moment.replace(tzinfo=zone) if zone else moment)
        for cell, moment in moments.items():
            times[cell] = clock.time_of(moment)
    except (ValueError, OverflowError) as error:
        raise refusal(cell, error) from None
    return np.array([times.get(cell, np.nan) for cell in cells])


def _why_no_timestamp(cell: str) -> str:
    if is_number(cell):
        return "this is a number among timestamps. Give all times in one form"
    if is_time_of_day(cell):
        return "this time of day has no date. Add a column 'date', or give times as numbers"
    return "this is neither a number nor a timestamp. Write it as in 2024-03-01 08:30:00"


def _days(
    dates: dict[str, str], heading: str, refusal: Callable[[str, str], InputError]
) -> dict[str, datetime]:
    """Return the start of each date, which comes with its first cell, the last date first."""
    stated = _STATED_ORDER.search(heading)
    order = "".join(stated.groups()).lower() if stated else ""
    readings: dict[str, dict[str, datetime]] = {
        each: {} for each in ([order] if order in _ORDERS else _ORDERS)
    }
    for date, cell in reversed(dates.items()):
        for order, days in list(readings.items()):
            try:
                days[date] = _day(date, order)
            except ValueError:
                del readings[order]
        if not readings:
            raise refusal(
                cell,
                "there is no such date, with day and month in the order of the heading or of the "
                "other rows. Correct it",
            )
    first, *others = readings.values()
    for date, cell in reversed(dates.items()):
        # The notation with points puts the day first wherever it is in use.
        if "." in date and "dmy" in readings:
            continue
        if other := next((days[date] for days in others if days[date] != first[date]), None):
            raise refusal(
                cell,
                f"this may be {first[date]:%Y-%m-%d} or {other:%Y-%m-%d}. Write the dates in "
                "that form, or add (dd/mm/yyyy) or (mm/dd/yyyy) to their heading",
            )
    return first


def _day(date: str, order: str) -> datetime:
    """Read a date in this order of day, month and year, unless its form shows another."""
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError
    return datetime(
        int(year) if len(year) == 4 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100,
        int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
        int(day),
    )


def _since_midnight(time: str) -> tuple[timedelta, timezone | None]:
    found = _TIME_OF_DAY.fullmatch(time)
    assert found is not None
    hour, half = int(found["hour"]), found["half"]
    seconds = 60 * int(found["minute"]) + float((found["second"] or "0").replace(",", "."))
    # Some loggers end a day at 24:00.
    if hour > 12 if half else hour + (seconds > 0) > 24:
        raise ValueError("there is no such time of day. Correct it")
    if half:
        hour = hour % 12 + 12 * (half[0] in "pP")
    return timedelta(0, 3600 * hour + seconds), _zone(found["zone"]) if found["zone"] else None


def _zone(name: str) -> timezone:
    offset = re.search(r"([-+])(\d\d?):?(\d\d)?$", name)
    if offset is None:
        return UTC
    ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
    return timezone(ahead if offset[1] == "+" else -ahead)

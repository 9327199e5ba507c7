"""The times of readings, checked against the section [time]."""

import logging
from datetime import UTC, datetime, timedelta

import numpy as np

from pde_models.forward.time_grid import SIMULTANEOUS
from pde_models.geometry.mesh_data import Floats
from resesop.case.time import Time
from resesop.errors import InputError
from resesop.inputs.clock import SECONDS_IN
from resesop.inputs.tables import Table

logger = logging.getLogger(__name__)

# Readings are far from the start if they begin this many times their own duration after it.
FAR = 100
# The Unix times of the years 1998 to 2049, in seconds.
UNIX_TIMES = (0.9e9, 2.5e9)


def times_of(table: Table, time: Time | None) -> Floats:
    """Return each reading's time, which is 0 in a steady case."""
    if time is None:
        if (cells := table.columns.get("time")) is not None:
            message = (
                "time varies, but the case is steady. Add [time], or remove or rename the column."
            )
            table.refuse("time", cells != cells[0], message)
        return np.zeros(len(table.rows))
    unit = table.units.get("time", "")
    if time.clock.start and unit in SECONDS_IN and unit != time.unit:
        raise InputError(
            f"{table.path}: column '{table.label('time')}' is in {unit}, but time.unit is "
            f'{time.unit}. Numbers are not converted: set time.unit = "{unit}".'
        )
    times: Floats = table.columns["time"]
    _require_within(table, times, time)
    return times


def _require_within(table: Table, times: Floats, time: Time) -> None:
    first, last = time.first, time.last
    slack = SIMULTANEOUS * abs((times.max() if last is None else last) - first)
    early, late = times < first - slack, times > (np.inf if last is None else last + slack)
    if early.any():
        table.refuse(
            "time",
            early,
            f"{_shown(times[early][0], time)} is before time.start, {_shown(first, time)}. "
            f"Set time.start to {_shown(times.min(), time)} or earlier, or remove the "
            f"{early.sum()} reading(s) before it.",
        )
    wait, duration = times.min() - first, np.ptp(times)
    unix = _unix_date(times) if first == 0 else None
    advice = ""
    if unix:
        advice = (
            f"These look like Unix times, from {unix:%Y-%m-%d %H:%M} UTC. Numbers are on the axis "
            "of time.start and time.end, so set time.start to the number at which the experiment "
            f"began, as in start = {times.min():.15g}, and leave time.end out or give it likewise."
        )
    elif wait > FAR * duration > 0 or (last is not None and wait > FAR * (last - first)):
        advice = (
            f"The readings begin at {_shown(times.min(), time)}, long after time.start, "
            f"{_shown(first, time)}. If the experiment began later, set time.start to that time; "
            "numbers are on one axis with time.start and time.end."
        )
    if last is not None and late.any():
        cure = (
            "Raise time.end, or leave it out to end at the last reading, or remove the "
            f"{late.sum()} reading(s) after it."
        )
        problem = f"{_shown(times[late][0], time)} is after time.end, {_shown(last, time)}."
        table.refuse("time", late, f"{problem} {advice if unix else f'{cure} {advice}'.strip()}")
    if last is None and unix and (time.clock.start or "start" not in time.model_fields_set):
        table.refuse("time", times >= first, f"{advice} If it did begin at 0, set start = 0.")
    if last is None and advice and not unix:
        logger.warning("%s: %s", table.path, advice)


def _unix_date(times: Floats) -> datetime | None:
    """Return the first moment, if all times could be Unix times in seconds or milliseconds."""
    for per_second in (1, 1000):
        seconds = times / per_second
        if UNIX_TIMES[0] <= seconds.min() and seconds.max() <= UNIX_TIMES[1]:
            return datetime.fromtimestamp(seconds.min(), UTC)
    return None


def _shown(value: float, time: Time) -> str:
    """Return a time in the form in which the case gives its start."""
    seconds = value * SECONDS_IN[time.unit]
    if time.clock.start is None or abs(seconds) >= UNIX_TIMES[0]:
        return f"{value:.15g}"
    return (time.clock.start + timedelta(seconds=seconds)).isoformat()

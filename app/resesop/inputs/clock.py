"""From dates and times of day to the model's time."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

SECONDS_IN = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_YEAR = 366  # days


@dataclass(frozen=True)
class Clock:
    """Counts the units of time since `start`. Without a start, it cannot place a timestamp."""

    start: datetime | None = None
    unit: str = "s"

    def has_day_numbers(self, numbers: np.ndarray) -> bool:
        """Tell whether numbers begin within a year of the start, as spreadsheets count days."""
        if self.start is None:
            return False
        first = np.nanmin(numbers, initial=np.inf)
        return bool(abs(first - (self.start.date() - _SPREADSHEET_EPOCH).days) < _YEAR)

    def time_of(self, moment: datetime) -> float:
        """Return the model's time, or raise a ValueError that names the cure."""
        if self.start is None:
            raise ValueError(
                "this is a timestamp. Set time.start to the date and time at which the experiment "
                f"began, as in start = {moment.isoformat()}"
            )
        if (moment.tzinfo is None) != (self.start.tzinfo is None):
            raise ValueError(
                "either this timestamp or time.start lacks a time zone. Give both one, or neither"
            )
        return (moment - self.start).total_seconds() / SECONDS_IN[self.unit]

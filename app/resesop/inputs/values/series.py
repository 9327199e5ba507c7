"""A value that is linear in time between the rows of a table."""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.errors import InputError
from resesop.inputs.memory_tables import TableSource

log = logging.getLogger(__name__)

_END_TOLERANCE = 1e-6  # share of its span by which a time may lie outside a series
_ROUNDING = 1e-14  # a time after a jump by this share of the largest time is still at the jump
_LEAST_INTERLEAVED = 8  # fewer rows do not show that a table holds two series


@dataclass(frozen=True, eq=False)
class Series:
    """The times ascend. One that occurs twice is a jump, at which the earlier value holds."""

    path: TableSource | str
    times: Floats
    values: Floats

    @classmethod
    def from_rows(cls, path: TableSource, times: Floats, values: Floats, rows: Indices) -> Self:
        """Sort a table's rows, and drop those that only repeat the one before."""
        if (np.diff(times) <= 0).all():  # some loggers write the newest row first
            times, values, rows = times[::-1], values[::-1], rows[::-1]
        order = np.argsort(times, kind="stable")
        repeats = (np.diff(times[order]) == 0) & (np.diff(values[order]) == 0)
        order = order[np.append(True, ~repeats)]
        in_order = (np.diff(order) > 0).all()
        times, values, rows = times[order], values[order], rows[order]
        if times[0] == times[-1]:
            raise InputError(f"{path} has only one time. Add rows, or give the value as a number.")
        jumps = np.flatnonzero(np.diff(times) == 0)
        unclear = jumps[:-1][np.diff(jumps) == 1] if in_order else jumps
        if len(unclear):
            first = unclear[0]
            raise InputError(
                f"{path}, rows {rows[first]} and {rows[first + 1]}: the time {times[first]:.10g} "
                "has several values. Give the rows of one place only, in the order of time. "
                "A jump is two rows of one time."
            )
        all_jump = 2 * len(jumps) == len(times) >= _LEAST_INTERLEAVED
        if all_jump and (values[1:-1:2] != values[2::2]).any():
            log.warning(
                "%s has every time twice, which is read as a jump at each. If it holds two "
                "series, keep the rows of one.",
                path,
            )
        return cls(path, times, values)

    def at(self, times: ArrayLike) -> Floats:
        """Return the value at each time."""
        times = self._within(times)
        after = self._first_row_from(times).clip(1, len(self.times) - 1)
        start, length = self.times[after - 1], self.times[after] - self.times[after - 1]
        share = (times - start) / np.where(length > 0, length, np.inf)
        earlier, later = self.values[after - 1], self.values[after]
        return np.where(share < 1, earlier + share * (later - earlier), later)

    def bounds(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest value in each span of time, with its ends."""
        at_ends = self.at(starts), self.at(ends)
        lower, upper = np.minimum(*at_ends), np.maximum(*at_ends)
        first, stop = self._first_row_from(starts), self._first_row_from(ends)
        spans = np.flatnonzero(first < stop)
        # reduceat also passes over the rows between two spans, so those should be few.
        spans = spans[np.argsort(first[spans])]
        limits = np.column_stack([first[spans], stop[spans]]).ravel()
        padded = np.append(self.values, 0.0)
        lower[spans] = np.minimum(lower[spans], np.minimum.reduceat(padded, limits)[::2])
        upper[spans] = np.maximum(upper[spans], np.maximum.reduceat(padded, limits)[::2])
        return lower, upper

    def _first_row_from(self, times: Floats) -> Indices:
        rounding = _ROUNDING * np.abs(self.times[[0, -1]]).max()
        return np.searchsorted(self.times, times.clip(self.times[0], self.times[-1]) - rounding)

    def _within(self, times: ArrayLike) -> Floats:
        wanted, (first, last) = np.asarray(times, dtype=float), self.times[[0, -1]]
        inside = wanted.clip(first, last)
        gaps = np.abs(wanted - inside)
        if (gaps > _END_TOLERANCE * (last - first)).any():
            raise InputError(
                f"{self.path} has no value at the time {wanted.flat[gaps.argmax()]:.10g}, and "
                f"values are not extrapolated. It runs from {first:.10g} to {last:.10g}. Add "
                "rows, or check the unit of time, time.start and time.end."
            )
        return inside

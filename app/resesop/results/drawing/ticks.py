"""Round ticks, and numbers in plain Unicode."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def set_ticks(*axes: Axis, count: int = 5) -> None:
    """Give axes a few round ticks with plain labels. Call it after setting their scales."""
    for axis in axes:
        logarithmic = axis.get_scale() == "log"
        locator = _LogTicks() if logarithmic else MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
        axis.set_major_locator(_InView(locator, axis))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(_PlainNumbers(logarithmic))


def in_view(axis: Axis, ticks: Sequence[float]) -> list[bool]:
    """Tell which ticks lie within the limits of the axis, up to rounding."""
    scaled = axis.get_transform().transform
    low, high = sorted(scaled(axis.get_view_interval()))
    slack = 1e-10 * (high - low)
    return list(np.abs(scaled(np.array(ticks)) - (low + high) / 2) <= (high - low) / 2 + slack)


def format_number(value: float, digits: int = 3) -> str:
    """Return, for example, 0.0125 or 2.5×10⁻⁶."""
    if value == 0 or not math.isfinite(value) or 1e-3 <= abs(value) < 10 ** max(6, digits):
        return f"{float(f'{value:.{digits}g}') + 0:.12g}".replace("-", "−")
    return _scientific(value, digits)


def _scientific(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.12g}×".replace("-", "−")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if factor == "1×" else factor + power


class _InView(Locator):
    """Another locator's ticks, without those out of view: making ticks is the slowest part."""

    def __init__(self, locator: Locator, axis: Axis) -> None:
        self._locator, self._axis = locator, axis
        locator.set_axis(axis)

    def __call__(self) -> Sequence[float]:
        ticks = self._locator()
        return list(compress(ticks, in_view(self._axis, ticks)))

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._locator.nonsingular(v0, v1)


class _LogTicks(Locator):
    """At least two labelled ticks, however little of a decade is in view."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high >= 100 * low:
            return list(LogLocator(numticks=8).tick_values(low, high))
        first = math.floor(math.log10(low))
        ticks = [step * 10.0**power for power in range(first, first + 3) for step in (1, 2, 5)]
        if sum(low <= tick <= high for tick in ticks) < 3:
            ticks = list(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
        return [tick for tick in ticks if tick > 0]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return (v0, v1) if 0 < v0 < v1 < math.inf else _limits_around(v1)


def _limits_around(value: float) -> tuple[float, float]:
    return (value / 2, value * 2) if 0 < value < math.inf else (0.1, 10)


class _PlainNumbers(Formatter):
    """Labels each tick with its full value, without a common offset or factor."""

    def __init__(self, logarithmic: bool) -> None:
        self._logarithmic = logarithmic

    def __call__(self, x: float, pos: int | None = None) -> str:
        return format_number(x, 10)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        if not self._logarithmic:  # Zero may come out of the locator as 1e-17.
            size = max(map(abs, values), default=0)
            values = [0 if abs(value) < 1e-10 * size else value for value in values]
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if any(not 1e-3 <= abs(v) < 1e6 for v in values if v and low <= v <= high):
            return [_scientific(value, 10) if value else "0" for value in values]
        return [self(value) for value in values]

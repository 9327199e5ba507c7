"""The style that all figures share, and a figure of panels laid out in inches.

Matplotlib's layout engines and its typesetter for formulas would each cost more than the rest of
the drawing, so panels are placed by arithmetic and numbers are set in plain Unicode.
"""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.rcsetup
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

DARK_GREY = "#1d2433"  # text and markers
GREY = "#5f6b7c"  # labels and outlines
LIGHT_GREY = "#e4e8ee"  # grid lines
BLUE = "#2563b0"
ORANGE = "#e08214"
GREEN = "#1b9474"
RED = "#cc3344"
PALETTE = (BLUE, ORANGE, GREEN, "#8e5bb5", "#c2578f", "#8a6d3b", "#35a7c4", "#8a9a1f")
PANEL_SIZE = 3.0  # inches, the side of a square panel
DPI = 140

# Inches for the labels around a panel.
_LEFT_MARGIN = 0.78
_TOP_MARGIN = 0.5
_BOTTOM_MARGIN = 0.56
_RIGHT_MARGIN = 0.25

_GAP = 0.16  # inches between the parts of a split panel, and before a colour bar
_COLOUR_BAR_WIDTH = 0.13  # inches
_COLOUR_BAR_SPACE = 0.95  # inches for a colour bar with its gap and labels

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A dollar sign in a name must not start a formula.
    "text.color": DARK_GREY,
    "font.size": 9,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=PALETTE),
    "axes.edgecolor": "#aab2bf",
    "axes.linewidth": 0.7,
    "axes.labelcolor": GREY,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": LIGHT_GREY,
    "legend.fontsize": 8.5,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.7,
    **{f"{axis}tick.color": "#aab2bf" for axis in "xy"},
    **{f"{axis}tick.labelcolor": GREY for axis in "xy"},
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Draw and save figures inside this context; it overrides the user's matplotlibrc."""
    with (
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),  # A run that diverged is drawn too.
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Panels:
    """A figure that grows as panels are added, left to right and row by row."""

    def __init__(self) -> None:
        self._figure = Figure(dpi=DPI)
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}  # from the top left
        self._x = self._y = self.width = self.height = 0.0

    @property
    def inner_height(self) -> float:
        """The height of one panel that would span all rows."""
        return self.height - _TOP_MARGIN - _BOTTOM_MARGIN

    def new_row(self) -> None:
        self._x, self._y = 0.0, self.height

    def new_column(self) -> None:
        self._x, self._y = self.width, 0.0

    def panel(
        self, title: str, width: float = PANEL_SIZE, height: float = PANEL_SIZE, **options: Any
    ) -> Axes:
        axes = self._place(self._x + _LEFT_MARGIN, self._y + _TOP_MARGIN, width, height, **options)
        axes.set_title(title)
        self._x += _LEFT_MARGIN + width
        return axes

    def split(self, upper: Axes, share: float) -> Axes:
        """Give the lower `share` of a panel to a second one with the same x axis."""
        left, top, width, height = self._boxes[upper]
        lower = share * height
        self._boxes[upper] = (left, top, width, height - lower - _GAP)
        upper.tick_params(labelbottom=False)
        return self._place(left, top + height - lower, width, lower, sharex=upper)

    def colour_bar(self, colours: ScalarMappable, label: str, extend: Any = "neither") -> None:
        """Put a colour bar beside the last panel."""
        _, top, _, height = next(reversed(self._boxes.values()))
        axes = self._place(self._x + _GAP, top, _COLOUR_BAR_WIDTH, height)
        bar = self._figure.colorbar(colours, cax=axes, extend=extend)
        bar.set_label(label, rotation=label_rotation(label), va="center", labelpad=10)
        axes.spines["outline"].set_visible(False)
        set_ticks(axes.yaxis)
        self.add_space(_COLOUR_BAR_SPACE)

    def add_space(self, width: float) -> None:
        """Leave `width` inches free to the right of the last panel."""
        self._x += width
        self.width = max(self.width, self._x)

    def png(self) -> bytes:
        width, height = self.width + _RIGHT_MARGIN, self.height
        self._figure.set_size_inches(width, height)
        for axes, (left, top, wide, high) in self._boxes.items():
            axes.set_position(
                (left / width, 1 - (top + high) / height, wide / width, high / height)
            )
        return to_png(self._figure)

    def _place(self, left: float, top: float, width: float, height: float, **options: Any) -> Axes:
        axes = self._figure.add_axes((0, 0, 1, 1), **options)
        self._boxes[axes] = (left, top, width, height)
        self.width = max(self.width, left + width)
        self.height = max(self.height, top + height + _BOTTOM_MARGIN)
        return axes


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, metadata={"Software": None})
    return buffer.getvalue()


def set_ticks(*axes: Axis, count: int = 5) -> None:
    """Give axes a few round ticks with plain labels. Call it after setting their scales."""
    for axis in axes:
        logarithmic = axis.get_scale() == "log"
        locator = _LogTicks() if logarithmic else MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
        axis.set_major_locator(locator)
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(_PlainNumbers(logarithmic))


def format_number(value: float, digits: int = 3) -> str:
    """Return, for example, 0.0125 or 2.5×10⁻⁶."""
    if value == 0 or not math.isfinite(value) or 1e-3 <= abs(value) < 10 ** max(6, digits):
        return f"{float(f'{value:.{digits}g}') + 0:.12g}".replace("-", "−")
    return _scientific(value, digits)


def shorten(text: str, length: int = 28) -> str:
    """Return the text as one printable line of at most `length` characters."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= length else f"{line[: length - 1]}…"


def label_rotation(label: str) -> int:
    """Return the rotation for the label of a vertical axis: a single letter is not turned."""
    return 0 if len(label) == 1 else 90


def _scientific(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.12g}×".replace("-", "−")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if factor == "1×" else factor + power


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

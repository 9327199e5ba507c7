"""The style that all figures share, and a figure of panels laid out in inches.

Matplotlib's layout engines and its typesetter for formulas would each cost more than the rest of
the drawing, so panels are placed by arithmetic and numbers are set in plain Unicode.
"""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.rcsetup
import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from resesop.results.drawing.quick_axis import use_quick_axes
from resesop.results.drawing.ticks import set_ticks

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
_LINE_HEIGHT = 0.19  # inches for a line of a note
_WARNING_HEIGHT = 0.26  # inches for a line of the warning
_CHARACTER_WIDTH = 0.07  # inches, in a legend or a note
_WARNING_CHARACTER_WIDTH = 0.1
_TICK_CHARACTERS = 5  # of a tick label, for which the left margin has room
_FULL_ROW = 9.5  # inches, after which `wrap` starts a new row
_PNG_COMPRESSION = 3  # of 9; the usual 6 takes twice as long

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
        self._notes: list[str] = []
        self._warning = ""

    @property
    def last(self) -> Axes:
        """The panel that was added last."""
        return next(reversed(self._boxes))

    @property
    def inner_height(self) -> float:
        """The height of one panel that would span all rows."""
        return self.height - _TOP_MARGIN - _BOTTOM_MARGIN

    def new_row(self) -> None:
        self._x, self._y = 0.0, self.height

    def wrap(self) -> None:
        """Start a new row if this one is full."""
        if self._x > _FULL_ROW:
            self.new_row()

    def new_column(self) -> None:
        self._x, self._y = self.width, 0.0

    def panel(
        self, title: str, width: float = PANEL_SIZE, height: float = PANEL_SIZE, **options: Any
    ) -> Axes:
        axes = self._place(self._x + _LEFT_MARGIN, self._y + _TOP_MARGIN, width, height, **options)
        axes.set_title(title)
        self._x += _LEFT_MARGIN + width
        return axes

    def plain_panel(self, title: str, width: float, height: float) -> Axes:
        """Add a panel that has no axes, and no room for their labels below it."""
        before = self.height
        axes = self.panel(title, width, height)
        axes.set_axis_off()
        self.height = max(before, self._y + _TOP_MARGIN + height + _GAP)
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
        _, top, _, height = self._boxes[self.last]
        axes = self._place(self._x + _GAP, top, _COLOUR_BAR_WIDTH, height)
        bar = self._figure.colorbar(colours, cax=axes, extend=extend)
        bar.set_label(label, rotation=label_rotation(label), va="center", labelpad=10)
        axes.spines["outline"].set_visible(False)
        set_ticks(axes.yaxis)
        self.add_space(_COLOUR_BAR_SPACE)

    def legend(
        self, axes: Axes, handles: Sequence[Artist], labels: Sequence[str], room: int = 0
    ) -> None:
        """Put a legend beside the last panel, with room for at least so many characters."""
        if labels:
            axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.1)
            self.add_space(0.45 + _CHARACTER_WIDTH * max(room, *map(len, labels)))

    def note(self, sentence: str) -> None:
        """Add a sentence below the figure, unless it is there."""
        if sentence not in self._notes:
            self._notes.append(sentence)

    def warn(self, text: str) -> None:
        """Put a warning above the figure."""
        self._warning = text

    def add_space(self, width: float) -> None:
        """Leave `width` inches free to the right of the last panel."""
        self._x += width
        self.width = max(self.width, self._x)

    @figure_style()
    def png(self) -> bytes:
        self._lay_out()
        for axes in self._boxes:
            use_quick_axes(axes)
        return to_png(self._figure)

    def pyplot_figure(self) -> Figure:
        """Finish the figure, and hand it to pyplot, which can show it in a window or a notebook."""
        from matplotlib import pyplot

        with figure_style():
            self._lay_out()
            self._figure.draw_without_rendering()  # Ticks take their style as they are made.
        make: Any = lambda *_, **__: self._figure  # noqa: E731
        return pyplot.figure(FigureClass=make)

    def _lay_out(self) -> None:
        indent = self._indent()
        width, room = indent + self.width + _RIGHT_MARGIN, self.width - _LEFT_MARGIN
        warning = textwrap.wrap(self._warning, int(room / _WARNING_CHARACTER_WIDTH))
        notes = textwrap.wrap(" ".join(self._notes), int(room / _CHARACTER_WIDTH))
        above = _WARNING_HEIGHT * len(warning) + _GAP * bool(warning)
        height = above + self.height + _LINE_HEIGHT * len(notes) + _GAP * bool(notes)
        self._figure.set_size_inches(width, height)

        def write(lines: list[str], top: float, **style: Any) -> None:
            place = ((indent + _LEFT_MARGIN) / width, 1 - top / height)
            self._figure.text(*place, "\n".join(lines), va="top", linespacing=1.4, **style)

        write(warning, _GAP, color=RED, size=11, weight="bold")
        write(notes, above + self.height + _GAP / 2, color=GREY)
        for axes, (left, top, wide, high) in self._boxes.items():
            axes.set_position(
                (
                    (indent + left) / width,
                    1 - (above + top + high) / height,
                    wide / width,
                    high / height,
                )
            )

    def _indent(self) -> float:
        """Return the inches by which the longest tick label at the left edge exceeds its room."""
        first = [axes.yaxis for axes, box in self._boxes.items() if box[0] == _LEFT_MARGIN]
        labels = [
            text
            for y in first
            for text in y.get_major_formatter().format_ticks(list(y.get_majorticklocs()))
        ]
        return _CHARACTER_WIDTH * max(0, max(map(len, labels), default=0) - _TICK_CHARACTERS)

    def _place(self, left: float, top: float, width: float, height: float, **options: Any) -> Axes:
        axes = self._figure.add_axes((0, 0, 1, 1), **options)
        self._boxes[axes] = (left, top, width, height)
        self.width = max(self.width, left + width)
        self.height = max(self.height, top + height + _BOTTOM_MARGIN)
        return axes


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    options = {"compress_level": _PNG_COMPRESSION}
    figure.savefig(buffer, format="png", dpi=DPI, metadata={"Software": None}, pil_kwargs=options)
    return buffer.getvalue()


def shorten(text: str, length: int = 28) -> str:
    """Return the text as one printable line of at most `length` characters.

    The middle is left out, since names often differ only at their ends.
    """
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    end = length // 3
    return line if len(line) <= length else f"{line[: length - end - 1]}…{line[-end:]}"


def label_rotation(label: str) -> int:
    """Return the rotation for the label of a vertical axis: a single letter is not turned."""
    return 0 if len(label) == 1 else 90
